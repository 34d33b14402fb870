"""What simulations return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import Floats, Ints, Record, finite_array, require_among


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Record):
    """`n[run, i]` is the population at the time `t[i]`. A run that has switched stays where it landed.

    With several species, `n` has a last axis in the order of `species`, and `paths["A"]` gives one of them.
    """

    t: Floats
    n: Ints
    seed: int
    method: str
    events: int
    species: tuple[str, ...] = field(repr=False)

    def __getitem__(self, name: str) -> Ints:
        """The counts [run, i] of one species."""
        require_among(name, self.species, f"{name!r} is not a species", KeyError)
        return self.n[..., self.species.index(name)] if len(self.species) > 1 else self.n


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingPaths(Paths):
    """`n[run, i]` is the population at the time `times[run] + t[i]`; `t` runs from −window to 0."""

    times: Floats


@dataclass(frozen=True, eq=False, repr=False)
class FirstPassage(Record):
    """When each run first reached the threshold; `inf` if it had not by `t_max`.

    `outcome` is the name of the outcome that each run reached, or "". A plain threshold's name is "switched".
    """

    times: Floats
    t_max: float
    seed: int
    method: str
    events: int
    outcome: NDArray[np.str_] = field(repr=False)

    @property
    def switched(self) -> NDArray[np.bool_]:
        """Whether each run switched."""
        return np.isfinite(self.times)

    def survival(self, t: ArrayLike) -> Any:
        """The fraction of the runs that had not switched by the times t."""
        times = finite_array("t", t)
        if (times > self.t_max).any():
            raise ValueError(f"t={times.max():g} is after the runs ended; choose t <= t_max={self.t_max:g}.")
        fraction = 1 - np.searchsorted(np.sort(self.times), times, side="right") / len(self.times)
        return fraction if times.ndim else float(fraction)


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo estimate and its standard error. `method` is "plain" or "guided"."""

    value: float
    stderr: float
    seed: int
    method: str
    events: int

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return (
            f"Estimate({self.value:.4g} ± {self.stderr:.2g}, "
            f"method={self.method!r}, events={self.events:.2g}, seed={self.seed})"
        )


class EventLimitError(RuntimeError):
    """`max_events` ran out before the estimate was as good as asked.

    `estimate` is what was found so far. Its `stderr` is infinite if too little was seen to judge it.
    """

    estimate: Estimate
