"""What the public functions need to know of a model of one species, and which formulas give it.

`Formulas` computes it numerically from a `Barrier`. `ClosedForms` overrides that with the paper's equations,
which are 7 to 27 times faster. `problem_of` checks a model and an environment, and chooses between the two.
"""

import functools
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from .._support import Floats, Refusal, checkpoint
from ..deterministic import check_rates_at_start
from ..environment import Coupling, Environment
from ..environment.base import Influence, checked_influence
from ..environment.forcing import Forcing, forcing_of
from ..model import Model, Verhulst
from ..model.kinetics import Kinetics
from ..model.summary import checked_model
from .barrier import (
    FRACTIONS,
    Barrier,
    Instanton,
    barrier_of,
    fixed_points_at,
    fold,
    integrate,
    log_mean_time,
    require_vanishing_gain,
)
from .common import OTHER_ENGINES, Path, chunks, phi_with_noise
from .jumps import JumpRates, Phi

# Beyond so many values of φ, the frozen rate is interpolated between barriers. Bursts make each cost more.
_MOST_BARRIERS, _MOST_BARRIERS_WITH_BURSTS = 300, 48

Complexes = NDArray[np.complex128]


class Escape(ABC):
    """One way out of the metastable state: `Formulas` for one species, and a `Route` for several.

    Linear theory needs nothing else of a model: a weak φ changes the action by −∫χφ dt, where the
    susceptibility χ is ∂H/∂φ along this path (Eq. 30).
    """

    rates: JumpRates
    action: float

    @abstractmethod
    def path(self, t: Floats | None = None) -> Path:
        """Halfway at t = 0. By default the times cover the climb."""

    @abstractmethod
    def susceptibility(self, t: Floats, influence: int) -> Floats:
        """χ(t)."""

    @abstractmethod
    def time_scales(self) -> tuple[float, float, float]:
        """The times between which χ matters, and the shortest time in which it changes."""

    @cached_property
    def sampled_susceptibility(self) -> tuple[Floats, Floats]:
        """Even times that cover χ, and χ of each influence at them."""
        first, last, shortest = self.time_scales()
        s = np.linspace(first, last, min(int(20 * (last - first) / shortest), 50_000))
        return s, np.array([self.susceptibility(s, i) for i in range(len(self.rates.influences))])

    def transform(self, omega: Floats, influence: int) -> Complexes:
        """∫χ(s)·exp(iωs) ds, for ω >= 0."""
        s, chi = self.sampled_susceptibility
        step = (s[-1] - s[0]) / (len(s) - 1)
        parts = [np.exp(1j * np.outer(part, s)) @ chi[influence] for part in chunks(omega, len(s))]
        return np.where(omega * step < math.pi / 2, step * np.concatenate(parts), 0)  # beyond: only aliases


class Formulas(Escape):
    """What the public functions need to know of one barrier. `ClosedForms` overrides all that it can.

    An array `phi` has a row for each influence, and a column for each frozen environment.
    """

    def __init__(self, barrier: Barrier) -> None:
        self.barrier, self.rates, self.N = barrier, barrier.rates, barrier.rates.N

    @cached_property
    def action(self) -> float:  # type: ignore[override]
        return float(self.barrier.action())

    @cached_property
    def log_mean_time(self) -> float:
        return float(log_mean_time(self.barrier))

    @cached_property
    def instanton(self) -> Instanton:
        return Instanton(self.barrier)

    def path(self, t: Floats | None = None) -> Path:
        t = self.instanton.times() if t is None else t
        return Path(self.action, t, self.instanton.q(t), self.instanton.p(t))

    def susceptibility(self, t: Floats, influence: int) -> Floats:
        require_vanishing_gain(self.barrier)
        gains = self.rates.gains(self.instanton.q(t), self.barrier.phi, influence)
        return np.asarray(gains.energy(self.instanton.p(t)))

    def time_scales(self) -> tuple[float, float, float]:
        return *self.instanton.span, self.instanton.shortest_time

    @cached_property
    def critical_amplitude(self) -> float:
        if self._fold is None:
            raise Refusal(
                "No amplitude removes this barrier, because φ does not push forward everywhere on it, or not "
                "hard enough; choose a coupling or a parameter that pushes one way across the whole barrier."
            )
        return self._fold[0]

    def critical_duration(self, amplitude: float) -> float:
        """For an amplitude beyond the critical one."""
        # The integrand peaks at the fold, and the rule is at its best at the ends of an interval.
        barrier = self.barrier
        _, slowest = self._fold or (0.0, barrier.stable)
        return sum(
            float(integrate(lambda q: 1 / barrier.rates.drift(q, (amplitude,)), *ends))
            for ends in ((barrier.stable, slowest), (slowest, barrier.saddle))
        )

    def frozen(self, phi: Any) -> "Formulas | None":
        """The formulas with each φ held at one value, if that leaves a barrier."""
        require_vanishing_gain(barrier := self.barrier)
        if not any(phi):
            return self
        stable, saddle, _ = fixed_points_at(barrier, np.array(phi)[:, None])
        if np.isnan(stable + saddle)[0]:
            return None
        held = tuple(map(float, phi))
        return Formulas(Barrier(self.rates, held, float(stable[0]), float(saddle[0]), barrier.absorbing))

    def actions_at(self, phi: Floats) -> Floats:
        """The action of each frozen environment; inf where it leaves no way to the threshold."""
        return self._at_each(phi, Barrier.action)

    def log_rates_at(self, phi: Floats) -> Floats:
        """ln of the switching rate of each frozen environment."""
        varying = np.flatnonzero(np.ptp(phi, axis=1))
        if len(varying) != 1:
            distinct, index = np.unique(phi, axis=1, return_inverse=True)
            return -self._at_each(distinct, log_mean_time)[index.ravel()]
        values, index = np.unique(phi[varying[0]], return_inverse=True)
        nodes = values
        most = _MOST_BARRIERS_WITH_BURSTS if self.barrier.rates.has_bursts else _MOST_BARRIERS
        if len(values) > most:  # ln r is smooth in φ, so a long table needs no more than these
            nodes = values[0] + np.ptp(values) * np.sin(np.linspace(0, math.pi / 2, most)) ** 2
            nodes = np.unique(nodes)
        columns = np.repeat(phi[:, :1], len(nodes), axis=1)
        columns[varying[0]] = nodes
        at_nodes = -self._at_each(columns, log_mean_time)
        if nodes is values:
            return at_nodes[index]
        log_rates, ok = np.full(values.shape, -np.inf), np.isfinite(at_nodes)
        if ok.sum() > 1:
            inside = ok[np.minimum(np.searchsorted(nodes, values), len(nodes) - 1)] & (values >= nodes[ok][0])
            log_rates[inside] = CubicSpline(nodes[ok], at_nodes[ok])(values[inside])
        return log_rates[index]

    def action_slope(self, phi: Phi, influence: int) -> float:
        """∂S/∂φ at a φ that has a barrier."""
        frozen = self.frozen(phi)
        assert frozen is not None
        return float(frozen.barrier.integral(lambda q: frozen.barrier.momentum_slope(q, influence)))

    @cached_property
    def _fold(self) -> tuple[float, float] | None:
        return fold(self.barrier)

    def _at_each(self, phi: Floats, quantity: Any) -> Floats:
        barrier, results = self.barrier, []
        for part in chunks(phi.T, len(FRACTIONS) * len(barrier.jumps(barrier.stable).sizes) // 2):
            checkpoint()
            stable, saddle, gone = fixed_points_at(barrier, part.T)
            self._require_barrier(part.T, gone, phi)
            values, ok = np.full(len(part), np.inf), np.isfinite(stable + saddle)
            if ok.any():
                columns = tuple(part[ok].T[:, :, None]), stable[ok, None], saddle[ok, None]
                values[ok] = quantity(Barrier(barrier.rates, *columns, barrier.absorbing))
            results.append(values)
        return np.concatenate(results)

    def _require_barrier(self, phi: Floats, gone: Any, whole_drive: Floats) -> None:
        if not gone.any():
            return
        worst = phi[:, gone][:, np.abs(phi[:, gone]).sum(axis=0).argmax()]
        where = "there"
        if len(phi) == 1:
            worst = whole_drive[:, (whole_drive[0] * worst[0]).argmax()]
            where = self._where_the_barrier_vanishes()
        raise Refusal(
            f"The drive reaches φ={', '.join(f'{value:.6g}' for value in worst)}, and the barrier vanishes "
            f"{where}, so there is no adiabatic rate; choose a smaller amplitude, or use "
            f"theory.optimal_path, {OTHER_ENGINES}."
        )

    def _where_the_barrier_vanishes(self) -> str:
        return f"at the critical amplitude {self._fold[0]:.6g}" if self._fold else "there"


# The paper's setting, the Verhulst model with one of its two couplings, where nothing needs a quadrature.


class _VerhulstBarrier(Barrier):
    def relaxation(self) -> tuple[Any, Any]:
        return self.width / 2, self.width / 2


class ClosedForms(Formulas):
    """With θ = arcsin δ and c = cos θ = √(2f₀)."""

    def __init__(self, rates: JumpRates, model: Verhulst, additive: bool) -> None:
        if not model.start < min(model.N * model.q2, model.threshold):
            barrier_of(rates)  # which says why there is none
        super().__init__(_VerhulstBarrier(rates, rates.undriven, model.q1, model.q2, absorbing=False))
        self.model, self.additive = model, additive
        self.delta, self.theta, self.c = model.delta, math.asin(model.delta), math.sqrt(2 * model.f0)
        self._lead = math.log(model.q2 / model.q1) / 2  # artanh δ

    @cached_property
    def action(self) -> float:  # type: ignore[override]
        return float(_action(self.delta))

    @cached_property
    def log_mean_time(self) -> float:
        """Eq. 10."""
        return math.log(2 * math.pi / self.delta) + self._lead + self.N * self.action

    @cached_property
    def instanton(self) -> Instanton:
        return Instanton(self.barrier, logistic_rate=self.delta)

    def susceptibility(self, t: Floats, influence: int) -> Floats:
        c, lead = (self.c, self._lead) if self.additive else (1.0, 0.0)
        decay = np.exp(-np.abs(self.delta * t + lead))  # cosh itself would overflow
        return np.asarray(2 * self.delta**2 * decay / (c * (1 + 2 * c * decay + decay**2)))

    def transform(self, omega: Floats, influence: int) -> Complexes:
        """Eq. 31."""
        x = np.maximum(omega / self.delta, 1e-100)
        over_sinh = -2 / np.expm1(-2 * math.pi * x)  # exp(πx)/sinh(πx), which cannot overflow
        if not self.additive:
            return np.asarray(2 * math.pi * self.delta * x * np.exp(-math.pi * x) * over_sinh + 0j)
        ratio = -np.expm1(-2 * self.theta * x) / 2 * np.exp((self.theta - math.pi) * x) * over_sinh
        return np.asarray(2 * math.pi / self.c * ratio * np.exp(-1j * self._lead * x))

    def slow_response(self, omega: float) -> float:
        """|transform| for ω ≪ δ (Eq. 33)."""
        x = omega / self.delta
        if not self.additive:
            return 2 * self.delta * (1 - math.pi**2 * x * x / 6)
        return 2 * self.theta / self.c * (1 - (math.pi**2 - self.theta**2) * x * x / 6)

    def fast_response(self, omega: float) -> float:
        """|transform| for ω ≫ δ."""
        x = omega / self.delta
        if not self.additive:
            return 4 * math.pi * omega * math.exp(-math.pi * x)
        return 2 * math.pi / self.c * math.exp((self.theta - math.pi) * x)

    @cached_property
    def critical_amplitude(self) -> float:
        return (1 - 2 * self.model.f0) / (2 if self.additive else 1 + self.c)

    def critical_duration(self, amplitude: float) -> float:
        F, critical = amplitude, self.critical_amplitude
        m = 1.0 if self.additive else 1 - F
        g = math.sqrt((F - critical) * (2 if self.additive else 2 - F - critical))
        return 2 / g * math.atan2(2 * self.delta * g, g * g + (self.model.q1 - m) * (self.model.q2 - m))

    def actions_at(self, phi: Floats) -> Floats:
        kappa, m = self._rescaled(phi)
        return np.asarray(m * _action(kappa))

    def log_rates_at(self, phi: Floats) -> Floats:
        """Eq. 35."""
        kappa, m = self._rescaled(phi)
        with np.errstate(divide="ignore"):  # without immigration the rate is 0
            prefactor = np.log(m * kappa / (2 * math.pi) * np.sqrt((1 - kappa) / (1 + kappa)))
        return np.asarray(prefactor - self.N * m * _action(kappa))

    def action_slope(self, phi: Phi, influence: int) -> float:
        kappa = float(self._rescaled(np.array([phi]))[0][0])
        return -2 * (math.asin(kappa) / math.sqrt(2 * (self.model.f0 + phi[0])) if self.additive else kappa)

    def _rescaled(self, phi: Floats) -> tuple[Floats, Floats]:
        """At a fixed φ the model is a Verhulst model again, with δ → κ, and with N and the rates times m."""
        if self.additive:
            m, squared = np.ones(phi[0].shape), 1 - 2 * self.model.f0 - 2 * phi[0]
        else:
            m = 1 - phi[0]
            squared = 1 - 2 * self.model.f0 / np.maximum(m, 1e-100) ** 2
        self._require_barrier(phi, squared <= 1e-15, phi)
        return np.sqrt(np.minimum(squared, 1)), m

    def _where_the_barrier_vanishes(self) -> str:
        critical = self.critical_amplitude
        return f"at the critical amplitude {critical:.6g} (epsilon_c={critical / self.model.f0:.6g})"


def _action(delta: Any) -> Any:
    """Eq. 9. Its two terms cancel at small δ, where the series takes over."""
    series = delta**3 * (2 / 3 + delta**2 * (4 / 15 + delta**2 * (16 / 105 + delta**2 * 32 / 315)))
    return np.where(delta < 0.02, series, 2 * delta - 2 * np.sqrt(1 - delta**2) * np.arcsin(delta))


# Which formulas apply to a model and an environment.

_CHECKED_STATES = 2000


def problem_of(model: Model, env: Environment | None = None) -> tuple[Formulas, Forcing]:
    """For a result that needs one species."""
    rates, forcing = rates_and_forcing(model, env)
    return formulas_of(rates), forcing


def rates_of(model: Model, coupling: str | Coupling | None = None, on: str | None = None) -> JumpRates:
    """For a question without a signal; it may name one influence."""
    if coupling is None:
        return JumpRates(checked_model(model))
    coupling, on = checked_influence(coupling, on)
    Kinetics(model, influences := (Influence(on, coupling),))
    return JumpRates(model, influences)


def rates_and_forcing(model: Model, env: Environment | None) -> tuple[JumpRates, Forcing]:
    """The two, after checking that no rate can go negative."""
    forcing = forcing_of(env)
    rates = JumpRates(checked_model(model), forcing.influences)
    rates.kinetics  # noqa: B018 (an unknown on= is an error, and comes before any refusal)
    if len(model.species) > 1:  # no line of counts leads to the threshold, so a path checks its own rates
        check_rates_at_start(rates.kinetics, forcing)
        return rates, forcing
    if forcing.idle:
        _check_undriven(rates)
        return rates, forcing
    phi = phi_with_noise(forcing, 2 if len(forcing.parts) < 2 and rates.coupled else 17)
    # In the paper's setting the bounds are known, and the check would cost many times a closed form.
    coupling = _papers_coupling(rates)
    known = isinstance(model, Verhulst) and coupling is not None
    if not (known and (phi.min() >= -model.parameters["f0"] if coupling == "additive" else phi.max() <= 1)):
        _check_rates(rates, phi)
    return rates, forcing


def closed_forms(formulas: Formulas, formula: str, general: str) -> ClosedForms:
    """The formulas, for a result that exists only in the paper's setting."""
    if not isinstance(formulas, ClosedForms):
        raise Refusal(
            f'{formula} holds only for the Verhulst model with the coupling "additive" or "multiplicative"; '
            f"theory.{general} takes any model and coupling."
        )
    return formulas


@functools.lru_cache(maxsize=32)
def formulas_of(rates: JumpRates) -> Formulas:
    if isinstance(rates.model, Verhulst) and (coupling := _papers_coupling(rates)):
        return ClosedForms(rates, rates.model, coupling == "additive")
    _check_undriven(rates)
    return Formulas(barrier_of(rates))


@functools.lru_cache(maxsize=32)
def _check_undriven(rates: JumpRates) -> None:
    if not isinstance(rates.model, Verhulst):
        _check_rates(rates, np.zeros((len(rates.influences), 0)))


def _papers_coupling(rates: JumpRates) -> str | None:
    (on, coupling), *others = rates.influences or [Influence(None)]
    return coupling if not others and on in (None, "f0") and isinstance(coupling, str) else None


def _check_rates(rates: JumpRates, phi: Floats) -> None:
    """Look for a bad rate among counts spread over the way to the threshold, at a cost free of N."""
    kinetics, model = rates.kinetics, rates.model
    first = rates.threshold if rates.threshold < rates.start else 0
    last = rates.threshold if math.isfinite(rates.threshold) else rates.N * max(model.fixed_points, default=0)
    n = np.linspace(first, max(rates.start, math.floor(last)), _CHECKED_STATES).round()
    n = np.union1d(n, [rates.start]).astype(np.int64)
    n = n[n != rates.threshold]
    phi = np.hstack([np.zeros((len(phi), 1)), phi])
    changes = kinetics.changes[:, 0]
    table = np.array([kinetics.rate(r, n[:, None, None], tuple(phi)) for r in range(len(changes))])
    table[changes < 0, : int(n[0] == 0)] = np.nan_to_num(table[changes < 0, : int(n[0] == 0)])  # 0·ln 0
    # Rounding leaves a trace of a rate where it should end, as in 1 − q/0.7 at q = 0.7.
    table[np.abs(table) < 1e-13 * np.abs(np.nan_to_num(table, posinf=0)).max(axis=(1, 2), keepdims=True)] = 0
    no_way_up, no_way_down = ((table[way * changes > 0] == 0).all(axis=(0, 2)) for way in (1, -1))
    reached = (n >= n[no_way_down & (n <= rates.start)].max(initial=0)) & (
        n <= n[no_way_up & (n >= rates.start)].min(initial=n[-1])
    )
    counts, table = n[reached, None], table[:, reached]
    for r, change in enumerate(changes):
        if (bad := np.argwhere(~((table[r] >= 0) & np.isfinite(table[r])).T)).size:
            raise kinetics.bad_rate(r, counts, int(bad[0, 1]), phi[:, bad[0, 0]])
        if (short := np.flatnonzero((counts[:, 0] + change < 0) & table[r].any(axis=1))).size:
            raise kinetics.negative_count(r, counts[short[0]])
