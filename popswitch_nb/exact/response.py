"""When a push matters most: the exact form of the paper's Eq. 30.

Let p(n, t) be the distribution, solved forward, and h(n, t) the chance that a run at n will have switched by
the last time, solved backward. A change δw of the rates then changes the probability of a switch by

    δP = ∫ dt Σ_n p(n, t) Σ_channels δw(n, t) · [h(target, t) − h(n, t)].

So one solve in each direction gives the slope of P in φ at all times. As N grows, p·h gathers on the optimal
path, h(target)/h(n) tends to exp(momentum), and the sum becomes the susceptibility χ of `theory`.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Refusal, checkpoint, finite_array, fits_in_memory, number, progress_bar
from ..chain import Chain, Trial, up_to_a_time
from ..environment import Coupling, Environment, Tabulated, forcing_of, subdivided
from ..master.steps import Intervals, Propagator
from ..model import Model
from .eras import edges_until
from .in_time import log_hazards
from .passes import chain_until

_AGREEMENT = 2e-3  # of two passes; at order 4 the finer is then right to about 1e-4
_RATE_CHANGE = 5e-5  # over a difference in φ: far above the error of the rates' tables, and still linear
_MOST_SECONDS = 1000.0  # of one pass
SMALLEST = 1e-200
"""The least probability that the time steps resolve."""


class ForwardSolve(NamedTuple):
    """The runs under one schedule."""

    added: Floats
    """What was added to φ, in each cell."""
    p: Floats
    paid: float
    """The probability of the outcome that counts."""
    unpaid: float
    """1 − paid, with its own digits."""
    escaped: float
    """The probability of passing a ceiling."""


class Adjoint:
    """The forward and the backward solve on one table and one mesh, whatever is added to one φ.

    The mesh is made of `cells` on which the rates are smooth. Each is crossed in `parts` equal steps, so that
    the response is known at `parts + 1` nodes, enough for a polynomial or for Simpson's rule. Call `settle`
    first, and again whenever the cells have changed.

    `signal` is 0, and says where beside `env` something is added. By default every `outcome` counts.
    """

    _steps: Propagator

    def __init__(
        self, chain: Chain, env: Environment | None, signal: Environment, parts: int, outcome: str | None
    ) -> None:
        self._table, self._parts, self._forcing = chain, parts, forcing_of(with_signal(env, signal))
        self._influence = self._forcing.influences.index(signal._influence)
        # What a run earns: by each outcome, by passing a ceiling, and by still waiting.
        self._pays = np.array([outcome in (name, None) for name in chain.kinetics.goals] + [0, 0], np.float64)

    def settle(self, cells: Floats, added: Floats, tolerance: float = 2e-5) -> ForwardSolve:
        """Move to these cells, and to the first table whose ceilings do not matter under this schedule."""
        self.cells = cells
        self.nodes = cells[:-1, None] + np.diff(cells)[:, None] * np.linspace(0, 1, self._parts + 1)
        self._edges = edges = np.append(self.nodes[:, :-1], cells[-1])

        def trial(chain: Chain) -> Trial[tuple[Propagator, ForwardSolve]]:
            entries = 5 * len(edges) * chain.size
            fits_in_memory("The response", entries, "choose an earlier t or a smaller system")
            self._steps = Propagator(chain)
            plan = self._steps.plan(Intervals(edges[:-1], np.diff(edges), edges[:-1]))
            if plan.counts.sum() * plan.cost > 1e9 * _MOST_SECONDS:
                raise Refusal(f"The response of {chain.size:,} states would take hours; choose an earlier t.")
            runs = self.forward(added)
            return Trial((self._steps, runs), math.log(runs.paid + SMALLEST), runs.escaped)

        (self._steps, runs), self._table = up_to_a_time(self._table, trial, tolerance)
        return runs

    def _weights(self, added: Floats, t: Floats, near: Floats) -> Floats:
        phi = self._forcing.at(t + 1e-8 * (near - t), near)  # just inside, since a rate may jump at the edge
        phi[self._influence] += added[self.cells.searchsorted(near) - 1]
        return self._steps.chain.drive.weights_for(phi)

    def forward(self, added: Floats) -> ForwardSolve:
        first = self._steps.chain.first[: self._steps.chain.alive]
        p, lost = self._steps.distributions(first, self._edges, lambda *when: self._weights(added, *when))
        ends = np.append(lost.sum(axis=0), p[-1].sum())
        return ForwardSolve(added, p, abs(ends @ self._pays), abs(ends @ (1 - self._pays)), ends[-2])

    def response(self, runs: ForwardSolve, step: Floats) -> Floats:
        """d ln(runs.paid)/d(area of φ), as [cell, node]. In each cell the table must hold φ + `step`."""
        # Where h is near 1, its differences are those of 1 − h, which has the digits.
        sign, pays = (-1, 1 - self._pays) if runs.paid > 0.5 else (1, self._pays)
        chain = self._steps.chain
        last = np.full(chain.alive, pays[-1])
        h = self._steps.payoffs(last, self._edges, pays[:-1], lambda *when: self._weights(runs.added, *when))
        paid = np.broadcast_to(pays[chain.outcome[chain.alive :]], (len(h), chain.size - chain.alive))
        everywhere, table = np.hstack([h, paid]), chain.table[1:, :, : chain.alive]
        flows = np.zeros((len(h), len(table)))
        for channel in np.flatnonzero(table.any(axis=(0, 2))):
            checkpoint()
            flows += runs.p * (everywhere[:, chain.target[channel, : chain.alive]] - h) @ table[:, channel].T
        middles = self.nodes.mean(axis=1, keepdims=True)
        here, half, whole = (self._weights(runs.added + x * step, self.nodes, middles) for x in (0, 0.5, 1))
        slopes = (4 * (half - here) - (whole - here))[..., 1:] / step[:, None, None]
        at_nodes = flows[np.add.outer(self._parts * np.arange(len(step)), range(self._parts + 1))]
        return np.asarray(sign * np.sum(slopes * at_nodes, axis=2) / (runs.paid + SMALLEST))


def cells_until(chain: Chain, env: Environment, until: float) -> Floats:
    """Edges that crowd after each jump of φ, where p changes fast, and before it, where h does."""
    driven = dataclasses.replace(chain, drive=chain.drive.under(forcing_of(env)))
    breaks, inner = driven.drive.forcing.breaks(until), edges_until(driven, until)[2:-1:2]  # two steps a cell
    begin, end = breaks[breaks.searchsorted(inner) - 1], breaks[breaks.searchsorted(inner)]
    early = (inner > begin * (1 + 1e-9)) & (inner < begin + 0.45 * (end - begin))
    inner, both = inner[early], (begin + end)[early]
    return np.unique(np.concatenate([breaks, inner, both - inner, both / 2]))


def where_it_acts(env: Environment | None, on: str | None, coupling: str | Coupling | None) -> dict[str, Any]:
    """The arguments `on` and `coupling` of a signal to be added. By default it acts where `env` does."""
    influences = forcing_of(env).influences
    if on is not None or coupling is not None or not influences:
        return {"on": on, "coupling": coupling or "additive"}
    if len(influences) > 1:
        raise ValueError("env acts in several places; say with on= or coupling= where the push acts.")
    return influences[0]._asdict()


def with_signal(env: Environment | None, signal: Environment) -> Environment:
    return signal if env is None else env + signal


def response(
    model: Model,
    env: Environment | None = None,
    *,
    t: float,
    at: ArrayLike,
    on: str | None = None,
    coupling: str | Coupling | None = None,
) -> Any:
    """d ln P(switched by t) / d(area added to φ), for a brief push at each of the times `at`.

    A weak signal δφ(s) multiplies `probability(model, env, t=t)` by exp(∫ response(s)·δφ(s) ds). The push
    acts on the parameter `on`, or through a `coupling`; by default where `env` acts, or else additively.
    After t it does nothing. The error is about 1e-4 of each value, or 1e-6 of the largest at any time.
    """
    until, times, place = number("t", t, above=0), finite_array("at", at), where_it_acts(env, on, coupling)
    if (times < 0).any():
        raise ValueError(f"at={times.min():g} is before the start; choose at >= 0.")
    until, times, factor = _with_fewer_periods(model, env, until, times)
    chain, silent, step = _table_for_slopes(model, env, until, place)
    chain.require_switch("exact.response")
    adjoint, coarse = Adjoint(chain, env, silent, parts=4, outcome=None), None
    cells = cells_until(chain, with_signal(env, silent), until)
    # Just before t only the runs at the very threshold count, and the response changes at their pace.
    last = until - cells[-2]
    halvings = np.arange(1, math.log2(1 + last * Propagator(chain).fastest))
    cells = np.union1d(cells, until - last / 2**halvings)
    with progress_bar("exact.response", 2) as bar:
        while True:  # Halve the cells, until the polynomials of one pass agree with the nodes of the next.
            runs = adjoint.settle(cells, np.zeros(len(cells) - 1))
            if runs.paid < SMALLEST:
                raise Refusal(
                    f"The probability of a switch by t={until:g} is 0, or under 1e-200, so ln P has no slope."
                )
            values = adjoint.response(runs, runs.added + step)
            nodes = adjoint.nodes + 1e-9 * (adjoint.nodes[:, 2:3] - adjoint.nodes)  # inside their own cells
            rounding = 1e-12 / abs(step) / until * (runs.unpaid + 1e-30)
            allowed = _AGREEMENT * (np.abs(values) + 0.01 * np.abs(values).max()) + rounding
            if coarse and (np.abs(_between(*coarse, nodes) - values) <= allowed).all():
                break
            coarse, cells = (cells, values), np.union1d(cells, nodes[:, 2])
            bar.update()
    found = np.where(times <= until, factor * _between(cells, values, np.minimum(times, until)), 0.0)
    return found if times.ndim else float(found)


def _with_fewer_periods(
    model: Model, env: Environment | None, until: float, at: Floats
) -> tuple[float, Floats, float]:
    """An earlier t and earlier times that have the same response, but for a factor.

    Once the start is forgotten, and while the end is as far off, a push adds as much to H = −ln(1 − P) in one
    period as in the next. So all but one of those periods can go. The response is dH/dφ / (exp(H) − 1).
    """
    period = forcing_of(env).period
    if (count := until // period) < 8:
        return until, at, 1.0
    counts = np.unique(np.geomspace(1, count, 2 + 3 * int(math.log(count))).round())
    ends = until - period * (count - np.array([counts - 1, counts]))
    totals = np.exp(log_hazards(model, env, ends.ravel().clip(0))[1]).reshape(ends.shape)
    rises = totals[1] - totals[0]
    settled = int(np.flatnonzero(np.abs(rises - rises[-1]) > 1e-4 * rises[-1]).max(initial=-1)) + 1
    cut = max((until - 2 * ends[1, settled]) // period - 1, 0)
    shorter, longer = totals[1, -1] - cut * rises[-1], totals[1, -1]
    skipped = np.clip((at - ends[1, settled]) // period, 0, cut)
    factor = math.exp(shorter - longer) * math.expm1(-shorter) / math.expm1(-longer)
    return until - cut * period, at - skipped * period, factor


def _between(cells: Floats, values: Floats, t: Floats) -> Floats:
    """The polynomial through the nodes of each time's cell."""
    cell = np.minimum(cells.searchsorted(t, side="right"), len(values)) - 1
    coefficients = np.linalg.solve(np.vander(np.linspace(0, 1, values.shape[1]), increasing=True), values.T)
    x = (t - cells[cell]) / np.diff(cells)[cell]
    return np.asarray(np.polynomial.polynomial.polyval(x, coefficients[:, cell], tensor=False))


def _table_for_slopes(
    model: Model, env: Environment | None, until: float, place: dict[str, Any]
) -> tuple[Chain, Tabulated, float]:
    """A table that also holds with φ a small step higher, or lower if the rates end there.

    It is built with a faint signal added, which is both off and on at all values of env: for a period each,
    or for a third of each smooth piece. Returns the table, that signal switched off, and the step.
    """
    own, shares = forcing_of(env), [0.0, 1.0, 0.0]  # two levels keep a ladder a ladder
    period = 3 * own.period if math.isfinite(own.period) else None
    edges = np.array([0, period]) if period else own.breaks(until)
    times = subdivided(edges, np.full(len(edges) - 1, 3))[:-1]
    silent = Tabulated(times, 0 * times, period=period, interpolation="previous", **place)

    def table(step: float) -> Chain:
        faint = silent.replace(values=step * np.resize(shares, len(times)))
        return chain_until(model, with_signal(env, faint), until)

    forcing = forcing_of(with_signal(env, silent))
    influence = forcing.influences.index(silent._influence)
    phi = forcing.values_taken(3) + forcing.noise_levels[0][:, -1:]
    step = _RATE_CHANGE * (max(abs(model.parameters.get(place["on"], 0)), *np.abs(phi[influence])) or 1.0)
    for tries_left in range(8, -1, -1):
        try:
            chain = table(step)
        except Refusal:
            chain = table(step := -step)
        counts, moved = chain.counts[: chain.alive : 1 + chain.alive // 500, None], phi.copy()
        moved[influence] += step
        before, after = (np.nan_to_num(chain.kinetics.firings(counts, x)) for x in (phi, moved))
        totals = before.sum(axis=-1)
        change = np.max(np.abs(after - before).sum(axis=-1) / np.where(totals > 0, totals, math.inf))
        if not (change and tries_left) or _RATE_CHANGE / 20 < change < 20 * _RATE_CHANGE:
            break
        # The parameter has another scale than its value suggests, or the rates are flat here and then bend.
        step, shares = step * math.sqrt(_RATE_CHANGE / change), [0.5, 1, 0]
    return chain, silent, step
