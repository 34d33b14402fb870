"""The slope of some logarithms in one parameter, whatever that parameter's scale.

The step is chosen by what it does: it must change the logarithms by far more than the solver's roughness,
and by too little for them to bend. So K = 22 + 1e-4·c and K = 22 + 1e8·d get equally good slopes at 0.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support import Floats

NOT_ALLOWED = (ValueError, ArithmeticError)
"""What a model raises at values that make no sense to it."""
_TRIES = 8  # each can change the step a thousandfold


class Slope(NamedTuple):
    values: Floats
    unit: float
    """The step that would change the most sensitive logarithm by 1; inf if there is none."""


def slope_of(
    rise: Callable[[float], Floats], value: float, *, aim: float, unit: float = np.inf, central: bool = False
) -> Slope:
    """The slope at `value`, where `rise(step)` is the change of the logarithms over a step.

    The step changes them by about `aim`, and the `unit` found nearby suggests it. If no step does, as on a
    plateau or on stairs, the slope is 0 and its unit infinite. At a limit of the model the open side is used.
    """
    step, allowed = aim * (unit if unit < np.inf else (abs(value) or 1) / 10), False
    for tries_left in reversed(range(_TRIES)):
        try:
            step, change = _on_open_side(rise, step)
        except NOT_ALLOWED:
            if allowed:
                break
            if abs(step) < 1e-9 * abs(value) or not tries_left:
                raise
            step /= 1000
            continue
        allowed, size = True, float(np.abs(change).max())
        if not aim / 30 < size < 10 * aim:
            step *= aim / max(size, aim / 1000)
        elif abs(step) > abs(value) / 10 and np.abs(rise(step / 2)).max() > 0.75 * size:
            break  # a long step that has run out on a plateau
        else:
            return Slope((_central(rise, step, change) if central else change) / step, abs(step) / size)
    return Slope(0 * change, np.inf)


def _on_open_side(rise: Callable[[float], Floats], step: float) -> tuple[float, Floats]:
    with contextlib.suppress(*NOT_ALLOWED):
        return step, rise(step)
    return -step, rise(-step)


def _central(rise: Callable[[float], Floats], step: float, change: Floats) -> Floats:
    """The linear part of the change, to second order."""
    with contextlib.suppress(*NOT_ALLOWED):
        return (change - rise(-step)) / 2
    return 4 * rise(step / 2) - change
