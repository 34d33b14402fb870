"""Drives every public explorer to each end of each slider, and through each choice."""

import inspect
import pkgutil
import traceback
import warnings
from pathlib import Path

import numpy as np
import pytest
from views import samples

import popswitch_nb as ps
from popswitch_nb.views import kit
from popswitch_nb.views.figures.catalogue import FIGURES
from popswitch_nb.views.kit.marks import Shape

PUBLIC = [getattr(ps.views, name) for name in ps.views.__all__]
EXPLORERS = [f for f in PUBLIC if inspect.isfunction(f) and hasattr(f, "__wrapped__")]
every_explorer = pytest.mark.parametrize(
    "make", [samples.decay, samples.gallery, *EXPLORERS, *FIGURES.values()], ids=lambda f: f.__name__
)


def assert_sound(explorer):
    """There is a picture or a reason, and every reason is a refusal that the package wrote."""
    scene = explorer._settled()
    drawn = any(np.isfinite(mark.extent("y")).any() for mark in scene.marks() if isinstance(mark, Shape))
    assert drawn or explorer.notes, explorer
    assert not np.isnan(list(explorer.numbers.values())).any(), explorer
    assert "nan" not in explorer.caption.replace(".", " ").split(), explorer
    for error in (result.error for result in scene.results() if result.error):
        origin = traceback.extract_tb(error.__traceback__)[-1]
        ours = (
            Path(origin.filename).is_relative_to(Path(ps.__file__).parent)
            or origin.filename == samples.__file__
        )
        if not (ours and origin.line.startswith("raise")):
            raise error


def test_public_names_are_unique_and_every_explorer_is_decorated():
    modules = [module.name for module in pkgutil.iter_modules(ps.views.__path__)]
    names = [*ps.views.__all__, *modules]
    assert len(set(names)) == len(names)
    others = {f.__name__ for f in PUBLIC if f not in EXPLORERS}
    assert others <= {"Explorer", "axes", "figure", "show", "style"}


@every_explorer
def test_the_first_picture_is_described_and_its_arguments_reach_the_controls(make):
    explorer = make()
    assert make.__doc__ and len(explorer._alt.split()) >= 8
    for name, control in explorer._controls.items():
        assert inspect.signature(make).parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
        for value in control.options()[:2]:
            assert make(**{name: value}).values[name] == value
        if isinstance(control, kit.Slider):
            assert ", " in control.label, "a slider's label is 'symbol, meaning'"
            assert len(control.options()) <= 500, f"{name} has too many stops"


@every_explorer
def test_every_end_of_every_control_gives_a_picture_or_a_reason(make):
    # A figure's symbols take seconds at each setting; tests/deployment presses those buttons.
    is_figure = make in FIGURES.values()
    explorer = make(simulation=False) if is_figure else make()
    first = explorer.values
    simulates = not is_figure and any(kind == "button" for kind, _ in explorer._scene.layers)
    settings = [{}]
    for name, control in explorer._controls.items():
        options = control.options()
        ends = [options[0], options[-1]] if isinstance(control, kit.Slider) else options
        settings += [{name: value} for value in ends if value != first[name]]
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("error", "Glyph .* missing")
        assert explorer.widget is not None
        for setting in settings:
            explorer.set(**{**first, **setting})
            if simulates and explorer._scene.due("button"):
                explorer.simulate()
            assert_sound(explorer)


@every_explorer
def test_fast_layers_survive_all_sliders_at_their_ends_at_once(make):
    explorer, rng = make(), np.random.default_rng(0)
    scene = explorer._scene
    scene.layers = [layer for layer in scene.layers if layer[0] == "fast"]
    scene.layers.append(("fast", lambda v: [kit.HLine(1.0)]))  # an explorer may have slow layers only
    scene._results = [None] * len(scene.layers)
    for _ in range(8):
        explorer.set(**{name: c.options()[rng.choice([0, -1])] for name, c in explorer._controls.items()})
        assert_sound(explorer)
