"""One reaction on a set of states: where each size of it leads, and at what rate.

A *channel* is a reaction, or one size of its bursts. `rates` turns the user's function into terms. Here it
is called once for all the states that it cannot tell apart, and the terms are spread over the channels.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support import Bools, Floats, Ints
from ..model.bursts import BurstLaw, chances_of
from .arrays import Problem
from .drive import Drive
from .rates import Evaluate, Terms, fitted_terms, linear_terms
from .states import Box, too_many

SWITCHED, NEGATIVE, BLOCKED = -1, -2, -3

# Values of φ to try. A driven burst law has to be summed at each, and a linear rate has nothing to hide.
_SCAN, _SCAN_OF_A_LAW, _SCAN_OF_A_LINE = 32768, 512, 16
_OVERSHOOT = 2000  # sizes past the widest that stays among the states, for where runs land
_COPIES = 4  # of the counts at which each size of a burst lands, that are held while a table is built
_RARE = 1e-12  # where a burst lands, once it has switched, is kept up to this chance


class Channels(NamedTuple):
    """The arrays have a row for each size of the reaction. A state is point × levels + level."""

    jumps: Ints
    landing: Ints
    """landing[size, point]: a point of the box, or else SWITCHED, NEGATIVE or BLOCKED."""
    shortened: Bools
    """Where a burst lands short of where it should."""
    terms: Terms
    """With [size, state] in place of the columns, but for `size` and `bad`, which are by state."""


def channels_of(problem: Problem, box: Box, reaction: int) -> Channels:
    rates = _Rates(problem, box, reaction)
    terms = rates.terms()
    jumps = np.arange(1, terms.table.shape[1] + 1)[:, None] * problem.kinetics.changes[reaction]
    counts = box.counts + jumps[:, None]
    landing = box.locate(counts)
    outside = counts[landing < 0]
    negative = (outside < 0).any(axis=1)
    codes = np.where(negative, NEGATIVE, BLOCKED)
    codes[~negative] = np.where(problem.kinetics.switched(outside[~negative]), SWITCHED, BLOCKED)
    landing[landing < 0] = codes
    rates.remove_traces(terms, landing[0] == NEGATIVE)
    # A burst that would pass a ceiling lands where the largest one that does not would.
    shortened = np.zeros(landing.shape, np.bool_)
    if len(jumps) > 1:
        last_inside = np.maximum.accumulate(np.where(landing >= 0, np.arange(len(jumps))[:, None], -1))
        shortened = (landing == BLOCKED) & (last_inside >= 0)
        landing = np.where(shortened, np.take_along_axis(landing, last_inside, axis=0), landing)
    return Channels(jumps, landing, shortened, terms)


def table_of(problem: Problem, reactions: list[Channels], states: int) -> tuple[Floats, Drive]:
    """table[term, channel, state], with empty channels at the end for the noise."""
    terms, forcing = [each.terms for each in reactions], problem.forcing
    linear = sorted({i for each in terms for i in each.linear})
    count = 1 + len(linear) + sum(len(each.pivots) for each in terms)
    shape = count, sum(len(each.jumps) for each in reactions) + 2 * len(forcing.noises), states
    _require_room(problem, math.prod(shape))
    table, channel, term = np.zeros(shape), 0, 1 + len(linear)
    for each in terms:
        # Reactions share term 0 and the term of each φ. A pivot's term is their own.
        rows = [0, *(1 + linear.index(i) for i in each.linear), *range(term, term + len(each.pivots))]
        table[rows, channel : channel + each.table.shape[1]] = each.table
        channel, term = channel + each.table.shape[1], term + len(each.pivots)
    if crossings := tuple(each.crossings for each in terms if each.crossings):
        forcing = replace(forcing, crossings=crossings)
    mix = np.eye(len(forcing.influences))[linear]
    return table, Drive(forcing, mix, tuple(each.weights for each in terms if each.weights))


def require_valid_rates(
    problem: Problem, reactions: list[Channels], counts: Ints, reached: Bools, negative: Bools
) -> None:
    """Raise if a rate makes no sense in a state that is `reached`, or a step in use is `negative`."""
    channel, offsets = 0, problem.forcing.noise_levels[0]
    for r, each in enumerate(reactions):
        for state in np.flatnonzero(negative[channel : channel + len(each.jumps)].any(axis=0))[:1]:
            raise problem.kinetics.negative_count(r, counts[state])
        channel += len(each.jumps)
        bad = np.flatnonzero((each.terms.bad >= 0) & reached)
        if bad.size:
            state = bad[each.terms.bad[bad].argmin()]  # a rate that is wrong without the drive comes first
            phi = each.terms.samples[:, each.terms.bad[state]] + offsets[:, state % offsets.shape[1]]
            raise problem.kinetics.bad_rate(r, counts[reached], int(reached[:state].sum()), phi)


def _require_room(problem: Problem, entries: int, terms: int = 1) -> None:
    """For so many entries in each of so many terms."""
    if entries * terms > problem.most_entries:
        raise too_many(problem.kinetics, entries * terms, "numbers for its rates", problem.most_entries)


class _Rates:
    """One reaction's rates on the states of a box."""

    def __init__(self, problem: Problem, box: Box, reaction: int) -> None:
        self._kinetics, self._forcing, self._reaction = problem.kinetics, problem.forcing, reaction
        self._problem, self._box = problem, box
        self._offsets, self._levels = problem.forcing.noise_levels[0], problem.levels
        self._counts = box.counts.repeat(self._levels, axis=0)
        self._driven = {part.influence for part in problem.forcing.parts}
        self._formula, self._burst = problem.kinetics.formulas[reaction], problem.kinetics.bursts[reaction]
        self._zero = np.zeros((len(self._offsets), 1))

    def terms(self) -> Terms:
        """A driven burst law is fitted together with the rate. Any other just shares the rate out by size."""
        kinetics, reaction = self._kinetics, self._reaction
        felt = sorted(self._driven.intersection(kinetics.felt_by(reaction)))
        if in_law := self._driven.intersection(kinetics.burst_felt_by(reaction)):
            felt = sorted(in_law.union(felt))
            ends = self._forcing.only(*felt).values_taken(5)
            sizes = len(self._chances((self._rate(ends, slice(None)) != 0).any(axis=0), ends))
            terms = self._with_driven_bursts(felt, sizes + 1)
            # One size more shows whether the law reaches farther at some other φ.
            if sizes < self._width and terms.table[:, -1].any():
                terms = self._with_driven_bursts(felt, self._width)
            return terms
        gains = {i: gain for i in felt if (gain := kinetics.gain(reaction, i, self._counts)) is not None}
        which: Ints | slice = slice(None)
        if len(gains) == len(felt):
            samples = self._forcing.values_taken(3 if len(felt) == 1 else 32) if felt else self._zero
            terms = linear_terms(self._rate(self._zero, which)[0], gains, samples)
        else:
            states, which = self._distinct(self._formula.names)
            scan = _SCAN_OF_A_LINE if self._proved_linear(felt, states) else _SCAN
            terms = self._fitted(lambda phi, some: self._rate(phi, states[some]), len(states), felt, scan)
        table, size, bad = terms.table[:, None, which], terms.size[which], terms.bad[which]
        if self._burst is not None:
            chances = self._chances(size > 0, self._zero)[:, 0]
            _require_room(self._problem, chances.size, len(table))
            table, bad[np.isnan(chances[0])] = table * np.nan_to_num(chances), 0
        return terms._replace(table=table, size=size, bad=bad)

    def _proved_linear(self, felt: list[int], states: Ints) -> bool:
        kinetics, names = self._kinetics, self._formula.names
        values = kinetics.named(self._counts[states], self._phi(self._zero, states))
        varied = [any(kinetics.influences[i].on == name for i in felt) for name in names]
        return not kinetics.couplings and self._formula.function.is_linear([values[x] for x in names], varied)

    def _with_driven_bursts(self, felt: list[int], sizes: int) -> Terms:
        """A column is a size and a state. The last size stands for all larger ones, so it takes their sum.

        A rate that is not driven itself is left out of the fit, which then needs far fewer states.
        """
        kinetics, burst = self._kinetics, self._burst
        assert burst is not None
        driven = bool(self._driven.intersection(kinetics.felt_by(self._reaction)))
        rate = np.ones(len(self._counts)) if driven else self._rate(self._zero, slice(None))[0]
        factor = linear_terms(rate, {}, self._zero)
        states, which = self._distinct(kinetics.read_by(self._reaction) if driven else burst.names)
        (law_states, law_of), firing = self._distinct(burst.names), np.bincount(which, rate > 0) > 0
        _require_room(self._problem, sizes * self._counts.size, _COPIES)

        def evaluate(phi: Floats, columns: Ints) -> Floats:
            size, state = np.divmod(columns, len(states))
            own, back = np.unique(state, return_inverse=True)
            rates = self._rate(phi, states[own])[:, back] if driven else firing[state]
            pairs, back = np.unique(size * len(law_states) + law_of[states[state]], return_inverse=True)
            k, own = pairs // len(law_states) + 1, law_states[pairs % len(law_states)]
            values = self._kinetics.named(self._counts[own], self._phi(phi, own))
            chances = np.array(np.broadcast_to(chances_of(burst, values, k), (phi.shape[1], len(k))))
            if (last := k == sizes).any():
                chances[:, last] = self._law(phi, own[last], sizes).lumped(sizes)[-1]
            return np.where(rates == 0, 0.0, rates * chances[:, back])

        terms = self._fitted(evaluate, sizes * len(states), felt, _SCAN_OF_A_LAW)
        _require_room(self._problem, sizes * len(which), len(terms.table))
        size, bad = (x.reshape(sizes, -1).max(axis=0)[which] for x in (terms.size, terms.bad))
        table = terms.table.reshape(-1, sizes, len(states))[..., which] * factor.table
        bad = np.where(rate > 0, np.maximum(bad, factor.bad), factor.bad)
        return terms._replace(table=table, size=size * factor.size, bad=bad)

    def _fitted(self, evaluate: Evaluate, columns: int, felt: list[int], scan: int) -> Terms:
        """The slopes to try first are those of the chord from φ = 0 to the farthest value."""
        forcing, gains = self._forcing.only(*felt), {}
        for i in felt:
            step, ends = self._zero.repeat(2, axis=1), forcing.only(i).values_taken(3)[i]
            parameter = self._kinetics.parameters.get(self._kinetics.influences[i].on or "", 1.0)
            step[i, 1] = max(*ends, 1e-6 * parameter, key=abs) or 1.0
            with np.errstate(invalid="ignore"):
                gains[i] = np.diff(evaluate(step, np.arange(columns)), axis=0)[0] / step[i, 1]
        name = self._kinetics.rate_name(self._reaction)
        return fitted_terms(evaluate, columns, forcing, gains, scan=scan, name=name)

    def _distinct(self, names: Iterable[str]) -> tuple[Ints, Ints]:
        """One state for each set that a function of these names cannot tell apart, and each state's set."""
        read, kinetics = list(names), self._kinetics
        noisy = any(kinetics.couplings or kinetics.influences[i].on in read for i, _ in self._forcing.noises)
        level = np.arange(len(self._counts)) % self._levels * noisy
        keys = np.column_stack([self._counts[:, np.isin(kinetics.species, read)], level])
        flat = np.ravel_multi_index(tuple(keys.T), keys.max(axis=0) + 1)
        return np.unique(flat, return_index=True, return_inverse=True)[1:]

    def _phi(self, samples: Floats, states: Ints | slice) -> list[Any]:
        """Each influence's φ, with only the axes [sample, state] along which it changes."""
        phi: list[Any] = [row[:, None] if i in self._driven else 0.0 for i, row in enumerate(samples)]
        for i in {i for i, _ in self._forcing.noises}:
            which = np.arange(len(self._counts)) if isinstance(states, slice) else states
            phi[i] = phi[i] + self._offsets[i, which % self._levels]
        return phi

    def _rate(self, samples: Floats, states: Ints | slice, nudge: Any = 1) -> Floats:
        counts = self._counts[states] * nudge
        rates = self._kinetics.rate(self._reaction, counts, self._phi(samples, states))
        return np.array(np.broadcast_to(rates, (samples.shape[1], len(counts))))

    def _law(self, samples: Floats, states: Ints, sizes: int) -> BurstLaw:
        law = self._kinetics.burst(self._reaction, self._counts[states], self._phi(samples, states), sizes)
        assert law is not None
        return law

    @cached_property
    def _width(self) -> int:
        """The size from which all bursts end alike. A smaller one may decide a switch, however rare it is."""
        kinetics, change = self._kinetics, self._kinetics.changes[self._reaction]
        width = int(((self._box.tops - self._box.lows)[change != 0] // np.abs(change[change != 0])).min()) + 1
        if len(kinetics.goals) < 2:
            return width
        beyond = kinetics.start + np.arange(2 * width + _OVERSHOOT)[:, None] * change
        met = kinetics.met(beyond[(beyond >= 0).all(axis=1)])
        return width + int(np.flatnonzero(np.diff(met).any(axis=0)).max(initial=0))

    def _chances(self, firing: Bools, samples: Floats) -> Floats:
        """chances[size, sample, state] where the reaction is `firing`, for as many sizes as matter."""
        assert self._burst is not None
        width, most = self._width, self._problem.most_entries // _COPIES // self._counts.size
        states, which = self._distinct(self._burst.names)
        used, place = np.unique(which[firing], return_inverse=True)
        law = self._law(samples, states[used], min(width, most + 1) + 1)
        tails = np.nan_to_num(law.lumped(min(width + _OVERSHOOT, most + 1, len(law.chances) + width)))
        tails = tails.reshape(len(tails), -1)[::-1].cumsum(axis=0)[::-1].max(axis=1, initial=0)
        sizes = max(1, min(width, int((tails > 0).sum())), int((tails[: len(law.chances)] > _RARE).sum()))
        _require_room(self._problem, sizes * self._counts.size, _COPIES)
        lumped, chances = law.lumped(sizes), np.zeros((sizes, samples.shape[1], len(firing)))
        lumped = lumped.reshape(sizes, *[1] * (3 - lumped.ndim), *lumped.shape[1:])
        chances[..., firing] = np.broadcast_to(lumped, (*chances.shape[:2], len(used)))[..., place]
        return chances

    def remove_traces(self, terms: Terms, at_zero: Bools) -> None:
        """Rounding leaves a trace of a rate where it should end, as in 1 − q/0.7 at q = 0.7.

        A trace is far smaller than the rate next door, and changes by as much as itself when a count moves
        by a rounding error, which a true leak does not. `at_zero` marks the points that have none left to
        lose: there any tiny or undefined rate, such as 0·ln 0, can only mean 0.
        """
        box, change = self._box, self._kinetics.changes[self._reaction]
        size = terms.size.reshape(len(box.counts), -1).max(axis=1)
        largest = np.max(size, where=np.isfinite(size), initial=0.0)
        points = np.flatnonzero(((size > 0) & (size < 1e-9 * largest)) | (np.isnan(size) & at_zero))
        if not points.size:
            return
        beside = box.locate(box.counts[points] + np.array([change, -change])[:, None])
        tiny = np.where(at_zero[points], 1e-9, 1e-13) * np.fmax(*np.where(beside >= 0, size[beside], np.nan))
        points = points[np.isnan(size[points]) | (size[points] < tiny)]
        states = (points[:, None] * self._levels + np.arange(self._levels)).ravel()
        traces = at_zero[states // self._levels] | (terms.bad[states] >= 0)
        if not traces.all():
            here = self._rate(terms.samples[:, :3], states).max(axis=0)
            for nudge in 1e-15 * np.eye(len(change)):
                sides = np.array(
                    [self._rate(terms.samples[:, :3], states, 1 + way * nudge) for way in (-1, 1)]
                )
                moves = np.abs(sides.max(axis=1) - here)
                traces |= (
                    (moves.min(axis=0) > 0.9 * here)
                    & (1.1 * here < moves.max(axis=0))
                    & (moves.max(axis=0) < 1e-9 * largest)
                )
        terms.bad[states[traces]], terms.table[..., states[traces]] = -1, 0
