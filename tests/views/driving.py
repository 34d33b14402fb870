"""The public explorers, and how the tests drive them."""

import functools
import inspect
import warnings

import numpy as np
import pytest
from views import samples

import popswitch_nb as ps
from popswitch_nb.views import kit
from popswitch_nb.views.kit.marks import Shape

PUBLIC = [getattr(ps.views, name) for name in ps.views.__all__]
EXPLORERS = [f for f in PUBLIC if inspect.isfunction(f) and hasattr(f, "__wrapped__")]
FIGURES = [functools.partial(ps.views.figure, number) for number in range(1, 9)]
for make in FIGURES:
    make.__name__, make.__doc__ = f"figure_{make.args[0]}", ps.views.figure.__doc__
every_explorer = pytest.mark.parametrize(
    "make", [samples.decay, samples.gallery, *EXPLORERS, *FIGURES], ids=lambda f: f.__name__
)


def assert_sound(explorer):
    """There is a picture, or a reason why there is none."""
    scene = explorer._settled()
    drawn = any(np.isfinite(mark.extent("y")).any() for mark in scene.marks() if isinstance(mark, Shape))
    assert drawn or explorer.notes, explorer
    assert not np.isnan(list(explorer.numbers.values())).any(), explorer
    assert "nan" not in explorer.caption.replace(".", " ").split(), explorer


def keep_fast_layers(explorer):
    scene = explorer._scene
    scene.layers = [layer for layer in scene.layers if layer[0] == "fast"]
    scene.layers.append(("fast", lambda v: [kit.HLine(1.0)]))  # an explorer may have slow layers only


def ends(control):
    options = control.options()
    return [options[0], options[-1]] if isinstance(control, kit.Slider) else options


def ends_in_turn(explorer):
    """The first setting, and then one control at a time at each end, or at each choice."""
    first = explorer.values
    moves = [(name, x) for name, control in explorer._scene.named.items() for x in ends(control)]
    return [first, *(first | {name: x} for name, x in moves if x != first[name])]


def ends_together(explorer):
    """The fewest settings that reach each end and each choice. Neighbours go to opposite ends."""
    every = list(enumerate((name, ends(control)) for name, control in explorer._scene.named.items()))
    longest = max(len(options) for _, (_, options) in every)
    return [{name: x[(i + k) % len(x)] for i, (name, x) in every} for k in range(longest)]


def visit(explorer, plan, *, simulate):
    settings = plan(explorer)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("error", "Glyph .* missing")
        assert explorer.set(**settings[0]).widget is not None
        for setting in settings:
            explorer.set(**setting)
            if simulate and explorer._scene.button and not explorer._scene.follow:
                explorer.simulate()
            assert_sound(explorer)
