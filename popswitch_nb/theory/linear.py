"""A weak drive: the change in the action to first order in φ (Sec. IV B 1, Eqs. 27 to 33).

An escape that is halfway at t₀ has ΔS(t₀) = −∫χ(t − t₀)·φ(t) dt, for any waveform and any number of species.
The rate of switching follows the least ΔS, and its prefactor the average of exp(−N·ΔS) over t₀.
"""

import cmath
import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.special import i0e

from .._support import Floats, Refusal, checkpoint, finite_array
from ..environment import Coupling, Environment, Forcing, Signal, repeated
from ..model import Model
from .common import chunks, plain, require_no_noise, require_periodic
from .formulas import ClosedForms, closed_forms, problem_of, rates_and_forcing, rates_of
from .routes import Escape, Route, escapes_of

Complexes = NDArray[np.complex128]


class ActionChange:
    """ΔS(t₀) under the signals of a drive, whose effects add to first order, and what follows from it."""

    def __init__(self, escape: Escape, forcing: Forcing) -> None:
        self.escape, self.forcing, self.N = escape, forcing, escape.rates.N
        self._parts = [(delay, _response(escape, signal, i)) for i, signal, delay in forcing.parts]
        self._phasor: complex | None = None
        """Under one sine, the z with ΔS(t₀) = −Im(z·exp(iωt₀))."""
        if len(self._parts) == 1 and isinstance(sine := self._parts[0][1], _Waves) and sine.omega[0]:
            self._phasor = 1j * complex(sine.terms[0])

    def __call__(self, t0: Floats) -> Floats:
        return sum((part(t0 - delay) for delay, part in self._parts), np.zeros(t0.shape))

    def grid(self) -> Floats:
        """Times between which ΔS has no feature."""
        if not self.forcing.periodic:
            return np.unique(np.concatenate([part.grid() + delay for delay, part in self._parts]))
        period = self.forcing.period
        each = [repeated(part.grid()[:-1], part.period, 0, period) for _, part in self._parts]
        return np.union1d(np.concatenate(each), [period])

    @cached_property
    def minimum(self) -> tuple[float, float]:
        """The best t₀, and ΔS there, noise apart."""
        if self.forcing.constant:
            return 0.0, 0.0
        require_periodic(self.forcing, "The best t0", or_passing=True)
        if (z := self._phasor) is not None:
            return (0.25 - cmath.phase(z) / math.tau) * self.forcing.period, -abs(z)
        t0 = self.grid()
        on_grid = self(t0)
        padded = np.pad(on_grid, 1, constant_values=np.inf)
        dips = np.flatnonzero((on_grid <= padded[:-2]) & (on_grid <= padded[2:]))
        best, reaches = t0[dips[np.argsort(on_grid[dips])[:8]]], [part.reach for _, part in self._parts]
        reach = max(reaches)
        while reach > 1e-5 * min(reaches):  # zoom in on the deepest dips
            near = best[:, None] + reach * np.linspace(-1, 1, 17)
            values = self(near.ravel()).reshape(near.shape)
            best, reach = near[np.arange(len(best)), values.argmin(axis=1)], reach / 8
        # An escape may do best to avoid a passing change altogether.
        avoided = not self.forcing.periodic and values.min() > -1e-9 * np.abs(on_grid).max()
        return float(best[values.min(axis=1).argmin()]), 0.0 if avoided else float(values.min())

    def is_flat(self) -> bool:
        """Whether ΔS changes with t₀ by no more than its own error.

        That is so under a very fast drive, and where χ is 0, as for a parameter that multiplies every rate.
        The error of χ is a share of S₀ per relative change of the parameter: rounding for one species, and
        the accuracy of the path for several. Eq. 32 has none.
        """
        escape, exact = self.escape, isinstance(self.escape, ClosedForms) and self._phasor is not None
        share = 0.0 if exact else 1e-4 if isinstance(escape, Route) else 1e-9
        push, brief = 0.0, escape.time_scales()[2]
        for i, signal, _ in self.forcing.parts:  # a brief piece pushes only for as long as it lasts
            kicks = np.abs(signal.levels) @ np.minimum(signal.widths / brief, 1)
            push += min(abs(signal.amplitude) + kicks, np.ptp(signal.bounds)) / escape.rates.scale(i)
        return bool(np.ptp(self(self.grid())) <= share * push * escape.action)

    @cached_property
    def by_noise(self) -> float:
        """The mean change under weak noise of autocorrelation C: −(N/2)·∬χ(t)·χ(t′)·C(t − t′)."""
        total = 0.0
        for influence, noise in self.forcing.noises:
            s, chi = _sampled_susceptibility(self.escape, influence)
            overlap = np.fft.irfft(np.abs(np.fft.rfft(chi, 2 * len(s))) ** 2)[: len(s)] * (s[1] - s[0])
            lags = np.linspace(0, min(s[-1] - s[0], 30 * noise.correlation_time), max(len(s), 1000))
            weighted = CubicSpline(s - s[0], overlap)(lags) * np.exp(-lags / noise.correlation_time)
            total += noise.std**2 * float(simpson(weighted, x=lags))
        return -self.N * total

    @property
    def least(self) -> float:
        """ΔS at the best t₀, noise included."""
        return self.minimum[1] + self.by_noise

    @cached_property
    def phase_spread(self) -> float:
        """ln of exp(−N·ΔS) at the best t₀, over its average in a period."""
        best, change = self.minimum
        if self._phasor is not None or self.forcing.constant:
            return -math.log(i0e(self.N * change))
        period = self.forcing.period
        nodes = np.union1d(self.grid(), [best % period])
        return math.log(period) - _log_integral(lambda t0: self.N * (change - self(t0)), nodes, 1e-8)

    def log_surplus(self, sign: int) -> float:
        """ln ∫|exp(−N·ΔS(t₀)) − 1| dt₀, over the t₀ at which a passing change helps (1) or hinders (−1)."""

        def log_size(t0: Floats) -> Any:
            x = np.maximum(-sign * self.N * self(t0), 1e-300)
            return np.log(-np.expm1(-x)) + (x if sign > 0 else 0)

        return _log_integral(log_size, np.union1d(self.grid(), [self.minimum[0]]), 1e-5)


@lru_cache(maxsize=16)
def _sampled_susceptibility(escape: Escape, influence: int) -> tuple[Floats, Floats]:
    """Even times that cover χ, and χ at them."""
    first, last, shortest = escape.time_scales()
    s = np.linspace(first, last, min(int(20 * (last - first) / shortest), 50_000))
    return s, escape.susceptibility(s, influence)


def _transform(escape: Escape, omega: Floats, influence: int) -> Any:
    """∫χ(s)·exp(iωs) ds, for ω >= 0. In the paper's setting it is Eq. 31."""
    if not isinstance(escape, ClosedForms):
        s, chi = _sampled_susceptibility(escape, influence)
        step = (s[-1] - s[0]) / (len(s) - 1)
        parts = [np.exp(1j * np.outer(part, s)) @ chi for part in chunks(omega, len(s))]
        return np.where(omega * step < math.pi / 2, step * np.concatenate(parts), 0)  # beyond: only aliases
    x, theta = np.maximum(omega / escape.delta, 1e-100), escape.theta
    over_sinh = -2 / np.expm1(-2 * math.pi * x)  # exp(πx)/sinh(πx), which cannot overflow
    if not escape.additive:
        return 2 * math.pi * escape.delta * x * np.exp(-math.pi * x) * over_sinh
    ratio = -np.expm1(-2 * theta * x) / 2 * np.exp((theta - math.pi) * x) * over_sinh
    return 2 * math.pi / escape.c * ratio * np.exp(-1j * escape.lead * x)


def _response(escape: Escape, signal: Signal, influence: int) -> "_Waves | _Pieces":
    """ΔS(t₀) under one signal.

    A period shorter than the escape is summed by harmonics, of which few matter. A longer one, or a signal
    that happens once, is summed by pieces, of which few overlap the escape.
    """
    if signal.amplitude:
        omega, wave = np.array([signal.omega]), -1j * signal.amplitude * cmath.exp(1j * signal.phase)
        return _Waves(signal.period, omega, wave * _transform(escape, omega, influence), signal.period / 32)
    s, chi = _sampled_susceptibility(escape, influence)
    if signal.period >= s[-1] - s[0]:
        return _Pieces(signal, s, chi)
    omega = np.arange(1.0 + int(signal.period / (5 * (s[1] - s[0])))) * (math.tau / signal.period)
    weights = _transform(escape, omega, influence)
    count = 1 + np.flatnonzero(np.abs(weights) >= 1e-13 * np.abs(weights).max())[-1]
    terms = weights[:count] * _harmonics(signal, omega[:count])
    return _Waves(signal.period, omega[:count], terms, signal.period / (8 * count + 8))


class _Waves(NamedTuple):
    """ΔS(t₀) = −Re Σ terms·exp(iωt₀). It has no feature within a time `reach`."""

    period: float
    omega: Floats
    terms: Complexes
    reach: float

    def __call__(self, t0: Floats) -> Floats:
        parts = chunks(t0 % self.period, len(self.omega))
        return -np.concatenate([(np.exp(1j * np.outer(t, self.omega)) @ self.terms).real for t in parts])

    def grid(self) -> Floats:
        return np.linspace(0, self.period, round(self.period / self.reach) + 1)


class _Pieces:
    """ΔS(t₀) under a piecewise linear φ, from the exact integrals of a spline of χ."""

    def __init__(self, signal: Signal, s: Floats, chi: Floats) -> None:
        self._signal, self.period = signal, signal.period
        self._span, self._step = (s[0], s[-1]), 5 * (s[1] - s[0])
        self.reach = 1.1 * self._step
        self._once = CubicSpline(s, chi).antiderivative()
        self._twice = self._once.antiderivative()

    def __call__(self, t0: Floats) -> Floats:
        return -np.concatenate([self._by_pieces(t) for t in chunks(t0, 3 * len(self._signal.levels))])

    def _by_pieces(self, t0: Floats) -> Floats:
        checkpoint()
        signal, total = self._signal, np.zeros(t0.shape)
        shifts = (-signal.period, 0.0, signal.period) if signal.periodic else (0.0,)
        for shift in shifts:
            edges = signal.edges + shift - (t0 % signal.period if signal.periodic else t0)[:, None]
            row, k = np.nonzero((edges[:, 1:] > self._span[0]) & (edges[:, :-1] < self._span[1]))
            a, b = np.maximum(edges[row, k], self._span[0]), np.minimum(edges[row, k + 1], self._span[1])
            slope = signal.slopes[k]
            level = signal.levels[k] + slope * (a - edges[row, k])
            at_end = self._once(b)
            ramp = (b - a) * at_end - (self._twice(b) - self._twice(a))
            total += np.bincount(row, level * (at_end - self._once(a)) + slope * ramp, len(t0))
        return total

    def grid(self) -> Floats:
        """Times between which ΔS has no feature: it is linear wherever no edge overlaps the escape."""
        signal, width = self._signal, self._span[1] - self._span[0]
        blocks = np.unique(np.floor((signal.edges[np.isfinite(signal.edges)] - self._span[1]) / width))
        count = int(width / self._step)
        t0 = (np.union1d(blocks, blocks + 1)[:, None] + np.arange(count + 1) / count).ravel() * width
        return np.unique(np.append(t0 % signal.period, [0, signal.period]) if signal.periodic else t0)


def _log_integral(log_function: Callable[[Floats], Floats], nodes: Floats, tolerance: float) -> float:
    """ln of the integral of exp(log_function) between the end nodes, by adaptive Simpson's rule.

    The nodes must include the highest peak.
    """
    top = float(log_function(nodes).max())
    start, width, total = nodes[:-1], np.diff(nodes), 0.0
    for _ in range(60):
        points = start[:, None] + width[:, None] * np.linspace(0, 1, 5)
        values = np.exp(log_function(points.ravel()) - top).reshape(points.shape)
        fine, error = width * (values @ [1, 4, 2, 4, 1]) / 12, width * (values @ [1, -4, 6, -4, 1]) / 12
        rough = np.abs(error) > tolerance * (total + fine.sum())
        total += fine[~rough].sum()
        if not rough.any():
            return top + math.log(total)
        start = np.concatenate([start[rough], start[rough] + width[rough] / 2])
        width = np.tile(width[rough] / 2, 2)
    raise Refusal("The average over the phase did not converge; choose a smaller N or a shorter period.")


def _harmonics(signal: Signal, omega: Floats) -> Complexes:
    """The c with φ(t) = Re Σ c·exp(iωt), from the jumps and kinks of φ. The first ω is 0."""
    jumps = signal.levels - np.roll(signal.levels + signal.slopes * signal.widths, 1)
    kinks = signal.slopes - np.roll(signal.slopes, 1)
    parts: list[Any] = [[signal.mean]]
    for w in chunks(omega[1:], len(jumps)):
        waves = np.exp(-1j * np.outer(w, signal.edges[:-1]))
        parts.append(2 / signal.period * (waves @ jumps / (1j * w) - waves @ kinks / w**2))
    return np.concatenate(parts)


# The public functions.


def susceptibility(
    model: Model, *, t: ArrayLike, coupling: str | Coupling = "additive", on: str | None = None
) -> Any:
    """χ(t) = ∂H/∂φ along `escape_path`: how much a kick at the time t lowers the action.

    For the Verhulst model, with c = √(1 − δ²), it is δ²/[c² + c·cosh(δt + artanh δ)] (additive) or
    (δ²/2)·sech²(δt/2) (multiplicative). `on` names a parameter that φ is added to. The model may have any
    number of species.
    """
    return plain(escapes_of(rates_of(model, coupling, on))[0].susceptibility(finite_array("t", t), 0))


def linear_correction(model: Model, env: Environment | None, *, t0: ArrayLike | None = None) -> Any:
    """The change in the action to first order in the drive, for any waveform, model and coupling.

    An escape that is halfway at the time t₀ has ΔS(t₀) = −∫χ(t − t₀)·φ(t) dt (Eqs. 30 and 31). Without `t0`
    the result is the minimum over t₀. For the paper's sinusoid that is Eq. 32,

        ΔS = −ε·π·√(1 − δ²)·sinh(ω·arcsin(δ)/δ) / sinh(πω/δ).

    It needs an amplitude well below `critical_amplitude`. At ω ≫ δ, `fast_correction` is the larger term.

    Noise with the autocorrelation C adds −(N/2)·∬χ(t)·χ(t′)·C(t − t′) dt dt′, which is its mean effect on
    the rate. That is the limit of weak noise, and holds while N times this term is below about 1.

    Where several routes have the same action, as mirror images do, the drive picks the one it helps most.
    """
    changes = _of_the_likeliest(model, env)
    if t0 is None:
        return min(change.least for change in changes)
    times = finite_array("t0", t0)
    each = [change(times.ravel()) + change.by_noise for change in changes]
    return plain(np.min(each, axis=0).reshape(times.shape))


def best_t0(model: Model, env: Environment) -> float:
    """The t₀ at which `linear_correction` is least: when the likeliest escape is halfway to the barrier.

    Under a periodic drive it lies in the first period. For the paper's sinusoid it is π/2ω + artanh(δ)/δ.
    A drive is refused if its effect changes too little with t₀ to be told from the error of the calculation.
    """
    best = min(_of_the_likeliest(model, env), key=lambda each: each.minimum[1])
    (t0, change), forcing = best.minimum, best.forcing
    if forcing.constant or (change == 0 and not forcing.periodic) or best.is_flat():
        cause = "favours no time" if forcing.noises or forcing.periodic else "never helps the escape"
        raise Refusal(f"env={env!r} {cause}, so no t0 is best; give a drive that does.")
    return t0 % forcing.period if forcing.periodic else t0


def slow_linear_correction(model: Model, env: Environment) -> float:
    """Eq. 33, the limit ω ≪ δ of Eq. 32: −ε·c·θ·[1 − (π² − θ²)·ω²/6δ²], with θ = arcsin δ and c = cos θ.

    For the multiplicative coupling it is −2δ·amplitude·[1 − π²ω²/6δ²].
    """
    barrier, amplitude, x = _papers_sinusoid(model, env, "slow_linear_correction")
    if not barrier.additive:
        return -2 * barrier.delta * amplitude * (1 - math.pi**2 * x * x / 6)
    return -2 * barrier.theta / barrier.c * amplitude * (1 - (math.pi**2 - barrier.theta**2) * x * x / 6)


def fast_linear_correction(model: Model, env: Environment) -> float:
    """The limit ω ≫ δ of Eq. 32, −ε·π·c·exp(−(π − θ)·ω/δ), which `fast_correction` soon outweighs.

    For the multiplicative coupling it is −4πω·amplitude·exp(−πω/δ).
    """
    barrier, amplitude, x = _papers_sinusoid(model, env, "fast_linear_correction")
    if not barrier.additive:
        return -4 * math.pi * barrier.delta * x * amplitude * math.exp(-math.pi * x)
    return -2 * math.pi / barrier.c * amplitude * math.exp((barrier.theta - math.pi) * x)


def _of_the_likeliest(model: Model, env: Environment | None) -> list[ActionChange]:
    """For each escape whose action is the least, within its accuracy."""
    rates, forcing = rates_and_forcing(model, env)
    escapes = escapes_of(rates)
    return [ActionChange(each, forcing) for each in escapes if each.action <= escapes[0].action * (1 + 3e-4)]


def _papers_sinusoid(model: Model, env: Environment, formula: str) -> tuple[ClosedForms, float, float]:
    """The barrier, the size of the amplitude, and ω/δ."""
    barrier, forcing = problem_of(model, env)
    closed = closed_forms(barrier, formula, "linear_correction")
    require_no_noise(forcing, formula)
    if not (forcing.repeats and (forcing.idle or (forcing.periodic and forcing.signal(0).amplitude))):
        raise Refusal(f"{formula} needs a Sinusoid; theory.linear_correction takes any waveform.")
    return closed, abs(forcing.signal(0).amplitude), forcing.signal(0).omega / closed.delta
