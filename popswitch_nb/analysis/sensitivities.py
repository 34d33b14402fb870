"""Which parameter matters most."""

import functools
import math
from collections.abc import Callable

import pandas as pd

from .. import exact
from .._support import progress_bar, without_bars
from ..environment import Environment, forcing_of
from ..model import Kinetics, Model
from .differences import NOT_ALLOWED, attempt, slope_of
from .parameters import moves_only_the_threshold, with_parameters
from .table import Table

# The change of ln τ over a difference. Time steps leave an error of up to 1e-4 that is not smooth in θ.
_CHANGE_IF_CONSTANT, _CHANGE_IF_DRIVEN = 1e-3, 0.03


def sensitivity(model: Model, env: Environment | None = None) -> pd.DataFrame:
    """How the exact mean time τ answers to each parameter θ, the most influential first.

    It varies a Network's parameters, or Verhulst's N and f0. The start, the environment and the threshold are
    held fixed, the last even if it reads θ.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter: its `value`; the `elasticity` d ln τ / d ln θ, so that 1% more of θ
        lengthens τ by about that many percent; the `slope` d ln τ / dθ, which also serves where θ is 0; and a
        `note`, which is empty if that is an ordinary derivative. Where τ moves in steps, as with the rate
        `6 if X < K else 30`, the slope is that of the staircase.
    """
    values = Kinetics(model).parameters
    if not values:
        raise ValueError('This Network has no parameters; name some, as in parameters={"K": 110}.')
    log_time, rows = exact.log_mean_time(model, env), []
    aim = _CHANGE_IF_CONSTANT if forcing_of(env).constant else _CHANGE_IF_DRIVEN

    @functools.cache
    def rise(name: str, step: float) -> float:
        return exact.log_mean_time(with_parameters(model, {name: values[name] + step}), env) - log_time

    with progress_bar("sensitivity", len(values)) as bar, without_bars():
        for name, value in values.items():
            slope, note = math.nan, "Only the threshold reads it, and that is held fixed."
            try:
                if not moves_only_the_threshold(model, name):
                    slope, note = _slope(functools.partial(rise, name), value, aim)
            except NOT_ALLOWED as error:
                note = f"It cannot be varied. {error}"
            rows.append({"value": value, "elasticity": slope * value + 0.0, "slope": slope, "note": note})
            bar.update()
    table = Table(rows, index=pd.Index(list(values), name="parameter"))
    table = table.sort_values("elasticity", key=abs, ascending=False, kind="stable")
    return table.described("sensitivity of the mean time τ", log_mean_time=log_time)


def _slope(rise: Callable[[float], float], value: float, aim: float) -> tuple[float, str]:
    """d ln τ/dθ and a note, where `rise(step)` is the change of ln τ."""
    step = 0.4 * aim * (abs(value) or 1.0)
    changes = [abs(change) for side in (-1, 1) if (change := attempt(rise, side * step)) is not None]
    if 0 in changes:
        left, right = _next_jump(rise, -step), _next_jump(rise, step)
        if left and right:
            spacing = right[0] - left[0]
            note = f"τ moves in steps, {spacing:.3g} apart; this is the slope of the staircase."
            return (right[1] - left[1]) / 2 / spacing, note
        for distance, height in filter(None, (left, right)):
            where = value + distance
            return math.nan, f"τ stands still, but for a jump of ln τ by {height:.3g} at {where:.4g}."
    if value and 1e-9 < max(changes, default=0) < aim:  # a weak parameter, which a longer step would bend
        aim = max(changes)
    one_sided, _ = slope_of(rise, value, aim)
    slope, unit = slope_of(rise, value, aim, central=True)
    # A step that had to grow shows a parameter of a large scale, unless τ is quite flat for most of the way.
    if not any(changes) and (math.isinf(unit) or not attempt(rise, aim * unit / 1e4)):
        return 0.0, "No small change of it moves τ."
    if math.isinf(unit) or abs(slope) > 3 * abs(one_sided):
        return math.nan, "τ jumps or bends sharply at this value, so it has no slope here."
    half_flat = 0 in changes and any(changes)
    return slope, "It is the mean of two sides, of which one is flat." if half_flat else ""


def _next_jump(rise: Callable[[float], float], step: float) -> tuple[float, float] | None:
    """How far off, and how high. None if τ first changes smoothly, or not at all."""
    inside, outside = 0.0, step
    while (first := attempt(rise, outside)) == 0 and outside / step < 1e4:
        inside, outside = outside, 3 * outside
    if not first or abs(first) < 1e-9:
        return None
    for _ in range(12):
        middle = (inside + outside) / 2
        inside, outside = (inside, middle) if rise(middle) else (middle, outside)
    return (inside, rise(outside)) if abs(rise(outside)) > abs(first) / 10 else None
