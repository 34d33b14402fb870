"""The optimal path under any drive, found numerically. It is not in the paper.

1. The drive turns the stable point and the saddle into two orbits (orbits.py).
2. Guesses cross from one to the other, at times spread over the drive.
3. Newton's method takes each to a minimum of the action (least_action.py), and the best are refined.

With several species this is done for each route of the constant environment (routes.py).
"""

import functools
import math

import numpy as np
from scipy.special import expit

from .._support import Floats, Ints, Refusal
from ..environment import Environment, Forcing, subdivided
from ..model import Model
from .barrier import require_sloping_end
from .common import OTHER_ENGINES, NotConverged, Path, mean_phi, require_no_noise, require_periodic, resampled
from .fast import shaken_path
from .formulas import formulas_of, rates_and_forcing
from .least_action import Descent, TrialPath, most_steps
from .orbits import Orbits, find_orbits, orbits_of
from .routes import Escape, Route, escapes_of, require_threshold_after, routes_of, whole_path

_MOST_GUESSES = 80
# A path is followed for this many e-foldings on each side. Cutting it there costs exp(−2·8) of the action,
# or at extinction, where the momentum stays finite, exp(−13).
_REACH, _REACH_TO_EXTINCTION = 8.0, 13.0
_STEP = 0.12
"""The longest step, in relaxation times."""


class Guesses:
    """Paths that cross from one orbit to the other as a logistic curve, each in its own window of time.

    The curve's clock runs in proportion to the gap between the orbits. For a quadratic drift that makes it
    exactly the rate equation's way down, reversed. With several species they take the shape of a route.
    """

    def __init__(self, way: Escape, descent: Descent, orbits: Orbits) -> None:
        self._route = way if isinstance(way, Route) else None
        barrier = way.gate if isinstance(way, Route) else way
        self.descent, forcing, self._absorbing = descent, descent.forcing, barrier.absorbing
        leaving, arriving = barrier.relaxation()
        self._leaving, self._arriving = leaving, arriving
        self._reach = reach = _REACH_TO_EXTINCTION if barrier.absorbing else _REACH
        fastest = max(leaving, arriving, self._route.pace if self._route else 0.0)
        width = np.linalg.norm(barrier.ends[1] - barrier.ends[0])
        gap = np.linalg.norm(orbits.unstable - orbits.stable, axis=1) / width
        dt = np.diff(orbits.t)
        ticks = dt * (gap[1:] + gap[:-1]) / 2
        # The e-foldings in each interval: of the guess and of the orbit, before the crossing and after it.
        clocks = np.array([leaving * ticks, orbits.attraction, arriving * ticks, orbits.repulsion])
        running = clocks[:3] if orbits.over.any() else clocks
        turns = _turns_needed(running, 1.5 * reach) if forcing.periodic else 0

        # Go round the period. After a passing change too, both orbits end where they began.
        laps, index = np.divmod(np.arange(-turns * len(dt), (turns + 1) * len(dt) + 1), len(dt))
        self._t = t = orbits.t[index] + laps * np.ptp(orbits.t)
        self._stable, self._unstable, over = orbits.stable[index], orbits.unstable[index], orbits.over[index]
        # A saddle of several species can repel far faster than a path nears it. `refined` checks the steps.
        busiest = np.abs(clocks * [[1], [1], [1], [0.25 if self._route else 1]]).max(axis=0)
        self._pace = (np.maximum(busiest, fastest * ticks) / dt)[index]
        self._readings = np.pad(clocks[:, index[:-1]], ((0, 0), (1, 0))).cumsum(axis=1)
        self._clock = self._readings[0] / leaving
        self._walls = t[1:][over[1:] & ~over[:-1]]
        self._wall = orbits.unstable[orbits.over][0, 0] if orbits.over.any() else math.nan

        nodes = turns * len(dt) + _spread(forcing, orbits.t, ticks * fastest, gap)
        starts, ends = self._windows(t[nodes], t[nodes], _REACH, reach)
        if self._walls.size:  # an escape may also end at the wall, whenever the unstable orbit reaches that
            turn = np.searchsorted(self._walls, [t[nodes], ends], side="right")
            pairs = [(i, end) for i, (a, b) in enumerate(turn.T) for end in (*self._walls[a:b][:30], ends[i])]
            which, ends = np.array([i for i, _ in pairs]), np.array([end for _, end in pairs])
            nodes, starts = nodes[which], starts[which]
        inside = (starts > t[0]) & (ends < t[-1]) & (ends > t[nodes]) & (starts < t[nodes])
        late, gaps = np.abs(t[nodes]) * self._pace[nodes] >= 1e11, gap[index[nodes]]
        usable = inside & ~late
        # A guess that is too late for floats may be dropped only if an earlier one has as narrow a gap.
        if not usable.any() or gaps[~late].min() > 1.0001 * gaps.min():
            raise NotConverged("the drive is so slow or so late that floats cannot resolve the times")
        self._nodes, self._starts, self._ends = nodes[usable], starts[usable], ends[usable]
        self.count = len(self._nodes)

    def path(self, index: int) -> tuple[TrialPath, float]:
        """One guess, and the time at which it is halfway."""
        node = self._nodes[index]
        t = self._steps(self._starts[index], self._ends[index])
        clock = np.interp(t, self._t, self._clock) - self._clock[node]
        to_go = expit(-clock * np.where(clock < 0, self._leaving, self._arriving))
        short = 0.0 if self._absorbing else to_go[-1]  # extinction is only approached
        to_go = np.maximum((to_go - short) / (to_go[0] - short), 1e-12)
        q = self._between_orbits(t, to_go)
        if self._route:
            (stable, saddle), share = self._route.gate.ends, to_go[1:-1, None]
            # A slight skew lets the path leave a line of symmetry that only the drive makes unfavourable.
            skew = 1 + 0.1 * share * (1 - share) * np.linspace(-1, 1, len(stable))
            q[1:-1] *= skew * self._route.q(clock[1:-1]) / (saddle + (stable - saddle) * share)
        return self.descent.trial(t, q), self._t[node]

    def widened(self, path: TrialPath) -> TrialPath:
        """The same path with more room, if it spends its action too near an end of its window."""
        busy = path.when_spent(0.02, 0.98)
        (start,), (end,) = self._windows(busy[:1], busy[1:], _REACH / 2, self._reach / 2)
        first, last = path.t[0], path.t[-1]
        end = last if self.ends_at_wall(path) else end
        before = self._steps(start, first)[:-1] if start < first - (path.t[1] - first) else np.empty(0)
        after = self._steps(last, end)[1:] if end > last + (last - path.t[-2]) else np.empty(0)
        if not (before.size or after.size):
            return path
        stable, unstable = (resampled(last, self._t, orbit) for orbit in (self._stable, self._unstable))
        to_go = math.dist(path.q[-1], unstable) / math.dist(stable, unstable)
        clock = np.interp(after, self._t, self._clock) - np.interp(last, self._t, self._clock)
        tail = self._between_orbits(after, to_go * np.exp(-self._arriving * clock))
        q = np.concatenate([self._between_orbits(before, np.ones(before.shape)), path.q, tail])
        return self.descent.trial(np.concatenate([before, path.t, after]), q)

    def ends_at_wall(self, path: TrialPath) -> bool:
        """Whether the path ends at the threshold, and not on the unstable orbit."""
        return bool(abs(path.q[-1, 0] - self._wall) < 1e-9 * np.ptp(path.q))

    def arriving_later(self, path: TrialPath, delay: float) -> TrialPath:
        """The same path stretched to end later, by so many relaxation times."""
        start, end = path.t[0], path.t[-1]
        t = self._steps(start, np.clip(end + delay / self._arriving, (start + end) / 2, self._t[-1]))
        unstretched = start + (t - start) * (end - start) / (t[-1] - start)
        return self.descent.trial(t, resampled(unstretched, path.t, path.q))

    def _windows(self, first: Floats, last: Floats, before: float, after: float) -> tuple[Floats, Floats]:
        """The times so many e-foldings before `first` and after `last`, by the slowest of the clocks."""
        t, early, late = self._t, self._readings[:2], self._readings[2:]
        # A clock can run backwards for a while, so each is read by its envelope.
        upper, lower = np.maximum.accumulate(early, axis=1), np.minimum.accumulate(late[:, ::-1], axis=1)
        starts = [np.interp(np.interp(first, t, early[i]) - before, upper[i], t) for i in (0, 1)]
        ends = [np.interp(np.interp(last, t, late[i]) + after, lower[i, ::-1], t) for i in (0, 1)]
        return np.min(starts, axis=0), np.max(ends, axis=0)

    def _steps(self, start: float, end: float) -> Floats:
        margin = 1e-6 * (end - start)
        first, last = np.searchsorted(self._t, [start + margin, end - margin])
        t = np.concatenate([[start], self._t[first:last], [end]])
        parts = np.ceil(np.diff(t) * self._pace[first - 1 : last] / _STEP)
        if parts.sum() > (most := most_steps(self._stable.shape[1])):
            raise NotConverged(f"it needs more than {most:,} steps")
        return subdivided(t, np.maximum(parts, 1).astype(np.int64))

    def _between_orbits(self, t: Floats, to_go: Floats) -> Floats:
        stable, unstable = (resampled(t, self._t, orbit) for orbit in (self._stable, self._unstable))
        q = unstable + (stable - unstable) * to_go[:, None]
        return np.maximum(q, self.descent.rates.lowest * (1 + 1e-11) + 1e-30)


def _turns_needed(clocks: Floats, reach: float) -> int:
    """How many periods on each side a window may take up."""
    gains = clocks.sum(axis=1)
    setbacks = np.maximum(-clocks, 0).sum(axis=1)
    turns = np.max((reach + setbacks) / gains) if gains.min() > 0 else math.inf
    if 2 * turns * clocks.shape[1] > most_steps(1):
        raise NotConverged("the escape lasts so many periods that it needs too many steps")
    return int(turns) + 2


def _spread(forcing: Forcing, t: Floats, ticks: Floats, gap: Floats) -> Ints:
    """Nodes about half a relaxation time apart, at least a few a period, and the one at the narrowest gap."""
    total = ticks.sum()
    spacing = min(0.6, total / (8 if total > 1 else 2)) if forcing.periodic else 0.6
    _, nodes = np.unique(np.floor((np.cumsum(ticks) - ticks) / spacing), return_index=True)
    # Far from the features of a slow drive the intervals are long, and only the level of φ matters.
    phi = mean_phi(forcing, t)
    level = np.round(50 * phi / (np.ptp(phi, axis=1, keepdims=True) + 1e-300))
    repeats = (ticks > 0.6) & (np.roll(ticks, 1) > 0.6) & (level == np.roll(level, 1, axis=1)).all(axis=0)
    return np.union1d(nodes[~repeats[nodes]], [gap[:-1].argmin()]).astype(np.int64)


def optimal_path(model: Model, env: Environment | None = None) -> Path:
    """The most likely way over the barrier, for any model and any drive, at any amplitude.

    It minimises the action S = ∫(p·q̇ − H) dt (Eq. 14) over all paths from the stable state to the
    barrier, and over the time at which they cross. The switching rate, or the probability that a
    temporary change adds, goes as exp(−N·S). The action is good to 1e-3 of itself, or to 1e-6·S₀ if that
    is more.

    Returns
    -------
    Path
        With `.action`, and `.q` and `.p` at the times `.t`. These are the drive's own times, so
        `env(path.t)` is what the path feels; they may be negative. Under a periodic drive the path crosses
        in or next to the first period, and any shift by whole periods is as good. With several species,
        `.q` and `.p` have a last axis in the order of `model.species`.

        Where the drive alone carries the population over, the action and `.p` are 0, and `.q` solves the
        rate equation until it is across, or for 30,000 steps.

    Raises
    ------
    ValueError
        If the search has not converged.
    """
    rates, forcing = rates_and_forcing(model, env)
    require_no_noise(forcing, "optimal_path")
    require_periodic(forcing, "optimal_path", or_passing=True)
    if env is None or forcing.constant:
        return escapes_of(rates)[0].path()
    if len(model.species) == 1:
        barrier = formulas_of(rates)
        require_sloping_end(barrier)
        return shaken_path(barrier, forcing) or _along(barrier, forcing, find_orbits(barrier, forcing))
    paths = {route: _along(route, forcing, orbits_of(route, forcing, env)) for route in routes_of(rates)}
    best = min(paths, key=lambda route: paths[route].action)
    if paths[best].action and not best.gate.switches:
        raise Refusal(f"This drive takes most runs to another stable state first; use {OTHER_ENGINES}.")
    return paths[best]


def _along(way: Escape, forcing: Forcing, orbits: Orbits | Path) -> Path:
    """The best path from one orbit to the other."""
    if isinstance(orbits, Path):
        return orbits
    rates, descent = way.rates, Descent(way.rates, forcing, negligible=1e-3 * way.action)
    best = min(map(descent.refined, _search(Guesses(way, descent, orbits))), key=lambda path: path.action)
    if isinstance(way, Route):
        require_threshold_after(rates, best)
        rates.require_light_tail(rates.at(best.middles[1], tuple(best.phi)), best.p)
    return whole_path(rates, best.action, *best.middles, best.p)


def _search(guesses: Guesses) -> list[TrialPath]:
    """The paths that may be the best one, each at a local minimum.

    Under a strong drive a guess says little about the minimum that it leads to, so guesses from all over
    the drive are followed down. Under a weak or slow one a free path slides along in time too easily for
    Newton's method to place it, so each is first pinned at its halfway point. Every other guess is tried,
    and then the two beside the best.
    """
    count, descend = guesses.count, guesses.descent.minimise
    guess = functools.lru_cache(maxsize=2 * _MOST_GUESSES)(guesses.path)

    @functools.cache
    def pinned(index: int) -> TrialPath:
        path, halfway = guess(index)
        return descend(path, tolerance=1e-5, pin=halfway, steps=30)[0]

    def settled(path: TrialPath) -> TrialPath:
        for _ in range(8):
            solved = descend(path, tolerance=1e-7)[0]
            if math.isinf(solved.action) or (path := guesses.widened(solved)) is solved:
                break
        delay = 0.5
        while guesses.ends_at_wall(solved) and abs(delay) > 0.005:  # the time of arrival is free there
            other = descend(guesses.arriving_later(solved, delay), tolerance=1e-6)[0]
            if other.action < solved.action * (1 - 1e-6):
                solved = other
            else:
                delay *= -0.7
        return solved

    survey = sorted(range(0, count, 2 if count > 12 else 1), key=lambda i: guess(i)[0].action)[:_MOST_GUESSES]
    best = min(survey, key=lambda i: pinned(i).action)
    # Where pinning hardly improved on a guess, the drive is weak or slow there, and freeing it can wait.
    strong = {i for i in survey if pinned(i).action < 0.98 * guess(i)[0].action}
    paths = [descend(pinned(i), tolerance=1e-3, steps=20)[0] if i in strong else pinned(i) for i in survey]
    paths += [pinned(i % count) for i in (best - 1, best, best + 1)]
    promising = _distinct_best(paths, within=0.1, most=5)
    return _distinct_best([settled(path) for path in promising], within=0.01, most=3)


def _distinct_best(paths: list[TrialPath], within: float, most: int) -> list[TrialPath]:
    """The best few, within a fraction of the least action. Paths that peak at one time count as one."""
    chosen: list[TrialPath] = []
    peaks: list[float] = []
    for path in sorted(paths, key=lambda path: path.action):
        if chosen and (len(chosen) == most or not path.action <= (1 + within) * chosen[0].action):
            break
        if math.isinf(path.action):
            raise NotConverged("every first guess meets a negative or undefined rate")
        peak = float(path.costs @ path.t[1:] / max(path.action, 1e-300))
        if all(abs(peak - other) > 0.01 * (path.t[-1] - path.t[0]) for other in peaks):
            chosen.append(path)
            peaks.append(peak)
    return chosen
