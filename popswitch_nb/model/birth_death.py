"""One species in steps of one, with rates per size of the system: the paper's model, and its like."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from .._support import Rate, RateLike, Refusal, as_rate, checks, number, require_among, warn_caller, whole
from ..environment import Coupling, Influence, Sinusoid, SquareWave
from .fixed_points import FixedPoint, find_fixed_points, listed
from .formula import PerSize, outer_values
from .kinetics import BaseModel, Gains
from .thresholds import SWITCHED, Level, whole_threshold

_WRITTEN_IN_N = " If the rates were written in n, write them per N and in q = n/N, or set N=1."


@dataclass(frozen=True, init=False, repr=False)
class BirthDeath(BaseModel):
    """A population of n individuals, with births at the rate N·birth(q) and deaths at N·death(q), q = n/N.

    Parameters
    ----------
    N
        The size of the system.
    birth, death
        Functions of q, written for arrays or for single numbers. death(0) must be 0 if a run can get there.
    start
        The n at t = 0. By default, the lowest stable fixed point.
    threshold
        A run has switched when it first reaches this n, from below or from above; `inf` lets it run free.
        By default it lies midway between the barrier and the next stable state, or at twice the barrier if
        there is no such state. With no barrier it is 0 if the population can die out, and otherwise `inf`.
    """

    N: float
    birth: Rate
    death: Rate
    start: int
    threshold: int | float
    _arguments: dict[str, Any] = field(compare=False)

    species = ("n",)
    _equations = ("0 -> n", "n -> 0")
    _changes = np.array([[1], [-1]])
    _bursts = (None, None)

    def __init__(
        self,
        N: float,
        birth: RateLike,
        death: RateLike,
        *,
        start: int | None = None,
        threshold: float | None = None,
    ) -> None:
        birth, death = as_rate("birth", birth), as_rate("death", death)
        given = {"N": N, "birth": birth, "death": death, "start": start, "threshold": threshold}
        N, near = _size(N), 0 if start is None else whole("start", start)
        points = find_fixed_points(lambda q: (birth(q), death(q)), N, near)
        hint = "" if N == 1 else _WRITTEN_IN_N
        vars(self).update(birth=birth, death=death, _points=points, _arguments=given, _units_hint=hint)
        self._place({"N": N}, start, threshold)
        if self.N >= 10 and start is None and self.start > 10 * self.N:
            n = self.start
            warn_caller(f"The stable state is at q={n / N:.4g}, which is n={n:,} individuals.{hint}")

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A start or threshold that was not given is worked out anew."""
        for name in changes:
            require_among(name, self._arguments, f"{type(self).__name__} has no {name}", TypeError)
        if changes.get("N", self.N) != self.N and not changes.keys() & {"birth", "death"}:
            self._require_own_size()
        return type(self)(**(self._arguments | changes))

    def _couplings(self, influences: Sequence[Influence]) -> tuple[Gains, ...]:
        return tuple(self._gains(*influence) for influence in influences)

    def _gains(self, on: str | None, coupling: str | Coupling | None) -> Gains:
        """What a unit of φ adds to birth(q) and to death(q) (Eqs. 11 and 12)."""
        if isinstance(coupling, Coupling):
            for gain in filter(None, (coupling.birth_gain, coupling.death_gain)):
                gain.require_unchanged()
            return coupling.birth_gain, coupling.death_gain
        if coupling == "multiplicative":
            death = self.death
            return None, lambda q: -death(q)
        if on == "N":
            self._require_own_size()
            return None, None
        return lambda q: 1.0, None  # on="f0" is the additive coupling too

    def _require_own_size(self) -> None:
        """Refuse to vary N if a rate has its own copy of it, as `lambda q: q * (q - 1 / N)` has."""
        for rate in self._functions:
            if np.array_equal(outer_values(rate.function).get("N", ()), self.N):
                raise Refusal(
                    f"{rate.name} reads a variable N from outside the model, which would stay at {self.N:g}. "
                    "Build a model for each N, or use a Network, whose rates take N as an argument."
                )

    def _place(self, parameters: dict[str, float], start: int | None, threshold: float | None) -> None:
        """Settle the start and the threshold, and with them the rest of what a `BaseModel` holds."""
        vars(self).update(parameters, _parameters=parameters)
        if threshold is not None:
            threshold = number("threshold", threshold, at_least=0, allow_inf=True)
        vars(self)["start"] = self._default_start(threshold) if start is None else whole("start", start)
        if threshold is None:
            threshold = self._default_threshold()
        goals = {}
        if math.isfinite(threshold):
            threshold = whole_threshold(threshold, self.start)
            goals[SWITCHED] = Level("n", threshold, threshold > self.start, threshold)
        if threshold == self.start:
            raise Refusal(f"threshold={threshold} equals start; choose a threshold above or below it.")
        rates = PerSize(self.birth), PerSize(self.death)
        vars(self).update(threshold=threshold, _goals=goals, _start=np.array([self.start]), _rates=rates)
        self._check_start()

    def _default_start(self, threshold: float | None) -> int:
        states: list[int] = [round(self.N * q) for q in self.stable_points]
        if not states:
            raise Refusal(
                "These rates have no stable fixed point, so no metastable state to start from; give start."
                + self._units_hint
            )
        if len(states) > 1 and threshold not in (None, math.inf):
            raise ValueError(
                f"threshold={threshold:g} without a start is ambiguous, since there are stable states at "
                f"n = {', '.join(map(str, states))}; give one of them as start."
            )
        return states[0]

    def _default_threshold(self) -> float:
        here = self.start / self.N
        barriers = [point.q for point in self._points if not point.stable and point.q > 0]
        above, below = [q for q in barriers if q >= here], [q for q in barriers if q < here]
        if above:
            beyond = [q for q in self.stable_points if q > above[0]]
            target = (above[0] + beyond[0]) / 2 if beyond else 2 * above[0]
            return max(round(self.N * target), self.start + 1)
        if below and not any(q > below[-1] for q in self.stable_points):
            return 2 * self.start  # already over the last barrier, and running away
        if below:
            lower_state = max((q for q in self.stable_points if q < below[-1]), default=0.0)
            return min(round(self.N * (below[-1] + lower_state) / 2), self.start - 1)
        can_die_out = self.start > 0 and self.birth(0.0) == 0 and self.death(1 / self.N) != 0
        return 0 if can_die_out else math.inf

    def __repr__(self) -> str:
        return (
            f"BirthDeath(N={self.N}, start={self.start}, threshold={self.threshold}; "
            f"fixed points q: {listed(self._points)})"
        )


@dataclass(frozen=True, init=False, repr=False)
class Verhulst(BirthDeath):
    """The paper's model (Eq. 1): birth(q) = f0 + q²/2 and death(q) = q, with 0 < f0 < ½.

    By default a run starts at round(N·q1), and the threshold is 3N, well beyond the barrier at N·q2.
    """

    f0: float

    def __init__(
        self, N: float, f0: float, *, start: int | None = None, threshold: float | None = None
    ) -> None:
        if not 0 < number("f0", f0) < 0.5:
            raise Refusal(f"f0={f0} leaves no metastable state; choose 0 < f0 < 0.5.")
        vars(self).update(f0=float(f0), _arguments={"N": N, "f0": f0, "start": start, "threshold": threshold})
        vars(self).update(
            birth=Rate("birth", partial(_verhulst_birth, self.f0)),
            death=Rate("death", np.positive),  # μ(q) = q
            _points=(FixedPoint(self.q1, unstable=0), FixedPoint(self.q2, unstable=1)),
        )
        self._place({"N": _size(N), "f0": self.f0}, start, threshold)

    @property
    def delta(self) -> float:
        """δ = √(1 − 2f0): the rate of relaxation, and half the distance between the fixed points."""
        return math.sqrt(1 - 2 * self.f0)

    @property
    def q1(self) -> float:
        """The stable fixed point, 1 − δ."""
        return 2 * self.f0 / self.q2  # free of cancellation at small f0

    @property
    def q2(self) -> float:
        """The barrier, 1 + δ."""
        return 1 + self.delta

    def sinusoid(
        self, *, epsilon: float, omega: float, phase: float = 0.0, coupling: str | Coupling = "additive"
    ) -> Sinusoid:
        """The paper's seasons, φ = ε·f0·sin(ωt + phase) (Eq. 26)."""
        amplitude = number("epsilon", epsilon) * self.f0
        return Sinusoid(amplitude=amplitude, omega=omega, phase=phase, coupling=coupling)

    def square_wave(
        self, *, epsilon: float, omega: float, phase: float = 0.0, coupling: str | Coupling = "additive"
    ) -> SquareWave:
        """The paper's square wave, φ = ε·f0·sign sin(ωt + phase)."""
        amplitude = number("epsilon", epsilon) * self.f0
        return SquareWave(amplitude=amplitude, omega=omega, phase=phase, coupling=coupling)

    def _default_threshold(self) -> float:
        return 3 * self.N

    def __repr__(self) -> str:
        return f"Verhulst(N={self.N}, f0={self.f0:.10g}, start={self.start}, threshold={self.threshold})"


def _verhulst_birth(f0: float, q: Any) -> Any:
    return f0 + q * q / 2


def _size(N: float) -> float:
    size = number("N", N, above=0)
    return checks.nearest_whole(size) or size
