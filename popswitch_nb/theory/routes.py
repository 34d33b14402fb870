"""Several species: the ways out of the metastable state in a constant environment.

H = 0 is one equation for several momenta, so it no longer gives the path, and the action is minimised
instead (least_action.py).

1. The rate equations lead from the start to its stable point. Followed from beside each unstable point, they
   tell which ones are gates: saddles on the rim of that basin, and states in which species have died out.
2. To each gate a straight path is tried, and paths bent to every side. The best one can leave a line of
   symmetry, as Maier and Stein found for diffusions, and a straight guess never would.
3. Each is relaxed on times that adapt to it, until more time and finer steps no longer change its action.
4. The least action wins, provided that its gate leads on to the threshold.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space, orth
from scipy.special import expit

from .._support import Floats, Refusal, checkpoint, warn_caller
from ..environment import Forcing, subdivided
from ..model import Kinetics, Model, Network, linearised, search_fixed_points
from .barrier import Barrier
from .common import OTHER_ENGINES, NotConverged, Path, span_of
from .formulas import formulas_of
from .jumps import JumpRates, Plane
from .least_action import Descent, TrialPath, interpolated, most_steps

# E-foldings that a path gets before the first 2% of its action, and after the last. The action that is left
# falls as the square of the distance to a saddle, but only in proportion to the distance to extinction.
_REACH, _REACH_TO_EXTINCTION = 5.0, 12.0
_BEND = 0.7
"""ln of the factor by which a bent guess leaves the straight one, halfway."""
_HOPELESS = 3
"""A guess that ends with this many times the action of another to the same gate has stuck, and is dropped."""


class Gate:
    """A point through which runs leave the stable one. It `switches` if they go on to the threshold.

    `points` are the stable point and this one, and `exponents` the eigenvalues of the rate equations at each.
    """

    def __init__(self, kinetics: Kinetics, points: Floats, exponents: Any, switches: bool) -> None:
        self.plane, self.switches = Plane(kinetics, *points), switches
        self.ends = points[:, self.plane.free]
        self.absorbing = bool(((points[1] == 0) & (points[0] > 0)).any())  # a species has died out there
        self.leaving, self.arriving = np.abs(exponents.real).min(axis=1)  # the slowest rates of relaxation
        self.turning = np.abs(exponents.imag).max()  # the greatest frequency of a spiral about either
        self.falling = exponents[1].real.max()  # the rate at which runs fall away from the gate

    def relaxation(self) -> tuple[float, float]:
        return self.leaving, self.arriving


class Route:
    """A path whose action is less than that of any near it. Linear theory takes it for a `Barrier`."""

    def __init__(self, gate: Gate, rates: JumpRates, best: TrialPath) -> None:
        self.gate, self.rates, self.best, self.action = gate, rates, best, best.action
        t, q = best.middles
        width = gate.ends[1] - gate.ends[0]
        climbed = (q - gate.ends[0]) @ width / (width @ width)
        last = np.flatnonzero(climbed < 0.5)[-1] + np.arange(2)
        halfway = np.interp(0.5, climbed[last], t[last])
        self._t = t - halfway
        self._q, self._p = (CubicSpline(self._t, values) for values in (q, best.p))
        # Toward extinction `p` nears its limit, and then bends away, since the path must end in a finite
        # time. It is held from where it changes least, among the last 1% of the action.
        tail = best.when_spent(*(1 - np.geomspace(1e-2, 1e-4, 50))) - halfway
        calmest = tail[np.abs(self._p(tail, 1)).max(axis=1).argmin()]
        self._held = calmest if gate.absorbing else self._t[-1]
        self.pace = max(float(np.abs(self._q(self._t, 1) / span_of(q)).max()), gate.turning / 4) / 2
        """The rate that sets the first steps under a drive. The path is up to twice as fast, but briefly."""

    def q(self, t: Floats) -> Any:
        """In the free species alone."""
        return np.maximum(self._q(np.clip(t, self._t[0], self._t[-1])), self.best.middles[1].min(axis=0))

    def p(self, t: Floats) -> Floats:
        return np.asarray(self._p(np.clip(t, self._t[0], self._held)))

    def path(self, t: Floats | None = None) -> Path:
        t = self._t if t is None else t
        return whole_path(self.rates, self.action, t, self.q(t), self.p(t))

    def susceptibility(self, t: Floats, influence: int) -> Any:
        gains = self.rates.gains_at(self.gate.ends, self.rates.undriven, influence)
        inflow = gains.up[:, self.gate.ends[1] == 0]
        if (np.abs(inflow[1]) > 1e-9 * np.abs(gains.rates).max()).any():
            raise Refusal(
                "The drive brings back a species that has died out, so the theory of extinction does not "
                f"apply; choose a parameter that has no effect there, or use {OTHER_ENGINES}."
            )
        chi = self.rates.gains_at(self.q(t), self.rates.undriven, influence).energy(self.p(t))
        return np.asarray(chi * ((t >= self._t[0]) & (t <= self._t[-1])))

    def time_scales(self) -> tuple[float, float, float]:
        return self._t[0], self._t[-1], 0.25 / self.pace


Escape = Barrier | Route
"""One way out of the metastable state, for any number of species."""


def escapes_of(rates: JumpRates, strict: bool = False) -> Sequence[Escape]:
    """The ways to the threshold, the likeliest first. One that meets it early is an error if `strict`."""
    if len(rates.model.species) == 1:
        return [formulas_of(rates)]
    routes = [route for route in routes_of(rates) if route.gate.switches]
    require_threshold_after(routes[0].rates, routes[0].best, strict)
    return routes


def routes_of(rates: JumpRates) -> list[Route]:
    """The ways out of the start's stable state, provided that the first and likeliest is a switch."""
    routes, influences = _undriven_routes(rates.model), rates.influences
    if not (routes and routes[0].gate.switches):
        raise Refusal(
            "No barrier (a saddle, or an extinction) takes most runs straight to the threshold: they may "
            "reach another stable state first, or lose a species. threshold=inf gives the lowest barrier of "
            f"all, and another start the next climb; or use {OTHER_ENGINES}."
        )
    return [Route(way.gate, replace(way.rates, influences=influences), way.best) for way in routes]


def whole_path(rates: JumpRates, action: float, t: Floats, q: Floats, p: Floats) -> Path:
    """A path in all the model's species, from one in the free species. The others have no momentum."""
    if rates.plane is None:
        return Path(action, t, q[..., 0], p[..., 0])
    places = np.array([rates.model.species.index(name) for name in rates.plane.species])
    counts = np.full((*t.shape, len(rates.model.species)), np.nan)
    momenta = np.zeros(counts.shape)
    counts[..., places], momenta[..., places[rates.plane.free]] = rates.counts(q), p
    return Path(action, t, counts, momenta)


def require_threshold_after(rates: JumpRates, path: TrialPath, strict: bool = True) -> None:
    """Unless `strict`, only warn: the path is still the way over the barrier, as for one species."""
    beyond = np.logical_or.accumulate(rates.kinetics.switched(rates.counts(path.middles[1])))
    if (spare := path.costs[beyond].sum()) > 0.01 * path.action > 0:
        message = (
            f"The threshold comes before the barrier: the path meets it with {spare / path.action:.0%} of "
            f"its action still to spend; threshold=inf gives the barrier's action, or use {OTHER_ENGINES}."
        )
        if strict:
            raise Refusal(message)
        warn_caller(message)


# The gates.


def _gates(model: Model) -> list[Gate]:
    """Those of the stable point at which the start settles."""
    assert isinstance(model, Network)
    kinetics, known = Kinetics(model), model._points
    if not model.stable_points:  # a species that only counts events never comes to rest
        kinetics = kinetics.without_spectators()
        known = search_fixed_points(kinetics.firings, kinetics.changes, kinetics.start)
    if not any(point.stable for point in known):
        raise _no_metastable_state(model)
    points, span = np.array([point.q for point in known]), orth(kinetics.changes.T.astype(np.float64))
    exponents, directions = np.linalg.eig(span.T @ linearised(kinetics.drift, points)[1] @ span)
    slowest, away = np.abs(exponents.real).min(), exponents.real.argmax(axis=1)
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    nearest = np.where(distances > 0, distances, points.max() + 1).min(axis=1, keepdims=True)
    nudges = 0.02 * nearest * directions[np.arange(len(points)), :, away].real @ span.T
    beside = np.vstack([points + nudges, points - nudges]).clip(0)
    starts = np.vstack([kinetics.start, beside + 1e-5 * (points.mean(axis=0) - beside)])
    flows = _flows(kinetics, starts, 30 / slowest, 100 * (points.max() + kinetics.start.max()))
    misses = np.linalg.norm(flows[-1, :, None] - points, axis=-1) / nearest.T
    # The point at which each flow ends, or −1 if it is on a cycle or runs away.
    home, *arrivals = np.where(misses.min(axis=1) < 0.1, misses.argmin(axis=1), -1).tolist()
    there: Any = kinetics.switched(points)
    wells = {i for i, point in enumerate(known) if point.stable and not there[i]}
    if home not in wells:
        raise _no_metastable_state(model)
    leads_on: Any = kinetics.switched(flows[:, 1:].round()).reshape(-1, len(points)).any(axis=0) | there
    extinct: Any = ((points == 0) & (points[home] > 0)).any(axis=1)
    gates = []
    for i, (point, unstable) in enumerate(known):
        sides, switches = set(arrivals[i :: len(points)]), bool(leads_on[i] or not kinetics.goals)
        on_the_rim = unstable == 1 and home in sides and (switches or extinct[i] or sides != {home})
        # Species that can each be lost alone are lost in turn, and that is more than one climb.
        dies_at_once = extinct[i] and (unstable == 1 or (unstable and extinct.sum() == 1))
        near = home in sides or not sides & wells
        if (on_the_rim or (dies_at_once and there[i] and near)) and not point[points[home] == 0].any():
            gates.append(Gate(kinetics, points[[home, i]], exponents[[home, i]], switches))
    return gates


def _no_metastable_state(model: Network) -> Refusal:
    return Refusal(
        f"A run from start={model.start} settles at no stable point short of the threshold, so there is no "
        f"metastable state, and the theory needs one; use {OTHER_ENGINES}."
    )


def _flows(kinetics: Kinetics, starts: Floats, duration: float, largest: float) -> Floats:
    """The rate equations from all the starts, as [time, start, species]. No count dies or blows up."""

    def drift(_: float, counts: Floats) -> Floats:
        checkpoint()
        return np.nan_to_num(kinetics.drift(counts.reshape(starts.shape).clip(least, largest))).ravel()

    band, least = starts.shape[1] - 1, np.minimum(starts, 1e-6)
    solution = solve_ivp(drift, (0, duration), starts.ravel(), "LSODA", rtol=1e-4, lband=band, uband=band)
    return np.asarray(solution.y.T.reshape(-1, *starts.shape).clip(0))


# The routes to them.


@functools.lru_cache(maxsize=32)
def _undriven_routes(model: Model) -> list[Route]:
    """Every route, the likeliest first. One that does not converge is an error if it might be that."""
    gates, routes, failures = _gates(model), list[Route](), []
    for gate in gates if any(gate.switches for gate in gates) else ():
        descent = Descent(JumpRates(model, largest_burst=64, plane=gate.plane), Forcing())
        for rough in _local_minima(gate, descent):
            try:
                path = _finished(gate, descent, rough)
            except NotConverged as error:
                failures.append((rough.action / 1.2, error))  # about the least that it could have come to
                continue
            if not any(other.gate is gate and _same(path, other.best) for other in routes):
                routes.append(Route(gate, descent.rates, path))
    for least, failure in failures:
        if all(least < route.action for route in routes):
            raise failure
    # Of two that are equal within their accuracy, a switch comes first.
    return sorted(routes, key=lambda route: route.action * (1 - 1e-3 * route.gate.switches))


def _local_minima(gate: Gate, descent: Descent) -> list[TrialPath]:
    """The distinct paths that the guesses lead to, roughly."""
    (stable, saddle), rate = gate.ends, max(gate.falling, gate.arriving)
    first, last = -8 / gate.leaving, (15 if gate.absorbing else 8) / gate.arriving
    t = np.sinh(np.linspace(math.asinh(first * rate / 3), math.asinh(last * rate / 3), 41)) * 3 / rate
    t = subdivided(t, np.ceil(np.diff(t) * gate.turning * 2 + 1e-9).astype(np.int64))
    to_go = expit(-t * np.where(t < 0, min(rate, 3 * gate.leaving), min(rate, 3 * gate.arriving)))[:, None]
    to_go[0], to_go[-1] = 1, 0
    straight = saddle + (stable - saddle) * to_go
    sides = _BEND * null_space([(saddle - stable) / (saddle + stable)]).T
    minima: list[TrialPath] = []
    for bend in (0, *sides, *-sides):
        q = straight * np.exp(4 * to_go * (1 - to_go) * bend)
        while (descent.rates.counts(q) < descent.rates.counts(straight) / 3 - 1e-6).any():
            q = (q + straight) / 2  # a conservation law leaves less room
        path = descent.minimise(descent.trial(t, q), tolerance=1e-5, pin=0.0)[0]
        if math.isfinite(path.action) and not any(_same(path, other) for other in minima):
            minima.append(path)
    least = min((each.action for each in minima), default=math.inf)
    return [each for each in minima if each.action < _HOPELESS * least] or [path]


def _same(path: TrialPath, other: TrialPath) -> bool:
    """Whether two paths to one gate spend their action at the same place."""
    a, b = (each.costs @ each.middles[1] / each.action for each in (path, other))
    return bool((np.abs(a - b) < 0.03 * span_of(path.q)).all())


def _finished(gate: Gate, descent: Descent, path: TrialPath) -> TrialPath:
    """The path to full accuracy. The descent's rates get as many sizes of burst as that needs."""
    for _ in range(12):
        if math.isinf(path.action):
            raise NotConverged("every first guess meets a negative or undefined rate")
        before, rates = path, descent.rates
        if rates.has_bursts and rates.at(path.middles[1], ()).cuts_off(path.p, 1e-7):
            descent.rates = replace(rates, largest_burst=min(4 * rates.largest_burst, 1024))
        guess = descent.trial(*_retimed(gate, path))
        path = descent.minimise(guess, tolerance=1e-6, pin=before.when_spent(0.5)[0])[0]
        if abs(path.action - before.action) < 3e-3 * path.action and np.ptp(path.t) < 1.2 * np.ptp(before.t):
            break
    else:
        raise NotConverged("its action keeps changing as it gets more time")
    path = descent.refined(path, pin=path.when_spent(0.5)[0])
    jumps = descent.rates.at(path.middles[1], ())
    descent.rates.require_light_tail(jumps, path.p)
    # Where a reaction has stopped, the minimiser still lets it happen, at a price that means nothing.
    missed = np.diff(path.q, axis=0) - np.diff(path.t)[:, None] * jumps.velocity(path.p)
    if np.abs(missed).sum() > 1e-2:
        raise NotConverged("it needs a jump where the rate of that jump is 0")
    return path


def _retimed(gate: Gate, path: TrialPath) -> tuple[Floats, Floats]:
    """Times and points for the same path, with room at both ends and short steps where much happens."""
    first, last = path.when_spent(0.02, 0.98)
    start = min(path.t[0], first - _REACH / gate.leaving)
    end = max(path.t[-1], last + (_REACH_TO_EXTINCTION if gate.absorbing else _REACH) / gate.arriving)
    t = np.interp(path.t, [path.t[0], first, last, path.t[-1]], [start, first, last, end])
    # A step takes at most half a radian or e-folding of the slow motion, a fifth of an e-folding of a count
    # that is not negligible, 4% of any species' range, or 4% of the action. Away from the climb, steps
    # lengthen by no more than a quarter each.
    logs = np.log(path.q + 1e-4 * path.q.max(axis=0))
    needs = [
        2 * np.diff(t) * max(min(gate.relaxation()), gate.turning),
        5 * np.abs(np.diff(logs, axis=0)).max(axis=1),
        25 * np.abs(np.diff(path.q, axis=0) / span_of(path.q)).max(axis=1),
        25 * path.costs / path.action,
        4 * np.diff(np.arcsinh(gate.falling * (t - t.clip(first, last)))),
    ]
    steps = np.append(0, np.cumsum(np.sum(needs, axis=0)))
    if steps[-1] > most_steps(path.q.shape[1]) / 2:
        raise NotConverged("it turns so many times that it needs too many steps")
    times = np.interp(np.linspace(0, steps[-1], int(steps[-1])), steps, t)
    return times, interpolated(times, t, path.q)
