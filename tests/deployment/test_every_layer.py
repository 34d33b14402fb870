"""What tests/views leaves out at the ends of the sliders: the buttons, and the figures' slow layers."""

import pytest
from views.driving import EXPLORERS, FIGURES, ends_together, visit

WITH_A_BUTTON = [make for make in EXPLORERS if make()._scene.button]


@pytest.mark.parametrize("make", WITH_A_BUTTON, ids=lambda make: make.__name__)
def test_a_button_gives_a_picture_or_a_reason(make):
    visit(make(), ends_together, simulate=True)


@pytest.mark.parametrize("make", FIGURES, ids=lambda make: make.__name__)
def test_a_figure_gives_a_picture_or_a_reason(make):
    """test_all_figures.py presses their buttons, at the paper's parameters."""
    visit(make(simulation=False), ends_together, simulate=False)
