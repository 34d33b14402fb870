"""Any environment in the one form that the engines read: signals and noise, by where they act."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import Bools, Floats, Refusal
from .base import Environment, Influence, common_period
from .sampling import MAX_CELLS, Curve, sampled
from .shapes import Noise
from .signal import Signal, piecewise, repeated

_ZERO = piecewise([0, math.inf], [0])
_CELLS_OF_A_SINE = 8192  # that `sampled` ends with, in each period
_GOLDEN = np.arange(4181) * 0.6180339887498949 % 1  # shares of a time that fall in step with no period
_gauss = cache(np.polynomial.legendre.leggauss)
_PERIODS_TO_FILL = 100  # in which unrelated periods come near to any pair of phases


class Part(NamedTuple):
    """One signal, moved later by a delay. Kept apart, a long delay rounds no short duration away."""

    influence: int
    signal: Signal
    delay: float = 0.0

    @property
    def changes_once(self) -> bool:
        return not self.signal.periodic and (len(self.signal.levels) > 1 or self.delay > 0)

    def shifted(self, delay: float) -> "Part":
        """φ(t − delay)."""
        total = self.delay + delay
        if self.signal.periodic and self.delay:
            return self._replace(delay=total % self.signal.period)
        if self.signal.periodic or total < 0:
            return Part(self.influence, self.signal.shifted(total))
        return self._replace(delay=total)


class Era(NamedTuple):
    """A stretch of time with a clock of its own, on which the forcing begins at 0."""

    start: float
    duration: float
    forcing: "Forcing"


@dataclass(frozen=True, eq=False)
class Forcing:
    """φ for each influence. Signals that are always 0 are left out.

    Its kinds, of which only the first looks at the noise:

        idle       no signal, and no noise
        constant   φ = 0 at all times
        steady     φ never changes, but need not be 0
        smooth     sines and constants alone, so a time step may end anywhere
        periodic   all of φ repeats, with one `period`
        unrelated  its periods have no common multiple
        passes     it happens once, and leaves nothing behind
        tabulable  one Signal can hold it for all time

    `once` and `repeats` tell what the user wrote, and not what φ does: they hold at an amplitude of 0 too.

    There are three ways to sample φ: `quadrature` for an average over time, `visits` for every value that it
    takes, and `values_taken` for a few that differ most.
    """

    influences: tuple[Influence, ...] = ()
    parts: tuple[Part, ...] = ()
    noises: tuple[tuple[int, Noise], ...] = ()
    once: bool = False
    """Whether the environment has a part that happens once, even if its amplitude is 0."""
    repeats: bool = False
    """The same, for a part that repeats."""
    crossings: tuple[Callable[["Forcing", float], Floats], ...] = ()
    """For each rate with a step, a kink or a narrow peak in φ: when φ is there, up to a given time."""

    @property
    def constant(self) -> bool:
        """Whether φ, noise apart, is 0 at all times."""
        return not self.parts

    @property
    def idle(self) -> bool:
        """Whether there is neither a signal nor noise."""
        return not (self.parts or self.noises)

    @property
    def steady(self) -> bool:
        """Whether φ, noise apart, never changes."""
        return not any(part.signal.periodic or part.changes_once for part in self.parts)

    @property
    def passes(self) -> bool:
        """Whether this is a change that happens once, and leaves nothing behind."""
        return self.once and not self.repeats and not any(part.signal.held for part in self.parts)

    @cached_property
    def period(self) -> float:
        """Infinite if it does not repeat."""
        return math.inf if any(part.changes_once for part in self.parts) else self._seasons or math.inf

    @property
    def periodic(self) -> bool:
        return math.isfinite(self.period)

    @property
    def tabulable(self) -> bool:
        """Whether one table holds φ for all time: it comes to rest, or has a period that is not too long."""
        cells = [(_CELLS_OF_A_SINE if s.amplitude else len(s.edges)) / s.period for s in self._repeating]
        return not cells or self.period * sum(cells) < MAX_CELLS

    @property
    def unrelated(self) -> bool:
        """Whether it has periods with no common multiple."""
        return self._seasons is None and bool(self._repeating)

    @property
    def _repeating(self) -> list[Signal]:
        return [part.signal for part in self.parts if part.signal.periodic]

    @cached_property
    def _seasons(self) -> float | None:
        """The period of the parts that repeat, whatever else happens once."""
        return common_period([signal.period for signal in self._repeating])

    @property
    def longest_period(self) -> float:
        """0 if nothing repeats."""
        return max((signal.period for signal in self._repeating), default=0.0)

    def require_period(self, question: str) -> None:
        """Refuse a question about all time if the seasons never repeat."""
        if self.unrelated:
            periods = ", ".join(f"{signal.period:.12g}" for signal in self._repeating)
            raise Refusal(
                f"{question} needs an environment that repeats, but the periods {periods} have no common "
                "multiple; make them exact fractions of one period, as with omega=2*np.pi/12, or ask for "
                "exact.outcomes(model, env), exact.probability(model, env, t=...) or simulate.probability."
            )

    def require_passing(self) -> None:
        if not self.passes:
            raise Refusal(
                "This is not a passing change, as added_probability needs; give a Pulse or anything that "
                "happens once and is then 0, or use exact.rate, exact.mean_time or simulate.mean_time."
            )

    @property
    def mean(self) -> Floats:
        """The average of each φ over all time; 0 where that is only rounding."""
        means = np.zeros(len(self.influences))
        for i, signal, _ in self.parts:
            means[i] += signal.mean * (abs(signal.mean) > 1e-14 * np.ptp(signal.bounds))
        return means

    @property
    def shortest_sine(self) -> float:
        """The period of the fastest sine; infinite if there is none."""
        return min((part.signal.period for part in self.parts if part.signal.amplitude), default=math.inf)

    @property
    def smooth(self) -> bool:
        """Whether it is made of sines and constants alone, on which the rates depend smoothly."""
        pieces = any(len(part.signal.levels) > 1 or part.signal.slopes.any() for part in self.parts)
        return not (pieces or self.crossings)

    @property
    def noise_shape(self) -> tuple[int, ...]:
        return tuple(noise.levels for _, noise in self.noises)

    @cached_property
    def noise_levels(self) -> tuple[Floats, Floats]:
        """What the noise adds to φ, as [influence, level], and the share of the time that each level has.

        A level stands for one of each noise.
        """
        offsets, shares = np.zeros((len(self.influences), 1)), np.ones(1)
        for i, noise in self.noises:
            shares = np.outer(shares, noise.probabilities).ravel()
            offsets = np.repeat(offsets, noise.levels, axis=1)
            offsets[i] += np.tile(noise.values, len(shares) // noise.levels)
        return offsets, shares

    def with_noise(self, phi: Floats) -> Floats:
        """Each φ[influence, sample] with each noise at either end of its range."""
        for i, noise in self.noises:
            swing = noise.values[-1] * (np.arange(len(phi)) == i)[:, None]
            phi = np.hstack([phi - swing, phi + swing])
        return phi

    def at(self, t: ArrayLike, near: ArrayLike | None = None) -> Floats:
        """φ[influence, ...] without the noise. `near` picks the side of a jump, as for `Signal.at`."""
        phi = np.zeros((len(self.influences), *np.shape(t)))
        for i, signal, delay in self.parts:
            phi[i] += signal.at(np.subtract(t, delay), None if near is None else np.subtract(near, delay))
        return phi

    def breaks(self, until: float) -> Floats:
        """0, the times before `until` at which φ or a rate jumps or bends, and `until`."""
        times = [np.array([0.0, until])]
        times += [signal.break_times(-delay, until - delay) + delay for _, signal, delay in self.parts]
        for find in () if self.steady else self.crossings:
            times.append(repeated(find(self, min(until, self.period)), self.period, 0, until))
        merged = np.unique(np.concatenate(times).clip(0, until))
        distinct = np.append(np.diff(merged) > 1e-14 * merged[:-1], True)  # some differ only by rounding
        return np.asarray(merged[distinct])

    def quadrature(self, until: float, cells: int, nodes: int) -> tuple[Floats, Floats]:
        """φ[influence, node] in order of time, and each node's share of the time up to `until`.

        The time is cut into equal `cells`, and further at each break and each half of a sine. Each piece has
        so many `nodes` of Gauss's rule, or fewer if there are very many pieces.
        """
        cells = max(cells, math.ceil(2 * until / self.shortest_sine))
        edges = np.union1d(self.breaks(until), np.linspace(0, until, cells + 1))
        (places, shares), halves = _gauss(min(nodes, 2 + 100_000 // len(edges))), np.diff(edges)[:, None] / 2
        return self.at((edges[:-1, None] + halves * (1 + places)).ravel()), (halves * shares / until).ravel()

    def only(self, *influences: int) -> "Forcing":
        """The signals on these influences alone, whatever the rates make of them."""
        return replace(self, parts=tuple(p for p in self.parts if p.influence in influences), crossings=())

    def shifted(self, delay: float) -> "Forcing":
        """φ(t − delay)."""
        return replace(self, parts=tuple(part.shifted(delay) for part in self.parts))

    def signal(self, influence: int) -> Signal:
        """The sum of the signals on one influence; a refusal if that is not `tabulable`."""
        own = self.only(influence)
        if len(own.parts) < 2:
            return own.parts[0].signal.shifted(own.parts[0].delay) if own.parts else _ZERO
        signals = [part.signal for part in own.parts]
        if all(signal.amplitude and signal.omega == signals[0].omega for signal in signals):
            size, phase = cmath.polar(sum(cmath.rect(signal.amplitude, signal.phase) for signal in signals))
            return signals[0]._replace(amplitude=size, phase=phase)
        return own.tabulated(lambda phi: phi[influence])

    def tabulated(self, function: Curve, until: float = math.inf, tolerance: float = 1e-7) -> Signal:
        """function(φ) in time. Unless this is `tabulable`, it holds up to `until` only."""
        periodic, rests = self.tabulable and self.periodic, self.tabulable and not self.periodic
        if self.tabulable:
            until = self.period if periodic else self._last_change
        elif math.isinf(until):
            raise Refusal(
                "This environment neither repeats soon nor comes to rest, so this method can follow it only "
                "for a finite time; ask about one, as with exact.probability(model, env, t=...)."
            )
        until = until or 1.0

        def in_time(t: Floats) -> Floats:
            return function(self.at(t))

        longest = self.shortest_sine / 16
        signal = sampled(in_time, self.breaks(until), periodic=periodic, tolerance=tolerance, longest=longest)
        if not periodic:
            signal.levels[-1] = in_time(np.array([2 * until if rests else until]))[0]
        return signal

    @property
    def _last_change(self) -> float:
        return max((p.delay + p.signal.support[1] for p in self.parts if p.changes_once), default=0.0)

    @property
    def span(self) -> float:
        """A time in which φ does all that it ever does, or comes near to."""
        if self.periodic:
            return self.period
        return self._last_change + (_PERIODS_TO_FILL * self.longest_period or 1.0)

    def delayed(self, onset: float) -> "Forcing":
        """The same, with what happens once moved so that it begins at `onset`."""
        first = min((part for part in self.parts if part.changes_once), key=_begin, default=None)
        if first is None:
            return self
        lead = onset - first.signal.support[0]

        def moved(part: Part) -> Part:
            """The two delays cancel first, so that a late onset costs no digits."""
            return part._replace(delay=part.delay - first.delay).shifted(lead)

        return replace(self, parts=tuple(moved(part) if part.changes_once else part for part in self.parts))

    def eras(self) -> list[Era]:
        """All time, cut where a passing change begins or ends. The last era is endless.

        Under seasons the cuts fall on whole periods, so the eras without a change are periodic.
        """
        if late := [part for part in self.parts if part.signal.periodic and part.delay]:
            return self._eras_around(min(late, key=_begin))
        changes = sorted((part for part in self.parts if part.changes_once), key=_begin)
        if not changes or self.unrelated:
            return [Era(0.0, math.inf, self)]
        lasting, period = [part for part in self.parts if not part.changes_once], self._seasons
        eras, now = [], 0.0
        while changes:
            start = max(now, _begin(changes[0]) - (_begin(changes[0]) % period if period else 0))
            if start > now:
                eras.append(Era(now, start - now, replace(self, parts=tuple(lasting))))
            during: list[Part] = []
            duration = 0.0
            while changes and (not during or _begin(changes[0]) - start < duration):
                i, signal, delay = changes.pop(0)
                during.append(Part(i, signal.shifted(delay - start)))
                duration = max(duration, delay - start + signal.support[1])
                duration = math.ceil(duration / period - 1e-12) * period if period else duration
            if duration:
                eras.append(Era(start, duration, replace(self, parts=(*lasting, *during))))
            lasting += [Part(i, piecewise([0, math.inf], [s.held])) for i, s, _ in during if s.held]
            now = start + duration
        return [*eras, Era(now, math.inf, replace(self, parts=tuple(lasting)))]

    def _eras_around(self, late: Part) -> list[Era]:
        """A brief pulse that repeats after a `late` onset gets a clock that starts with it."""
        after = self.shifted(-late.delay)
        if self._seasons != late.signal.period or any(p.signal.periodic and p.delay for p in after.parts):
            raise Refusal(
                f"A pulse of duration={late.signal.edges[1]:g} is too brief to be timed beside the other "
                f"periods in this sum, at onset={late.delay:g}; choose an earlier one, or equal periods."
            )
        parts = [part for part in self.parts if part is not late]
        if (overrun := late.signal.edges[1] - (late.signal.period - late.delay)) > 0:
            parts.append(Part(late.influence, piecewise([0, overrun, math.inf], [late.signal.levels[0], 0])))
        before = [era for era in replace(self, parts=tuple(parts)).eras() if era.start < late.delay]
        before[-1] = before[-1]._replace(duration=late.delay - before[-1].start)
        return [*before, *(era._replace(start=era.start + late.delay) for era in after.eras())]

    @cached_property
    def visits(self) -> tuple[Floats, Bools]:
        """φ[influence, moment] at 0 and then at many moments, and whether each φ rests at that value."""
        zero = np.zeros((len(self.influences), 1))
        values, resting = [zero], [zero == 0]
        waving = np.isin(np.arange(len(zero)), [i for i, signal, _ in self.parts if signal.amplitude])
        for _, duration, forcing in self.eras():
            edges = forcing.breaks(span := min(duration, forcing.span))
            middles = (edges[1:] + edges[:-1]) / 2
            ends = [forcing.at(t, middles) for t in (edges[:-1], middles, edges[1:])]
            flat = (ends[0] == ends[1]) & (ends[1] == ends[2]) & ~waving[:, None]
            t = span * _GOLDEN[: 0 if flat.all() else None]
            values += [*ends, forcing.at(t)]
            resting += [flat, flat, flat, flat[:, edges[1:-1].searchsorted(t, side="right")]]
        return np.hstack(values), np.hstack(resting)

    def values_taken(self, count: int) -> Floats:
        """φ[influence, sample] at up to `count` moments, the most different first, after φ = 0."""
        columns = [np.zeros((len(self.influences), 1))]
        if len(self.parts) < 2:
            columns += [np.outer(np.arange(len(self.influences)) == i, s.bounds) for i, s, _ in self.parts]
            if count <= 3:
                return np.hstack(columns)
        return _most_different(np.hstack([*columns, self.visits[0]]), count)


def _most_different(phi: Floats, count: int) -> Floats:
    """Up to `count` columns of phi[influence, moment]: the first, the extremes, then those far from these."""
    scaled = phi[phi.any(axis=1)]
    scaled = scaled / np.abs(scaled).max(axis=1, keepdims=True, initial=0)
    corners = np.array(list(product((-1, 1), repeat=min(len(scaled), 3))))
    outward = np.vstack([-scaled, scaled, corners @ scaled[:3]])
    chosen = list(dict.fromkeys([0, *outward.argmax(axis=1).tolist()]))
    distance = np.min([np.abs(scaled - scaled[:, [i]]).sum(axis=0) for i in chosen], axis=0)
    while len(chosen) < count and distance.max() > 1e-12:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.abs(scaled - scaled[:, chosen[-1:]]).sum(axis=0))
    return phi[:, chosen]


def _begin(part: Part) -> float:
    return part.delay + part.signal.support[0]


def forcing_of(env: Environment | None) -> Forcing:
    if env is None:
        return Forcing()
    if not isinstance(env, Environment):
        raise TypeError(
            f"env={env!r} is not an environment; give a Pulse, Sinusoid, SquareWave, Tabulated, Waveform, "
            "Noise, a sum of these, or None."
        )
    influences = tuple(dict.fromkeys(part._influence for part in env._parts))
    placed = [(influences.index(part._influence), part) for part in env._parts]
    parts = [Part(i, part._signal, part._delay) for i, part in placed if not isinstance(part, Noise)]
    acting = tuple(part for part in parts if not part.signal.constant)
    noises = tuple((i, part) for i, part in placed if isinstance(part, Noise) and part.std)
    periodic = [part.signal.periodic for part in parts]
    return Forcing(influences, acting, noises, once=not all(periodic), repeats=any(periodic))
