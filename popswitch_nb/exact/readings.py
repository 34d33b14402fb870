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
from ..master.steps import ASIDE, SEEN, Mesh, WeightsAt
from .equation import MasterEquation, Survivors, Tally, log_abs, log_sum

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
        taken.rows, taken.t, taken._before = (
            self.rows[:count],
            self.t[:count] - origin,
            before or self._before,
        )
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
            mixed._logs = _log_mix(logs, shares.T[..., None])
            left = shares.T * np.exp(logs[..., 0] - mixed._logs[:, 0])
            mixed.log_rate = _log_mix(np.array([part.log_rate for part in parts]), left)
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
        # From here on the arrays are [ending, step], and then [ending, time].
        (first, last), (sums, _, whole) = mesh.h * fluxes.swapaxes(1, 2), sweep.sums.transpose(1, 2, 0)
        log_before = np.append(0.0, sweep.log_kept[:-1])
        last *= np.exp(sweep.log_kept - log_before)
        flux, lost = _within_steps(first, last, whole, k, waits / mesh.h[k])
        gone = np.minimum(np.exp(equation.log_units(runs)) @ lost, 1 - 1e-15)
        lost = sums.take(k - 1, axis=1) * (k > 0) + np.exp(log_before[k]) * lost
        log_kept, rates = log_before[k] + np.log1p(-gone), flux / (mesh.h[k] * (1 - gone))
        unread = lost.T  # in place of the times and the shapes, for which a question takes steps aside
        self._put_swept(runs, log_kept, lost.T, unread, rates.T, unread)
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


def _log_mix(logs: Floats, shares: Floats) -> Floats:
    top = np.maximum(logs.max(axis=0), -1e300)
    return np.asarray(top + log_abs((shares * np.exp(logs - top)).sum(axis=0)))


def _within_steps(first: Floats, last: Floats, whole: Floats, k: Ints, x: Floats) -> tuple[Floats, Floats]:
    """The flux at the shares x of the steps k, each of length 1, and its integral so far.

    It is exp(slope·x)·[first + rise·x + bulge·x(1 − x)], which ends at `last` and integrates to `whole`.
    """
    slope = np.log(np.maximum(last, 1e-300)) - np.log(np.maximum(first, 1e-300))
    slope = slope.clip(-_STEEPEST, _STEEPEST) * (np.minimum(first, last) > 0)
    rise, nodes = last * np.exp(-slope) - first, _GAUSS_NODES[:, None, None]
    weights = _GAUSS_WEIGHTS[:, None, None] * np.exp(slope * nodes)
    line, bump = (weights * (first + rise * nodes)).sum(axis=0), (weights * nodes * (1 - nodes)).sum(axis=0)
    slope, first, rise, bulge = np.array([slope, first, rise, (whole - line) / bump]).take(k, axis=2)
    places = np.append(_GAUSS_NODES, 1)[:, None, None] * x
    flux = np.exp(slope * places) * (first + places * (rise + bulge * (1 - places)))
    return flux[-1], x * np.einsum("n,net->et", _GAUSS_WEIGHTS, flux[:-1])
