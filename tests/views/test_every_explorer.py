"""Drives every public explorer to each end of each slider, and through each choice.

tests/deployment does it again with the work that takes minutes: the buttons, and the figures' exact curves.
"""

import inspect
import pkgutil
import re

import numpy as np
from views.driving import (
    EXPLORERS,
    FIGURES,
    PUBLIC,
    assert_sound,
    ends_in_turn,
    every_explorer,
    keep_fast_layers,
    visit,
)

import popswitch_nb as ps
from popswitch_nb.views import kit


def test_public_names_are_unique_and_every_explorer_is_decorated():
    modules = [module.name for module in pkgutil.iter_modules(ps.views.__path__)]
    names = [*ps.views.__all__, *modules]
    assert len(set(names)) == len(names)
    others = {f.__name__ for f in PUBLIC if f not in EXPLORERS}
    assert others <= {"Explorer", "axes", "explore", "figure", "show", "style"}


@every_explorer
def test_the_first_picture_is_described_and_its_arguments_reach_the_controls(make):
    explorer = make()
    assert make.__doc__ and len(explorer._scene.alt.split()) >= 8
    for name, control in explorer._scene.named.items():
        if make in FIGURES:  # they take **first_values, which their docstring lists
            (row,) = re.findall(rf"^ +{make.args[0]}  +.*", make.__doc__, re.MULTILINE)
            assert name in row.replace(",", "").split()
        else:
            assert inspect.signature(make).parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
        for value in control.options()[:2]:
            assert make(**{name: value}).values[name] == value
        if isinstance(control, kit.Slider):
            assert ", " in control.label, "a slider's label is 'symbol, meaning'"
            assert len(control.options()) <= 500, f"{name} has too many stops"


@every_explorer
def test_every_end_of_every_control_gives_a_picture_or_a_reason(make):
    explorer = make()
    if make in FIGURES:
        keep_fast_layers(explorer)
    visit(explorer, ends_in_turn, simulate=False)


@every_explorer
def test_fast_layers_survive_all_sliders_at_their_ends_at_once(make):
    explorer, rng = make(), np.random.default_rng(0)
    keep_fast_layers(explorer)
    for _ in range(8):
        explorer.set(**{name: c.options()[rng.choice([0, -1])] for name, c in explorer._scene.named.items()})
        assert_sound(explorer)
