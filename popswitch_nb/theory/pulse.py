"""A pulse: the path of the paper's model under it (Sec. IV A, Eqs. 16 to 25), and when it needs no noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._support import Floats, Record, Refusal, finite_array, number
from ..environment import Coupling, Environment, Pulse
from ..model import Model
from .barrier import integrate
from .common import plain
from .formulas import ClosedForms, closed_forms, formulas_of, problem_of, rates_of

# The arc of constant energy that the Verhulst model follows while a pulse is on (Eqs. 17 to 21).

# An arc is labelled by z = ln(E/(E_max − E)), which keeps both ends of the range of E precise.
_LONGEST, _SHORTEST = -192.0, 48.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)  # for each panel of an arc


class Arcs:
    """All the arcs of one amplitude F > 0.

    During the pulse the drift is ((q − centre)² − κ²)/2, and κ² is negative beyond the critical amplitude.
    """

    def __init__(self, barrier: ClosedForms, F: float) -> None:
        self.barrier, self.F = barrier, F
        squared, c = 1 - 2 * barrier.f0, barrier.c
        self.centre = 1.0 if barrier.additive else 1 - F
        self.kappa_squared = squared - F * (2 if barrier.additive else 2 - F)
        # At this energy the arc only touches the unperturbed path.
        self.max_energy = F * squared / (c * (1 + c) if barrier.additive else 2)

    def critical_duration(self) -> float:
        """The time in which the drift alone crosses the barrier."""
        if self.F / self.barrier.fold[0] <= 1 + 1e-14:
            return math.inf
        g, (first, last) = math.sqrt(-self.kappa_squared), self.barrier.ends - self.centre
        return 2 / g * math.atan2(2 * self.barrier.delta * g, g * g + first * last)

    def energy(self, z: float) -> float:
        return self.max_energy * math.exp(min(z, 0)) / (1 + math.exp(-abs(z)))

    def crossings(self, z: float) -> tuple[float, float]:
        """Where the arc leaves the unperturbed path, and where it rejoins it."""
        spare, c = 1 / (1 + math.exp(z)), self.barrier.c
        if self.barrier.additive:
            middle = 1 / (1 + self.energy(z) / self.F)
            half = math.sqrt(middle * (1 - c) * spare * (middle + c))
        else:
            middle, half = 1.0, self.barrier.delta * math.sqrt(spare)
        return middle - half, middle + half

    def duration(self, z: float) -> float:
        """T = ∫dq/q̇ (Eq. 20)."""
        q, drift, weights = self.quadrature(z)
        return float(weights @ (1 / self._speed(q, drift, max(self.energy(z), 1e-300))))

    def momentum(self, q: Floats, energy: float, drift: Floats | None = None) -> Floats:
        """Eq. 18."""
        if drift is None:
            drift = ((q - self.centre) ** 2 - self.kappa_squared) / 2
        birth = drift + self.centre * q
        return np.asarray(np.log1p((energy - drift + self._speed(q, drift, energy)) / (2 * birth)))

    def _speed(self, q: Floats, drift: Floats, energy: float) -> Floats:
        """q̇ = √((λ + μ + E)² − 4λμ), written without the subtraction. The death rate is centre·q."""
        return np.asarray(np.sqrt(drift**2 + energy * (2 * drift + 4 * self.centre * q + energy)))

    def quadrature(self, z: float, fineness: int = 1) -> tuple[Floats, Floats, Floats]:
        """Ascending nodes between the crossings, the drift there, and the weights.

        A long arc lingers at the fixed points centre ± κ of the pulse, in a neck that can be narrower than
        a float can resolve in q. So the nodes are laid out in the distance d from each, as neck·sinh(s).
        """
        kappa, excess = math.sqrt(max(self.kappa_squared, 0)), max(-self.kappa_squared, 0)
        root = math.sqrt(max(self.energy(z), 1e-300))
        neck = min(root / (kappa + math.sqrt(root)) + math.sqrt(excess), 1.0)
        first, last = (q - self.centre for q in self.crossings(z))
        parts = []
        for side, start, end in ((-1, first, min(last, 0)), (1, max(first, 0), last)):
            if start <= end:
                a, b = (math.asinh((y - side * kappa) / neck) for y in (start, end))
                panels = fineness * (1 + int((b - a) / 1.5))
                half = (b - a) / panels / 2
                s = a + half * (2 * np.arange(panels)[:, None] + 1 + _NODES)
                d = neck * np.sinh(s)
                drift = (d * (d + 2 * side * kappa) + excess) / 2
                parts.append((self.centre + side * kappa + d, drift, half * neck * _WEIGHTS * np.cosh(s)))
        q, drift, weights = np.concatenate(parts, axis=1).reshape(3, -1)
        return q, drift, weights

    def solve(self, duration: float) -> tuple[float, float]:
        """The label and the energy of the arc that lasts this long."""
        longest = self.duration(_LONGEST)
        if duration >= longest * (1 - 1e-13):  # the arc no longer changes, and ln E falls in proportion to T
            slope = abs(longest - self.duration(_LONGEST + 1)) or math.inf
            return _LONGEST, self.energy(_LONGEST - (duration - longest) / slope)
        if duration <= self.duration(_SHORTEST - 1):
            return _SHORTEST, self.max_energy
        # Most arcs have a z of order 1, so the search is in asinh z.
        ends = math.asinh(_LONGEST), math.asinh(_SHORTEST)
        z = math.sinh(brentq(lambda y: math.log(self.duration(math.sinh(y)) / duration + 1e-300), *ends))
        return z, self.energy(z)


# The whole path, and its limit near the bifurcation.


@dataclass(frozen=True, eq=False, repr=False)
class PulsePath(Record):
    """The optimal path under a pulse, as a curve `q`, `p` from the stable point to the barrier.

    It follows the unperturbed path up to `q_on`, an arc of constant `energy` up to `q_off`, and then the
    unperturbed path again.
    """

    action: float
    energy: float
    q_on: float
    q_off: float
    q: Floats
    p: Floats


def pulse_path(model: Model, env: Environment) -> PulsePath:
    """The three-piece path of the Verhulst model under a pulse (Eqs. 18 to 21).

    The energy E is the one whose arc lasts as long as the pulse, and S = S₀ − E·T − ∫(p₀ − p_p) dq.
    From `critical_duration` on, the pulse alone carries the population over, and S = E = 0.

    Returns
    -------
    PulsePath
        With `.action`, `.energy`, the crossing points `.q_on` and `.q_off`, and the curve `.q`, `.p`.
    """
    barrier, pulse = _papers_pulse(model, env, "pulse_path")
    arcs, T, (q1, q2) = Arcs(barrier, pulse.amplitude), pulse.duration, barrier.ends.tolist()
    if pulse.amplitude == 0 or T == 0:
        touch, q = barrier.c if barrier.additive else 1.0, np.linspace(q1, q2, 201)
        return PulsePath(barrier.action, arcs.max_energy, touch, touch, q, _unperturbed(barrier, q))
    if arcs.critical_duration() <= T:
        return PulsePath(0.0, 0.0, q1, q2, np.linspace(q1, q2, 201), np.zeros(201))
    z, energy = arcs.solve(T)
    q_on, q_off = arcs.crossings(z)
    q_on = max(q_on, q1)  # rounding matters where q1 is next to 0
    nodes, drift, weights = arcs.quadrature(z, fineness=4)
    area = integrate(lambda q: _unperturbed(barrier, q), q_on, q_off)
    area -= weights @ arcs.momentum(nodes, energy, drift)
    least = max(barrier.action - energy * T - float(area), 0.0)  # rounding, next to the critical duration
    before, during = np.linspace(q1, q_on, 60, endpoint=False), np.linspace(q_on, q_off, 201)
    after = np.linspace(q_off, max(q_off, q2), 61)[1:]
    p = [_unperturbed(barrier, before), arcs.momentum(during, energy), _unperturbed(barrier, after)]
    return PulsePath(least, energy, q_on, q_off, np.concatenate([before, during, after]), np.concatenate(p))


def pulse_max_energy(model: Model, *, amplitude: float, coupling: str = "additive") -> float:
    """The energy of the shortest pulse: F·(1/√(1 − δ²) − 1) if additive, and F·δ²/2 if multiplicative."""
    return _arcs(model, amplitude, coupling, "pulse_max_energy").max_energy


def pulse_duration(model: Model, *, amplitude: float, energy: ArrayLike, coupling: str = "additive") -> Any:
    """T(E), the time from one crossing point to the other (Eq. 20), for 0 < E ≤ `pulse_max_energy`."""
    arcs, energies = _arcs(model, amplitude, coupling, "pulse_duration"), finite_array("energy", energy)
    top = arcs.max_energy
    outside = energies[(energies <= 0) | (energies > top * (1 + 1e-12))]
    if outside.size:
        raise Refusal(f"energy={outside[0]:g} has no arc; choose 0 < energy <= {top:.6g}.")
    durations = [arcs.duration(math.log(E / (top - E))) if top > E else 0.0 for E in energies.flat]
    return plain(np.reshape(durations, energies.shape))


def pulse_momentum(
    model: Model, *, q: ArrayLike, amplitude: float, energy: float, coupling: str = "additive"
) -> Any:
    """p_p(q; E), the curve on which the Hamiltonian of the pulse equals `energy` (Eq. 18)."""
    arcs, q = _arcs(model, amplitude, coupling, "pulse_momentum"), finite_array("q", q)
    if (q < 0).any():
        raise ValueError(f"q={q.min():g} is negative; choose q >= 0.")
    return plain(arcs.momentum(q, number("energy", energy, at_least=0)))


def bifurcation_action(model: Model, env: Environment) -> float:
    """The action of a pulse near the bifurcation (Eq. 25), for δ ≪ 1 and F ≫ δ², in either coupling.

    With x = F·T/δ, S = (2/3)·δ³·(1 − x/2)²·(1 + x/4) up to x = 2. Beyond that the action is 0, though the
    polynomial rises again.
    """
    barrier, pulse = _papers_pulse(model, env, "bifurcation_action")
    x = min(pulse.amplitude * pulse.duration / barrier.delta, 2.0)
    return 2 / 3 * barrier.delta**3 * (1 - x / 2) ** 2 * (1 + x / 4)


def bifurcation_energy(model: Model, env: Environment) -> float:
    """The energy in the same limit, E = (F·δ²/2)·(1 − x²/4) up to x = 2 (Eq. 24, which gives E/δ²)."""
    barrier, pulse = _papers_pulse(model, env, "bifurcation_energy")
    x = min(pulse.amplitude * pulse.duration / barrier.delta, 2.0)
    return pulse.amplitude * barrier.delta**2 / 2 * (1 - x * x / 4)


def _unperturbed(barrier: ClosedForms, q: Floats) -> Any:
    """Eq. 6, in a form that keeps its precision near the bifurcation."""
    return np.log1p((q - barrier.stable) * (barrier.saddle - q) / (2 * barrier.f0 + q * q))


def _papers_pulse(model: Model, env: Environment, formula: str) -> tuple[ClosedForms, Pulse]:
    """These formulas need the pulse's own numbers: with a duration of 0, its signal has lost them."""
    barrier = closed_forms(problem_of(model, env)[0], formula, "optimal_path")
    if not isinstance(env, Pulse) or env.period is not None:
        raise Refusal(f"{formula} needs one Pulse, not env={env!r}; theory.optimal_path takes any drive.")
    if env.amplitude < 0:
        raise Refusal(
            f"amplitude={env.amplitude:g} pushes away from the threshold, so the best path avoids the pulse "
            "and keeps the action S₀; choose amplitude >= 0, or use exact.added_probability, which is "
            "negative here."
        )
    return barrier, env


def _arcs(model: Model, amplitude: float, coupling: str, formula: str) -> Arcs:
    pulse = Pulse(amplitude=number("amplitude", amplitude, above=0), duration=1.0, coupling=coupling)
    return Arcs(_papers_pulse(model, pulse, formula)[0], pulse.amplitude)


# How strong and how long a change must be to carry the population over without the help of noise.


def critical_amplitude(
    model: Model, *, coupling: str | Coupling = "additive", on: str | None = None
) -> float:
    """F_c, the constant φ at which the barrier vanishes. For the paper's waves, ε_c = F_c/f0.

    For the Verhulst model it is δ²/2 (additive) or 1 − √(1 − δ²) (multiplicative). It is negative where
    a negative φ pushes toward the threshold. `on` names a parameter that φ is added to.
    """
    barrier = formulas_of(rates_of(model, coupling, on))
    if barrier.fold is None:
        raise Refusal(
            "No amplitude removes this barrier, because φ does not push forward everywhere on it, or not "
            "hard enough; choose a coupling or a parameter that pushes one way across the whole barrier."
        )
    return barrier.fold[0]


def critical_duration(
    model: Model, *, amplitude: float, coupling: str | Coupling = "additive", on: str | None = None
) -> float:
    """T_c = ∫dq/drift across the barrier, at φ = amplitude. A longer pulse has the action 0.

    The amplitude must be beyond `critical_amplitude`. For the Verhulst model the drift during the pulse is
    ((q − m)² + g²)/2, and T_c = (2/g)·[arctan((q₂ − m)/g) − arctan((q₁ − m)/g)], with

    - additive: m = 1 and g² = 2F − δ²;
    - multiplicative: m = 1 − F and g² = 1 − δ² − m².
    """
    pulse = Pulse(amplitude=amplitude, duration=1.0, coupling=coupling, on=on)
    barrier, _ = problem_of(model, pulse)
    F, critical = pulse.amplitude, critical_amplitude(model, coupling=coupling, on=on)
    if F / critical <= 1 + 1e-14:
        raise Refusal(
            f"amplitude={F:g} leaves a barrier however long the pulse lasts, so there is no critical "
            f"duration; choose an amplitude beyond the critical {critical:.6g}."
        )
    if barrier.absorbing:
        raise Refusal(
            "The rate equation never reaches extinction in a finite time, so there is no critical duration; "
            "theory.optimal_path gives the action of a pulse."
        )
    if isinstance(barrier, ClosedForms):
        return Arcs(barrier, F).critical_duration()
    # The integrand peaks at the fold, and the rule is at its best at the ends of an interval.
    _, slowest = barrier.fold or (0.0, barrier.stable)
    before, after = integrate(lambda q: 1 / barrier.rates.drift(q, (F,)), barrier.ends[:, None], slowest)
    return float(before - after)
