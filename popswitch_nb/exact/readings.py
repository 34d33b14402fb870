"""What the runs have done by the times that are asked about, read off steps that do not end on those times.

A few times, or a whole distribution, each get a short step aside, from the beginning of the step that they
lie in. Many times are interpolated: on each step, the flux is an exponential times a parabola, which meets
the flux at both ends and has the step's own integral. Either error shrinks with the steps, so `passes`
controls it too.
"""

import copy
import math

import numpy as np

from .._support import Floats, Ints
from .._support.jit import jit, subroutine
from ..master.steps import ASIDE, SEEN, Mesh, Sweep, WeightsAt
from .equation import MasterEquation, Survivors, Tally, log_abs, log_sum, log_total

_FEW_TIMES = 40  # about as many steps aside as cost what interpolating does
_STEEPEST = 3.0  # e-foldings in a step; a flux that changes more, as from 0, is left to the parabola
_GAUSS_NODES, _GAUSS_WEIGHTS = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


class Readings:
    """A row for each time: the tally so far, ln(the rate at which survivors switch), and maybe their shape.

    It is also the queue of the times `t` that are still to be read, in ascending order, with their `rows`.
    """

    def __init__(self, equation: MasterEquation, times: Floats, shapes: bool) -> None:
        self.equation, self.shapes, self.rows = equation, shapes, times.argsort(kind="stable")
        self.t = times[self.rows]
        self._before: Tally | None = None
        self._logs = np.empty((len(times), 1 + 2 * equation.endings))
        self.log_rate, self.p = np.empty(len(times)), np.empty((len(times), equation.size * shapes))

    def __len__(self) -> int:
        return len(self.t)

    @property
    def past(self) -> Tally:
        return Tally(0.0, self._logs[:, :1], *np.hsplit(self._logs[:, 1:], 2))

    def pop(self, end: float, origin: float = 0.0, before: Tally | None = None) -> "Readings":
        """Move the times before `end` to a queue that fills the same rows, and has a clock from `origin`.

        `before` is what the runs have been through, if the steps will take them afresh.
        """
        count, taken = self.t.searchsorted(end), copy.copy(self)
        taken.rows, taken.t = self.rows[:count], self.t[:count] - origin
        taken._before = before or self._before
        self.rows, self.t = self.rows[count:], self.t[count:]
        return taken

    def read_at_rest(self, runs: Survivors, weights_at: WeightsAt, since: Tally | None = None) -> None:
        """Where the shape stands still. `since` has a row for each time, if the runs drain meanwhile."""
        log_fluxes = self.equation.log_fluxes(runs, weights_at(self.t, self.t))
        past = runs.past.then(since or Tally.of_decay(log_fluxes[0], np.zeros((len(self), 1))))
        self._put(self.rows, past, log_sum(log_fluxes[:, :-1]), runs.p)

    def read_along(self, runs: Survivors, mesh: Mesh, weights_at: WeightsAt) -> Survivors:
        """Take a mesh's steps, and read the times that they span."""
        if not (here := self.pop(mesh.t[-1] + mesh.h[-1])):
            return self.equation.step(runs, mesh)[0]
        steps = np.maximum(mesh.t.searchsorted(here.t, side="right") - 1, 0)
        waits = np.maximum(here.t - mesh.t[steps], 0)
        read = here._aside if self.shapes or len(self._logs) <= _FEW_TIMES else here._interpolated
        return read(runs, mesh, weights_at, steps, waits)

    def read_mixture(self, rows: Ints, before: Tally, parts: list["Readings"], shares: Floats) -> None:
        """Runs that had the tally `before`, and then went on as each of the parts, in shares[time, part]."""
        mixed = copy.copy(parts[0])
        if len(parts) > 1:
            logs = np.array([part._logs for part in parts])
            mixed._logs = log_total(logs, shares.T[..., None])
            left = shares.T * np.exp(logs[..., 0] - mixed._logs[:, 0])
            mixed.log_rate = log_total(np.array([part.log_rate for part in parts]), left)
            mixed.p = np.einsum("kt,kts->ts", left, np.array([part.p for part in parts]))
        self._put(rows, before.then(mixed.past), mixed.log_rate, mixed.p)

    def _aside(self, runs: Survivors, mesh: Mesh, weights_at: WeightsAt, k: Ints, waits: Floats) -> Survivors:
        """So long into the steps k, by a further step just before each of those."""
        equation, exits = self.equation, self.equation.generator.exits.states
        weights = weights_at(mesh.t[k, None] + waits[:, None] * mesh.scheme.times, mesh.near[k, None])
        owner = np.append(k, np.arange(len(mesh.h)))
        order = owner.argsort(kind="stable")
        h, weights, aside = np.append(waits, mesh.h), np.vstack([weights, mesh.weights]), order < len(k)
        mesh = mesh._replace(t=mesh.t[owner[order]], h=h[order], weights=weights[order])
        watched = np.arange(equation.size) if self.shapes else exits
        after, sweep = equation.step(runs, mesh, looks=ASIDE * aside, watched=watched)
        at_exits = sweep.seen[:, exits] if self.shapes else sweep.seen
        fluxes = equation.fluxes(at_exits, weights_at(self.t, self.t))
        lost, timed, _ = sweep.sums[aside].swapaxes(0, 1)
        p = sweep.seen * np.exp(runs.log_scale[watched])
        self._put_swept(runs, sweep.log_kept[aside], lost, timed, fluxes, p)
        return after

    def _interpolated(
        self, runs: Survivors, mesh: Mesh, weights_at: WeightsAt, k: Ints, waits: Floats
    ) -> Survivors:
        equation, exits = self.equation, self.equation.generator.exits.states
        after, sweep = equation.step(runs, mesh, looks=np.full(len(mesh.h), SEEN), watched=exits)
        at_exits, ends = np.vstack([runs.x[exits], sweep.seen]), np.array([mesh.t, mesh.t + mesh.h])
        fluxes = equation.fluxes(np.array([at_exits[:-1], at_exits[1:]]), weights_at(ends, mesh.near[None]))
        units = np.exp(equation.log_units(runs))
        log_kept, lost, rates = _interpolate(k, waits, mesh.h, fluxes, sweep, units)
        unread = lost  # in place of the times and the shapes, for which a question takes steps aside
        self._put_swept(runs, log_kept[:, 0], lost, unread, rates, unread)
        return after

    def _put_swept(
        self, runs: Survivors, log_kept: Floats, lost: Floats, timed: Floats, fluxes: Floats, p: Floats
    ) -> None:
        """What a sweep did to these runs, in their units."""
        log_lost, log_timed, log_fluxes = log_abs([lost, timed, fluxes]) + self.equation.log_units(runs)
        past = runs.past.then(Tally(0.0, log_kept[:, None], log_lost, log_timed))
        self._put(self.rows, past, log_sum(log_fluxes[:, :-1]), p)

    def _put(self, rows: Ints, past: Tally, log_rate: Floats, p: Floats) -> None:
        past = self._before.then(past) if self._before else past
        self._logs[rows], self.log_rate[rows] = np.hstack(past[1:]), log_rate
        if self.shapes:
            self.p[rows] = p


@jit
def _interpolate(
    steps: Ints, waits: Floats, h: Floats, fluxes: Floats, sweep: Sweep, units: Floats
) -> Floats:
    """[3, time, ending]: ln(kept), lost, and the survivors' fluxes, so long into these steps.

    fluxes[0, step] are at a step's beginning, and fluxes[1, step] at its end. At the share x of a step, the
    flux is exp(slope·x)·[first + rise·x + bulge·x(1 − x)].
    """
    found = np.empty((3, len(steps), len(units)))
    for i, k in enumerate(steps):
        before, x, gone = sweep.log_kept[k - 1] if k else 0.0, waits[i] / h[k], 0.0
        for e in range(len(units)):
            first, last = fluxes[0, k, e], fluxes[1, k, e] * math.exp(sweep.log_kept[k] - before)
            slope = min(max(math.log(last / first), -_STEEPEST), _STEEPEST) if min(first, last) > 0 else 0.0
            rise = last * math.exp(-slope) - first
            line, bump = _integrals(1.0, slope, first, rise)
            bulge = (sweep.sums[k, 2, e] / h[k] - line) / bump
            line, bump = _integrals(x, slope, first, rise)
            lost = h[k] * (line + bulge * bump)
            found[1, i, e] = (sweep.sums[k - 1, 0, e] if k else 0.0) + math.exp(before) * lost
            found[2, i, e] = math.exp(slope * x) * (first + rise * x + bulge * x * (1 - x))
            gone = min(gone + units[e] * lost, 1 - 1e-15)
        for e in range(len(units)):
            found[0, i, e] = before + math.log1p(-gone)
            found[2, i, e] /= 1 - gone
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
