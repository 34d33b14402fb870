"""What the runs have done by the times that are asked about, read off steps that do not end on those times.

A few times, or a whole distribution, each get a short step aside, from the beginning of the step that they
lie in. Many times are interpolated: on each step, the flux is an exponential times a parabola, which meets
the flux at both ends and has the step's own integral. Either error shrinks with the steps, so `refine`
controls it too.
"""

import math

import numpy as np

from .._support import Floats, Ints
from .._support.jit import jit, subroutine
from ..master.steps import ASIDE, SEEN, Mesh, WeightsAt
from .equation import MasterEquation
from .tally import Survivors, Tally, log_abs, log_sum

_FEW_TIMES = 40  # about as many steps aside as cost what interpolating does
_STEEPEST = 3.0  # e-foldings in a step; a flux that changes more, as from 0, is left to the parabola
_GAUSS_NODES, _GAUSS_WEIGHTS = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


class Readings:
    """For each time: the tally so far, ln(the rate at which the survivors switch), and maybe their shape."""

    def __init__(self, equation: MasterEquation, count: int, shapes: bool) -> None:
        self.equation, self.shapes = equation, shapes
        self.logs = np.empty((count, 1 + 2 * equation.endings))
        self.log_rate, self.p = np.empty(count), np.empty((count, equation.size * shapes))

    @property
    def past(self) -> Tally:
        return Tally(0.0, self.logs[:, :1], *np.hsplit(self.logs[:, 1:], 2))

    def put(self, rows: Ints, past: Tally, log_rate: Floats, p: Floats) -> None:
        self.logs[rows], self.log_rate[rows] = np.hstack(past[1:]), log_rate
        if self.shapes:
            self.p[rows] = p

    def put_mixture(self, rows: Ints, before: Tally, parts: list["Readings"], shares: Floats) -> None:
        """Runs that had the tally `before`, and then went on as each of the parts, in shares[time, part]."""
        mixed = parts[0]
        if len(parts) > 1:
            mixed = Readings(self.equation, len(rows), self.shapes)
            logs = np.array([part.logs for part in parts])
            mixed.logs = _log_mix(logs, shares.T[..., None])
            left = shares.T * np.exp(logs[..., 0] - mixed.logs[:, 0])
            mixed.log_rate = _log_mix(np.array([part.log_rate for part in parts]), left)
            mixed.p = np.einsum("kt,kts->ts", left, np.array([part.p for part in parts]))
        self.put(rows, before.then(mixed.past), mixed.log_rate, mixed.p)


def _log_mix(logs: Floats, shares: Floats) -> Floats:
    top = np.maximum(logs.max(axis=0), -1e300)
    return np.asarray(top + log_abs((shares * np.exp(logs - top)).sum(axis=0)))


class Asked:
    """A queue of ascending times, on the clock of the steps, and the rows of the readings that they fill."""

    def __init__(self, readings: Readings, rows: Ints, t: Floats, before: Tally | None = None) -> None:
        """`before` is what the runs have been through, if the steps take them afresh."""
        self.readings, self.rows, self.t, self._before = readings, rows, t, before

    def pop(self, end: float, origin: float = 0.0, before: Tally | None = None) -> "Asked":
        """Take out the times before `end`, and count them from `origin`."""
        count = self.t.searchsorted(end)
        taken = Asked(self.readings, self.rows[:count], self.t[:count] - origin, before or self._before)
        self.rows, self.t = self.rows[count:], self.t[count:]
        return taken

    def read_at_rest(self, runs: Survivors, weights_at: WeightsAt, since: Tally | None = None) -> None:
        """Where the shape stands still. `since` has a row for each time, if the runs drain meanwhile."""
        if self.t.size:
            log_fluxes = self.readings.equation.log_fluxes(runs, weights_at(self.t, self.t))
            past = self._past(runs).then(since or Tally.of_decay(log_fluxes[0], np.zeros((len(self.t), 1))))
            self.readings.put(self.rows, past, log_sum(log_fluxes[:, :-1]), runs.p)

    def read_along(self, runs: Survivors, mesh: Mesh, weights_at: WeightsAt) -> Survivors:
        """Take the steps, which span all these times."""
        few = self.readings.shapes or len(self.readings.logs) <= _FEW_TIMES
        steps = np.maximum(mesh.t.searchsorted(self.t, side="right") - 1, 0)
        waits = np.maximum(self.t - mesh.t[steps], 0)
        return (self._aside if few else self._interpolated)(runs, mesh, weights_at, steps, waits)

    def _aside(self, runs: Survivors, mesh: Mesh, weights_at: WeightsAt, k: Ints, waits: Floats) -> Survivors:
        equation, shapes = self.readings.equation, self.readings.shapes
        exits = equation.generator.exits.states
        weights = weights_at(mesh.t[k, None] + waits[:, None] * mesh.scheme.times, mesh.near[k, None])
        owner = np.append(k, np.arange(len(mesh.h)))
        order = owner.argsort(kind="stable")
        h, weights, aside = np.append(waits, mesh.h), np.vstack([weights, mesh.weights]), order < len(k)
        mesh = mesh._replace(t=mesh.t[owner[order]], h=h[order], weights=weights[order])
        watched = np.arange(equation.size) if shapes else exits
        after, sweep = equation.step(runs, mesh, looks=ASIDE * aside, watched=watched)
        fluxes = equation.fluxes(sweep.seen[:, exits] if shapes else sweep.seen, weights_at(self.t, self.t))
        p = sweep.seen * np.exp(runs.log_scale) if shapes and runs.log_scale is not None else sweep.seen
        self._put(runs, sweep.log_kept[aside], sweep.sums[aside, 0], sweep.sums[aside, 1], fluxes, p)
        return after

    def _interpolated(
        self, runs: Survivors, mesh: Mesh, weights_at: WeightsAt, k: Ints, waits: Floats
    ) -> Survivors:
        equation = self.readings.equation
        exits = equation.generator.exits.states
        after, sweep = equation.step(runs, mesh, looks=np.full(len(mesh.h), SEEN), watched=exits)
        at_exits, ends = np.vstack([runs.x[exits], sweep.seen]), np.array([mesh.t, mesh.t + mesh.h])
        fluxes = equation.fluxes(np.array([at_exits[:-1], at_exits[1:]]), weights_at(ends, mesh.near[None]))
        units = np.exp(equation.log_units(runs))
        log_kept, lost, rates = _interpolate(k, waits, mesh.h, fluxes, sweep.log_kept, sweep.sums, units)
        unread = lost  # in place of the times and the shapes, for which a question takes steps aside
        self._put(runs, log_kept[:, 0], lost, unread, rates, unread)
        return after

    def _past(self, runs: Survivors) -> Tally:
        return self._before.then(runs.past) if self._before else runs.past

    def _put(
        self, runs: Survivors, log_kept: Floats, lost: Floats, timed: Floats, fluxes: Floats, p: Floats
    ) -> None:
        logs = log_abs([lost, timed, fluxes]) + self.readings.equation.log_units(runs)
        past = self._past(runs).then(Tally(0.0, log_kept[:, None], logs[0], logs[1]))
        self.readings.put(self.rows, past, log_sum(logs[2, :, :-1]), p)


@jit
def _interpolate(
    steps: Ints, waits: Floats, h: Floats, fluxes: Floats, log_kept: Floats, sums: Floats, units: Floats
) -> Floats:
    """[3, time, ending]: ln(kept) in the first column, lost, and the survivors' fluxes, so long into these
    steps of a Sweep.

    fluxes[0, step] are at a step's beginning, and fluxes[1, step] at its end.
    """
    endings = len(units)
    found = np.zeros((3, len(steps), endings))
    logs, lost, rates = found[0], found[1], found[2]
    for i in range(len(steps)):
        k, gone = steps[i], 0.0
        before, x = log_kept[k - 1] if k else 0.0, waits[i] / h[k]
        for e in range(endings):
            lost[i, e] = sums[k - 1, 0, e] if k else 0.0
            if sums[k, 2, e] == 0:
                continue
            first, last = h[k] * fluxes[0, k, e], h[k] * fluxes[1, k, e] * math.exp(log_kept[k] - before)
            slope = min(max(math.log(last / first), -_STEEPEST), _STEEPEST) if min(first, last) > 0 else 0.0
            rise = last * math.exp(-slope) - first
            line, bump = _integrals(1.0, slope, first, rise)
            bulge = (sums[k, 2, e] - line) / bump
            line, bump = _integrals(x, slope, first, rise)
            lost[i, e] += math.exp(before) * (line + bulge * bump)
            gone += units[e] * (line + bulge * bump)
            rates[i, e] = math.exp(slope * x) * (first + rise * x + bulge * x * (1 - x)) / h[k]
        left = max(abs(1 - gone), 1e-300)
        logs[i, 0] = before + (math.log1p(-gone) if gone < 0.5 else math.log(left))
        for e in range(endings):
            rates[i, e] /= left
    return found


@subroutine
def _integrals(end: float, slope: float, first: float, rise: float) -> tuple[float, float]:
    """From 0 to `end`, of exp(slope·x) times (first + rise·x), and times x·(1 − x)."""
    line = bump = 0.0
    for j in range(3):
        x = end * _GAUSS_NODES[j]
        weight = end * _GAUSS_WEIGHTS[j] * math.exp(slope * x)
        line, bump = line + weight * (first + rise * x), bump + weight * x * (1 - x)
    return line, bump
