"""One reaction on a set of states: where each size of it leads, and at what rate.

A *channel* is a reaction, or one size of its bursts. `rates` turns the user's functions into terms: the rate
into some, and the law of its bursts into others. A channel's rate is their product. Each function is called
once for all the states that it cannot tell apart.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._support import Bools, Floats, Ints
from ..model import BurstLaw, Formula, chances_of
from .arrays import Problem
from .drive import Drive, Weight
from .rates import Terms, fitted_terms, linear_terms
from .states import Box, distinct_rows, too_many

SWITCHED, NEGATIVE, BLOCKED = -1, -2, -3

_SCAN, _SCAN_OF_A_LAW = 32768, 512  # values of φ to try; a driven burst law has to be summed at each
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
    """With table[term, size, state]."""


def channels_of(problem: Problem, box: Box, reaction: int) -> Channels:
    rates = _Rates(problem, box, reaction)
    terms = rates.terms()
    jumps = np.arange(1, terms.table.shape[1] + 1)[:, None] * problem.kinetics.changes[reaction]
    counts = box.counts + jumps[:, None]
    landing = box.locate(counts)
    unlisted = counts[landing < 0]
    ends = np.where(problem.kinetics.switched(unlisted.clip(0)), SWITCHED, BLOCKED)
    landing[landing < 0] = np.where((unlisted < 0).any(axis=1), NEGATIVE, ends)
    rates.remove_traces(terms, landing[0] == NEGATIVE)
    # A burst that would pass a ceiling lands where the largest one that does not would.
    last_inside = np.maximum.accumulate(np.where(landing >= 0, np.arange(len(jumps))[:, None], -1))
    shortened = (landing == BLOCKED) & (last_inside >= 0)
    landing[shortened] = landing[last_inside[shortened], shortened.nonzero()[1]]
    return Channels(jumps, landing, shortened, terms)


def table_of(problem: Problem, reactions: list[Channels], states: int) -> tuple[Floats, Drive]:
    """table[term, channel, state], with empty channels at the end for the noise."""
    terms, forcing = [each.terms for each in reactions], problem.forcing
    linear = sorted({i for each in terms for i in each.linear})
    weights = tuple(weight for each in terms for weight in each.weights)
    channels = sum(len(each.jumps) for each in reactions) + 2 * len(forcing.noises)
    shape = 1 + len(linear) + len(weights), channels, states
    _require_room(problem, math.prod(shape))
    table, channel, term = np.zeros(shape), 0, 1 + len(linear)
    for each in terms:
        # Reactions share term 0 and the term of each φ. Any other term is their own.
        rows = [0, *(1 + linear.index(i) for i in each.linear), *range(term, term + len(each.weights))]
        table[rows, channel : channel + each.table.shape[1]] = each.table
        channel, term = channel + each.table.shape[1], term + len(each.weights)
    forcing = replace(forcing, crossings=tuple(find for each in terms for find in each.crossings))
    return table, Drive(forcing, np.eye(len(forcing.influences))[linear], weights)


def require_valid_rates(problem: Problem, reactions: list[Channels], counts: Ints, reached: Bools) -> None:
    """Raise if a rate makes no sense in a state that is `reached`, or makes a count negative there."""
    offsets = problem.forcing.noise_levels[0]
    for r, each in enumerate(reactions):
        negative = (each.landing == NEGATIVE).repeat(problem.levels, axis=1) & each.terms.table.any(axis=0)
        for state in np.flatnonzero(negative.any(axis=0) & reached)[:1]:
            raise problem.kinetics.negative_count(r, counts[state])
        bad = np.flatnonzero((each.terms.bad >= 0) & reached)
        if bad.size:
            state = bad[each.terms.bad[bad].argmin()]  # a rate that is wrong without the drive comes first
            phi = each.terms.samples[:, each.terms.bad[state]] + offsets[:, state % offsets.shape[1]]
            raise problem.kinetics.bad_rate(r, counts[reached], int(reached[:state].sum()), phi)


def _require_room(problem: Problem, entries: int) -> None:
    if entries > problem.most_entries:
        raise too_many(problem.kinetics, entries, "numbers for its rates", problem.most_entries)


class _Rates:
    """One reaction's rates on the states of a box."""

    def __init__(self, problem: Problem, box: Box, reaction: int) -> None:
        self._problem, self._box, self._reaction = problem, box, reaction
        self._kinetics, self._forcing, self._levels = problem.kinetics, problem.forcing, problem.levels
        self._counts = box.counts.repeat(self._levels, axis=0)
        self._zero = np.zeros((len(self._forcing.influences), 1))
        driven = {part.influence for part in self._forcing.parts}
        self._in_rate = sorted(driven.intersection(self._kinetics.felt_by(reaction)))
        burst, influences = self._kinetics.bursts[reaction], self._kinetics.influences
        self._in_law = [i for i in sorted(driven) if burst and influences[i].on in burst.names]

    def terms(self) -> Terms:
        """The product of the rate's terms and the law's. A state in which either is `bad` has no rates."""
        rate, burst = self._rate_terms(), self._kinetics.bursts[self._reaction]
        rate.table[:, rate.bad >= 0], firing = 0, rate.size > 0
        if burst is None or not firing.any():
            return rate._replace(table=rate.table[:, None])
        states, which = self._distinct(burst.names)
        used = np.unique(which[firing])  # elsewhere the law need not exist
        law = self._law_terms(burst, states[used])
        _require_room(self._problem, rate.table.size * math.prod(law.table.shape[:2]))
        law = law.picked(np.where(firing, used.searchsorted(which), 0))
        table = (rate.table[:, None, None] * law.table).reshape(-1, *law.table.shape[1:])
        pairs = list(itertools.product((None, *rate.weights), (None, *law.weights)))
        if self._in_law:  # term 0 of a fitted factor is empty
            kept = np.union1d(0, np.flatnonzero(table.any(axis=(1, 2))))
            table, pairs = table[kept], [pairs[i] for i in kept]
        return rate._replace(
            table=table,
            bad=np.where(firing & (law.bad >= 0), law.bad + rate.samples.shape[1], rate.bad),
            samples=np.hstack([rate.samples, law.samples]),
            weights=tuple(partial(_product, pair) for pair in pairs[1:]),
            crossings=rate.crossings + law.crossings,
        )

    def _phi(self, samples: Floats, states: Ints) -> Floats:
        """φ[influence, sample, state], with each state's noise."""
        return np.asarray(samples[..., None] + self._forcing.noise_levels[0][:, None, states % self._levels])

    def _distinct(self, names: Iterable[str]) -> tuple[Ints, Ints]:
        """One state for each set that a function of these names cannot tell apart, and each state's set."""
        read, kinetics = list(names), self._kinetics
        noisy = any(kinetics.couplings or kinetics.influences[i].on in read for i, _ in self._forcing.noises)
        level = np.arange(len(self._counts)) % self._levels * noisy
        return distinct_rows(np.column_stack([self._counts[:, np.isin(kinetics.species, read)], level]))

    # The rate.

    def _rate(self, samples: Floats, states: Ints, nudge: Any = 1) -> Floats:
        counts = self._counts[None, states] * nudge
        return self._kinetics.rate(self._reaction, counts, self._phi(samples, states))

    def _rate_terms(self) -> Terms:
        kinetics, reaction, felt = self._kinetics, self._reaction, self._in_rate
        forcing = self._forcing.only(*felt)
        ends = forcing.values_taken(3 if len(felt) < 2 else 32)
        known = {i: gain for i in felt if (gain := kinetics.gain(reaction, i, self._counts)) is not None}
        if len(known) == len(felt):
            return linear_terms(self._rate(self._zero, np.arange(len(self._counts)))[0], known, ends)
        states, which = self._distinct(kinetics.formulas[reaction].names)
        base, gains = self._rate(self._zero, states)[0], {}
        for i in felt:  # the slope of the chord from φ = 0 to the farthest value
            step, parameter = self._zero.copy(), kinetics.parameters.get(kinetics.influences[i].on or "", 1.0)
            step[i] = max(*ends[i], 1e-6 * parameter, key=abs) or 1.0
            with np.errstate(invalid="ignore"):
                gains[i] = (self._rate(step, states)[0] - base) / step[i]
        # Where base + gain·φ is 0, its product with a driven law would leave a trace of rounding.
        line = None if self._in_law else linear_terms(base, gains, ends)

        def evaluate(samples: Floats, columns: Ints) -> Floats:
            return self._rate(samples, states[columns])

        terms = fitted_terms(evaluate, len(states), forcing, _SCAN, kinetics.rate_name(reaction), line)
        return terms.picked(which)

    def remove_traces(self, terms: Terms, at_zero: Bools) -> None:
        """Rounding leaves a trace of a rate where it should end, as in 1 − q/0.7 at q = 0.7.

        A trace is far smaller than the rate next door, and changes by as much as itself when a count moves
        by a rounding error, which a true leak does not. `at_zero` marks the points that have none left to
        lose: there any tiny or undefined rate, such as 0·ln 0, can only mean 0.
        """
        box, change = self._box, self._kinetics.changes[self._reaction]
        size = terms.size.reshape(len(box.counts), -1).max(axis=1)
        small = 1e-9 * np.max(size, where=np.isfinite(size), initial=0.0)
        points = np.flatnonzero(((size > 0) & (size < small)) | (np.isnan(size) & at_zero))
        if not points.size:
            return
        beside = box.locate(box.counts[points] + np.array([change, -change])[:, None])
        tiny = np.where(at_zero[points], 1e-9, 1e-13) * np.fmax(*np.where(beside >= 0, size[beside], np.nan))
        points = points[np.isnan(size[points]) | (size[points] < tiny)]
        states = (points[:, None] * self._levels + np.arange(self._levels)).ravel()
        traces = at_zero[states // self._levels] | (terms.bad[states] >= 0)
        for nudge in 1e-15 * np.eye(len(change)):
            rates = [self._rate(terms.samples[:, :3], states, 1 + way * nudge) for way in (0, -1, 1)]
            here, *sides = np.max(rates, axis=1)
            less, more = np.sort(np.abs(sides - here), axis=0)
            traces |= (less > 0.9 * here) & (more > 1.1 * here) & (more < small)
        terms.bad[states[traces]], terms.table[..., states[traces]] = -1, 0

    # The law of its bursts. The last size stands for all larger ones, so it takes their sum.

    def _law_terms(self, burst: Formula, states: Ints) -> Terms:
        """With table[term, size, state], for as many sizes as matter."""
        forcing, name, width = self._forcing.only(*self._in_law), burst.function.name, self._width()
        room = self._problem.most_entries // _COPIES // self._counts.size + 1
        ends = forcing.values_taken(5) if self._in_law else self._zero
        law = BurstLaw(burst, self._values(ends, states), min(width, room) + 1)
        chances = np.nan_to_num(law.lumped(min(width + _OVERSHOOT, room, len(law.chances) + width)))
        tails = chances.reshape(len(chances), -1)[::-1].cumsum(axis=0)[::-1].max(axis=1)
        sizes = max(1, min(width, int((tails > 0).sum())), int((tails[: len(law.chances)] > _RARE).sum()))
        # One size more shows whether a driven law reaches farther at some other φ.
        for count in (sizes + 1, width) if self._in_law else (sizes,):
            _require_room(self._problem, _COPIES * count * self._counts.size)
            if self._in_law:
                evaluate = partial(self._chances, burst, states, count)
                terms = fitted_terms(evaluate, count * len(states), forcing, _SCAN_OF_A_LAW, name, None)
            else:
                terms = linear_terms(law.lumped(count).ravel(), {}, self._zero)
            table = np.nan_to_num(terms.table).reshape(-1, count, len(states))
            if count >= width or not table[:, -1].any():
                break
        return terms._replace(table=table, bad=terms.bad.reshape(count, -1).max(axis=0))

    def _width(self) -> int:
        """The size from which all bursts end alike. A smaller one may decide a switch, however rare it is."""
        kinetics, change = self._kinetics, self._kinetics.changes[self._reaction]
        width = int(((self._box.tops - self._box.lows)[change != 0] // np.abs(change[change != 0])).min()) + 1
        if len(kinetics.goals) < 2:
            return width
        beyond = kinetics.start + np.arange(2 * width + _OVERSHOOT)[:, None] * change
        met = kinetics.met(beyond[(beyond >= 0).all(axis=1)])
        return width + int(np.flatnonzero(np.diff(met).any(axis=0)).max(initial=0))

    def _values(self, samples: Floats, states: Ints) -> dict[str, Any]:
        return self._kinetics.named(self._counts[states], self._phi(samples, states))

    def _chances(self, burst: Formula, states: Ints, sizes: int, samples: Floats, columns: Ints) -> Floats:
        """chances[sample, column] of a driven law, where a column is a size and one of the states."""
        k, own = columns // len(states) + 1, states[columns % len(states)]
        chances, last = chances_of(burst, self._values(samples, own), k), k == sizes
        if last.any():
            chances[:, last] = BurstLaw(burst, self._values(samples, own[last]), sizes).lumped(sizes)[-1]
        return chances


def _product(weights: tuple[Weight | None, ...], phi: Floats) -> Floats:
    """None stands for the weight 1."""
    return np.asarray(math.prod(weight(phi) for weight in weights if weight))
