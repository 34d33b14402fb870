"""What the two fixed points become under a drive: a stable orbit and an unstable one.

For one species both are found by following the rate equation, the second backwards in time. A saddle of
several species repels in both directions of time, so there the orbits solve a boundary-value problem.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm, qr
from scipy.sparse import bsr_array
from scipy.sparse.linalg import spsolve

from .._support import Floats, checkpoint
from ..deterministic import trajectory
from ..environment import Environment, Forcing, Signal, repeated, subdivided
from ..model import linearised
from .barrier import Barrier
from .common import NotConverged, Path, mean_phi, phi_taken, span_of
from .jumps import JumpRates, Jumps
from .least_action import moved
from .routes import Route

_CELLS = 512  # of the table of the drift
_LONGEST_CROSSING = 30_000  # steps


class Orbits(NamedTuple):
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
    first, last, rest = 0.0, forcing.period, 0.0
    if not forcing.periodic:
        first, last = min(s.support[0] for s in signals), max(s.support[1] for s in signals)
        rest = 45 / slowest
    inside = [repeated(_features(signal, finest, linear), signal.period, first, last) for signal in signals]
    marks = np.union1d(np.concatenate(inside), [first - rest, first, last, last + rest])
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


def _features(signal: Signal, finest: float, linear: bool) -> Any:
    """The times of a signal's jumps, kinks or extremes."""
    if signal.amplitude:
        first = (math.pi / 2 - signal.phase) % math.pi / signal.omega
        return first + np.array([0, signal.period / 2])
    pieces = signal.breaks[np.isfinite(signal.edges[signal.breaks])]
    marks, span = signal.edges[pieces], np.ptp(signal.bounds)
    before = np.append(0.0, signal.levels + signal.slopes * signal.widths)[pieces]
    after = np.append(signal.levels, np.inf)[pieces]
    # Kinks that are closer together than the population can follow are averaged over, if that is exact.
    kept = (np.abs(after - before) > 1e-6 * span) | (np.diff(np.floor(8 * marks / finest), prepend=-1) > 0)
    if not linear:
        kept |= np.diff(np.floor(24 * np.abs(np.diff(before, prepend=0)).cumsum() / span), prepend=-1) > 0
    return marks[kept]


# One species.


def find_orbits(barrier: Barrier, forcing: Forcing) -> Orbits | Path:
    """The orbits, or the way over, at no cost, if the drive leaves no barrier between them."""
    coarse = _timeline(barrier.rates, barrier.ends[:, None], barrier.relaxation(), forcing)
    # Where the orbits come near each other, whether they meet is a question for finer steps.
    for parts in (1 + 200 // len(coarse), 2 + 1500 // len(coarse)):
        flow = _LineFlow(barrier, forcing, subdivided(coarse, np.full(len(coarse) - 1, parts)))
        stable = flow.orbit(direction=1)
        unstable = stable and flow.orbit(direction=-1)
        gap = (stable.z - unstable.z) / flow.width if stable and unstable else np.zeros(1)
        if gap.min() > 0.3:
            break
    # The action falls as the square of the gap or faster, and in proportion to it at extinction.
    negligible = 1e-7 if barrier.absorbing else 1e-4
    if not (stable and unstable) or gap.min() < negligible or (stable.z == flow.far).any():
        return flow.crossing()
    return Orbits(
        t=coarse,
        stable=flow.q(stable.z[::parts, None]),
        unstable=flow.q(unstable.z[::parts, None]),
        attraction=-stable.stretch.reshape(-1, parts).sum(axis=1),
        repulsion=-unstable.stretch.reshape(-1, parts).sum(axis=1),
        over=(unstable.z[::parts] == flow.far) & (not barrier.absorbing),
    )


class _Stepped(NamedTuple):
    z: Floats
    stretch: Floats
    """For each interval, ln of the factor by which neighbouring solutions move apart."""


class _LineFlow:
    """The rate equation over the times `t`, in z, the distance still to go to the unperturbed saddle.

    z stays between two walls: `far`, beyond the saddle, and `back`, behind the stable point at any φ.

    Stepping cannot be vectorised, and calling a user's rates on single numbers is slow. So the drift is
    tabulated once. At any φ its values at a few pivots give it at all other points; QR finds the pivots.
    """

    def __init__(self, barrier: Barrier, forcing: Forcing, t: Floats) -> None:
        self.barrier, self.t, self.periodic = barrier, t, forcing.periodic
        rates, sign, self.width = barrier.rates, barrier.sign, abs(barrier.width)
        self.far = 0.0 if barrier.absorbing else sign * (barrier.saddle - _far_wall(barrier))
        phi = phi_taken(forcing, 33)
        retreats, _, gone = barrier.fixed_points_at(phi)
        # Some φ push the population back without end.
        retreats[np.isnan(retreats) & ~gone] = 0.0 if sign > 0 else 10 * max(rates.model.fixed_points)
        self.back = float(np.nanmax(sign * (barrier.saddle - retreats), initial=self.width))
        z = np.linspace(self.far, self.back, _CELLS + 1)
        q = np.maximum(self.q(z), 0)
        drifts = np.vstack([barrier.drift(q), rates.drift(q, tuple(phi[:, :, None]))])
        if not np.isfinite(drifts).all():
            raise NotConverged("the rates are undefined where the drive takes the population")
        drifts[:, 0] *= not barrier.absorbing  # rounding must not revive it
        _, triangle, order = qr(drifts, mode="economic", pivoting=True)
        rank = (np.abs(np.diagonal(triangle)) > 1e-13 * abs(triangle[0, 0])).sum()
        shapes = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, np.argsort(order)])
        # In an interval and a cell, ż is the cubic with the coefficients weights[interval] @ cubics[cell].
        self._cubics = CubicSpline(z, shapes.T).c.transpose(1, 2, 0)
        self._weights = -sign * rates.drift(q[order[:rank]], tuple(mean_phi(forcing, t)[:, :, None]))

    def q(self, z: Floats) -> Any:
        return self.barrier.saddle - self.barrier.sign * z

    def run(self, z: float, direction: int) -> _Stepped:
        """Step forwards or backwards in time. Each step solves the linearised equation, so it can be long."""
        checkpoint()
        far, back, width = self.far, self.back, self.width
        cell, durations = (back - far) / _CELLS, np.diff(self.t)[::direction].tolist()
        path, stretches = [z], []
        for left, weights in zip(durations, direction * self._weights[::direction], strict=True):
            stretch = 0.0
            while left > 0:
                i = min(int((z - far) / cell), _CELLS - 1)
                x, (c3, c2, c1, c0) = z - far - i * cell, weights.dot(self._cubics[i]).tolist()
                speed = ((c3 * x + c2) * x + c1) * x + c0
                slope = (3 * c3 * x + 2 * c2) * x + c1 or 1e-300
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

    def orbit(self, direction: int) -> _Stepped | None:
        """The solution that attracts in this direction of time. None if it runs into the opposite wall.

        Under a periodic drive, Newton's method finds the z that comes back after a period.
        """
        absorbing = self.barrier.absorbing
        if not self.periodic or (absorbing and direction < 0):
            return self.run(self.width if direction > 0 else 0.0, direction)
        z = self.back if direction > 0 else self.far
        for _ in range(300):
            run = self.run(z, direction)
            if (run.z == self.far).any() if direction > 0 else z == self.back:
                return None
            moved = run.z[-1 if direction > 0 else 0] - z
            held = not absorbing and (run.z[1:-1] == self.far).any()
            pull = 1.0 if held else -math.expm1(min(run.stretch.sum(), 0))
            limit = max(abs(moved), 0.1 * max(self.width, abs(z) - self.width))
            step = math.copysign(min(abs(moved) / max(pull, 1e-300), limit), moved)
            if absorbing:
                step = max(step, min(moved, -0.9 * z))
            if abs(step) < 1e-6 * (max(z, 1e-3 * self.width) if absorbing else self.width):
                return run
            z = min(max(z + step, self.far), self.back)
        raise NotConverged("the rate equation settles on no periodic orbit")

    def crossing(self) -> Path:
        """The solution from the stable point, period by period until it is across."""
        t, z, across = self.t[:1], np.array([self.width]), self.far + 1e-6 * self.width
        while len(t) == 1 or (self.periodic and z.min() > across and len(t) < _LONGEST_CROSSING):
            t = np.append(t, self.t[1:] + (t[-1] - self.t[0]))
            z = np.append(z, self.run(float(z[-1]), direction=1).z[1:])
        count = 1 + np.argmax(np.append(z[:-1] <= across, True))
        return Path(0.0, t[:count], self.q(z[:count]), np.zeros(count))


def _far_wall(barrier: Barrier) -> float:
    """The threshold, if it lies on the slope beyond the barrier, and otherwise a point on that slope."""
    saddle, rates = barrier.saddle, barrier.rates
    beyond = [q for q in rates.model.stable_points if barrier.sign * (q - saddle) > 0]
    foot: float = min(beyond, default=3 * saddle) if barrier.sign > 0 else max(beyond, default=0.0)
    threshold = rates.threshold / rates.N
    on_the_slope = abs(barrier.width) / 4 <= barrier.sign * (threshold - saddle) < abs(foot - saddle)
    return threshold if on_the_slope else float(saddle + foot) / 2


# Several species.


def orbits_of(route: Route, forcing: Forcing, env: Environment) -> Orbits | Path:
    """The orbits at the two ends of a route, or the way over if the drive alone reaches the threshold."""
    gate = route.gate
    t = _timeline(route.rates, gate.ends, (*gate.relaxation(), route.pace), forcing)
    t = subdivided(t, np.clip(np.ceil(2 * gate.turning * np.diff(t)), 1, 8).astype(np.int64))
    stable, unstable = (_orbit(route, forcing, t, point) for point in gate.ends)
    lost = stable is None or stable[1].sum() >= 0
    if lost or unstable is None or unstable[1].sum() <= 0:
        if free := _unaided(route, env, t, forcing.period):
            return free
        if lost or forcing.periodic:
            which = "stable state" if lost else "saddle"
            raise NotConverged(f"the {which} becomes no orbit that follows this drive")
        # The saddle is back once the change has passed, and a path must last until then.
        end = max(delay + signal.support[1] for _, signal, delay in forcing.parts)
        unstable = np.tile(gate.ends[1], (len(t), 1)), gate.arriving * np.diff(t) * (t[:-1] >= end)
    assert stable is not None
    return Orbits(t, stable[0], unstable[0], -stable[1], unstable[1], over=np.zeros(len(t), np.bool_))


def _orbit(route: Route, forcing: Forcing, t: Floats, point: Floats) -> tuple[Floats, Floats] | None:
    """The solution that repeats over the times `t`, and ln of how far its neighbours part in each interval.

    Newton's method solves the trapezoid rule for all intervals at once, while the drive is turned up
    from 0. The times of a passing change reach so far to both sides that it too may be taken to repeat.
    """
    gate, dt, count = route.gate, np.diff(t)[:, None], len(point)
    ends = np.arange(len(t)).repeat(2)[1:-1]  # of each interval in turn
    phi, signs = forcing.at(t[ends], (t[:-1] + dt[:, 0] / 2).repeat(2)), np.tile([-1, 1], len(dt))
    nodes, halves = ends % len(dt), dt.repeat(2, axis=0) / 2

    def solved(q: Floats, strength: float) -> tuple[Any, Any] | None:
        for _ in range(10):
            checkpoint()
            drift, jacobian = linearised(lambda x: route.rates.at(x, tuple(strength * phi)).drift, q[nodes])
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


def _unaided(route: Route, env: Environment, t: Floats, period: float) -> Path | None:
    """The rate equations' solution from the stable point, if it reaches the threshold."""
    rates, gate = route.rates, route.gate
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
