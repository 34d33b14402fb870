"""Environments given by a rule: the paper's three shapes, any function of time, and noise."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Function, Refusal, finite_array, number, whole
from .base import Coupling, Environment
from .sampling import apart_from, features, sampled
from .signal import Signal, piecewise

_LATE = 1e7  # durations: after such an onset, the rounding of the time changes a duration by 1e-9
_MAX_LEVELS = 1000
_SCAN = 2**16  # times at which a Waveform is searched for its features


@dataclass(frozen=True, kw_only=True, repr=False)
class Pulse(Environment):
    """φ = amplitude from `onset` to `onset + duration`, and 0 otherwise (Eq. 16).

    With a `period` it comes in every period, so one that runs over a period's end is also on at t = 0.
    """

    amplitude: float
    duration: float
    onset: float = 0.0
    period: float | None = None
    coupling: str | Coupling = "additive"
    on: str | None = None

    def __post_init__(self) -> None:
        self._store(
            amplitude=number("amplitude", self.amplitude),
            duration=number("duration", self.duration, at_least=0),
            onset=number("onset", self.onset, at_least=0),
            period=None if self.period is None else number("period", self.period, above=0),
        )
        if self.period is not None and (self.onset >= self.period or self.duration > self.period):
            raise ValueError(
                f"onset={self.onset:g} and duration={self.duration:g} do not fit period={self.period:g}; a "
                "pulse that repeats does so from t = 0, so choose onset < period and duration <= period."
            )
        self._store(_delay=self.onset if self.period is None or self.onset > _LATE * self.duration else 0.0)

    @property
    def _signal(self) -> Signal:
        first = piecewise([0, self.duration, self.period or math.inf], [self.amplitude, 0])
        return first.shifted(self.onset - self._delay)

    def _phi(self, t: Floats) -> Floats:
        """With both of its ends, as in Eq. 16."""
        s = t if self.period is None else self.onset + (t - self.onset) % self.period
        return np.where((s >= self.onset) & (s <= self.onset + self.duration), self.amplitude, 0.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class _Wave(Environment):
    amplitude: float
    omega: float
    phase: float = 0.0
    coupling: str | Coupling = "additive"
    on: str | None = None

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


@dataclass(frozen=True, kw_only=True, repr=False)
class Sinusoid(_Wave):
    """φ = amplitude·sin(ωt + phase) (Eq. 26, where the amplitude is εf₀)."""

    @property
    def _signal(self) -> Signal:
        flat = piecewise([0, self.period], [0])
        return flat._replace(amplitude=self.amplitude, omega=self.omega, phase=self.phase)


@dataclass(frozen=True, kw_only=True, repr=False)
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


@dataclass(frozen=True, repr=False)
class Waveform(Environment):
    """φ = function(t), for any function of time.

    Give a `period`, and the function's values from 0 to it repeat; or a `duration`, after which φ is 0.
    The function is tried at 65,536 even times, which finds any jump, kink or peak that is at least that
    share of the whole apart from the next. List the two ends of any shorter feature in `breaks`.
    """

    function: Callable[[Any], Any]
    _: KW_ONLY
    period: float | None = None
    duration: float | None = None
    breaks: ArrayLike = ()
    coupling: str | Coupling = "additive"
    on: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function={self.function!r} is not a function; write it as in `lambda t: t**2`.")
        if (self.period is None) == (self.duration is None):
            raise ValueError(
                "A Waveform needs either a period, if it repeats, or a duration; give one of them."
            )
        name = "duration" if self.period is None else "period"
        end, breaks = number(name, getattr(self, name), above=0), finite_array("breaks", self.breaks).ravel()
        for outside in breaks[(breaks < 0) | (breaks > end)][:1]:
            raise ValueError(f"breaks has t={outside:g}; choose times from 0 to the {name}, {end:g}.")
        given = self.function
        function = given if isinstance(given, _OfTime) else _OfTime("function", given)
        function = function.probed(np.linspace(0, end, 64))
        self._store(**{name: end}, function=function, breaks=tuple(breaks.tolist()))
        known = np.union1d(breaks, [0, end])
        found = apart_from(end * features(lambda share: function(end * share), _SCAN), known, 1e-10 * end)
        signal = sampled(function, np.union1d(known, found), periodic=self.period is not None)
        if signal.constant:
            raise Refusal(
                f"This Waveform is 0 at all of {_SCAN:,} times from 0 to {end:g}. For a feature shorter "
                f"than {end / _SCAN:.2g}, give its two ends in breaks=; for no drive, give env=None."
            )
        self._store(_signal=signal)

    def _shown(self) -> dict[str, object]:
        return {name: value for name, value in super()._shown().items() if value != ()}


class _OfTime(Function):
    _WANTED = "must be a function of t alone"

    def __call__(self, t: ArrayLike) -> Floats:
        values = self.evaluate(t)
        for i in np.flatnonzero(~np.isfinite(values))[:1]:
            raise ValueError(f"function({np.ravel(t)[i]:.6g})={values.flat[i]}; a Waveform must be finite.")
        return values


@dataclass(frozen=True, kw_only=True, repr=False)
class Noise(Environment):
    """A random φ with the mean 0 and the autocorrelation std²·exp(−|t|/correlation_time).

    It is the scaled sum of `levels − 1` independent telegraph signals, each of which flips at the rate
    1/(2·correlation_time), and it starts from its binomial law. Two levels are telegraph noise, and many
    tend to the Ornstein–Uhlenbeck process. It is bounded, by std·√(levels − 1), so that all engines solve the
    same problem. Each run has a φ of its own.
    """

    std: float
    correlation_time: float
    levels: int = 2
    coupling: str | Coupling = "additive"
    on: str | None = None
    period = None
    """Noise does not repeat."""
    _random = True

    def __post_init__(self) -> None:
        self._store(
            std=number("std", self.std, at_least=0),
            correlation_time=number("correlation_time", self.correlation_time, above=0),
            levels=whole("levels", self.levels, at_least=2),
        )
        if self.levels > _MAX_LEVELS:
            raise ValueError(f"levels={self.levels} is too many; choose levels <= {_MAX_LEVELS}.")

    @property
    def values(self) -> Floats:
        """The values that φ takes, in ascending order."""
        signals = self.levels - 1
        return self.std / math.sqrt(signals) * (2.0 * np.arange(self.levels) - signals)

    @property
    def probabilities(self) -> Floats:
        """The share of the time that φ has each of its values."""
        signals = self.levels - 1
        return np.array([math.comb(signals, k) / 2**signals for k in range(self.levels)])

    @property
    def _signal(self) -> Signal:
        raise Refusal("Noise is random, so it has no one φ(t); its `values` are the levels that it takes.")
