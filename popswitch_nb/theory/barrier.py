"""One species: its metastable state, the barrier, the time to cross that, and how they move with φ.

On a line the escape needs no search. H(q, p) = 0 gives the momentum, the action is ∫p dq from the stable
point to the next unstable one, and q̇ = ∂H/∂p gives the course in time. routes.py is for several species.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.linalg import solve_banded
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

from .._support import Floats, Refusal
from .common import OTHER_ENGINES, Path, plain
from .jumps import JumpRates, Jumps, Phi

# The trapezoid rule in u, with q = stable + (saddle − stable)·expit(u). Its error falls exponentially
# with the step for smooth rates, and its nodes crowd at the ends, where a rate may vanish.
_U = np.linspace(-24, 24, 961)
FRACTIONS, _WEIGHTS = expit(_U), expit(_U) * expit(-_U) * (_U[1] - _U[0])
_ACROSS = np.linspace(1e-9, 1 - 1e-9, 257)  # even shares of the way over a barrier
_MOST_REACTANTS = 6


def integrate(function: Callable[[Floats], Floats], start: Any, end: Any) -> Any:
    """∫ function(q) dq from start to end; columns of starts and ends give one integral a row."""
    return ((end - start) * function(start + (end - start) * FRACTIONS)) @ _WEIGHTS


def _slope(function: Callable[[Any], Any], q: Any, step: Any) -> Any:
    """A one-sided derivative of third order: a rate need not exist outside the barrier."""
    at = function(q + np.multiply.outer(np.arange(4.0), step))
    return (18 * (at[1] - at[0]) - 9 * (at[2] - at[0]) + 2 * (at[3] - at[0])) / (6 * step)


class Barrier:
    """A stable point and the unstable one beyond it, with φ held fixed.

    The numbers may be columns, one row for each φ. The barrier is `absorbing` if all rates vanish at the
    saddle, as they do at extinction. `formulas.ClosedForms` overrides what the paper has equations for.
    """

    def __init__(self, rates: JumpRates, phi: Phi, stable: Any, saddle: Any, absorbing: bool) -> None:
        self.rates, self.N, self.phi = rates, rates.N, phi
        self.stable, self.saddle, self.absorbing = stable, saddle, absorbing
        self.ends = np.array([stable, saddle])
        self.width = saddle - stable  # this and `sign` are negative for a switch that goes down
        self.sign = 1 if np.ravel(self.width)[0] > 0 else -1

    def across(self, share: Any) -> Any:
        """The q that is this share of the way from the stable point to the saddle."""
        return self.stable + self.width * share

    def jumps(self, q: Any) -> Jumps:
        return self.rates.jumps(q, self.phi)

    def drift(self, q: Any) -> Any:
        return self.rates.drift(q, self.phi)

    def momentum(self, q: Any) -> Any:
        return self.jumps(q).escape_momentum()

    def velocity(self, q: Any) -> Any:
        """q̇ on the escape path. For single steps it is the drift, reversed."""
        jumps = self.jumps(q)
        return -jumps.drift if jumps.single_steps else jumps.velocity(jumps.escape_momentum())

    @np.errstate(divide="ignore", invalid="ignore")
    def integral(self, function: Callable[[Floats], Floats]) -> Any:
        """∫ function(q) dq across the barrier."""
        return plain(require_crossable(integrate(function, self.stable, self.saddle)))

    @cached_property
    def action(self) -> Any:
        return self.integral(self.momentum)

    def integral_in_time(self, function: Callable[[Floats], Floats]) -> Any:
        """∫ function(q) dt along the escape path, for a function that vanishes at both ends as q̇ does."""
        # Their ratio has finite limits, but right at the ends it is a ratio of rounding errors.
        q = self.across(FRACTIONS.clip(1e-6, 1 - 1e-6))
        return self.integral(lambda _: function(q) / self.velocity(q))

    def action_slope(self, influence: int) -> Any:
        """∂S/∂φ = −∫∂H/∂φ dt."""
        return -self.integral_in_time(lambda q: self._susceptibility_at(q, influence))

    def relaxation(self) -> tuple[Any, Any]:
        """The rates at which the escape path leaves the stable point and nears the saddle."""
        at_ends, step = self.jumps(self.ends), 1e-4 * self.width
        if np.any(abs(at_ends.drift).sum(axis=0) > 1e-6 * at_ends.up.sum(axis=0)):
            raise Refusal(
                "A rate jumps at the stable state or at the barrier, and this formula needs its slope there; "
                f"smooth the step, with a Hill function for instance, or use {OTHER_ENGINES}."
            )
        leaving, arriving = abs(_slope(self.drift, self.ends, np.array([step, -step])))
        if self.absorbing and not at_ends.single_steps:  # the momentum is finite there, and tilts the jumps
            arriving = abs(self.velocity(self.saddle - step / 100) / (step / 100))
        return leaving, arriving

    def widths(self) -> tuple[Any, Any]:
        """The standard deviations, in individuals, of the Gaussians at the stable point and at the saddle."""
        leaving, arriving = self.relaxation()
        first, last = self.N * self.jumps(self.ends).diffusion
        return np.sqrt(first / leaving), 0 if self.absorbing else np.sqrt(last / arriving)

    @cached_property
    def log_mean_time(self) -> Any:
        """ln τ, by the next order of WKB. The docstring of `theory.mean_time` has the formulas."""
        if not self.absorbing:
            return plain(_over_a_barrier(self))
        if _is_linear_at_the_end(self):
            return plain(_to_extinction(self))
        rows = np.column_stack([self.stable, self.saddle, *self.phi]).tolist()
        rates = dataclasses.replace(self.rates, moved_end=None)
        each = [_by_matching(Barrier(rates, tuple(phi), a, b, absorbing=True)) for a, b, *phi in rows]
        return plain(np.reshape(each, np.shape(self.stable)[:1]))

    # The escape path in time, q̇ = ∂H/∂p. It is described by the u of `_U`, and is halfway at t = 0.

    def path(self, t: Floats | None = None) -> Path:
        """By default the times cover all of the climb that a plot can show."""
        t = self._clock.x[280:-280] if t is None else t
        # At extinction both rates vanish, and only the limit of their ratio exists, so p stops short of it.
        return Path(self.action, t, self.q(t), self.momentum(self.q(np.clip(t, *self._clock.x[[0, -1]]))))

    def q(self, t: Floats) -> Any:
        inside = np.clip(t, *self._clock.x[[0, -1]])  # beyond, u grows evenly, at the rate of relaxation
        return self._position(self._clock(inside) + (t - inside) * self._clock(inside, 1))

    def susceptibility(self, t: Floats, influence: int) -> Any:
        """χ(t) = ∂H/∂φ along the path."""
        return self._susceptibility_at(self.q(np.clip(t, *self._clock.x[[0, -1]])), influence)

    def _susceptibility_at(self, q: Floats, influence: int) -> Any:
        require_vanishing_gain(self)
        return self.rates.gains_at(q[..., None], self.phi, influence).energy(self.momentum(q)[..., None])

    def time_scales(self) -> tuple[float, float, float]:
        """The times between which χ matters, and the shortest time in which it changes."""
        t = self._clock.x
        return t[0], t[-1], 1 / self._clock(t, 1).max()

    @cached_property
    def _clock(self) -> CubicHermiteSpline:
        """u(t)."""
        pace = self._pace()
        t = CubicSpline(_U, pace).antiderivative()(_U)
        return CubicHermiteSpline(t - t[len(t) // 2], _U, 1 / pace)

    def _pace(self) -> Any:
        """dt/du at each of `_U`."""
        require_crossable(self.action)
        slowest, fastest = sorted(self.relaxation())
        if slowest < 1e-6 * fastest:
            raise Refusal(
                "The drift has no slope at one end of the barrier, so the escape path does not end "
                f"exponentially, as the theory of a drive needs; use {OTHER_ENGINES}."
            )
        q = self._position(_U)
        velocity = self.velocity(q)
        # Next to a fixed point the drift is lost in rounding, and the pace has reached its limit.
        size = np.abs(velocity) / self.jumps(q).up
        clear = (size > min(1e-8, 1e-3 * size.max())) & (np.abs(_U) < 18)
        return np.interp(_U, _U[clear], self.width * (expit(_U) * expit(-_U))[clear] / velocity[clear])

    def _position(self, u: Floats) -> Any:
        from_the_nearer_end = self.width * expit(-np.abs(u))  # precise next to extinction
        return np.where(u < 0, self.stable + from_the_nearer_end, self.saddle - from_the_nearer_end)

    # How the barrier moves when φ is held at another value.

    def frozen(self, phi: Any) -> Self | None:
        """The barrier with each φ held at one value, if that leaves one."""
        require_vanishing_gain(self)
        if not any(phi):
            return self
        stable, saddle, _ = (each.item() for each in self.fixed_points_at(np.array(phi)[:, None]))
        if math.isnan(stable + saddle):
            return None
        return type(self)(self.rates, tuple(map(float, phi)), stable, saddle, self.absorbing)

    def held_at(self, phi: Any, what: str) -> Self:
        """The same, for a formula that cannot do without. `what` names this φ in the refusal."""
        if (held := self.frozen(phi)) is None:
            values = ", ".join(f"{value:g}" for value in phi)
            raise Refusal(f"{what}, φ={values}, leaves no barrier to cross; use theory.optimal_path.")
        return held

    def fixed_points_at(self, phi: Floats) -> tuple[Floats, Floats, Any]:
        """The stable point and the saddle at each column of `phi`, and whether the barrier is gone there.

        A point that does not exist is NaN. That also happens where φ pushes away from the threshold so hard
        that no saddle is left to cross. A grid brackets them, and two share a cell only if φ is within about
        2e-5 of its critical value.
        """
        require_vanishing_gain(self)
        low, high = sorted(self.ends)
        above = high + (high - low) * np.geomspace(1e-3, 1e4, 300)
        below = low * np.append(1 - np.geomspace(1e-6, 0.5, 100), np.geomspace(1e-9, 0.5, 60))
        last = self.across(1 - np.geomspace(1e-6, 1e-3, 4))  # a stable point can sink toward extinction
        q = np.unique(np.concatenate([below, np.linspace(low, high, 257), last, above]))
        inside = (self.saddle - q) / self.width > 0 if self.absorbing else True
        q = q[np.isfinite(self.drift(q)) & inside][:: self.sign]  # in the order of the switch
        forward = self.sign * self.rates.drift(q, tuple(phi[:, :, None])) > 0
        index = np.arange(len(q))
        home, top = np.abs(q - self.ends[:, None]).argmin(axis=1)
        # The stable point is where the flow from the old one ends. Each root lies just before its index.
        ahead = np.where(~forward & (index > home), index, len(q)).min(axis=1)
        behind = np.where(forward & (index < home), index, -1).max(axis=1) + 1
        rest = np.where(forward[:, home], ahead, behind)
        peak = np.where(forward & (index > rest[:, None]), index, len(q)).min(axis=1)
        cells = np.array([rest, peak])
        left, right = q.take([cells - 1, cells], mode="clip")
        for _ in range(22):  # each keeps the quarter of a cell that has the root
            step = (right - left) / 4
            drifts = self.rates.drift(left + np.multiply.outer([1, 2, 3], step), tuple(phi))
            before = (self.sign * drifts > 0) == [[True], [False]]
            left = left + step * before.cumprod(axis=0).sum(axis=0)
            right = left + step
        gone = rest > top
        stable, saddle = np.where((cells > 0) & (cells < len(q)) & ~gone, left, np.nan)
        return stable, np.full(stable.shape, self.saddle) if self.absorbing else saddle, gone

    @cached_property
    def fold(self) -> tuple[float, float] | None:
        """The φ of one influence at which the barrier vanishes, and the q at which it does; None if it stays.

        That is the φ nearest to 0 at which the drift points forward all the way across.
        """

        def push(share: Any, phi: float) -> Any:
            drift = self.rates.drift(self.across(share), (phi,))
            return self.sign * drift / (1 - share if self.absorbing else 1)

        def weakest(phi: float) -> Any:
            i = int(push(_ACROSS, phi).argmin())
            if not 0 < i < len(_ACROSS) - 1:
                return _ACROSS[i]
            bounds = _ACROSS[i - 1], _ACROSS[i + 1]
            return minimize_scalar(push, bounds=bounds, args=(phi,), options={"xatol": 1e-10}).x

        require_vanishing_gain(self)
        # A coupling's φ may be a rate, in any unit of time. A parameter may not pass 0, so the values also
        # crowd toward its own size.
        largest = 1e6 * max(1, self.jumps(self.stable).up if self.rates.coupled else 1)
        sizes = np.union1d(np.geomspace(1e-6, largest, 144), 1 - np.geomspace(1e-6, 0.5, 20))
        roots = []
        for scale in (-self.rates.scale(0), self.rates.scale(0)):
            for before, phi in pairwise(np.append(0, scale * sizes).tolist()):
                least, rates = push(_ACROSS, phi).min(), self.rates.jumps(self.across(0.5), (phi,)).rates
                if np.isnan(least) or ((rates < 0).any() and not self.rates.coupled):
                    break
                if least > 0 and push(weakest(phi), phi) > 0:
                    roots.append(brentq(lambda x: push(weakest(x), x), before, phi, xtol=1e-30, rtol=1e-12))
                    break
        root = min(roots, key=abs, default=None)
        return None if root is None else (float(root), float(self.across(weakest(root))))


def require_crossable(values: Any) -> Any:
    """The values of some integral across the barrier, if they are finite."""
    if not np.isfinite(values).all():
        raise Refusal(
            "A rate is zero, negative or undefined between the stable state and the barrier, so the theory "
            f"has no way across; give rates that are positive there, or use {OTHER_ENGINES}."
        )
    return values


def barrier_of(rates: JumpRates) -> Barrier:
    """The barrier between the model's start and its threshold, at φ = 0."""
    low, stable, high = basin(rates)
    upward = math.isfinite(high) if math.isinf(rates.threshold) else rates.threshold > rates.start
    saddle = high if upward else low
    if math.isinf(saddle):
        raise Refusal(
            f"No barrier (unstable fixed point) lies on the way from the stable state at "
            f"n={rates.N * stable:.4g} to threshold={rates.threshold}, and the theory needs one; "
            f"use {OTHER_ENGINES}.{rates.model._units_hint}"
        )
    first, last = abs(rates.jumps(np.array([stable, saddle]), rates.undriven).rates).sum(axis=0)
    absorbing = not last >= 1e-12 * first
    if absorbing and (end := _where_jumps_end(rates, stable, saddle)) != saddle:
        rates, saddle = dataclasses.replace(rates, moved_end=(saddle, end)), end
    if rates.has_bursts:
        rates = _without_idle_bursts(rates, stable, saddle)
    return Barrier(rates, rates.undriven, stable, saddle, absorbing)


def basin(rates: JumpRates) -> tuple[float, float, float]:
    """The stable point that a run settles at, between the unstable points on its two sides (or ∓inf)."""
    model, here = rates.model, rates.start / rates.N
    unstable = [q for q in model.fixed_points if q not in model.stable_points]
    low = max((q for q in unstable if q <= here), default=-math.inf)
    high = min((q for q in unstable if q >= here), default=math.inf)
    inside = [q for q in model.stable_points if low < q < high and rates.jumps(q, rates.undriven).up > 1e-14]
    if not inside:
        points = ", ".join(f"{rates.N * q:.4g}" for q in model.fixed_points) or "none"
        raise Refusal(
            f"A run from start={rates.start} settles in no metastable state (fixed points n: {points}), and "
            f"the theory needs one; start near a stable point above 0, or use {OTHER_ENGINES}."
            + model._units_hint
        )
    return low, inside[0], high


def _where_jumps_end(rates: JumpRates, stable: float, absorbed: float) -> float:
    """Pairs that annihilate at the rate n(n − 1) have no way down from n = 1, so the path ends there."""
    left = np.arange(1.0, 1 + _MOST_REACTANTS)
    q = absorbed + np.sign(stable - absorbed) * left / rates.N
    jumps, on_the_way = rates.jumps(q, rates.undriven), left + 1 <= rates.N * abs(absorbed - stable)
    stuck = q[on_the_way & ((jumps.up if absorbed > stable else jumps.down) <= 0)]
    return float(stuck[-1]) if stuck.size else absorbed


def _without_idle_bursts(rates: JumpRates, stable: float, saddle: float) -> JumpRates:
    """Leave out the bursts that are too rare to matter even on the escape path, to save time."""
    jumps = rates.jumps(stable + (saddle - stable) * np.linspace(0.01, 0.99, 33), rates.undriven)
    with np.errstate(all="ignore"):
        tilted = jumps.tilted(p := jumps.escape_momentum()).rates
    rates.require_light_tail(jumps, p)
    used = np.abs(jumps.sizes[~(tilted < 1e-12 * tilted.sum(axis=0)).all(axis=1)])
    needed = int(1.3 * used.max(initial=0)) + 3
    return dataclasses.replace(rates, largest_burst=min(rates.largest_burst, needed))


def require_threshold_beyond(barrier: Barrier) -> None:
    """Refuse a threshold that runs reach without crossing the barrier. Its top may be rounded either way."""
    rates = barrier.rates
    rates.kinetics.require_threshold("This formula")
    if barrier.sign * (rates.threshold - rates.N * barrier.saddle) < -1 - 1e-6:
        raise Refusal(
            f"threshold={rates.threshold} is short of the barrier at n={rates.N * barrier.saddle:.1f}, and "
            f"the formula is for runs that cross it; choose a threshold beyond, or use {OTHER_ENGINES}."
        )


def require_sloping_end(barrier: Barrier) -> None:
    """Refuse a drift that is not in proportion to the distance from an absorbing state."""
    distances = barrier.width * np.array([1e-4, 1e-7])
    far, near = np.abs(barrier.drift(barrier.saddle - distances) / distances)
    if barrier.absorbing and not 0.7 * near < far < 1.4 * near:
        raise Refusal(
            "The drift is not in proportion to the population when that is small, and the search for an "
            f"optimal path needs that; use theory.adiabatic_mean_time for a slow drive, or {OTHER_ENGINES}."
        )


def require_vanishing_gain(barrier: Barrier) -> None:
    """Refuse a drive that acts on an absorbing state: the rates next to it would not be small."""
    if not barrier.absorbing:
        return
    rates = dataclasses.replace(barrier.rates, moved_end=None)
    q = np.array([(barrier.rates.moved_end or [barrier.saddle])[0], barrier.stable])
    for influence in range(len(rates.influences)):
        gain = abs(rates.gains_at(q[:, None], barrier.phi, influence).rates).sum(axis=0)
        if gain[0] > 1e-9 * max(gain[1], barrier.jumps(barrier.stable).up):
            raise Refusal(
                f"The coupling does not vanish at the absorbing state q={q[0]:g}, so the theory of "
                'extinction does not apply; choose "multiplicative", or a Coupling or a parameter that has '
                f"no effect there, or use {OTHER_ENGINES}."
            )


# The mean time: the next order of WKB. Over a barrier it is Escudero and Kamenev's formula, and to extinction
# by single steps a closed form; the docstring of `theory.mean_time` has both. Any other extinction is matched
# to a recursion over the last individuals.

_MOST_MATCHED_STATES, _MOST_MATCHED_RATES = 20_000, 1_000_000


def _over_a_barrier(barrier: Barrier) -> Any:
    """Escudero and Kamenev's result, in the form that `theory.mean_time` gives."""
    leaving, arriving = barrier.relaxation()
    first, last = barrier.jumps(barrier.ends).diffusion
    exponent = _log_fall(barrier, barrier.width)
    prefactor = 2 * math.pi * np.sqrt(last / (first * leaving * arriving))
    return np.log(prefactor).reshape(np.shape(exponent)) + exponent


def _log_fall(barrier: Barrier, length: Any) -> Any:
    """N∫p dq − ∫b dp, from the stable point over this length in q."""
    jumps = barrier.jumps(barrier.stable + length * FRACTIONS)
    p = require_crossable(jumps.escape_momentum())
    barrier.rates.require_light_tail(jumps, p)
    b = jumps.amplitude_terms(p)[1]
    fine, coarse = (np.trapezoid(b[..., ::every], p[..., ::every]) for every in (1, 2))
    return barrier.N * ((length * p) @ _WEIGHTS) - (4 * fine - coarse) / 3


@np.errstate(divide="ignore", invalid="ignore")
def _is_linear_at_the_end(barrier: Barrier) -> bool:
    """Whether the last few individuals are born and die singly, at rates in proportion to their number."""
    if barrier.rates.moved_end or not barrier.jumps(barrier.stable).single_steps:
        return False
    distances = 1e-6 * barrier.width, barrier.sign / barrier.N
    in_the_limit, of_the_last = (barrier.jumps(barrier.saddle - each).rates / each for each in distances)
    return bool((np.abs(np.log(in_the_limit / of_the_last)) < 0.12).all())


def _to_extinction(barrier: Barrier) -> Any:
    last = barrier.jumps(barrier.across(1 - 1e-8))
    ratio = last.up / last.down
    N, noise = barrier.N, barrier.jumps(barrier.stable).diffusion
    prefactor = np.sqrt(2 * math.pi * ratio / (N * barrier.relaxation()[0] * noise)) / abs(ratio - 1)
    return np.log(prefactor).reshape(np.shape(barrier.action)) + N * barrier.action


def _by_matching(barrier: Barrier) -> float:
    """Extinction with any jumps and rates. WKB fails for the last few individuals, so they are counted.

    The rate is the flow along the escape path past any count n on it, π(n)·N·|q̇|, times the chance of dying
    out from n before recovering. WKB gives the first. The second solves a recursion over the counts below n.
    """
    n, log_chance = _log_chance_of_dying_out(barrier)
    length, jumps = n / barrier.N - barrier.stable, barrier.jumps(n / barrier.N)
    p, noise = jumps.escape_momentum(), barrier.jumps(barrier.stable).diffusion
    variance = barrier.N * noise / abs(_slope(barrier.drift, barrier.stable, 1e-4 * length))
    amplitude = noise / jumps.amplitude_terms(p)[0] / math.sqrt(2 * math.pi * variance)
    log_flow = math.log(amplitude * barrier.N * abs(jumps.velocity(p))) - _log_fall(barrier, length)
    return -float(log_flow + log_chance)


def _log_chance_of_dying_out(barrier: Barrier) -> tuple[int, float]:
    """A count at most halfway to the stable point, and ln of the chance of absorption before recovery.

    Beyond that count the chance changes by exp(p) an individual, as WKB has it. The unknowns are divided by
    that same trend, since the chance itself would underflow.
    """
    rates, sign = barrier.rates, barrier.sign
    sizes = barrier.jumps(barrier.stable).sizes.astype(np.int64)
    spacing = int(np.gcd.reduce(sizes))
    end = sign * math.ceil(sign * rates.N * barrier.saddle - 1e-6)
    end = end if sign * (rates.threshold - end) <= 0 or math.isinf(rates.threshold) else int(rates.threshold)
    nearest = end - sign * (1 + (sign * (end - rates.start) - 1) % spacing)  # of the counts that runs visit
    most = min(_MOST_MATCHED_STATES, _MOST_MATCHED_RATES * spacing // int(sizes[-1] - sizes[0]))
    count = int(np.clip(abs(rates.N * barrier.stable - nearest) / 2 // spacing + 1, 1, most))
    n = nearest - sign * spacing * np.arange(count)
    jumps = barrier.jumps(n / rates.N)
    p = sign * spacing * jumps.escape_momentum()
    require_crossable(p[-1])
    steps = np.round(-sign * jumps.sizes / spacing).astype(np.int64)  # away from the end
    p = np.where(np.isfinite(p), p, 0.0)
    trend = -np.cumsum(np.append(p, np.full(max(steps.max(), 0), p[-1])))
    # A jump leads from i to its `target`. One below 0 is absorbed, and one past the last count lands there.
    i, below, above = np.arange(count), max(-steps.min(), 0), max(steps.max(), 0)
    target = i + steps[:, None]
    gains = jumps.rates * np.exp(np.minimum(np.where(target < 0, 0, trend[target.clip(0)]) - trend[i], 700))
    bands, j = np.zeros((below + above + 1, count)), target.clip(0, count - 1)
    bands[above] = np.maximum(jumps.rates.sum(axis=0), 1e-300)
    np.subtract.at(bands, (above + i - j, j), gains * (target >= 0))
    scaled = solve_banded((below, above), bands, (gains * (target < 0)).sum(axis=0))[-1]
    if not scaled > 0:
        raise Refusal(
            f"No run can reach threshold={rates.threshold}: no jump leads there from n={nearest} or beyond. "
            "Choose a threshold that the last jump reaches."
        )
    return int(n[-1]), math.log(scaled) + float(trend[count - 1])
