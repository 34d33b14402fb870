"""Time steps of the master equation: forward, dp/dt = p·A(t), or for a payoff backward, −du/dt = A(t)·u.

A caller says where the steps may fall, and `Propagator` does the rest in three moves:

    Intervals  --plan-->  Plan  --meshes-->  Mesh  --forward-->  Sweep

A plan has chosen the method, a mesh has the rates' weights at every stage, and a sweep is what the steps did
to the runs. One compiled loop, `_sweep`, takes every step in the package. What varies is data: the `Scheme`,
the layout of A (`tridiagonal`, `band` or `diagonals`), and the direction, which transposes that layout.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support import Floats, Ints, checkpoint
from .._support.jit import by_type, jit
from ..chain import Chain, Ladder
from .band import MAX_BAND_ENTRIES, BandMatrix, as_band, band_stage
from .diagonals import Diagonals, as_diagonals, euler_stage
from .generator import TRACE, Generator, Losses, dot, inner
from .tridiagonal import Tridiagonal, as_tridiagonal, tridiagonal_stage

WeightsAt = Callable[[Floats, Floats], Floats]
"""weights[..., term] at the times t, on the side of any jump that the times `near` are on."""

# All costs are in nanoseconds, roughly, from timings on one core.
_COST_PER_CALL = 3e7  # of compiled code, so that an interrupt is felt
_WEIGHTS_PER_CALL = 1_000_000  # 8 MB
_NO_STATES, _NO_UNITS, _NO_TERMS = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0))
UNSEEN, SEEN, ASIDE = 0, 1, 2
"""What becomes of a step's result. One that is taken ASIDE is seen, and the next step starts where it did."""
MIXED = 6
"""The row of a step's vectors that takes a mix."""


class Scheme(NamedTuple):
    """A Runge–Kutta method of order 4, as data for `_step`.

    A step keeps a few vectors, in rows; row 0 is its first value. Stage j mixes rows into z, and puts
    (1 − a·A)⁻¹z, or (1 + a·A)z, into a row, where a is a `share` of the step and A is the generator at that
    stage's time. A last mix is the result. Written so, a step never subtracts large rates from each other.
    """

    implicit: bool
    share: float
    times: Floats
    """Of the stages, as shares of the step."""
    quadrature: Floats
    """The stages' weights in ∫f dt and in ∫t·f dt, over a step of length 1."""
    mix: Floats
    """Of the rows 0 to 4, for each stage and for the result."""
    reads: Ints
    """The row that is z: MIXED, or another that serves as it is."""
    writes: Ints


def _sdirk() -> Scheme:
    """Hairer and Wanner's L-stable SDIRK method with five stages."""
    tableau = np.array(
        [
            [1 / 4, 0, 0, 0, 0],
            [1 / 2, 1 / 4, 0, 0, 0],
            [17 / 50, -1 / 25, 1 / 4, 0, 0],
            [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
            [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
        ]
    )
    earlier, last = np.tril(-np.linalg.inv(tableau) / 4, -1)[:, :4], tableau[-1]
    mix = np.column_stack([1 - earlier.sum(axis=1), earlier])
    # With these weights for ∫t·f dt, a mean time at constant rates is exact however long the steps.
    quadrature = np.array([last, last - last @ tableau])
    reads, writes = np.array([MIXED] * 5 + [5]), np.arange(1, 6)
    return Scheme(True, 1 / 4, tableau.sum(axis=1), quadrature, mix, reads, writes)


def _ssprk() -> Scheme:
    """Ketcheson's SSPRK(10,4): ten Euler steps of a sixth of the step, mixed with positive weights."""
    times, mix = np.array([0, 1, 2, 3, 4, 2, 3, 4, 5, 6]) / 6, np.zeros((11, 5))
    mix[5], mix[10] = [3 / 5, 0, 0, 2 / 5, 0], [1 / 25, 3 / 5, 0, 9 / 25, 0]
    reads = np.array([0, 1, 2, 1, 2, MIXED, 1, 2, 1, 2, MIXED])
    writes = np.array([1, 2, 1, 2, 3, 1, 2, 1, 2, 1])
    return Scheme(False, 1 / 6, times, np.array([np.full(10, 0.1), times / 10]), mix, reads, writes)


SDIRK, SSPRK = _sdirk(), _ssprk()


class Intervals(NamedTuple):
    """Stretches of time on which the rates are smooth. A negative length runs backward."""

    t: Floats
    h: Floats
    near: Floats
    """A time that no jump parts from the stretch."""


class Plan(NamedTuple):
    """How to cross some intervals: each in `counts` equal steps, of this cost."""

    intervals: Intervals
    scheme: Scheme
    counts: Floats
    cost: float


class Mesh(NamedTuple):
    """Steps that are ready to be taken."""

    scheme: Scheme
    cost: float
    t: Floats
    h: Floats
    near: Floats
    weights: Floats
    """weights[step, stage, term]."""


class Sweep(NamedTuple):
    """What steps do to runs whose probabilities sum to 1. All is as it stands after each step."""

    x: Floats
    """The survivors' distribution at the end, normalised. Going backward it is the payoff, and only `seen`
    is filled in beside it."""
    log_kept: Floats
    sums: Floats
    """sums[step, :, ending]: the probability of having ended so; ∫t d(that), with t from the first step; and
    the share of its own survivors that the step lost so."""
    seen: Floats
    """x in the watched states, after each step that is seen."""
    readings: Floats
    """weights·observed·x at each stage of each step."""


class Propagator:
    """The time steps on one chain, for vectors over its living states. Threads may share it."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.generator = chain, Generator(chain)
        self._matrices: dict[tuple[bool, bool], Any] = {}

    # Through given edges, with the whole vector at each.

    def distributions(
        self, p: Floats, edges: Floats, weights_at: WeightsAt | None = None
    ) -> tuple[Floats, Floats]:
        """p[edge, state] from p at the first edge, and lost[interval, ending]. Jumps must be on edges."""
        found, lost = np.tile(p, (len(edges), 1)), np.zeros((len(edges) - 1, self.generator.endings))
        x, kept = p / p.sum(), p.sum()
        for mesh, interval, last in self._along(edges, weights_at):
            sweep = self.forward(x, mesh, looks=SEEN * last, watched=np.arange(len(p)))
            masses = kept * np.exp(np.append(0.0, sweep.log_kept))[:, None]
            found[interval[last] + 1] = masses[1:][last] * sweep.seen
            np.add.at(lost, interval, masses[:-1] * sweep.sums[:, 2])
            x, kept = sweep.x, masses[-1, 0]
        return found, lost

    def payoffs(self, u: Floats, edges: Floats, pays: Floats, weights_at: WeightsAt | None = None) -> Floats:
        """u[edge, state] from u at the last edge, if a run earns pays[ending] when it ends."""
        found, exits = np.tile(u, (len(edges), 1)).astype(np.float64), self.generator.exits
        exits = exits._replace(rates=exits.rates * np.asarray(pays)[exits.endings, None])
        for mesh, interval, last in self._along(edges[::-1], weights_at):
            sweep = self.backward(u, mesh, exits, looks=SEEN * last)
            u, found[-2 - interval[last]] = sweep.x, sweep.seen
        return found

    def _along(self, edges: Floats, weights_at: WeightsAt | None) -> Iterator[tuple[Mesh, Ints, Any]]:
        """Each mesh, the interval of each of its steps, and which steps are the last of theirs."""
        plan = self.plan(Intervals(edges[:-1], np.diff(edges), (edges[1:] + edges[:-1]) / 2))
        ends, done = plan.counts.cumsum(), 0
        for mesh in self.meshes(plan, weights_at or self.chain.drive.weights):
            steps, done = done + np.arange(len(mesh.h)), done + len(mesh.h)
            interval = ends.searchsorted(steps, side="right")
            yield mesh, interval, ends[interval] == steps + 1

    # Planning.

    def plan(self, intervals: Intervals, steady: bool = False, finer: int = 1) -> Plan:
        """One implicit step for each interval or, if cheaper, as many explicit ones as stability needs.

        The choice allows for implicit steps that accuracy will make up to `finer` times shorter.
        """
        once = np.ones(len(intervals.h))
        if isinstance(self.chain, Ladder):
            return Plan(intervals, SDIRK, once, 15.0 * self.generator.size + 500)
        counts = np.ceil(np.abs(intervals.h) * self.fastest * SSPRK.share).clip(1, 1e30)
        implicit, explicit = self._implicit_cost(steady), 4.0 * self._entries + 500
        if counts.sum() * explicit < np.minimum(counts, finer).sum() * implicit:
            return Plan(intervals, SSPRK, counts, explicit)
        return Plan(intervals, SDIRK, once, implicit)

    @cached_property
    def fastest(self) -> float:
        """The largest total rate, with a margin for the times between those that are sampled."""
        total = self.chain.table.sum(axis=1)
        return 1.02 * max(float((weights @ total).max()) for weights in self.chain.drive.extremes)

    @cached_property
    def _entries(self) -> float:
        """Of the table, as many as a stage reads."""
        table, used = self.chain.table, (self.chain.drive.extremes != 0).astype(np.float64)
        return float((used @ (np.count_nonzero(table, axis=(1, 2)) + self.generator.size)).max())

    def _implicit_cost(self, steady: bool) -> float:
        """Under `steady` rates the stages share one factorisation, and often the steps do."""
        each = self.generator
        if each.size * each.band_width * len(self.chain.table) > MAX_BAND_ENTRIES:
            return math.inf
        eliminating = each.size * (each.below * (0.2 * each.above + 4) + 0.4 * each.band_width + 10)
        substituting = each.size * (0.5 * each.band_width + 25)
        return (0.5 if steady else 5) * (0.3 * self._entries + eliminating) + 5 * substituting + 500

    def meshes(self, plan: Plan, weights_at: WeightsAt, most: float = math.inf) -> Iterator[Mesh]:
        """The steps of a plan, as many at a time as suit one call of compiled code, or at `most`."""
        (t, h, near), scheme, counts, cost = plan
        most = min(most, _COST_PER_CALL / cost, _WEIGHTS_PER_CALL / len(scheme.times) / len(self.chain.table))
        ends, at_once = counts.cumsum(), math.ceil(most)
        for first in range(0, int(counts.sum()), at_once):
            checkpoint()
            steps = np.arange(first, min(first + at_once, ends[-1]))
            owner = ends.searchsorted(steps, side="right")
            lengths = h[owner] / counts[owner]
            starts = t[owner] + lengths * (steps - (ends - counts)[owner])
            weights = weights_at(starts[:, None] + lengths[:, None] * scheme.times, near[owner, None])
            yield Mesh(scheme, cost, starts, np.abs(lengths), near[owner], weights)

    # Taking the steps of one mesh.

    def forward(
        self,
        x: Floats,
        mesh: Mesh,
        *,
        looks: Ints | None = None,
        watched: Ints = _NO_STATES,
        observed: Floats = _NO_TERMS,
        log_scale: Floats | None = None,
    ) -> Sweep:
        """Step the distribution x, which sums to 1.

        `looks` says of each step whether it is UNSEEN, SEEN or taken ASIDE. On a ladder the distribution may
        be x·exp(log_scale), and what is lost is then counted in the units of the state that loses it.
        """
        matrix, unit = self._matrix(mesh.scheme, backward=False), np.ones(len(x))
        if log_scale is not None:
            matrix, unit = matrix.scaled(log_scale), np.exp(log_scale)
        books = _Books(False, self.generator.exits, unit, observed, _NO_TERMS, 0.0)
        return self._swept(x, matrix, mesh, books, looks, watched)

    def backward(
        self,
        u: Floats,
        mesh: Mesh,
        exits: Losses,
        *,
        paid: Floats | None = None,
        reward: float = 0.0,
        looks: Ints | None = None,
    ) -> Sweep:
        """Step the expected payoff u back.

        A run earns paid[step, stage], or 1, for passing an exit, and the `reward` for a unit of time alive.
        """
        paid = np.ones(mesh.weights.shape[:2]) if paid is None else paid
        books, watched = _Books(True, exits, _NO_UNITS, _NO_TERMS, paid, reward), np.arange(len(u))
        return self._swept(u, self._matrix(mesh.scheme, backward=True), mesh, books, looks, watched)

    def _swept(
        self, x: Floats, matrix: Any, mesh: Mesh, books: "_Books", looks: Ints | None, watched: Ints
    ) -> Sweep:
        steps, stages, _ = mesh.weights.shape
        looks = np.zeros(steps, np.int64) if looks is None else looks
        seen = np.empty((np.count_nonzero(looks), len(watched)))
        sums = np.zeros((steps, 3, self.generator.endings))
        sweep = Sweep(x.astype(np.float64), np.zeros(steps), sums, seen, np.zeros((steps, stages)))
        _sweep(matrix, mesh, books, looks, watched, sweep)
        return sweep

    def _matrix(self, scheme: Scheme, backward: bool) -> Any:
        if (key := (scheme.implicit, backward)) not in self._matrices:
            implicit = as_tridiagonal if isinstance(self.chain, Ladder) else as_band
            self._matrices[key] = (implicit if scheme.implicit else as_diagonals)(self.generator, backward)
        return self._matrices[key]


# The compiled loop.

_stage = by_type({Tridiagonal: tridiagonal_stage, BandMatrix: band_stage, Diagonals: euler_stage})


class _Books(NamedTuple):
    """What the stages of a step exchange with the world."""

    backward: bool
    exits: Losses
    unit: Floats
    """Going forward: the probability that a unit of x stands for, in each state."""
    observed: Floats
    paid: Floats
    """Going backward: what an exit pays, at [step, stage]."""
    reward: float


@jit
def _sweep(matrix: Any, mesh: Mesh, books: _Books, looks: Ints, watched: Ints, sweep: Sweep) -> None:
    """It fills arrays that it is given: numba would lose an interrupt while it returns a tuple of them."""
    rows, work = np.zeros((MIXED + 1, matrix.length)), np.empty(matrix.work_shape)
    flux, size = np.empty((len(books.exits.states), mesh.weights.shape[1])), len(sweep.x)
    t, count, last = 0.0, 0, -1  # the last step that was not taken aside
    _copy(rows[0], 1.0, sweep.x, size)
    for k in range(len(mesh.h)):
        y, left = rows[_step(matrix, mesh, k, rows, work, books, flux, sweep.readings)], 1.0
        if not books.backward:
            left = dot(books.unit, 0, y, 0, size)
            _tally(mesh, k, last, t, left, books, flux, sweep)
        if looks[k] != UNSEEN:
            for i in range(len(watched)):
                sweep.seen[count, i] = y[watched[i]] / left
            count += 1
        if looks[k] != ASIDE:
            _copy(rows[0], 1 / left, y, size)
            t, last = t + mesh.h[k], k
    _copy(sweep.x, 1.0, rows[0], size)


@inner
def _tally(
    mesh: Mesh, k: int, last: int, t: float, left: float, books: _Books, flux: Floats, sweep: Sweep
) -> None:
    """Add the flux[exit, stage] of step k, which began at t, to the sums of the `last` step."""
    (states, endings, _), sums, h, quadrature = books.exits, sweep.sums, mesh.h[k], mesh.scheme.quadrature
    before = sweep.log_kept[last] if last >= 0 else 0.0
    kept, lost = math.exp(before), 0.0
    for ending in range(sums.shape[2] if last >= 0 else 0):
        sums[k, 0, ending], sums[k, 1, ending] = sums[last, 0, ending], sums[last, 1, ending]
    for e in range(len(states)):
        share = h * dot(quadrature[0], 0, flux[e], 0, flux.shape[1])
        timed = h * dot(quadrature[1], 0, flux[e], 0, flux.shape[1])
        sums[k, 0, endings[e]] += kept * share
        sums[k, 1, endings[e]] += kept * (t * share + h * timed)
        sums[k, 2, endings[e]] += share
        lost += share * books.unit[states[e]]
    # A small loss is known far better from the flux than from what is left.
    sweep.log_kept[k] = before + (math.log1p(-lost) if abs(lost) < 0.01 else math.log(abs(left)))


@inner
def _step(
    matrix: Any, mesh: Mesh, k: int, rows: Floats, work: Floats, books: _Books, flux: Floats, readings: Floats
) -> int:
    """Take step k from rows[0], and return the row that has the result."""
    scheme, h, weights, (stages, terms) = mesh.scheme, mesh.h, mesh.weights, mesh.weights.shape[1:]
    # A layout factorises again only if the rates or the step's length have changed.
    a, steady, repeated = scheme.share * h[k], True, k > 0 and h[k] == h[k - 1]
    for j in range(stages):
        for term in range(terms):
            steady = steady and weights[k, j, term] == weights[k, 0, term]
            repeated = repeated and weights[k, j, term] == weights[k - 1, j, term]
    for j in range(stages):
        z, y = rows[_mixed(scheme, j, rows)], rows[scheme.writes[j]]
        if books.backward and scheme.implicit:
            _earn(books, a, weights[k, j], books.paid[k, j], z)
        _stage(matrix, a, weights[k], j, not steady or (j == 0 and not repeated), z, y, work)
        if not books.backward:
            readings[k, j] = _read(books, weights[k, j], y if scheme.implicit else z, flux[:, j])
        elif not scheme.implicit:
            _earn(books, a, weights[k, j], books.paid[k, j], y)
    return _mixed(scheme, stages, rows)


@inner
def _mixed(scheme: Scheme, j: int, rows: Floats) -> int:
    """The row that is z at this stage."""
    z = rows[MIXED]
    if scheme.reads[j] == MIXED:
        x, y1, y2, y3, y4, c = rows[0], rows[1], rows[2], rows[3], rows[4], scheme.mix[j]
        c0, c1, c2, c3, c4 = c[0], c[1], c[2], c[3], c[4]
        for i in range(np.uint64(len(z))):
            z[i] = c0 * x[i] + c1 * y1[i] + c2 * y2[i] + c3 * y3[i] + c4 * y4[i] + TRACE
    return int(scheme.reads[j])


@inner
def _read(books: _Books, weights: Floats, x: Floats, flux: Floats) -> float:
    """Write the flux through each exit, and return weights·observed·x."""
    (states, _, rates), reading = books.exits, 0.0
    for e in range(len(states)):
        flux[e] = dot(rates[e], 0, weights, 0, len(weights)) * x[states[e]]
    for term in range(len(books.observed)):
        reading += weights[term] * dot(books.observed[term], 0, x, 0, books.observed.shape[1])
    return reading


@inner
def _earn(books: _Books, a: float, weights: Floats, paid: float, u: Floats) -> None:
    states, _, rates = books.exits
    for e in range(len(states)):
        u[states[e]] += a * paid * dot(rates[e], 0, weights, 0, len(weights))
    for i in range(len(u) if books.reward else 0):
        u[i] += a * books.reward


@inner
def _copy(into: Floats, factor: float, x: Floats, size: int) -> None:
    for i in range(np.uint64(size)):
        into[i] = factor * x[i]
