"""A slow drive: the population escapes as if φ stood still (Sec. IV B 2, Eqs. 34 to 39).

At each moment the rate of switching is that of a constant environment, the frozen rate. Its average over
the drive is the inverse of the mean time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from .._support import Floats, Refusal, finite_array
from ..environment import Environment
from ..environment.forcing import Forcing
from ..environment.sampling import subdivided
from ..environment.signal import Signal
from ..model import Model
from .barrier import require_threshold_beyond
from .common import OTHER_ENGINES, exponential, phi_taken, phi_with_noise, plain
from .formulas import Formulas, closed_forms, problem_of
from .jumps import Phi

# The tanh-sinh rule on [0, 1]. However large N is, it resolves the peak of the rate at a piece's end.
_S = np.linspace(-3, 3, 145)
_NODES = (1 + np.tanh(math.pi / 2 * np.sinh(_S))) / 2
_WEIGHTS = math.pi / 4 * np.cosh(_S) / np.cosh(math.pi / 2 * np.sinh(_S)) ** 2 * (_S[1] - _S[0])
_MOST_PIECES = 3000
_GAUSS = (1 + np.sqrt(0.6) * np.array([-1, 0, 1])) / 2


def instantaneous_rate(model: Model, env: Environment | None, *, t: ArrayLike) -> Any:
    """The switching rate of a constant environment with the φ of each time t.

    For the paper's additive drive it is Eq. 35: 1/τ of Eq. 10, with κ = √(δ² − 2φ) in place of δ. Noise
    is averaged over its levels.
    """
    (formulas, forcing), t = problem_of(model, env), finite_array("t", t)
    require_threshold_beyond(formulas.barrier)
    log_rates = log_frozen_rates(formulas, forcing, forcing.at(t.ravel()))
    if np.isfinite(log_rates).any():
        exponential(log_rates.max(), "The highest of these rates", "theory.adiabatic_action")
    return plain(np.exp(log_rates).reshape(t.shape))


def log_average_rate(formulas: Formulas, forcing: Forcing) -> float:
    """ln of the frozen rate, averaged over a period and over the levels of any noise (Eq. 34)."""
    influence, *others = {part.influence for part in forcing.parts} or {0}
    if others:
        return rate_history(formulas, forcing).log_mean_rate
    values, weights = _time_spent(forcing.signal(influence)) if forcing.parts else (np.zeros(1), np.ones(1))
    phi = np.outer(np.arange(len(forcing.influences)) == influence, values)
    log_rates = log_frozen_rates(formulas, forcing, phi)
    top = _require_escape(float(log_rates.max()))
    return top + math.log(weights @ np.exp(log_rates - top))


def log_saddle_point_rate(formulas: Formulas, forcing: Forcing) -> float:
    """The same from the most favourable moment alone (Eqs. 36 and 39)."""
    if forcing.idle and forcing.repeats:
        raise Refusal(
            "amplitude=0 has no most favourable moment, so there is no saddle point; "
            "choose a non-zero amplitude, or use theory.adiabatic_mean_time."
        )
    if not has_saddle_point(forcing):
        raise Refusal(
            "saddle_point_mean_time needs a Sinusoid or a SquareWave; "
            "theory.adiabatic_mean_time takes any periodic drive."
        )
    extremes, signal = phi_taken(forcing, 2), forcing.signal(0)
    phi = float(extremes[0, formulas.actions_at(extremes).argmin()])
    log_rate = _require_escape(float(formulas.log_rates_at(np.array([[phi]]))[0]))
    if not signal.amplitude:
        return log_rate + math.log(signal.widths[signal.levels == phi].sum() / signal.period)
    sharpness = 2 * math.pi * formulas.N * abs(phi * formulas.action_slope((phi,), 0))
    if sharpness == 0:
        raise Refusal("This drive does not move the barrier; use theory.adiabatic_mean_time.")
    return log_rate - math.log(sharpness) / 2


def adiabatic_action(model: Model, env: Environment | None) -> float:
    """The lowest barrier that the drive passes through: the exponent of Eqs. 36 and 39, per N."""
    formulas, forcing = problem_of(model, env)
    if forcing.idle:
        return formulas.action
    return -_require_escape(-float(formulas.actions_at(phi_with_noise(forcing, 65)).min()))


def weak_adiabatic_action(model: Model, env: Environment | None) -> float:
    """`adiabatic_action` to first order in φ; for the paper's drive, S₀ − ε·√(1 − δ²)·arcsin δ (Eq. 37)."""
    formulas, forcing = problem_of(model, env)
    if forcing.idle:
        return formulas.action
    undriven = formulas.barrier.phi
    slopes = np.array([formulas.action_slope(undriven, i) for i in range(len(undriven))])
    return formulas.action + float((slopes @ phi_with_noise(forcing, 257)).min())


def adiabatic_margin(model: Model, env: Environment) -> float:
    """(ε_c − ε)·N^(2/3), which must be large for the WKB rate to hold at the drive's peak (Eq. 38).

    Here ε is the greatest φ over f0. The margin is negative beyond ε_c.
    """
    formulas, forcing = problem_of(model, env)
    closed = closed_forms(formulas, "adiabatic_margin", "adiabatic_action, which must be well above 1/N,")
    greatest = 0.0 if forcing.idle else phi_with_noise(forcing, 65).max()
    return float((closed.critical_amplitude - greatest) / closed.model.f0 * closed.N ** (2 / 3))


def has_saddle_point(forcing: Forcing) -> bool:
    """Whether the drive is one sinusoid, or one periodic signal of two levels."""
    if not forcing.periodic or forcing.noises or len(forcing.influences) != 1:
        return False
    signal = forcing.signal(0)
    return bool(signal.amplitude) or (not signal.slopes.any() and len(np.unique(signal.levels)) == 2)


def log_frozen_rates(formulas: Formulas, forcing: Forcing, phi: Floats) -> Floats:
    """ln of the rate at each column of `phi`, averaged over the levels of any noise."""
    if not len(phi):
        return np.full(phi.shape[1], -formulas.log_mean_time)
    if not forcing.noises:
        return formulas.log_rates_at(phi)
    offsets, shares = forcing.noise_levels
    every = offsets[:, :, None] + phi[:, None]
    if np.count_nonzero(np.ptp(every, axis=(1, 2))) > 1 and phi.shape[1] > len(shares):
        log_rates = np.array([formulas.log_rates_at(level) for level in every.swapaxes(0, 1)])
    else:
        log_rates = formulas.log_rates_at(every.reshape(len(phi), -1)).reshape(len(shares), -1)
    return np.asarray(logsumexp(log_rates, b=shares[:, None], axis=0))


def _time_spent(signal: Signal) -> tuple[Floats, Floats]:
    """Values of φ, and the share of a period that belongs to each."""
    if signal.amplitude:
        return signal.amplitude * np.cos(math.pi * _NODES), _WEIGHTS
    nodes, weights = _NODES, _WEIGHTS
    if np.abs(signal.slopes * signal.widths).max() < 2e-3 * np.ptp(signal.bounds):  # a fine table
        nodes, weights = _GAUSS, np.array([5, 8, 5]) / 18
    phi = signal.levels[:, None] + np.outer(signal.slopes * signal.widths, nodes)
    return phi.ravel(), np.outer(signal.widths / signal.period, weights).ravel()


class RateHistory(NamedTuple):
    """The frozen rate r over a stretch of time."""

    log_mean_rate: float
    expected: float
    """∫r dt."""
    turnover: float
    """Half the mean of |dr/dt|, over the mean of r: the inverse of the time that a peak of r lasts."""
    depth: float
    """The range of ln r."""
    busiest: Phi
    """The φ, noise included, at which runs switch most often."""


def rate_history(formulas: Formulas, forcing: Forcing, until: float | None = None) -> RateHistory:
    """Over a period, or else from t = 0, before which r counts as 0.

    ln r is smooth where r itself is sharply peaked, so a parabola through three barriers fills each piece.
    """
    span = until or (forcing.period if forcing.periodic else 1.0)
    edges = forcing.breaks(span)
    parts = np.maximum(np.ceil(np.diff(edges) / forcing.shortest_sine * 32), 1 + 3 * (not forcing.steady))
    if parts.sum() > (_MOST_PIECES if len(forcing.influences) > 1 else 50 * _MOST_PIECES):
        raise Refusal(f"The drive changes too often by t={span:g} for this formula; use {OTHER_ENGINES}.")
    edges = subdivided(edges, parts.astype(np.int64))
    phi = forcing.at((edges[:-1, None] + np.outer(np.diff(edges), _GAUSS)).ravel())
    known = log_frozen_rates(formulas, forcing, phi).reshape(-1, 3)
    smooth, nodes, weights = np.isfinite(known).all(axis=1), _NODES[::4], 4 * _WEIGHTS[::4]
    log_rates = np.repeat(known[:, 1:2], len(nodes), axis=1)
    log_rates[smooth] = known[smooth] @ np.linalg.solve(np.vander(_GAUSS).T, np.vander(nodes, 3).T)
    top = _require_escape(float(log_rates.max()))
    rates = np.exp(log_rates - top)
    area = float(np.diff(edges) @ rates @ weights)
    change = np.abs(np.diff(rates.ravel(), prepend=0.0 if until else rates[-1, -1])).sum() + (
        rates[-1, -1] if until else 0
    )
    offsets, shares = forcing.noise_levels
    levels = phi[:, known.argmax(), None] + offsets
    at_levels = formulas.log_rates_at(levels) if forcing.noises else np.zeros(1)
    return RateHistory(
        log_mean_rate=top + math.log(area / span),
        expected=math.exp(min(top + math.log(area), 700)),
        turnover=float(change) / 2 / area,
        depth=min(float(np.ptp(np.maximum(known, -1e9)) + np.ptp(np.maximum(at_levels, -1e9))), abs(top)),
        busiest=tuple(levels[:, (at_levels + np.log(shares)).argmax()].tolist()),
    )


def _require_escape(log_rate: float) -> float:
    if log_rate == -math.inf:
        raise Refusal(f"At no time does this drive leave a barrier to cross; use {OTHER_ENGINES}.")
    return log_rate
