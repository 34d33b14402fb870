"""What the two fixed points become under a drive: a stable orbit and an unstable one.

For one species both are found by following the rate equation, the second backwards in time. A saddle of
several species repels in both directions of time, so there the orbits solve a boundary-value problem.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm, qr
from scipy.sparse import bsr_array
from scipy.sparse.linalg import spsolve

from .._support import Floats, checkpoint
from ..deterministic import trajectory
from ..environment import Environment
from ..environment.forcing import Forcing
from ..environment.sampling import subdivided
from ..environment.signal import Signal, repeated
from .barrier import Barrier, fixed_points_at
from .common import NotConverged, Path, mean_phi, phi_taken, span_of
from .jumps import JumpRates, Jumps
from .least_action import moved
from .routes import Gate, Route, slopes

_CELLS = 512  # of the table of the drift
_LONGEST_CROSSING = 30_000  # steps


@dataclass(frozen=True)
class Orbits:
    """The two orbits, as [time, species]. An escape leaves the first and ends on the second."""

    t: Floats
    stable: Floats
    unstable: Floats
    attraction: Floats
    """For each interval, ln of the factor by which neighbours close in on the stable orbit."""
    repulsion: Floats
    """The same for moving away from the unstable one."""
    over: Any
    """The times at which the unstable orbit is at the far wall, where a run counts as across."""


# Times that resolve a drive, in a number that hardly grows however slow the drive is.


def _timeline(rates: JumpRates, ends: Floats, relaxation: Sequence[float], forcing: Forcing) -> Floats:
    """Times over one period, or from long before a once-only change to long after it.

    They include every jump, crowd at the drive's jumps, kinks and extremes, and thin out far from them.
    `ends` are the stable point and the saddle, and `relaxation` the rates of return to them.
    """
    signals = [signal.shifted(delay) for _, signal, delay in forcing.parts]
    slowest, fastest = min(relaxation), max(relaxation)
    q, phi = np.linspace(ends[0], ends[1], 17), phi_taken(forcing, 5)
    jumps = rates.at(q, tuple(np.pad(phi, ((0, 0), (1, 0)))[:, :, None]))
    push = (Jumps(abs(jumps.sizes), abs(jumps.rates - jumps.rates[:, :1])).drift / span_of(ends)).max()
    longest_step = min(signal.period for signal in signals) / 24
    finest = min(0.25 / max(fastest, push), longest_step)
    linear = rates.is_linear(q, phi)
    marks, *others = (_features(signal, finest, linear) for signal in signals)
    if others and forcing.periodic:
        each = zip([marks, *others], signals, strict=True)
        repeats = [repeated(own % s.period, s.period, 0, forcing.period) for own, s in each]
        marks = np.union1d(np.concatenate(repeats), [0, forcing.period])
    if not forcing.periodic:
        first, last = min(s.support[0] for s in signals), max(s.support[1] for s in signals)
        marks = np.unique(np.concatenate([marks, *others]))
        inside = marks[(marks > first) & (marks < last)]
        marks = np.concatenate([[first - 45 / slowest, first], inside, [last, last + 45 / slowest]])
    distances, longest = [0.0], np.diff(marks).max()
    while (d := distances[-1]) < longest / 2:
        step = max(min(finest + 0.2 * d, 0.25 / fastest), 0.04 * d)
        distances.append(d + min(step, longest_step))
    # Each interval is filled from both ends, at these distances shrunk a little to meet in the middle.
    offsets, half = np.array(distances), np.diff(marks) / 2
    counts = np.where(half < finest / 2, 0, np.searchsorted(offsets, half * (1 - 1e-9)))
    interval = np.repeat(np.arange(len(counts)), counts)
    j = np.arange(len(interval)) - (np.cumsum(counts) - counts)[interval]
    inward = offsets[j + 1] / offsets[counts[interval]] * half[interval]
    t = np.unique(np.concatenate([marks, marks[interval] + inward, marks[interval + 1] - inward]))
    distinct = np.diff(t) > np.maximum(1e-7 * finest, 1e-14 * np.abs(t[1:]))
    return np.concatenate([t[:1], t[1:][distinct][:-1], t[-1:]])


def _features(signal: Signal, finest: float, linear: bool) -> Floats:
    """The times of a signal's jumps, kinks or extremes."""
    if signal.amplitude:
        first = (math.pi / 2 - signal.phase) % math.pi / signal.omega
        return np.linspace(first, first + signal.period, 3)
    pieces = signal.breaks[np.isfinite(signal.edges[signal.breaks])]
    marks, span = signal.edges[pieces], np.ptp(signal.bounds)
    before = np.append(0.0, signal.levels + signal.slopes * signal.widths)[pieces]
    after = np.append(signal.levels, np.inf)[pieces]
    # Kinks that are closer together than the population can follow are averaged over, if that is exact.
    kept = (np.abs(after - before) > 1e-6 * span) | (np.diff(np.floor(8 * marks / finest), prepend=-1) > 0)
    if not linear:
        kept |= np.diff(np.floor(24 * np.abs(np.diff(before, prepend=0)).cumsum() / span), prepend=-1) > 0
    return np.asarray(marks[kept])


# One species.


def find_orbits(barrier: Barrier, forcing: Forcing) -> Orbits | Path:
    """The orbits, or the way over, at no cost, if the drive leaves no barrier between them."""
    flow = _LineFlow(barrier, forcing)
    t = _timeline(barrier.rates, barrier.ends, barrier.relaxation(), forcing)
    found = _orbits_on(flow, forcing, t, parts=1 + 200 // len(t))
    narrow = isinstance(found, Path) or np.min((found.unstable - found.stable) / barrier.width) < 0.3
    if narrow:  # whether they meet is a finer question
        return _orbits_on(flow, forcing, t, parts=2 + 1500 // len(t))
    return found


class _Stepped(NamedTuple):
    z: Floats
    stretch: Floats
    """For each interval, ln of the factor by which neighbouring solutions move apart."""


class _LineFlow:
    """The rate equation in z, the distance still to go to the unperturbed saddle, between two walls.

    Stepping cannot be vectorised, and calling a user's rates on single numbers is slow. So the drift is
    tabulated once, as a cubic in each cell: one term for φ = 0, and a few more whose weights follow φ.
    """

    def __init__(self, barrier: Barrier, forcing: Forcing) -> None:
        rates, model = barrier.rates, barrier.rates.model
        self.barrier, self.width, self.sign = barrier, abs(barrier.width), barrier.sign
        self.far = 0.0 if barrier.absorbing else -self.sign * (self._far_wall() - barrier.saddle)
        extremes = phi_taken(forcing, 2 if rates.coupled and len(forcing.parts) == 1 else 33)
        retreats = fixed_points_at(barrier, extremes)
        lost = np.isnan(retreats[0]) & ~retreats[2]  # pushed back without end
        limit = 0.0 if self.sign > 0 else 10 * max(model.fixed_points)
        ends = np.append(np.where(lost, limit, retreats[0]), barrier.stable)
        self.back = float(np.nanmax(self.sign * (barrier.saddle - ends)))
        z = np.linspace(self.far, self.back, _CELLS + 1)
        q = np.maximum(self.q(z), 0)
        unperturbed = barrier.drift(q)
        if rates.coupled:
            terms = np.array([rates.gains(q, barrier.phi, i).drift for i in range(len(barrier.phi))])
        else:
            terms = rates.drift(q, tuple(extremes[:, :, None])) - unperturbed
        if not (np.isfinite(unperturbed).all() and np.isfinite(terms).all()):
            raise NotConverged.because(
                "the rates are undefined somewhere that the drive takes the population"
            )
        self._pivots: Floats | None = None
        if not rates.coupled:  # the change of the drift at a few points gives it at all the others
            _, triangle, order = qr(terms, mode="economic", pivoting=True)
            sizes = np.abs(np.diagonal(triangle))
            rank = int((sizes > 1e-9 * sizes[0] + 1e-13 * np.abs(unperturbed).max()).sum())
            self._pivots = q[order[:rank]]
            terms = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, np.argsort(order)])
        drifts = -self.sign * np.vstack([unperturbed, terms])
        if barrier.absorbing:
            drifts[:, 0] = 0
        cubics = CubicSpline(z, drifts.T).c.transpose(1, 2, 0)
        self._unperturbed, self._terms = cubics[:, 0].tolist(), cubics[:, 1:].tolist()

    def weights(self, phi: Floats) -> Floats:
        """The weight of each term, as a row for each column of `phi`."""
        if self._pivots is None:
            return phi.T
        drift = self.barrier.rates.drift(self._pivots, tuple(phi[:, :, None]))
        return np.asarray(drift - self.barrier.drift(self._pivots))

    def _far_wall(self) -> float:
        """The threshold, if it lies on the slope beyond the barrier, and otherwise a point on that slope."""
        saddle, rates = self.barrier.saddle, self.barrier.rates
        beyond = [q for q in rates.model.stable_points if self.sign * (q - saddle) > 0]
        foot: float = min(beyond, default=3 * saddle) if self.sign > 0 else max(beyond, default=0.0)
        threshold = rates.threshold / rates.N
        if self.width / 4 <= self.sign * (threshold - saddle) < abs(foot - saddle):
            return threshold
        return float(saddle + foot) / 2

    def q(self, z: Floats) -> Floats:
        return np.asarray(self.barrier.saddle - self.sign * z)

    def run(self, z: float, durations: Floats, weights: Floats, direction: int) -> _Stepped:
        """Step forwards or backwards in time. Each step solves the linearised equation, so it can be long."""
        checkpoint()
        far, back, width, unperturbed, terms = self.far, self.back, self.width, self._unperturbed, self._terms
        cell = (back - far) / _CELLS
        path, stretches = [z], []
        for left, row in zip(durations[::direction].tolist(), weights[::direction].tolist(), strict=True):
            stretch = 0.0
            while left > 0:
                i = min(int((z - far) / cell), _CELLS - 1)
                x, (c3, c2, c1, c0) = z - far - i * cell, unperturbed[i]
                for j, (b3, b2, b1, b0) in enumerate(terms[i]):
                    w = row[j]
                    c3, c2, c1, c0 = c3 + w * b3, c2 + w * b2, c1 + w * b1, c0 + w * b0
                speed = direction * (((c3 * x + c2) * x + c1) * x + c0)
                slope = direction * ((3 * c3 * x + 2 * c2) * x + c1) or 1e-300
                if speed == 0 or (z == far and speed < 0) or (z == back and speed > 0):
                    stretch += slope * left if speed == 0 else -abs(slope) * left
                    break
                # Go no further in one step than the linearisation holds.
                reach = 0.02 * max(width, abs(z) - width) * slope / abs(speed)
                time = min(left, math.log1p(reach) / slope) if reach > -1 else left
                z = min(max(z + speed * math.expm1(min(slope * time, 700)) / slope, far), back)
                stretch += slope * time
                left -= time
            path.append(z)
            stretches.append(stretch)
        return _Stepped(np.array(path[::direction]), np.array(stretches[::direction]))

    def cycle(self, durations: Floats, weights: Floats, direction: int) -> _Stepped | None:
        """The periodic solution that attracts in this direction of time, by Newton's method on a period.

        None if the population runs into the opposite wall instead.
        """
        z = self.back if direction > 0 else self.far
        for _ in range(300):
            run = self.run(z, durations, weights, direction)
            if (run.z == self.far).any() if direction > 0 else z == self.back:
                return None
            moved = run.z[-1 if direction > 0 else 0] - z
            held = not self.barrier.absorbing and (run.z[1:-1] == self.far).any()
            pull = 1.0 if held else -math.expm1(min(run.stretch.sum(), 0))
            limit = max(abs(moved), 0.1 * max(self.width, abs(z) - self.width))
            step = math.copysign(min(abs(moved) / max(pull, 1e-300), limit), moved)
            if self.barrier.absorbing:
                step = max(step, min(moved, -0.9 * z))
            if abs(step) < 1e-6 * (max(z, 1e-3 * self.width) if self.barrier.absorbing else self.width):
                return run
            z = min(max(z + step, self.far), self.back)
        raise NotConverged.because("the rate equation settles on no periodic orbit")


def _orbits_on(flow: _LineFlow, forcing: Forcing, coarse: Floats, parts: int) -> Orbits | Path:
    t = subdivided(coarse, np.full(len(coarse) - 1, parts))
    durations, weights, period = np.diff(t), flow.weights(mean_phi(forcing, t)), forcing.period
    stable: _Stepped | None
    unstable: _Stepped | None
    if math.isinf(period):
        stable, unstable = flow.run(flow.width, durations, weights, 1), flow.run(0.0, durations, weights, -1)
    elif (stable := flow.cycle(durations, weights, 1)) is None:
        return _crossing(flow, t, weights, period)
    elif flow.barrier.absorbing:
        unstable = flow.run(0.0, durations, weights, -1)
    elif (unstable := flow.cycle(durations, weights, -1)) is None:
        return _crossing(flow, t, weights, period)
    gap = (stable.z - unstable.z) / flow.width
    if gap.min() < 0 or (stable.z == flow.far).any():
        return _crossing(flow, t, weights, period)
    # The action falls as the square of the gap or faster, and in proportion to it at extinction.
    if gap.min() < (1e-7 if flow.barrier.absorbing else 1e-4):
        return Path(0.0, t, flow.q(np.where(t <= t[gap.argmin()], stable.z, unstable.z)), np.zeros(t.shape))
    return Orbits(
        t=coarse,
        stable=flow.q(stable.z[::parts, None]),
        unstable=flow.q(unstable.z[::parts, None]),
        attraction=-stable.stretch.reshape(-1, parts).sum(axis=1),
        repulsion=-unstable.stretch.reshape(-1, parts).sum(axis=1),
        over=(unstable.z[::parts] == flow.far) & (not flow.barrier.absorbing),
    )


def _crossing(flow: _LineFlow, t: Floats, weights: Floats, period: float) -> Path:
    """The rate equation's solution from the stable point, period by period until it is across."""
    times, path = [t[:1]], [np.array([flow.width])]
    for turn in range(1 + _LONGEST_CROSSING // len(t) if math.isfinite(period) else 1):
        z = flow.run(path[-1][-1], np.diff(t), weights, 1).z[1:]
        across = np.flatnonzero(z <= flow.far + 1e-6 * flow.width)
        count = across[0] + 1 if across.size else len(z)
        times.append(t[1 : count + 1] + turn * (t[-1] - t[0]))
        path.append(z[:count])
        if across.size:
            break
    q = flow.q(np.concatenate(path))
    return Path(0.0, np.concatenate(times), q, np.zeros(q.shape))


# Several species.


def orbits_of(route: Route, forcing: Forcing, env: Environment) -> Orbits | Path:
    """The orbits at the two ends of a route, or the way over if the drive alone reaches the threshold."""
    gate = route.gate
    t = _timeline(gate.rates, gate.ends, (*gate.relaxation(), route.pace), forcing)
    t = subdivided(t, np.clip(np.ceil(2 * gate.turning * np.diff(t)), 1, 8).astype(np.int64))
    stable, unstable = (_orbit(gate, forcing, t, point) for point in gate.ends)
    lost = stable is None or stable[1].sum() >= 0
    if lost or unstable is None or unstable[1].sum() <= 0:
        if free := _unaided(gate, env, t, forcing.period):
            return free
        if lost or forcing.periodic:
            which = "stable state" if lost else "saddle"
            raise NotConverged.because(f"the {which} becomes no orbit that follows this drive")
        # The saddle is back once the change has passed, and a path must last until then.
        end = max(delay + signal.support[1] for _, signal, delay in forcing.parts)
        unstable = np.tile(gate.ends[1], (len(t), 1)), gate.arriving * np.diff(t) * (t[:-1] >= end)
    assert stable is not None
    return Orbits(t, stable[0], unstable[0], -stable[1], unstable[1], over=np.zeros(len(t), np.bool_))


def _orbit(gate: Gate, forcing: Forcing, t: Floats, point: Floats) -> tuple[Floats, Floats] | None:
    """The solution that repeats over the times `t`, and ln of how far its neighbours part in each interval.

    Newton's method solves the trapezoid rule for all intervals at once, while the drive is turned up
    from 0. The times of a passing change reach so far to both sides that it too may be taken to repeat.
    """
    dt, count = np.diff(t)[:, None], len(point)
    ends = np.arange(len(t)).repeat(2)[1:-1]  # of each interval in turn
    phi, signs = forcing.at(t[ends], (t[:-1] + dt[:, 0] / 2).repeat(2)), np.tile([-1, 1], len(dt))
    nodes, halves = ends % len(dt), dt.repeat(2, axis=0) / 2

    def solved(q: Floats, strength: float) -> tuple[Any, Any] | None:
        for _ in range(10):
            checkpoint()
            drift, jacobian = slopes(lambda x: gate.rates.at(x, tuple(strength * phi)).drift, q[nodes])
            if not np.isfinite(jacobian).all():
                return None
            blocks = signs[:, None, None] * np.eye(count) - halves[..., None] * jacobian
            misses = (halves * drift - signs[:, None] * q[nodes]).reshape(-1, 2, count).sum(axis=1)
            matrix = bsr_array((blocks, nodes, 2 * np.arange(len(t))))
            step = spsolve(matrix.tocsc(), misses.ravel()).reshape(q.shape)
            if (np.abs(step) <= 1e-5 * q + 1e-9 * gate.ends.max()).all():
                return q, (jacobian[::2] + jacobian[1::2]) / 2
            if not (np.abs(step) <= np.maximum(span_of(gate.ends) / 2, q / 4)).all():  # it may find another
                return None
            q = moved(q, step * (point > 0))
        return None

    q, strength, gain = np.tile(point, (len(dt), 1)), 0.0, 1.0
    while strength < 1:
        if found := solved(q, min(strength + gain, 1)):
            (q, jacobian), strength, gain = found, strength + gain, 1.5 * gain
        elif (gain := min(gain, 1 - strength) / 2) < 1e-3:
            return None
    # The frozen rates tell when neighbours part, and the Floquet multiplier how far they do in all.
    frozen, product, rest = np.linalg.eigvals(jacobian).real.max(axis=1), np.eye(count), 0.0
    for factor in expm((jacobian - frozen[:, None, None] * np.eye(count)) * dt[..., None]):
        product = factor @ product
        rest += math.log(size := np.abs(product).max())
        product /= size
    rest += math.log(np.abs(np.linalg.eigvals(product)).max())
    return np.vstack([q, q[:1]]), (frozen + rest / np.ptp(t)) * dt[:, 0]


def _unaided(gate: Gate, env: Environment, t: Floats, period: float) -> Path | None:
    """The rate equations' solution from the stable point, if it reaches the threshold."""
    rates = gate.rates
    if math.isfinite(period):
        turns = np.arange(min(3 + 50 / min(gate.relaxation()) / period, _LONGEST_CROSSING / len(t)))
        t = np.add.outer(period * turns, t[:-1]).ravel()
    names, t = rates.kinetics.species, t[t >= 0]
    start = dict(zip(names, rates.counts(gate.ends[0]).clip(0), strict=True))
    for part in (t[: 1 + len(t) // 16], t):  # a strong drive soon gets there
        q = trajectory(rates.model, env, t=part, q0=start)
        counts = q[:, [rates.model.species.index(name) for name in names]]
        for last in np.flatnonzero(rates.kinetics.switched(counts.round()) | np.isinf(counts).any(axis=1)):
            return Path(0.0, t[: last + 1], q[: last + 1], np.zeros(q[: last + 1].shape))
    return None
