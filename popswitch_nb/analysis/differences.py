"""The slope of some logarithms in one parameter, whatever that parameter's scale.

The step is chosen by what it does: it must change the logarithms by far more than the solver's roughness,
and by too little for them to bend. So K = 22 + 1e-4·c and K = 22 + 1e8·d get equally good slopes at 0.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support import Floats

NOT_ALLOWED = (ValueError, ArithmeticError)
"""What a model raises at values that make no sense to it."""
_TRIES = 8  # each can change the step a thousandfold
# Over a difference: a thousand times the roughness of the rates' tables, and linear to 1e-4.
_TERM_CHANGE = 3e-4


def slopes_of(
    rise: Callable[[Floats], Floats], theta: Floats, units: Floats | float = np.inf, *, central: bool = False
) -> tuple[Floats, Floats]:
    """`slope_of` for each parameter of a likelihood: the slopes as [term, parameter], and the units."""

    def along(axis: Floats, value: float, unit: float) -> tuple[Floats, float]:
        return slope_of(lambda step: rise(step * axis), value, _TERM_CHANGE, unit, central=central)

    slopes, found = zip(*map(along, np.eye(len(theta)), theta, units + 0 * theta), strict=True)
    return np.transpose(slopes), np.array(found)


def slope_of(
    rise: Callable[..., Any], value: float, aim: float, unit: float = np.inf, *, central: bool = False
) -> tuple[Any, float]:
    """The slope at `value`, where `rise(step)` is the change of the logarithms over a step; and its unit.

    The unit is the step that would change the most sensitive logarithm by 1. The step that is taken changes
    it by about `aim`, and a `unit` found nearby suggests it. If no step does, as on a plateau or on stairs,
    the slope is 0 and its unit infinite. At a limit of the model the open side is used.
    """
    step, change = aim * (unit if unit < np.inf else (abs(value) or 1) / 10), None
    for tries_left in reversed(range(_TRIES)):
        try:
            step, change = _on_open_side(rise, step)
        except NOT_ALLOWED:
            if change is not None:
                break
            if abs(step) < 1e-9 * abs(value) or not tries_left:
                raise
            step /= 1000
            continue
        size = float(np.abs(change).max())
        if not aim / 30 < size < 10 * aim:
            step *= aim / max(size, aim / 1000)
        elif abs(step) > abs(value) / 10 and np.abs(rise(step / 2)).max() > 0.75 * size:
            break  # a long step that has run out on a plateau
        else:
            return (_central(rise, step, change) if central else change) / step, abs(step) / size
    return np.zeros_like(change), np.inf


def attempt(rise: Callable[[float], Any], step: float) -> Any:
    """The change over this step, or None if the model does not allow it."""
    with contextlib.suppress(*NOT_ALLOWED):
        return rise(step)
    return None


def _on_open_side(rise: Callable[[float], Any], step: float) -> tuple[float, Any]:
    ahead = attempt(rise, step)
    return (-step, rise(-step)) if ahead is None else (step, ahead)


def _central(rise: Callable[[float], Any], step: float, change: Any) -> Any:
    """The linear part of the change, to second order."""
    behind = attempt(rise, -step)
    return 4 * rise(step / 2) - change if behind is None else (change - behind) / 2
