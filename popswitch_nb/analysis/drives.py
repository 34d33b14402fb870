"""The steps of φ that make a switch most or least likely, within bounds and a budget.

SciPy's SLSQP climbs the log-odds of the goal. Its gradient in all the levels is `exact.response`, summed over
each step, and costs one backward solve. Under a dose the best drive is often one block at a bound, and each
place and length of that block is a local maximum. So blocks are tried along the whole time, the best of them
and the even spread are improved, and the winner is moved, lengthened or shortened a step at a time for as
long as that helps. `exact` then checks it.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize

from .. import exact
from .._support import Floats, Ints, Refusal, number, progress_bar, require_among, whole, without_bars
from ..chain import Chain
from ..environment import Coupling, Environment, Tabulated, forcing_of
from ..exact.passes import chain_until
from ..exact.response import SMALLEST, Adjoint, ForwardSolve, cells_until, where_it_acts, with_signal
from ..model import Model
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

        t, under_best, under_even = self._responses
        best = self.levels, under_best, self.probability
        even = self.even_level + 0 * self.levels, under_even, self.even
        return drive_figure(self.edges, t, self.env.on, best=best, even=even)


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
        raise ValueError(f"during={during!r} leaves the time that counts; keep it from 0 to t={until:g}.")
    if (pieces := whole("pieces", pieces, at_least=1)) > _MOST_PIECES:
        raise ValueError(f"pieces={pieces} is too many; choose pieces <= {_MOST_PIECES}.")
    edges, budget = np.linspace(begin, end, pieces + 1), _Allowance(bounds, pieces, end - begin, dose, energy)
    outcomes = list(chain_until(model, env, until).kinetics.goals)
    choices = ["switch", "stay", *outcomes, *(f"not {name}" for name in outcomes)]
    require_among(goal, choices, f"goal={goal!r} is unknown")
    outcome = next((name for name in outcomes if goal in (name, f"not {name}")), None)
    sign = 1 if goal in (outcome, "switch") else -1

    def steps(levels: Floats) -> Tabulated:
        return Tabulated(edges, np.append(levels, 0), period=None, interpolation="previous", **place)

    def chance(levels: Floats) -> float:
        both = with_signal(env, steps(levels))
        if outcome:
            return float(exact.outcomes(model, both, t=until)["probability"][outcome])
        return float(exact.probability(model, both, t=until))

    silent = steps(np.zeros(pieces))
    chain = _table(model, env, until, silent, budget)
    cells = cells_until(chain, with_signal(env, steps(np.resize([1.0, 2.0], pieces))), until)
    adjoint = Adjoint(chain, env, silent, parts=2, outcome=outcome)
    with progress_bar("best_drive", 100, delay=1.0) as bar, without_bars():
        schedules, error = budget.even(), math.inf
        while error > _SAME:
            search = _Search(adjoint, edges.searchsorted((cells[1:] + cells[:-1]) / 2), budget, sign, bar)
            for levels in schedules:
                adjoint.settle(cells, search.by_cell(levels), _SAME / 10)
            best = search.anywhere() if error > 20 * _SAME else search.improved(schedules[0])
            if (probability := chance(best)) == 0 and sign > 0:
                raise Refusal(f"No steps that were tried give goal={goal!r} any chance by t={until:g}.")
            error = abs(math.log((search.runs(best).paid + SMALLEST) / (probability + SMALLEST)))
            schedules, cells = [best], np.unique(np.append(adjoint.nodes[:, :2], until))
        even = max(budget.even(), key=search.merit)
        responses = adjoint.nodes.ravel(), search.response(best).ravel(), search.response(even).ravel()
        others = chance(0 * best), chance(even), float(even[0])
    aim = f"probability of {repr(outcome) if outcome else 'a switch'} by t = {until:g}"
    return BestDrive(steps(best), best, edges, probability, *others, aim, responses)


class _Allowance:
    """What the levels may be.

    Attributes
    ----------
    low, high, rest
        The least level, the greatest, and the cheapest. The `ends` are those of the first two that cost more.
    spare
        What is left of the dose and the energy, beyond their cost at rest, as sums of |level| and of level².
    """

    def __init__(self, bounds: Any, pieces: int, duration: float, dose: Any, energy: Any) -> None:
        low, high = checked_range("bounds", bounds)
        self.pieces, self.rest, self.spare = pieces, min(max(0.0, low), high), np.full(2, math.inf)
        for k, (name, given) in enumerate([("dose", dose), ("energy", energy)]):
            least = abs(self.rest) ** (k + 1) * duration
            if given is not None:
                self.spare[k] = (number(name, given, above=0) - least) * pieces / duration
            if self.spare[k] <= 0:
                raise ValueError(
                    f"{name}={given:g} leaves nothing to choose: bounds={bounds!r} spend at least {least:g} "
                    f"in this time. Give a larger {name}, a shorter during=, or bounds that hold 0."
                )
        # No step can be higher than one that takes the whole budget.
        reach = min(abs(self.rest) + self.spare[0], math.sqrt(self.rest**2 + self.spare[1]))
        self.low, self.high = max(low, -reach), min(high, reach)
        if math.isinf(self.high - self.low):
            raise ValueError(f"bounds={bounds!r} set no limit to φ; give finite bounds, a dose or an energy.")
        self.ends = [end for end in (self.high, self.low) if end != self.rest]

    def spent(self, extra: Floats) -> Floats:
        """The shares of the spare dose and energy that steps take, which are so far from rest."""
        return np.asarray([extra.sum(), extra @ (extra + 2 * abs(self.rest))] / self.spare)

    def affordable(self, levels: Floats) -> Floats:
        """The levels, drawn toward rest as far as the bounds and the budget need."""
        extra: Floats = np.clip(levels, self.low, self.high) - self.rest
        if squares := extra @ extra:
            # Times x, they take the energy x²·squares + 2x·cross.
            total = np.abs(extra).sum()
            cross = abs(self.rest) * total
            by_energy = (math.sqrt(cross**2 + squares * self.spare[1]) - cross) / squares
            extra *= min(1, self.spare[0] / total, by_energy)
        return self.rest + extra

    def even(self) -> list[Floats]:
        return [self.affordable(np.full(self.pieces, end)) for end in self.ends]

    def laid(self, extra: Floats, begin: float, end: float) -> Floats:
        """The levels that add these heights to rest, stretched from one place among the pieces to another."""
        places = np.linspace(begin, end, len(extra) + 1)
        areas = np.append(0, extra * np.diff(places)).cumsum()
        return self.affordable(self.rest + np.diff(np.interp(np.arange(self.pieces + 1), places, areas)))

    def blocks(self) -> Iterator[Floats]:
        """The budget spent in one stretch, at a bound or halfway to it, in several places."""
        for extra in np.outer(np.subtract(self.ends, self.rest), [1, 0.5]).reshape(-1, 1):
            if (share := self.spent(np.abs(extra)).max()) * self.pieces > 1:
                length = 1 / share
                last = self.pieces - length
                for begin in [*np.arange(0, last, math.ceil(max(self.pieces / _PLACES, length / 3))), last]:
                    yield self.laid(extra, begin, begin + length)

    def neighbours(self, levels: Floats) -> Iterator[list[Floats]]:
        """The stretch that is in use: moved a step or mirrored, and then a step longer, and a step shorter.

        A rate that begins flat, as a Hill function does, gives the gradient no reason to lengthen it.
        """
        used = np.flatnonzero(levels != self.rest)
        if 0 < len(used) < self.pieces:
            begin, end = used[0], used[-1] + 1
            extra = levels[begin:end] - self.rest
            moves = [(extra, -1), (extra, 1), (extra[::-1], -1), (extra[::-1], 0), (extra[::-1], 1)]
            yield [self.laid(each, begin + by, end + by) for each, by in moves]
            for by in (1, -1)[: end - begin]:
                same_dose = extra * len(extra) / (len(extra) + by)
                yield [self.laid(same_dose, begin - by, end), self.laid(same_dose, begin, end + by)]


def _table(
    model: Model, env: Environment | None, until: float, steps: Tabulated, budget: _Allowance
) -> Chain:
    """One table for all schedules: that of a zigzag between the bounds, which meets all values of env."""
    begin, end = steps.times[[0, -1]]
    knots = np.union1d(np.linspace(begin, end, 48 if env else 2), forcing_of(env).breaks(end).clip(begin))
    corners = np.union1d(knots, (knots[1:] + knots[:-1]) / 2)
    levels = np.resize([budget.low, budget.high], len(corners))
    zigzag = steps.replace(times=corners, values=levels, interpolation="linear")
    try:
        return chain_until(model, with_signal(env, zigzag), until)
    except Refusal as error:
        raise Refusal(
            f"Steps from {budget.low:g} to {budget.high:g} are not possible; narrow the bounds. {error}"
        ) from None


@dataclass
class _Search:
    """On one mesh. The merit of some levels is the goal's log-odds, which stay steep as it becomes sure."""

    adjoint: Adjoint
    piece: Ints
    """Of each cell, counting from 1; the cells before and after the steps have 0 and pieces + 1."""
    budget: _Allowance
    sign: int
    bar: Any
    _last: ForwardSolve | None = None

    def by_cell(self, levels: Floats) -> Floats:
        return np.pad(levels, 1).take(self.piece)

    def runs(self, levels: Floats) -> ForwardSolve:
        if self._last is None or (self._last.added != self.by_cell(levels)).any():
            self.bar.update()
            self._last = self.adjoint.forward(self.by_cell(levels))
        return self._last

    def merit(self, levels: Floats) -> float:
        runs = self.runs(levels)
        return self.sign * math.log((runs.paid + SMALLEST) / (runs.unpaid + SMALLEST))

    def response(self, levels: Floats) -> Floats:
        """d ln P/d(area) at the nodes. Where no step can be, it is left as NaN."""
        runs, low, high = self.runs(levels), self.budget.low, self.budget.high
        step = np.where(runs.added < (low + high) / 2, 1e-3, -1e-3) * (high - low)
        inside = self.by_cell(np.ones(len(levels))) > 0
        return np.where(inside[:, None], self.adjoint.response(runs, step), math.nan)

    def gradient(self, levels: Floats) -> Floats:
        by_simpson = self.response(levels) @ [1, 4, 1] * np.diff(self.adjoint.cells) / 6
        by_piece = np.bincount(self.piece, by_simpson, len(levels) + 2)[1:-1]
        return np.asarray(self.sign * by_piece / (self.runs(levels).unpaid + SMALLEST))

    def anywhere(self) -> Floats:
        budget = self.budget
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
        budget = self.budget
        unit = np.abs(np.subtract(budget.even(), budget.rest)).max()
        room = np.subtract(budget.ends, budget.rest) / unit
        spread = np.kron(unit * np.sign(room), np.eye(len(start)))
        scale = np.abs(self.gradient(start)).max() * unit + _SMALL_GAIN  # the first step is then about a unit

        def levels(x: Floats) -> Floats:
            return np.clip(budget.rest + spread @ x, budget.low, budget.high)

        minimize: Any = optimize.minimize
        found = minimize(
            lambda x: -self.merit(levels(x)) / scale,
            np.maximum((start - budget.rest) @ spread / unit**2, 0),
            jac=lambda x: -self.gradient(levels(x)) @ spread / scale,
            method="SLSQP",
            bounds=optimize.Bounds(0, np.abs(room).repeat(len(start))),
            constraints=optimize.NonlinearConstraint(lambda x: budget.spent(unit * x), -np.inf, 1),
            options={"ftol": _SMALL_GAIN / scale, "maxiter": 60},
        )
        return max(budget.affordable(levels(np.where(found.x < 1e-9, 0, found.x))), start, key=self.merit)
