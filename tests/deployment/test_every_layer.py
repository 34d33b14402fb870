"""Every explorer at each end of each slider, with its slow layers and its button."""

from views.driving import every_explorer, visit_every_end

from popswitch_nb.views.figures.catalogue import FIGURES


@every_explorer
def test_every_end_of_every_control_gives_a_picture_or_a_reason(make):
    if make in FIGURES.values():  # test_all_figures.py presses their buttons, at the paper's parameters
        visit_every_end(make(simulation=False), simulate=False)
    else:
        visit_every_end(make(), simulate=True)
