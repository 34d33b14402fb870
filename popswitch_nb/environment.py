"""Environments: a signal φ(t), and the way in which it enters the rates."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Floats, finite_array, number
from ._rate import Rate, RateLike, as_rate
from ._record import Record
from ._samples import ROUNDING, read_samples
from ._signal import Signal, piecewise


@dataclass(frozen=True, init=False)
class Coupling:
    """How φ acts: the rates become birth(q) + φ·birth_gain(q) and death(q) + φ·death_gain(q).

    "additive" is `birth_gain=1` (Eq. 11), and "multiplicative" is `death_gain=-death` (Eq. 12).
    """

    birth_gain: Rate | None
    death_gain: Rate | None

    def __init__(self, *, birth_gain: RateLike | None = None, death_gain: RateLike | None = None) -> None:
        if birth_gain is None and death_gain is None:
            raise ValueError("This Coupling acts on nothing; give birth_gain, death_gain or both.")
        for name, gain in (("birth_gain", birth_gain), ("death_gain", death_gain)):
            object.__setattr__(self, name, None if gain is None else as_rate(name, gain))


def checked_coupling(coupling: str | Coupling) -> str | Coupling:
    if isinstance(coupling, Coupling):
        return coupling
    if isinstance(coupling, str) and coupling.strip().lower() in ("additive", "multiplicative"):
        return coupling.strip().lower()
    raise ValueError(f'coupling={coupling!r} is unknown; choose "additive", "multiplicative" or a Coupling.')


class Environment(ABC):
    """What all environments share. Call one with times to get φ(t)."""

    coupling: str | Coupling

    @property
    @abstractmethod
    def _signal(self) -> Signal:
        """φ as the engines read it."""

    @abstractmethod
    def _phi(self, t: Floats) -> Floats:
        """φ at any times, negative ones too."""

    def __call__(self, t: ArrayLike) -> Any:
        times = finite_array("t", t)
        return self._phi(times) if times.ndim else float(self._phi(times))

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _store(self, **values: object) -> None:
        for name, value in {**values, "coupling": checked_coupling(self.coupling)}.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, kw_only=True)
class Pulse(Environment):
    """φ = amplitude from `onset` to `onset + duration`, and 0 otherwise (Eq. 16)."""

    amplitude: float
    duration: float
    onset: float = 0.0
    coupling: str | Coupling = "additive"

    def __post_init__(self) -> None:
        self._store(
            amplitude=number("amplitude", self.amplitude),
            duration=number("duration", self.duration, at_least=0),
            onset=number("onset", self.onset, at_least=0),
        )

    @property
    def period(self) -> None:
        """None: a pulse does not repeat."""

    @property
    def _signal(self) -> Signal:
        return piecewise([0, self.onset, self.onset + self.duration, math.inf], [0, self.amplitude, 0])

    def _phi(self, t: Floats) -> Floats:
        return np.where((t >= self.onset) & (t <= self.onset + self.duration), self.amplitude, 0.0)


@dataclass(frozen=True, kw_only=True)
class _Wave(Environment):
    amplitude: float
    omega: float
    phase: float = 0.0
    coupling: str | Coupling = "additive"

    def __post_init__(self) -> None:
        self._store(
            amplitude=number("amplitude", self.amplitude),
            omega=number("omega", self.omega, above=0),
            phase=number("phase", self.phase),
        )

    @property
    def period(self) -> float:
        """2π/ω."""
        return 2 * math.pi / self.omega


@dataclass(frozen=True, kw_only=True)
class Sinusoid(_Wave):
    """φ = amplitude·sin(ωt + phase) (Eq. 26, where the amplitude is εf₀)."""

    @property
    def _signal(self) -> Signal:
        flat = piecewise([0, self.period], [0])
        return flat._replace(amplitude=self.amplitude, omega=self.omega, phase=self.phase)

    def _phi(self, t: Floats) -> Floats:
        return self.amplitude * np.sin(self.omega * t + self.phase)


@dataclass(frozen=True, kw_only=True)
class SquareWave(_Wave):
    """φ = +amplitude while sin(ωt + phase) is positive, and −amplitude while it is negative."""

    @property
    def _signal(self) -> Signal:
        half = self.period / 2
        first_jump = half * (1 - self.phase / math.pi % 1)
        edges = np.array([0, first_jump, min(first_jump + half, self.period), self.period])
        return piecewise(edges, self._phi((edges[:-1] + edges[1:]) / 2))

    def _phi(self, t: Floats) -> Floats:
        return np.where((self.omega * t + self.phase) / math.pi % 2 < 1, self.amplitude, -self.amplitude)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Tabulated(Record, Environment):
    """A measured φ, linear between its samples.

    With a `period`, the series repeats, and its last sample is joined to the first of the next period.
    With `period=None` it happens once, and φ is 0 before and after. `times` and `values` are lists, arrays
    or pandas columns of numbers; the times must increase, but need not be evenly spaced.
    """

    times: Floats
    values: Floats
    _: KW_ONLY
    period: float | None
    coupling: str | Coupling

    def __init__(
        self,
        times: ArrayLike,
        values: ArrayLike,
        *,
        period: float | None,
        coupling: str | Coupling = "additive",
    ) -> None:
        period = None if period is None else number("period", period, above=0)
        times, values = read_samples(times, values, period)
        coupling = checked_coupling(coupling)
        self.__setstate__({"times": times, "values": values, "period": period, "coupling": coupling})

    @cached_property
    def mean(self) -> float:
        """The average of φ over a period, or over the table if it happens once.

        A periodic φ with a non-zero mean shifts the barrier, which is easily taken for a seasonal effect.
        """
        times, values = self._closed()
        return float(np.trapezoid(values, times) / (times[-1] - times[0]))

    def _closed(self) -> tuple[Floats, Floats]:
        """The samples, with the one that closes the period."""
        if self.period is None or self.times[-1] - self.times[0] >= self.period * (1 - ROUNDING):
            return self.times, self.values
        return np.append(self.times, self.times[0] + self.period), np.append(self.values, self.values[0])

    @property
    def _signal(self) -> Signal:
        times, values = self._closed()
        slopes = np.diff(values) / np.diff(times)
        if self.period is None:
            return piecewise([0, *times, math.inf], [0, *values[:-1], 0], [0, *slopes, 0])
        starts = times[:-1] % self.period
        order = np.argsort(starts, kind="stable")
        last = order[-1]  # the piece that runs over the period's end, and so also begins it
        at_zero = values[last] + slopes[last] * (self.period - starts[last])
        return piecewise(
            [0, *starts[order], self.period], [at_zero, *values[order]], [slopes[last], *slopes[order]]
        )

    def _phi(self, t: Floats) -> Floats:
        times, values = self._closed()
        if self.period is None:
            return np.asarray(np.interp(t, times, values, left=0.0, right=0.0))
        return np.asarray(np.interp(times[0] + (t - times[0]) % self.period, times, values))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return self.times.tobytes(), self.values.tobytes(), self.period, self.coupling

    def __repr__(self) -> str:
        mean = 0.0 if abs(self.mean) < 1e-14 * np.abs(self.values).max() else self.mean
        return f"{super().__repr__()[:-1]}, mean={mean:.4g})"
