"""The paper's closed forms, and the choice between them and a `Barrier`, which is 7 to 27 times slower.

`problem_of` checks a model and an environment, and makes that choice.
"""

import functools
import math
from typing import Any

import numpy as np

from .._support import Floats, Refusal
from ..deterministic import check_rates_at_start
from ..environment import Coupling, Environment, Forcing, Influence, checked_influence, forcing_of
from ..model import Model, Verhulst
from .barrier import FRACTIONS, Barrier, barrier_of
from .common import phi_taken, plain
from .jumps import JumpRates, Phi


class ClosedForms(Barrier):
    """The Verhulst model with one of its two couplings, where nothing needs a quadrature.

    At a fixed φ it is a Verhulst model again, with another f₀, and with q and the rates m times as large.
    `delta` is that model's δ, which the paper calls κ; θ = arcsin δ, and c = cos θ = √(2f₀).
    """

    def __init__(self, rates: JumpRates, phi: Phi, stable: Any, saddle: Any, absorbing: bool) -> None:
        super().__init__(rates, phi, stable, saddle, absorbing)
        self.f0, self.additive = rates.model.parameters["f0"], _papers_coupling(rates) == "additive"
        f0, self.m = self._rescaled(phi)
        self.delta: float = plain(np.sqrt(1 - 2 * f0))
        self.c: float = plain(np.sqrt(2 * f0))
        self.theta: float = plain(np.arcsin(self.delta))
        with np.errstate(divide="ignore"):  # without immigration the mean time is infinite
            self.lead = plain(np.log(np.divide(saddle, stable)) / 2)  # artanh δ
        self.action = plain(self.m * _action(self.delta))
        # Eq. 10, and at another φ Eq. 35.
        self.log_mean_time = plain(np.log(2 * np.pi / self.m / self.delta) + self.lead + self.N * self.action)
        meeting = 1.0 if self.additive else self.c  # the q at which the fixed points merge
        self.fold: tuple[float, float] = (1 - 2 * f0) / (1 + meeting), meeting

    def relaxation(self) -> tuple[Any, Any]:
        return self.width / 2, self.width / 2

    def _pace(self) -> Floats:
        """Eq. 8."""
        return np.full(FRACTIONS.shape, 1 / (self.m * self.delta))

    def susceptibility(self, t: Floats, influence: int) -> Any:
        c, lead = (self.c, self.lead) if self.additive else (1.0, 0.0)
        decay = np.exp(-np.abs(self.delta * t + lead))  # cosh itself would overflow
        return 2 * self.delta**2 * decay / (c * (1 + 2 * c * decay + decay**2))

    def action_slope(self, influence: int) -> Any:
        return -2 * (self.theta / self.c if self.additive else self.delta)

    def fixed_points_at(self, phi: Floats) -> tuple[Floats, Floats, Any]:
        f0, m = self._rescaled(phi)
        gone = 1 - 2 * f0 <= 1e-15
        saddle = 1 + np.sqrt(np.where(gone, np.nan, 1 - 2 * f0))
        return m * 2 * f0 / saddle, m * saddle, gone

    def _rescaled(self, phi: Any) -> tuple[Any, Any]:
        """f₀ and m at this φ."""
        if self.additive:
            return np.maximum(self.f0 + sum(phi), 0), 1.0
        m = plain(np.maximum(1 - sum(phi), 1e-100))
        return self.f0 / m**2, m


def _action(delta: Any) -> Any:
    """Eq. 9. Its two terms cancel at small δ, where the series takes over."""
    series = delta**3 * (2 / 3 + delta**2 * (4 / 15 + delta**2 * (16 / 105 + delta**2 * 32 / 315)))
    return np.where(delta < 0.02, series, 2 * delta - 2 * np.sqrt(1 - delta**2) * np.arcsin(delta))


# Which formulas apply to a model and an environment.

_CHECKED_STATES = 2000


def problem_of(model: Model, env: Environment | None = None) -> tuple[Barrier, Forcing]:
    """For a result that needs one species."""
    rates, forcing = rates_and_forcing(model, env)
    return formulas_of(rates), forcing


def rates_of(model: Model, coupling: str | Coupling, on: str | None) -> JumpRates:
    """For a question that names one influence, and no signal."""
    coupling, on = checked_influence(coupling, on)
    return JumpRates(model, (Influence(on, coupling),))


def rates_and_forcing(model: Model, env: Environment | None) -> tuple[JumpRates, Forcing]:
    """The two, after checking that no rate can go negative."""
    forcing = forcing_of(env)
    rates = JumpRates(model, forcing.influences)
    if len(model.species) > 1:  # no line of counts leads to the threshold, so a path checks its own rates
        check_rates_at_start(rates.kinetics, forcing)
        return rates, forcing
    phi = phi_taken(forcing, 2 if len(forcing.parts) < 2 and rates.coupled else 17)
    # In the paper's setting the bounds are known, and the check would cost many times a closed form.
    coupling = _papers_coupling(rates)
    if not coupling or (phi < -model.parameters["f0"] if coupling == "additive" else phi > 1).any():
        _check_rates(rates, *map(tuple, phi.T))
    return rates, forcing


def closed_forms(barrier: Barrier, formula: str, general: str) -> ClosedForms:
    """The barrier, for a result that exists only in the paper's setting."""
    if not isinstance(barrier, ClosedForms):
        raise Refusal(
            f'{formula} holds only for the Verhulst model with the coupling "additive" or "multiplicative"; '
            f"theory.{general} takes any model and coupling."
        )
    return barrier


@functools.lru_cache(maxsize=32)
def formulas_of(rates: JumpRates) -> Barrier:
    """The barrier at φ = 0, in closed form if possible."""
    model = rates.model
    papers = _papers_coupling(rates)
    if papers and isinstance(model, Verhulst) and model.start < min(model.N * model.q2, model.threshold):
        return ClosedForms(rates, rates.undriven, model.q1, model.q2, absorbing=False)
    _check_rates(rates)
    return barrier_of(rates)


def _papers_coupling(rates: JumpRates) -> str | None:
    """The word "additive" or "multiplicative" in the paper's setting, and otherwise None."""
    (on, coupling), *others = rates.influences or [Influence(None)]
    papers = isinstance(rates.model, Verhulst) and not others and on in (None, "f0")
    return coupling if papers and isinstance(coupling, str) else None


@functools.lru_cache(maxsize=32)
def _check_rates(rates: JumpRates, *driven: Phi) -> None:
    """Look for a bad rate among counts spread over the way to the threshold, at a cost free of N."""
    kinetics, model = rates.kinetics, rates.model
    first = rates.threshold if rates.threshold < rates.start else 0
    last = rates.threshold if math.isfinite(rates.threshold) else rates.N * max(model.fixed_points, default=0)
    n = np.linspace(first, max(rates.start, math.floor(last)), _CHECKED_STATES).round()
    n = np.union1d(n, [rates.start]).astype(np.int64)
    n = n[n != rates.threshold]
    phi = np.array([rates.undriven, *driven]).T
    changes = kinetics.changes[:, 0]
    table = np.array([kinetics.rate(r, n[:, None, None], tuple(phi)) for r in range(len(changes))])
    table[np.isnan(table) & np.outer(changes < 0, n == 0)[..., None]] = 0  # as 0·ln 0 is
    # Rounding leaves a trace of a rate where it should end, as in 1 − q/0.7 at q = 0.7.
    table[np.abs(table) < 1e-13 * np.abs(np.nan_to_num(table, posinf=0)).max(axis=(1, 2), keepdims=True)] = 0
    no_way_up, no_way_down = ((table[way * changes > 0] == 0).all(axis=(0, 2)) for way in (1, -1))
    lowest = n[no_way_down & (n <= rates.start)].max(initial=0)
    reached = (n >= lowest) & (n <= n[no_way_up & (n >= rates.start)].min(initial=n[-1]))
    counts, table = n[reached, None], table[:, reached]
    for r, change in enumerate(changes):
        if (bad := np.argwhere(~((table[r] >= 0) & np.isfinite(table[r])).T)).size:
            raise kinetics.bad_rate(r, counts, int(bad[0, 1]), phi[:, bad[0, 0]])
        if (short := np.flatnonzero((counts[:, 0] + change < 0) & table[r].any(axis=1))).size:
            raise kinetics.negative_count(r, counts[short[0]])
