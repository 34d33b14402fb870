"""The steps of φ that make a switch most or least likely, within bounds and a budget.

SciPy's SLSQP climbs the log-odds of the goal. Its gradient in all the levels is `exact.response`, summed over
each step, and costs one backward solve. Under a dose the best drive is often one block at a bound, and each
place and length of that block is a local maximum. So blocks are tried along the whole time, the best of them
and the even spread are improved, and the winner is moved, lengthened or shortened a step at a time for as
long as that helps. `exact` then checks it.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize

from .. import exact
from .._support import Floats, Ints, Refusal, nearest_name, number, progress_bar, whole, without_bars
from ..chain import Chain
from ..environment import Coupling, Environment, Tabulated
from ..environment.forcing import forcing_of
from ..exact.in_time import chain_until
from ..exact.response import (
    SMALLEST,
    Adjoint,
    ForwardSolve,
    cells_until,
    on_enough_states,
    where_it_acts,
    with_signal,
)
from ..model import Model
from ..model.kinetics import Kinetics
from .parameters import checked_range
from .table import Pictured, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLACES = 12  # at which a block is first tried; the winner is then moved step by step
_SMALL_GAIN = 1e-5  # in the log-odds
_SAME = 3e-3  # the search's log-odds and those of `exact`: the best levels then cost far less than 0.1%
_MOST_PIECES = 500  # SLSQP's own work grows as their cube


@dataclass(frozen=True, repr=False, eq=False)
class BestDrive(Pictured):
    """The best steps that were found.

    Attributes
    ----------
    env
        The steps alone, as a `Tabulated`. Add them to the environment that was given, if any.
    levels, edges
        φ is `levels[k]` from `edges[k]` to `edges[k + 1]`.
    probability
        Of a switch by t, or of the outcome that was named, under these steps.
    undriven, even
        The same with no steps, and with the budget spread evenly, at the level `even_level`.
    """

    env: Tabulated
    levels: Floats
    edges: Floats
    probability: float
    undriven: float
    even: float
    even_level: float
    _aim: str
    _responses: tuple[Floats, Floats, Floats]
    """Times, and d ln P/d(area) at them under the best steps and under the even spread."""

    @property
    def table(self) -> pd.DataFrame:
        """The probability, and the dose ∫|φ| and the energy ∫φ² that were spent."""
        drives = {"best": self.levels, "even": self.even_level + 0 * self.levels, "undriven": 0 * self.levels}
        spent = np.abs(list(drives.values()))
        columns: dict[str, Any] = {"probability": [self.probability, self.even, self.undriven]}
        columns |= {"dose": spent @ np.diff(self.edges), "energy": spent**2 @ np.diff(self.edges)}
        return Table(columns, index=pd.Index(list(drives), name="drive")).described(self._aim)

    @functools.cached_property
    def figure(self) -> "Figure":
        """The best steps and the even spread, each above the response to a further push."""
        from ..views.pictures import drive_figure

        t, best, even = self._responses
        return drive_figure(
            self.edges,
            t,
            self.env.on,
            best=(self.levels, best, self.probability),
            even=(self.even_level + 0 * self.levels, even, self.even),
        )


def best_drive(
    model: Model,
    env: Environment | None = None,
    *,
    t: float,
    bounds: tuple[float | None, float | None],
    on: str | None = None,
    coupling: str | Coupling | None = None,
    during: tuple[float, float] | None = None,
    pieces: int = 24,
    dose: float | None = None,
    energy: float | None = None,
    goal: str = "switch",
) -> BestDrive:
    """Find the steps of φ that serve the goal best by the time t.

    Parameters
    ----------
    env
        What happens anyway. The steps are added to it.
    bounds
        The least and the greatest φ of a step.
    on, coupling
        Where the steps act; by default where `env` does, or else additively.
    during, pieces
        The steps are so many equal pieces of this time, which is by default from 0 to t.
    dose, energy
        The budgets: ∫|φ| dt ≤ dose, and ∫φ² dt ≤ energy.
    goal
        "switch" makes a switch most likely, and "stay" least. The name of an outcome, such as "cleared",
        makes that most likely, and "not cleared" least.
    """
    until, place = number("t", t, above=0), where_it_acts(env, on, coupling)
    begin, end = checked_range("during", (0, until) if during is None else during)
    if begin < 0 or end > until:
        raise ValueError(
            f"during={during!r} reaches outside the time that counts; keep it from 0 to t={until:g}."
        )
    if (pieces := whole("pieces", pieces, at_least=1)) > _MOST_PIECES:
        raise ValueError(f"pieces={pieces} is too many; choose pieces <= {_MOST_PIECES}.")
    outcomes = list(Kinetics(model, forcing_of(env).influences).goals)
    if goal not in (choices := ["switch", "stay", *outcomes, *(f"not {name}" for name in outcomes)]):
        raise ValueError(
            f"goal={goal!r} is unknown; choose from {choices}.{nearest_name(str(goal), choices)}"
        )
    outcome = next((name for name in outcomes if goal in (name, f"not {name}")), None)
    sign = 1 if goal in (outcome, "switch") else -1
    pays = np.array([outcome in (name, None) for name in outcomes] + [0, 0], np.float64)
    edges, budget = (
        np.linspace(begin, end, pieces + 1),
        _budget(bounds, pieces, end - begin, dose, energy),
    )

    def steps(levels: Floats) -> Tabulated:
        return Tabulated(edges, np.append(levels, 0), period=None, interpolation="previous", **place)

    def chance(levels: Floats) -> float:
        both = with_signal(env, steps(levels))[0]
        if outcome:
            return float(exact.outcomes(model, both, t=until)["probability"][outcome])
        return float(exact.probability(model, both, t=until))

    chain, (calm, influence) = (
        _table(model, env, until, edges, budget, place),
        with_signal(env, steps(np.zeros(pieces))),
    )
    jumpy = forcing_of(with_signal(env, steps(np.resize([1.0, 2.0], pieces)))[0])
    with progress_bar("best_drive", 100, delay=1.0) as bar, without_bars():
        search = _Search(edges, budget, pays, sign, bar)
        cells, levels, error = cells_until(chain, jumpy, until), budget.even(), math.inf
        while error > _SAME:
            on_mesh = functools.partial(
                Adjoint, forcing=forcing_of(calm), influence=influence, cells=cells, parts=2
            )
            chain = search.move_to(chain, on_mesh, levels)
            levels = [search.anywhere() if error > 20 * _SAME else search.improved(levels[0])]
            if (probability := chance(levels[0])) == 0 and sign > 0:
                raise Refusal(f"No steps that were tried give goal={goal!r} any chance by t={until:g}.")
            error = abs(
                math.log((abs(search.runs(levels[0]).ends @ pays) + SMALLEST) / (probability + SMALLEST))
            )
            cells = np.union1d(cells, (cells[1:] + cells[:-1]) / 2)
        best, even = levels[0], max(budget.even(), key=search.merit)
        responses = search.adjoint.nodes.ravel(), search.response(best), search.response(even)
        others = chance(0 * best), chance(even), float(even[0])
    aim = f"probability of {repr(outcome) if outcome else 'a switch'} by t = {until:g}"
    return BestDrive(steps(best), best, edges, probability, *others, aim, responses)


@dataclass(frozen=True)
class _Allowance:
    """What the levels may be. `mean` and `square` bound the averages of |φ| and φ² over the steps."""

    low: float
    high: float
    rest: float
    """The cheapest level."""
    pieces: int
    mean: float
    square: float

    @property
    def ends(self) -> list[float]:
        return [end for end in (self.high, self.low) if end != self.rest]

    def affordable(self, levels: Floats) -> Floats:
        """The levels, drawn toward rest as far as the bounds and the budget need."""
        extra, base = np.clip(levels, self.low, self.high) - self.rest, abs(self.rest)
        if not (second := np.square(extra).mean()):
            return self.rest + 0 * levels
        first = np.abs(extra).mean()
        by_energy = (
            math.sqrt((base * first) ** 2 + second * (self.square - base**2)) - base * first
        ) / second
        return np.asarray(self.rest + extra * min(1, (self.mean - base) / first, by_energy))

    def even(self) -> list[Floats]:
        return [self.affordable(np.full(self.pieces, end)) for end in self.ends]

    def blocks(self) -> Iterator[Floats]:
        """The budget spent in one stretch, at a bound or halfway to it, in several places."""
        for level in (self.rest + (end - self.rest) * share for end in self.ends for share in (1, 0.5)):
            by_dose = (self.mean - abs(self.rest)) / (abs(level) - abs(self.rest))
            length = self.pieces * min(by_dose, (self.square - self.rest**2) / (level**2 - self.rest**2))
            if (last := self.pieces - length) > 0:
                for begin in [*np.arange(0, last, math.ceil(max(self.pieces / _PLACES, length / 3))), last]:
                    covered: Floats = np.diff(np.arange(self.pieces + 1.0).clip(begin, begin + length))
                    yield self.affordable(self.rest + (level - self.rest) * covered)

    def neighbours(self, levels: Floats) -> Iterator[list[Floats]]:
        """The stretch that is in use: moved a step or mirrored, and then a step longer, and a step shorter.

        A rate that begins flat, as a Hill function does, gives the gradient no reason to lengthen it.
        """
        used = np.flatnonzero(levels != self.rest)
        if not 0 < len(used) < self.pieces:
            return
        begin, end = used[0], used[-1] + 1
        extra = levels[begin:end] - self.rest

        def laid(extra: Floats, begin: int, end: int) -> Floats:
            so_far, places = np.append(0, extra.cumsum()), np.linspace(begin, end, len(extra) + 1)
            return self.affordable(self.rest + np.diff(np.interp(np.arange(self.pieces + 1), places, so_far)))

        moves = [(extra, -1), (extra, 1), (extra[::-1], -1), (extra[::-1], 0), (extra[::-1], 1)]
        yield [laid(each, begin + by, end + by) for each, by in moves]
        for by in (1, -1)[: end - begin]:
            yield [laid(extra, begin - by, end), laid(extra, begin, end + by)]


def _budget(
    bounds: Any, pieces: int, duration: float, dose: float | None, energy: float | None
) -> _Allowance:
    low, high = checked_range("bounds", bounds)
    rest, averages = min(max(0.0, low), high), []
    for name, given, least in (("dose", dose, abs(rest) * duration), ("energy", energy, rest**2 * duration)):
        averages.append(math.inf if given is None else number(name, given, above=0) / duration)
        if given is not None and given <= least:
            raise ValueError(
                f"{name}={given:g} leaves nothing to choose: bounds={bounds!r} spend at least {least:g} in "
                f"this time. Give a larger {name}, a shorter during=, or bounds that hold 0."
            )
    # No step can be higher than one that takes the whole budget.
    mean, square = averages
    reach = min(abs(rest) + pieces * (mean - abs(rest)), math.sqrt(rest**2 + pieces * (square - rest**2)))
    if math.isinf(min(high, reach) - max(low, -reach)):
        raise ValueError(f"bounds={bounds!r} set no limit to φ; give finite bounds, or a dose or an energy.")
    return _Allowance(max(low, -reach), min(high, reach), rest, pieces, mean, square)


def _table(
    model: Model,
    env: Environment | None,
    until: float,
    edges: Floats,
    budget: _Allowance,
    place: dict[str, Any],
) -> Chain:
    """One table for all schedules: that of a zigzag between the bounds, which meets all values of env."""
    knots = np.union1d(np.linspace(edges[0], edges[-1], 48 if env else 2), forcing_of(env).breaks(edges[-1]))
    knots = knots[knots >= edges[0]]
    corners = np.union1d(knots, (knots[1:] + knots[:-1]) / 2)
    zigzag = Tabulated(corners, np.resize([budget.low, budget.high], len(corners)), period=None, **place)
    chain_until(model, env, until)  # so that its own faults are not laid to the bounds
    try:
        return chain_until(model, with_signal(env, zigzag)[0], until)
    except Refusal as error:
        raise Refusal(
            f"Steps from {budget.low:g} to {budget.high:g} are not possible; narrow the bounds. {error}"
        ) from None


class _Search:
    """The merit of some levels is the log-odds of the goal, which stays steep as it becomes sure."""

    adjoint: Adjoint
    _last: dict[bytes, ForwardSolve]

    def __init__(self, edges: Floats, budget: _Allowance, pays: Floats, sign: int, bar: Any) -> None:
        self._edges, self._budget, self._pays, self._sign, self._bar = edges, budget, pays, sign, bar

    def move_to(self, chain: Chain, on_mesh: Callable[[Chain], Adjoint], schedules: list[Floats]) -> Chain:
        """Go on with another mesh, on a table that is large enough for these schedules."""

        def solve(levels: Floats, chain: Chain) -> tuple[Adjoint, ForwardSolve]:
            self.adjoint, self._last = on_mesh(chain), {}
            return self.adjoint, self.runs(levels)

        for levels in schedules:
            self.adjoint, chain = on_enough_states(
                chain, functools.partial(solve, levels), self._pays, _SAME / 10
            )
        self._last = {}
        return chain

    @property
    def _piece(self) -> Ints:
        """Of each cell, counting from 1; the cells before and after the steps have 0 and pieces + 1."""
        return self._edges.searchsorted(self.adjoint.nodes[:, 1])

    def runs(self, levels: Floats) -> ForwardSolve:
        if levels.tobytes() not in self._last:
            self._bar.total = max(self._bar.total, self._bar.n + 10)
            self._bar.update()
            self._last = {levels.tobytes(): self.adjoint.forward(np.pad(levels, 1)[self._piece])}
        return self._last[levels.tobytes()]

    def _odds(self, levels: Floats) -> Floats:
        return np.abs(np.array([self._pays, 1 - self._pays]) @ self.runs(levels).ends) + SMALLEST

    def merit(self, levels: Floats) -> float:
        return float(self._sign * np.log(self._odds(levels)) @ [1, -1])

    def response(self, levels: Floats) -> Floats:
        """d ln P/d(area) at the nodes. Where no step can be, it is left as NaN."""
        runs, (low, high) = self.runs(levels), (self._budget.low, self._budget.high)
        inside = (self._piece > 0) & (self._piece <= len(levels))
        step = np.where(runs.added < (low + high) / 2, 1e-3, -1e-3) * (high - low)
        density = self.adjoint.density(runs, self._pays, step)
        return np.where(inside[:, None], density / self._odds(levels)[0], math.nan).ravel()

    def gradient(self, levels: Floats) -> Floats:
        by_cell = (
            self.response(levels).reshape(-1, 3) @ [1, 4, 1] * np.diff(self.adjoint.cells) / 6
        )  # Simpson
        by_piece = np.bincount(self._piece, by_cell, len(levels) + 2)[1:-1]
        return np.asarray(self._sign * by_piece / self._odds(levels)[1])

    def anywhere(self) -> Floats:
        budget = self._budget
        starts = [max(budget.even(), key=self.merit), *sorted(budget.blocks(), key=self.merit)[-1:]]
        best = max(map(self.improved, starts), key=self.merit)
        while True:
            enough = self.merit(best) + 10 * _SMALL_GAIN
            others = (self.improved(max(kind, key=self.merit)) for kind in budget.neighbours(best))
            if (better := next((x for x in others if self.merit(x) > enough), None)) is None:
                return best
            best = better

    def improved(self, start: Floats) -> Floats:
        """SLSQP's variables are how far each level lies toward each bound, in which the dose is linear."""
        budget, count = self._budget, len(start)
        unit = max(np.abs(each - budget.rest).max() for each in budget.even())
        spread = np.hstack([np.eye(count) * math.copysign(unit, end - budget.rest) for end in budget.ends])
        room = np.repeat(np.abs(np.subtract(budget.ends, budget.rest)) / unit, count)
        scale = (
            np.abs(self.gradient(start)).max() * unit + _SMALL_GAIN
        )  # so that the first step is about a unit

        def levels(x: Floats) -> Floats:
            return np.clip(budget.rest + spread @ x, budget.low, budget.high)

        dose_left = {
            "fun": lambda x: (budget.mean - abs(budget.rest)) / unit - x.sum() / count,
            "jac": lambda x: np.full(len(x), -1 / count),
        }
        energy_left = {
            "fun": lambda x: 1 - np.square(levels(x)).mean() / budget.square,
            "jac": lambda x: -2 * levels(x) @ spread / count / budget.square,
        }
        limits = [(dose_left, budget.mean), (energy_left, budget.square)]
        minimize: Any = optimize.minimize
        found = minimize(
            lambda x: -self.merit(levels(x)) / scale,
            np.maximum((start - budget.rest) @ spread / unit**2, 0),
            jac=lambda x: -self.gradient(levels(x)) @ spread / scale,
            method="SLSQP",
            bounds=optimize.Bounds(0, room),
            constraints=[{"type": "ineq", **each} for each, limit in limits if math.isfinite(limit)],
            options={"ftol": _SMALL_GAIN / scale, "maxiter": 60},
        )
        return max(budget.affordable(levels(np.where(found.x < 1e-9, 0, found.x))), start, key=self.merit)
