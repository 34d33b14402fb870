"""Where a run ends: at a count of one species, or where a test of the counts is true."""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from .._support import Ints, Refusal, checks, number, require_among
from .formula import Formula, FormulaLike, as_function

Threshold = float | Mapping[str, float] | FormulaLike
SWITCHED = "switched"
"""The name of the only outcome of a model with a `threshold`."""


class Level(NamedTuple):
    """A count of one species, to be reached or passed from the start's side. Called as a Formula is."""

    species: str
    height: int
    upward: bool
    given: Any
    """The threshold as the user wrote it."""

    @property
    def names(self) -> tuple[str, ...]:
        return (self.species,)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return values[self.species] >= self.height if self.upward else values[self.species] <= self.height


Goal = Level | Formula


def checked_goals(
    threshold: Any, outcomes: Any, start: Mapping[str, int], changes: Ints, probe: Mapping[str, ArrayLike]
) -> dict[str, Goal]:
    """A Network's `threshold` or `outcomes`, as the test of each outcome by name."""
    if outcomes is None:
        goal = _goal("threshold", threshold, start, changes, probe)
        return {} if goal is None else {SWITCHED: goal}
    if threshold != math.inf:
        raise TypeError("Give threshold or outcomes, not both; a threshold can be one of the outcomes.")
    named = isinstance(outcomes, Mapping) and all(isinstance(name, str) and name for name in outcomes)
    if not (named and outcomes):
        raise TypeError(
            f'outcomes={outcomes!r} must name each threshold, as in {{"lost": "X == 0", "won": "X >= 50"}}.'
        )
    goals = {}
    for name, end in outcomes.items():
        owner = f"outcomes[{name!r}]"
        if (goal := _goal(owner, end, start, changes, probe)) is None:
            raise ValueError(f"{owner}={end} is never reached; give a finite threshold, or leave it out.")
        goals[name] = goal
    return goals


def _goal(
    owner: str, threshold: Any, start: Mapping[str, int], changes: Ints, probe: Mapping[str, ArrayLike]
) -> Goal | None:
    """None is for a threshold of inf."""
    if callable(threshold) or isinstance(threshold, str):
        test = Formula(as_function(owner, threshold), probe)
        if not np.isin(np.nan_to_num(test(probe)), (0, 1)).all():
            raise TypeError(f'{owner} gives numbers; it must be true or false, as "B >= A" is.')
        return test
    name, given = next(iter(start)), copy.copy(threshold)
    if isinstance(threshold, Mapping):
        if len(threshold) != 1:
            raise ValueError(
                f"{owner}={dict(threshold)} does not say whether one count or all must be reached; "
                'give one species, or a test such as "A <= 0 or B <= 0".'
            )
        ((name, threshold),) = threshold.items()
        require_among(name, start, f"{owner} names {name!r}, which is not a species")
    elif len(start) > 1 and threshold != math.inf:
        raise ValueError(
            f'{owner}={threshold!r} names no species; write it as in {{"{name}": {threshold!r}}}.'
        )
    if math.isinf(number(owner, threshold, at_least=0, allow_inf=True)):
        return None
    count = whole_threshold(threshold, start[name])
    least, most = count_range(changes, np.array(list(start.values())), list(start).index(name))
    if not least <= count <= most:
        raise Refusal(
            f"No run can reach the threshold {name}={count}: parity or a conservation law of these "
            f"reactions keeps {name} between {least} and {most} from this start. Choose another "
            "threshold or start."
        )
    return Level(name, count, count > start[name], given)


def whole_threshold(threshold: float, start: int) -> int:
    """The first whole number that is at least as far from the start."""
    reached = checks.nearest_whole(threshold)
    if reached is None:
        return math.ceil(threshold) if threshold > start else math.floor(threshold)
    return reached


def count_range(changes: Ints, start: Ints, species: int) -> tuple[int, float]:
    """Bounds on a species' count that parity and conservation laws set; the upper one may be infinite."""
    own, count = changes[:, species], int(start[species])
    step = int(np.gcd.reduce(own))
    if not step:
        return count, count
    fall = count if (own < 0).any() else 0
    rise = math.inf if (own > 0).any() else 0
    if len(start) > 1 and np.linalg.matrix_rank(changes) < len(start):
        # How far the count can move if each reaction fires any number of times, and no count is negative.
        down, up = (linprog(sign * own, A_ub=-changes.T, b_ub=start) for sign in (1, -1))
        fall = int(1e-6 - (down.fun or 0)) if down.success else fall
        rise = int(1e-6 - (up.fun or 0)) if up.success else rise
    return count - fall // step * step, count + (rise if math.isinf(rise) else rise // step * step)
