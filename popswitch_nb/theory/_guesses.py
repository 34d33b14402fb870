"""First guesses at an escape, one for each time at which it might be halfway between the orbits."""

import math

import numpy as np
from scipy.special import expit

from .._checks import Floats, Ints
from ..environment import Signal
from ._barrier import Barrier
from ._least_action import Trial, trial
from ._orbits import NotConverged, Orbits
from ._timeline import mean_phi, subdivide

MOST_STEPS = 400_000
# A path is followed for this many e-foldings on each side. Cutting it there costs exp(−2·8) of the action,
# or at extinction, where the momentum stays finite, exp(−13).
_REACH, _REACH_TO_EXTINCTION = 8.0, 13.0
_STEP = 0.12
"""The longest step, in relaxation times."""


class Guesses:
    """Paths that cross from one orbit to the other as a logistic curve, each in its own window of time.

    The curve's clock runs in proportion to the gap between the orbits. For a quadratic drift that makes it
    exactly the rate equation's way down, reversed.
    """

    def __init__(self, barrier: Barrier, signal: Signal, orbits: Orbits) -> None:
        self._barrier, self._signal = barrier, signal
        self._leaving, self._arriving = barrier.relaxation()
        reach = _REACH_TO_EXTINCTION if barrier.absorbing else _REACH
        gap, dt = (orbits.unstable - orbits.stable) / barrier.width, np.diff(orbits.t)
        ticks = dt * (gap[1:] + gap[:-1]) / 2
        clocks = np.array(
            [self._leaving * ticks, orbits.attraction, self._arriving * ticks, orbits.repulsion]
        )
        self.periodic = signal.periodic
        turns = _turns_needed(clocks[:3] if orbits.over.any() else clocks, reach) if self.periodic else 0

        def repeated(at_nodes: Floats) -> Floats:
            return np.append(np.tile(at_nodes[:-1], 2 * turns + 1), at_nodes[-1])

        shifts = (orbits.t[-1] - orbits.t[0]) * np.arange(-turns, turns + 1)
        self._t = t = np.append(shifts[:, None] + orbits.t[:-1], shifts[-1] + orbits.t[-1])
        self._stable, self._unstable = repeated(orbits.stable), repeated(orbits.unstable)
        self._pace = np.tile(np.abs(clocks).max(axis=0) / dt, 2 * turns + 1)
        readings = np.pad(np.tile(clocks, 2 * turns + 1), ((0, 0), (1, 0))).cumsum(axis=1)
        self._clock = readings[0] / self._leaving

        nodes = turns * len(dt) + _spread(signal, orbits.t, ticks * max(self._leaving, self._arriving), gap)
        starts = np.min([np.interp(r[nodes] - _REACH, np.maximum.accumulate(r), t) for r in readings[:2]], 0)
        floors = np.minimum.accumulate(readings[2:, ::-1], axis=1)[:, ::-1]
        ends = np.max(
            [np.interp(r[nodes] + reach, f, t) for r, f in zip(readings[2:], floors, strict=True)], 0
        )
        walls = np.append(t[repeated(orbits.over)], math.inf)
        ends = np.minimum(ends, walls[np.searchsorted(walls, t[nodes])])
        usable = (starts > t[0]) & (ends < t[-1]) & (ends > t[nodes]) & (starts < t[nodes])
        usable &= np.abs(t[nodes]) * self._pace[nodes] < 1e11
        if not usable.any():
            raise NotConverged.because("the drive is so slow or so late that floats cannot resolve the times")
        self._nodes, self._starts, self._ends = nodes[usable], starts[usable], ends[usable]

    def __len__(self) -> int:
        return len(self._nodes)

    def path(self, index: int) -> tuple[Trial, int]:
        """One guess, and the node at which it is halfway."""
        node, start, end = self._nodes[index], self._starts[index], self._ends[index]
        margin = 1e-6 * (end - start)
        first, last = np.searchsorted(self._t, [start + margin, end - margin])
        first, last = min(first, node), max(last, node + 1)
        t = np.concatenate([[start], self._t[first:last], [end]])
        parts = np.ceil(np.diff(t) * self._pace[first - 1 : last] / _STEP)
        if parts.sum() > MOST_STEPS:
            raise NotConverged.because(f"it needs more than {MOST_STEPS:,} steps")
        t = subdivide(t, np.maximum(parts, 1).astype(np.int64))
        stable, unstable, clock = (
            np.interp(t, self._t[first - 1 : last + 1], values[first - 1 : last + 1])
            for values in (self._stable, self._unstable, self._clock)
        )
        clock -= self._clock[node]
        to_go = expit(-clock * np.where(clock < 0, self._leaving, self._arriving))
        short = 0.0 if self._barrier.absorbing else to_go[-1]  # extinction is only approached
        to_go = np.maximum((to_go - short) / (to_go[0] - short), 1e-12)
        q = np.maximum(unstable + (stable - unstable) * to_go, 1e-30)
        return trial(self._barrier.rates, t, mean_phi(self._signal, t), q), int(
            np.searchsorted(t, self._t[node])
        )


def _turns_needed(clocks: Floats, reach: float) -> int:
    """How many periods on each side a window may take up."""
    gains = clocks.sum(axis=1)
    setbacks = np.maximum(-clocks, 0).sum(axis=1)
    turns = np.max((reach + setbacks) / gains) if gains.min() > 0 else math.inf
    if 2 * turns * clocks.shape[1] > MOST_STEPS:
        raise NotConverged.because(
            f"the escape lasts so many periods that it needs over {MOST_STEPS:,} steps"
        )
    return int(turns) + 2


def _spread(signal: Signal, t: Floats, ticks: Floats, gap: Floats) -> Ints:
    """Nodes about half a relaxation time apart, at least a few a period, and the one at the narrowest gap."""
    total = ticks.sum()
    spacing = min(0.6, total / (8 if total > 1 else 2)) if signal.periodic else 0.6
    _, nodes = np.unique(np.floor((np.cumsum(ticks) - ticks) / spacing), return_index=True)
    # Far from the features of a slow drive the intervals are long, and only the level of φ matters.
    level = np.round(50 * mean_phi(signal, t) / np.ptp(signal.bounds))
    repeats = (ticks > 0.6) & (np.roll(ticks, 1) > 0.6) & (level == np.roll(level, 1))
    return np.union1d(nodes[~repeats[nodes]], [gap[:-1].argmin()])
