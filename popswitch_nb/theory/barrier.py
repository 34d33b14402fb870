"""One species: its metastable state, the barrier, the time to cross that, and how they move with φ.

On a line the escape needs no search. H(q, p) = 0 gives the momentum, the action is ∫p dq from the stable
point to the next unstable one, and q̇ = ∂H/∂p gives the course in time. routes.py is for several species.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.linalg import solve_banded
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

from .._support import Floats, Refusal
from .common import OTHER_ENGINES
from .jumps import JumpRates, Jumps, Phi

# The trapezoid rule in u, with q = stable + (saddle − stable)·expit(u). Its error falls exponentially
# with the step for smooth rates, and its nodes crowd at the ends, where a rate may vanish.
_U = np.linspace(-24, 24, 961)
FRACTIONS, _WEIGHTS = expit(_U), expit(_U) * expit(-_U) * (_U[1] - _U[0])
_MOST_REACTANTS = 6


def integrate(function: Callable[[Floats], Floats], start: Any, end: Any) -> Any:
    """∫ function(q) dq from start to end; columns of starts and ends give one integral a row."""
    return ((end - start) * function(start + (end - start) * FRACTIONS)) @ _WEIGHTS


def _slope(function: Callable[[Any], Any], q: Any, step: Any) -> Any:
    """A one-sided derivative of third order: a rate need not exist outside the barrier."""
    at = function(q + np.multiply.outer(np.arange(4.0), step))
    return (18 * (at[1] - at[0]) - 9 * (at[2] - at[0]) + 2 * (at[3] - at[0])) / (6 * step)


@dataclass(frozen=True)
class Barrier:
    """A stable point and the unstable one beyond it, with φ held fixed.

    The numbers may be columns, one row for each φ.
    """

    rates: JumpRates
    phi: Phi
    stable: Any
    saddle: Any
    absorbing: bool
    """Whether all rates vanish at the saddle, as they do at extinction."""

    @property
    def width(self) -> Any:
        """Negative for a switch that goes down."""
        return self.saddle - self.stable

    @property
    def sign(self) -> float:
        """1 for a switch that goes up, and −1 for one that goes down."""
        return math.copysign(1, np.ravel(self.width)[0])

    @property
    def ends(self) -> Floats:
        """The stable point and the saddle, with an axis for the species."""
        return np.array([[self.stable], [self.saddle]])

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

    def momentum_slope(self, q: Any, influence: int) -> Any:
        """∂p/∂φ on the escape path, which is −(∂H/∂φ)/(∂H/∂p) with their common zeros taken out."""
        jumps = self.jumps(q)
        p = jumps.escape_momentum()
        p = np.where(p == 0, 1e-30, p)
        change = self.rates.gains(q, self.phi, influence).energy(p)
        return -change / (2 * np.sinh(p / 2) * jumps.amplitude_terms(p)[0])

    def integral(self, function: Callable[[Floats], Floats]) -> Any:
        """∫ function(q) dq across the barrier."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return require_crossable(integrate(function, self.stable, self.saddle))

    def action(self) -> Any:
        return self.integral(self.momentum)

    def relaxation(self) -> tuple[Any, Any]:
        """The rates at which the escape path leaves the stable point and nears the saddle."""
        ends = self.jumps(np.array([self.stable, self.saddle]))
        if np.any(abs(ends.drift).sum(axis=0) > 1e-6 * ends.up.sum(axis=0)):
            raise Refusal(
                "A rate jumps at the stable state or at the barrier, and this formula needs its slope there; "
                f"smooth the step, with a Hill function for instance, or use {OTHER_ENGINES}."
            )
        step = 1e-4 * self.width
        leaving, arriving = abs(
            _slope(self.drift, np.array([self.stable, self.saddle]), np.array([step, -step]))
        )
        if self.absorbing and not ends.single_steps:  # the momentum is finite there, and tilts the jumps
            arriving = abs(self.velocity(self.saddle - step / 100) / (step / 100))
        return leaving, arriving

    def widths(self) -> tuple[Any, Any]:
        """The standard deviations, in individuals, of the Gaussians at the stable point and at the saddle."""
        N, (leaving, arriving) = self.rates.N, self.relaxation()
        first, last = self.jumps(np.array([self.stable, self.saddle])).diffusion
        return np.sqrt(N * first / leaving), 0 * last if self.absorbing else np.sqrt(N * last / arriving)


class Instanton:
    """The path of one species, q̇ = ∂H/∂p at H = 0. For single steps it is the rate equation run backwards.

    It is described by u, with q = stable + width·expit(u), and is halfway at t = 0. Far from there u grows
    evenly with time, at the rates of relaxation.
    """

    REACH = 24.0

    def __init__(self, barrier: Barrier, logistic_rate: float | None = None) -> None:
        self.barrier = barrier
        u = np.linspace(-self.REACH, self.REACH, 961)
        if logistic_rate:
            pace = np.full(u.shape, 1 / logistic_rate)
        else:
            barrier.action()  # raises unless the rates are positive
            slowest, fastest = sorted(barrier.relaxation())  # and unless they are continuous at both ends
            if slowest < 1e-6 * fastest:
                raise Refusal(
                    "The drift has no slope at one end of the barrier, so the escape path does not end "
                    f"exponentially, as the theory of a drive needs; use {OTHER_ENGINES}."
                )
            q = self._position(u)
            speed = barrier.velocity(q) / barrier.width
            # Next to a fixed point the drift is lost in rounding, and the pace has reached its limit.
            size = np.abs(speed * barrier.width) / barrier.jumps(q).up
            clear = (size > min(1e-8, 1e-3 * size.max())) & (np.abs(u) < 18)
            pace = np.interp(u, u[clear], (expit(u) * expit(-u))[clear] / speed[clear])
        t = CubicSpline(u, pace).antiderivative()(u)
        t -= t[len(u) // 2]
        self._u, self._pace = CubicHermiteSpline(t, u, 1 / pace), pace
        self.span = float(t[0]), float(t[-1])
        self.shortest_time = float(pace.min())

    def _position(self, u: Floats) -> Floats:
        barrier = self.barrier
        from_the_nearer_end = barrier.width * expit(-np.abs(u))  # precise next to extinction
        q = np.where(u < 0, barrier.stable + from_the_nearer_end, barrier.saddle - from_the_nearer_end)
        return np.asarray(q)

    def q(self, t: Floats) -> Floats:
        inside = np.clip(t, *self.span)
        return self._position(self._u(inside) + (t - inside) / np.where(t < 0, self._pace[0], self._pace[-1]))

    def p(self, t: Floats) -> Floats:
        # At extinction both rates vanish, and only the limit of their ratio exists.
        return np.asarray(self.barrier.momentum(self.q(np.clip(t, *self.span))))

    def times(self) -> Floats:
        """Times that cover all of the path that a plot can show."""
        return np.asarray(self._u.x[280:-280])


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
    barrier = Barrier(rates, rates.undriven, stable, saddle, absorbing=not last >= 1e-12 * first)
    barrier = _ended_where_jumps_end(barrier) if barrier.absorbing else barrier
    return _without_idle_bursts(barrier) if rates.has_bursts else barrier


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


def _ended_where_jumps_end(barrier: Barrier) -> Barrier:
    """Pairs that annihilate at the rate n(n − 1) have no way down from n = 1, so the path ends there."""
    N = barrier.rates.N
    count = int(np.clip(N * abs(barrier.width) - 1, 1, _MOST_REACTANTS))
    q = barrier.saddle - barrier.sign * np.arange(1.0, 1 + count) / N
    jumps = barrier.jumps(q)
    stuck = np.flatnonzero((jumps.up if barrier.sign > 0 else jumps.down) <= 0)
    if not stuck.size or N * abs(barrier.width) < 2:
        return barrier
    end = float(q[stuck[-1]])
    rates = dataclasses.replace(barrier.rates, moved_end=(barrier.saddle, end))
    return dataclasses.replace(barrier, rates=rates, saddle=end)


def _without_idle_bursts(barrier: Barrier) -> Barrier:
    """Leave out the bursts that are too rare to matter even on the escape path, to save time."""
    jumps = barrier.jumps(barrier.stable + barrier.width * np.linspace(0.01, 0.99, 33))
    with np.errstate(all="ignore"):
        tilted = jumps.tilted(p := jumps.escape_momentum()).rates
    barrier.rates.require_light_tail(jumps, p)
    used = np.abs(jumps.sizes[~(tilted < 1e-12 * tilted.sum(axis=0)).all(axis=1)])
    largest = min(barrier.rates.largest_burst, int(1.3 * used.max(initial=0)) + 3)
    return dataclasses.replace(barrier, rates=dataclasses.replace(barrier.rates, largest_burst=largest))


def require_threshold_beyond(barrier: Barrier) -> None:
    """Refuse a threshold that runs reach without crossing the barrier. Its top may be rounded either way."""
    rates = barrier.rates
    if math.isinf(rates.threshold):
        raise Refusal("This formula needs a switch, but threshold=inf; give a finite threshold.")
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
    rates = barrier.rates
    q = np.array([rates.moved_end[0] if rates.moved_end else barrier.saddle, barrier.stable])
    for influence in range(len(rates.influences)):
        gain = abs(rates.unmoved().gains(q, barrier.phi, influence).rates).sum(axis=0)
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


def log_mean_time(barrier: Barrier) -> Any:
    """ln τ, for one barrier or a column of them."""
    if not barrier.absorbing:
        return _over_a_barrier(barrier)
    if _is_linear_at_the_end(barrier):
        return _to_extinction(barrier)
    if not np.ndim(barrier.stable):
        return _by_matching(barrier)
    rows = np.hstack(np.broadcast_arrays(barrier.stable, barrier.saddle, *barrier.phi)).tolist()
    return np.array([_by_matching(Barrier(barrier.rates, tuple(phi), a, b, True)) for a, b, *phi in rows])


def _over_a_barrier(barrier: Barrier) -> Any:
    """Escudero and Kamenev's result, in the form that `theory.mean_time` gives."""
    leaving, arriving = barrier.relaxation()
    first, last = barrier.jumps(np.array([barrier.stable, barrier.saddle])).diffusion
    exponent = _log_fall(barrier, barrier.jumps(barrier.stable + barrier.width * FRACTIONS), barrier.width)
    prefactor = 2 * math.pi * np.sqrt(last / (first * leaving * arriving))
    return np.log(prefactor).reshape(np.shape(exponent)) + exponent


def _log_fall(barrier: Barrier, jumps: Jumps, length: Any) -> Any:
    """N∫p dq − ∫b dp, from the jumps at the `FRACTIONS` of a stretch of the path."""
    with np.errstate(divide="ignore", invalid="ignore"):
        p = require_crossable(jumps.escape_momentum())
    barrier.rates.require_light_tail(jumps, p)
    b = jumps.amplitude_terms(p)[1]
    fine, coarse = (np.trapezoid(b[..., ::every], p[..., ::every]) for every in (1, 2))
    return barrier.rates.N * ((length * p) @ _WEIGHTS) - (4 * fine - coarse) / 3


def _is_linear_at_the_end(barrier: Barrier) -> bool:
    """Whether the last few individuals are born and die singly, at rates in proportion to their number."""
    if barrier.rates.moved_end:
        return False
    per_head = []
    for distance in (1e-6 * barrier.width, barrier.sign / barrier.rates.N):
        jumps = barrier.jumps(barrier.saddle - distance)
        per_head.append(jumps.rates / distance)
    with np.errstate(divide="ignore", invalid="ignore"):
        return jumps.single_steps and bool((np.abs(np.log(per_head[0] / per_head[1])) < 0.12).all())


def _to_extinction(barrier: Barrier) -> Any:
    step = -1e-4 * barrier.width
    births = _slope(lambda q: barrier.jumps(q).up, barrier.saddle, step)
    ratio = births / _slope(lambda q: barrier.jumps(q).down, barrier.saddle, step)
    N, noise = barrier.rates.N, barrier.jumps(barrier.stable).diffusion
    prefactor = np.sqrt(2 * math.pi * ratio / (N * barrier.relaxation()[0] * noise)) / abs(ratio - 1)
    action = barrier.action()
    return np.log(prefactor).reshape(np.shape(action)) + N * action


def _by_matching(barrier: Barrier) -> float:
    """Extinction with any jumps and rates. WKB fails for the last few individuals, so they are counted.

    The rate is the flow along the escape path past any count n on it, π(n)·N·|q̇|, times the chance of dying
    out from n before recovering. WKB gives the first. The second solves a recursion over the counts below n.
    """
    true = Barrier(barrier.rates.unmoved(), barrier.phi, barrier.stable, barrier.saddle, True)
    N = true.rates.N
    n, log_chance = _log_chance_of_dying_out(true)
    length = n / N - true.stable
    jumps = true.jumps(n / N)
    p = jumps.escape_momentum()
    log_density = np.log(true.jumps(true.stable).diffusion / jumps.amplitude_terms(p)[0])
    log_density -= _log_fall(true, true.jumps(true.stable + length * FRACTIONS), length)
    width = math.sqrt(
        N * true.jumps(true.stable).diffusion / abs(_slope(true.drift, true.stable, 1e-4 * length))
    )
    log_flow = log_density + math.log(N * abs(jumps.velocity(p)) / (math.sqrt(2 * math.pi) * width))
    return -float(log_flow + log_chance)


def _log_chance_of_dying_out(barrier: Barrier) -> tuple[int, float]:
    """A count at most halfway to the stable point, and ln of the chance of absorption before recovery.

    Beyond that count the chance changes by exp(p) an individual, as WKB has it. The unknowns are divided by
    that same trend, since the chance itself would underflow.
    """
    rates, sign = barrier.rates, int(barrier.sign)
    sizes = barrier.jumps(barrier.stable).sizes.astype(np.int64)
    spacing = int(np.gcd.reduce(sizes))
    end = sign * math.ceil(sign * rates.N * barrier.saddle - 1e-6)
    end = end if sign * (rates.threshold - end) <= 0 or math.isinf(rates.threshold) else int(rates.threshold)
    nearest = end - sign * (1 + (sign * (end - rates.start) - 1) % spacing)  # of the counts that runs visit
    most = min(_MOST_MATCHED_STATES, _MOST_MATCHED_RATES * spacing // int(sizes[-1] - sizes[0]))
    count = int(np.clip(abs(rates.N * barrier.stable - nearest) / 2 // spacing + 1, 1, most))
    n = nearest - sign * spacing * np.arange(count)
    jumps = barrier.jumps(n / rates.N)
    with np.errstate(divide="ignore", invalid="ignore"):
        p = sign * spacing * jumps.escape_momentum()
    require_crossable(p[-1])
    steps = np.round(-sign * jumps.sizes / spacing).astype(np.int64)  # away from the end
    p = np.where(np.isfinite(p), p, 0.0)
    trend = -np.cumsum(np.append(p, np.full(max(steps.max(), 0), p[-1])))
    below, above = max(-int(steps.min()), 0), max(int(steps.max()), 0)
    bands, absorbed, i = np.zeros((below + above + 1, count)), np.zeros(count), np.arange(count)
    bands[above] = np.maximum(jumps.rates.sum(axis=0), 1e-300)
    for step, rate in zip(steps.tolist(), jumps.rates, strict=True):
        ends, j = i + step < 0, np.minimum(i + step, count - 1)
        gain: Floats = rate * np.exp(np.minimum(np.where(ends, 0, trend[i + step]) - trend[i], 700))
        absorbed[ends] += gain[ends]
        bands[(above + i - j)[~ends], j[~ends]] -= gain[~ends]
    scaled = float(solve_banded((below, above), bands, absorbed)[-1])
    if not scaled > 0:
        raise Refusal(
            f"No run can reach threshold={rates.threshold}: no jump leads there from n={nearest} or beyond. "
            "Choose a threshold that the last jump reaches."
        )
    return int(n[-1]), math.log(scaled) + float(trend[count - 1])


# How the barrier moves when φ is held at another value.

_ACROSS = np.linspace(1e-9, 1 - 1e-9, 257)


def fold(barrier: Barrier) -> tuple[float, float] | None:
    """The φ of one influence at which the barrier vanishes, and the q at which it does; None if it stays."""
    require_vanishing_gain(barrier)
    return _linear_fold(barrier) if barrier.rates.coupled else _nonlinear_fold(barrier)


def _linear_fold(barrier: Barrier) -> tuple[float, float] | None:
    def balancing_phi(fraction: Any) -> Any:
        q = np.asarray(barrier.stable + barrier.width * fraction)
        return np.divide(-barrier.drift(q), barrier.rates.gains(q, barrier.phi, 0).drift)

    with np.errstate(divide="ignore", invalid="ignore"):
        phi = balancing_phi(_ACROSS)
    if not (np.isfinite(phi).all() and ((phi[1:-1] > 0).all() or (phi[1:-1] < 0).all())):
        return None
    fraction = _lowest_point(lambda x: -abs(balancing_phi(x)))
    return float(balancing_phi(fraction)), float(barrier.stable + barrier.width * fraction)


def _nonlinear_fold(barrier: Barrier) -> tuple[float, float] | None:
    """The φ nearest to 0 at which the drift points forward all the way across."""

    def push(fraction: Any, phi: Any) -> Any:
        drift = barrier.rates.drift(np.asarray(barrier.stable + barrier.width * fraction), (phi,))
        return barrier.sign * drift / (1 - fraction if barrier.absorbing else 1)

    def weakest(phi: float) -> float:
        return _lowest_point(lambda x: push(x, phi))

    sizes = barrier.rates.scale(0) * np.union1d(np.geomspace(1e-6, 1e4, 120), 1 - np.geomspace(1e-6, 0.5, 20))
    roots, middle = [], barrier.stable + barrier.width / 2
    for side in (-sizes, sizes):
        before = 0.0
        for phi in side.tolist():
            least = push(_ACROSS, phi).min()
            if np.isnan(least) or (barrier.rates.jumps(middle, (phi,)).rates < 0).any():
                break
            if least > 0 and push(weakest(phi), phi) > 0:
                roots.append(brentq(lambda x: push(weakest(x), x), before, phi, rtol=1e-12))
                break
            before = phi
    if not roots:
        return None
    root = float(min(roots, key=abs))
    return root, float(barrier.stable + barrier.width * weakest(root))


def _lowest_point(function: Any) -> float:
    """The fraction of the way across at which a function is least."""
    i = int(function(_ACROSS).argmin())
    if not 0 < i < len(_ACROSS) - 1:
        return float(_ACROSS[i])
    bounds = _ACROSS[i - 1], _ACROSS[i + 1]
    return float(minimize_scalar(function, bounds=bounds, options={"xatol": 1e-10}).x)


def fixed_points_at(barrier: Barrier, phi: Floats) -> tuple[Floats, Floats, Any]:
    """The stable point and the saddle at each column of `phi`, and whether the barrier is gone there.

    A point that does not exist is NaN. That also happens where φ pushes away from the threshold so hard
    that no saddle is left to cross.
    """
    rates, sign = barrier.rates, barrier.sign
    q = _search_grid(barrier)
    forward = sign * rates.drift(q, tuple(phi[:, :, None])) > 0
    index = np.arange(len(q))
    home, top = np.abs(q - barrier.stable).argmin(), np.abs(q - barrier.saddle).argmin()
    # The stable point is where the flow from the old one ends. Each root lies just before its index.
    ahead = np.where(~forward & (index > home), index, len(q)).min(axis=1)
    behind = np.where(forward & (index < home), index, -1).max(axis=1) + 1
    rest = np.where(forward[:, home], ahead, behind)
    peak = np.where(forward & (index > rest[:, None]), index, len(q)).min(axis=1)
    cells = np.array([rest, peak])
    left, right = q[np.clip(cells - 1, 0, len(q) - 1)], q[np.clip(cells, 0, len(q) - 1)]
    halvings = 4 if phi.shape[1] < 10 else 1  # for a few φ, a call of the rates costs more than its points
    shares = np.linspace(0, 1, 2**halvings + 1)[1:-1, None, None]
    for _ in range(44 // halvings):
        step = (right - left) / 2**halvings
        before = (sign * rates.drift(left + (right - left) * shares, tuple(phi)) > 0) == [[True], [False]]
        left = left + step * before.cumprod(axis=0).sum(axis=0)
        right = left + step
    gone = rest > top
    stable, saddle = np.where((cells > 0) & (cells < len(q)) & ~gone, left, np.nan)
    return stable, np.full(stable.shape, barrier.saddle) if barrier.absorbing else saddle, gone


@functools.lru_cache(maxsize=16)
def _search_grid(barrier: Barrier) -> Floats:
    """Points in the order of the switch. A coupling's fold is among them, so that no pair of roots hides."""
    require_vanishing_gain(barrier)
    low, high = sorted((barrier.stable, barrier.saddle))
    parts = [np.linspace(low, high, 129), high + (high - low) * np.geomspace(1e-3, 1e4, 300)]
    parts += [low * (1 - np.geomspace(1e-6, 0.5, 100)), low * np.geomspace(1e-9, 0.5, 60)]
    if barrier.rates.coupled and len(barrier.phi) == 1 and (found := fold(barrier)):
        parts.append(np.array([found[1]]))
    q: Floats = np.unique(np.concatenate(parts))
    q = q[np.isfinite(barrier.drift(q))]
    if barrier.absorbing:
        q = q[(barrier.saddle - q) / barrier.width > 0]
    return np.asarray(q if barrier.width > 0 else q[::-1])
