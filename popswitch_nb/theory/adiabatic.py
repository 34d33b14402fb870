"""A slow drive: the population escapes as if φ stood still (Sec. IV B 2, Eqs. 34 to 39).

At each moment the rate of switching is that of a constant environment, the frozen rate. Its average over
the drive is the inverse of the mean time.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PchipInterpolator

from .._support import Floats, Refusal, checkpoint, exponential, finite_array
from ..environment import Environment, Forcing, Signal, subdivided
from ..model import Model
from .barrier import Barrier, require_threshold_beyond
from .common import GAUSS_NODES, GAUSS_WEIGHTS, OTHER_ENGINES, chunks, phi_taken, plain
from .formulas import ClosedForms, closed_forms, problem_of
from .jumps import Phi

# The tanh-sinh rule on [0, 1]. However large N is, it resolves the peak of the rate at a piece's end.
_S = np.linspace(-3, 3, 145)
_NODES = (1 + np.tanh(math.pi / 2 * np.sinh(_S))) / 2
_WEIGHTS = math.pi / 4 * np.cosh(_S) / np.cosh(math.pi / 2 * np.sinh(_S)) ** 2 * (_S[1] - _S[0])
_MOST_PIECES = 3000
# Beyond so many values of φ, the frozen rate is interpolated between barriers. Bursts make each cost more.
_MOST_BARRIERS, _MOST_BARRIERS_WITH_BURSTS = 300, 48


def instantaneous_rate(model: Model, env: Environment | None, *, t: ArrayLike) -> Any:
    """The switching rate of a constant environment with the φ of each time t.

    For the paper's additive drive it is Eq. 35: 1/τ of Eq. 10, with κ = √(δ² − 2φ) in place of δ. Noise
    is averaged over its levels.
    """
    (barrier, forcing), t = problem_of(model, env), finite_array("t", t)
    require_threshold_beyond(barrier)
    log_rates = log_frozen_rates(barrier, forcing, forcing.at(t.ravel()))
    if np.isfinite(log_rates).any():
        exponential(log_rates.max(), "The highest of these rates", "theory.adiabatic_action")
    return plain(np.exp(log_rates).reshape(t.shape))


def log_average_rate(barrier: Barrier, forcing: Forcing) -> float:
    """ln of the frozen rate, averaged over a period and over the levels of any noise (Eq. 34)."""
    influence, *others = {part.influence for part in forcing.parts} or {0}
    if others:
        return rate_history(barrier, forcing).log_mean_rate
    values, weights = _time_spent(forcing.signal(influence)) if forcing.parts else (np.zeros(1), np.ones(1))
    phi = np.outer(np.arange(len(forcing.influences)) == influence, values)
    log_terms = log_frozen_rates(barrier, forcing, phi) + np.log(weights)
    return _require_escape(float(np.logaddexp.reduce(log_terms)))


def log_saddle_point_rate(barrier: Barrier, forcing: Forcing) -> float:
    """The same from the most favourable moment alone (Eqs. 36 and 39)."""
    if not has_saddle_point(forcing):
        raise Refusal(
            "saddle_point_mean_time needs the most favourable moment of a Sinusoid or a SquareWave with a "
            "non-zero amplitude; theory.adiabatic_mean_time takes any periodic drive."
        )
    extremes, signal = phi_taken(forcing, 2), forcing.signal(0)
    phi = float(extremes[0, _at_each(barrier, extremes, "action").argmin()])
    best = barrier.held_at((phi,), "The drive's most favourable moment")
    log_rate = _require_escape(-best.log_mean_time)
    if not signal.amplitude:
        return log_rate + math.log(signal.widths[signal.levels == phi].sum() / signal.period)
    sharpness = 2 * math.pi * barrier.N * abs(phi * best.action_slope(0))
    if sharpness == 0:
        raise Refusal("This drive does not move the barrier; use theory.adiabatic_mean_time.")
    return log_rate - math.log(sharpness) / 2


def adiabatic_action(model: Model, env: Environment | None) -> float:
    """The lowest barrier that the drive passes through: the exponent of Eqs. 36 and 39, per N."""
    barrier, forcing = problem_of(model, env)
    if forcing.idle:
        return float(barrier.action)
    return -_require_escape(-float(_at_each(barrier, phi_taken(forcing, 65), "action").min()))


def weak_adiabatic_action(model: Model, env: Environment | None) -> float:
    """`adiabatic_action` to first order in φ; for the paper's drive, S₀ − ε·√(1 − δ²)·arcsin δ (Eq. 37)."""
    barrier, forcing = problem_of(model, env)
    slopes = [barrier.action_slope(i) if not forcing.idle else 0.0 for i in range(len(barrier.phi))]
    return float(barrier.action + (slopes @ phi_taken(forcing, 257)).min())


def adiabatic_margin(model: Model, env: Environment) -> float:
    """(ε_c − ε)·N^(2/3), which must be large for the WKB rate to hold at the drive's peak (Eq. 38).

    Here ε is the greatest φ over f0. The margin is negative beyond ε_c.
    """
    barrier, forcing = problem_of(model, env)
    closed = closed_forms(barrier, "adiabatic_margin", "adiabatic_action, which must be well above 1/N,")
    greatest = 0.0 if forcing.idle else phi_taken(forcing, 65).max()
    return float((closed.fold[0] - greatest) / closed.f0 * closed.N ** (2 / 3))


def has_saddle_point(forcing: Forcing) -> bool:
    """Whether the drive is one sinusoid, or one periodic signal of two levels."""
    if not forcing.periodic or forcing.noises or len(forcing.influences) != 1:
        return False
    signal = forcing.signal(0)
    return bool(signal.amplitude) or (not signal.slopes.any() and len(np.unique(signal.levels)) == 2)


def log_frozen_rates(barrier: Barrier, forcing: Forcing, phi: Floats) -> Floats:
    """ln of the rate at each column of `phi`, averaged over the levels of any noise."""
    if not phi.size:  # no influence, or no time
        return np.full(phi.shape[1], -barrier.log_mean_time)
    offsets, shares = forcing.noise_levels
    every = offsets[:, :, None] + phi[:, None]
    if np.count_nonzero(np.ptp(every, axis=(1, 2))) > 1 and phi.shape[1] > len(shares):
        log_rates = np.array([_log_rates(barrier, level) for level in every.swapaxes(0, 1)])
    else:
        log_rates = _log_rates(barrier, every.reshape(len(phi), -1)).reshape(len(shares), -1)
    return np.asarray(np.logaddexp.reduce(log_rates + np.log(shares)[:, None]))


def _log_rates(barrier: Barrier, phi: Floats) -> Floats:
    """ln of the rate at each column of `phi`; −inf where that leaves no way to the threshold."""
    if isinstance(barrier, ClosedForms):
        return -_at_each(barrier, phi, "log_mean_time")
    varying, log_rates = phi[np.ptp(phi, axis=1) > 0], np.full(phi.shape[1], np.nan)
    most = _MOST_BARRIERS_WITH_BURSTS if barrier.rates.has_bursts else _MOST_BARRIERS
    if len(varying) == 1 and len(np.unique(varying)) > most:
        # So many barriers, crowded toward the least φ and the greatest, give ln r at all between.
        nodes = np.sin(np.linspace(0, math.pi / 2, most)) ** 2
        columns = phi.min(axis=1)[:, None] + np.outer(np.ptp(phi, axis=1), nodes)
        at_nodes = -_at_each(barrier, columns, "log_mean_time")
        log_rates = _interpolated(nodes, at_nodes, (varying[0] - varying.min()) / np.ptp(varying))
    if (missing := np.isnan(log_rates)).any():
        distinct, index = np.unique(phi[:, missing], axis=1, return_inverse=True)
        log_rates[missing] = -_at_each(barrier, distinct, "log_mean_time")[index.ravel()]
    return log_rates


def _interpolated(nodes: Floats, log_rates: Floats, x: Floats) -> Floats:
    """A spline through the finite values. NaN where it rings, as it does beside a step of a rate in φ."""
    known = np.isfinite(log_rates)
    if known.sum() < 2:
        return np.full(x.shape, np.nan)
    spline, monotone = (kind(nodes[known], log_rates[known])(x) for kind in (CubicSpline, PchipInterpolator))
    inside = known[nodes.searchsorted(x)] & (x >= nodes[known][0])
    return np.where(inside, np.where(np.abs(spline - monotone) < 0.01, spline, np.nan), -np.inf)


def _at_each(barrier: Barrier, phi: Floats, quantity: str) -> Floats:
    """An attribute of the barrier at each column of `phi`; inf where no way is left to the threshold."""
    values, gone = np.full(phi.shape[1], np.inf), np.zeros(phi.shape[1], np.bool_)
    # A barrier that is not in closed form takes the rate of each jump at about a thousand points.
    cost = 1 if isinstance(barrier, ClosedForms) else len(barrier.jumps(barrier.stable).sizes) * 500
    for part in chunks(np.arange(len(values)), cost):
        checkpoint()
        stable, saddle, gone[part] = barrier.fixed_points_at(phi[:, part])
        found = np.isfinite(stable + saddle)
        if found.any() and not gone.any():
            columns = tuple(phi[:, part[found], None]), stable[found, None], saddle[found, None]
            held = type(barrier)(barrier.rates, *columns, barrier.absorbing)
            values[part[found]] = np.ravel(getattr(held, quantity))
    if gone.any():
        raise _beyond_critical(barrier, phi[:, (gone * np.abs(phi).sum(axis=0)).argmax()])
    return values


def _beyond_critical(barrier: Barrier, phi: Floats) -> Refusal:
    where = f"at the critical amplitude {barrier.fold[0]:.6g}" if len(phi) == 1 and barrier.fold else "there"
    if isinstance(barrier, ClosedForms):
        where += f" (epsilon_c={barrier.fold[0] / barrier.f0:.6g})"
    return Refusal(
        f"The drive reaches φ={', '.join(f'{value:.6g}' for value in phi)}, and the barrier vanishes "
        f"{where}, so there is no adiabatic rate; choose a smaller amplitude, or use "
        f"theory.optimal_path, {OTHER_ENGINES}."
    )


def _time_spent(signal: Signal) -> tuple[Floats, Floats]:
    """Values of φ, and the share of a period that belongs to each."""
    if signal.amplitude:
        return signal.amplitude * np.cos(math.pi * _NODES), _WEIGHTS
    nodes, weights = _NODES, _WEIGHTS
    if np.abs(signal.slopes * signal.widths).max() < 2e-3 * np.ptp(signal.bounds):  # a fine table
        nodes, weights = GAUSS_NODES, GAUSS_WEIGHTS
    phi = signal.levels[:, None] + np.outer(signal.slopes * signal.widths, nodes)
    return phi.ravel(), np.outer(signal.widths / signal.period, weights).ravel()


class RateHistory(NamedTuple):
    """The frozen rate r over a stretch of time."""

    log_mean_rate: float
    expected: float
    """∫r dt."""
    turnover: float
    """Half the mean of |dr/dt|, over the mean of r: the inverse of the time that a peak of r lasts."""
    spread: float
    """The variance of r over the levels of the noise, over its mean squared, when most runs switch."""
    depth: float
    """The range of ln r."""
    busiest: Phi
    """The φ, noise included, at which runs switch most often."""


@lru_cache(maxsize=4)  # several conditions of one problem ask for it
def rate_history(barrier: Barrier, forcing: Forcing, until: float | None = None) -> RateHistory:
    """Over a period, or else from t = 0, before which r counts as 0.

    ln r is smooth where r itself is sharply peaked, so a parabola through three barriers fills each piece.
    Two more, at the ends, check it. Where it misses them, as across a step of a rate in φ, chords serve.
    """
    span = until or (forcing.period if forcing.periodic else 1.0)
    edges = forcing.breaks(span)
    parts = np.maximum(np.ceil(np.diff(edges) / forcing.shortest_sine * 32), 1 + 3 * (not forcing.steady))
    if parts.sum() > (_MOST_PIECES if len(forcing.influences) > 1 else 50 * _MOST_PIECES):
        raise Refusal(f"The drive changes too often by t={span:g} for this formula; use {OTHER_ENGINES}.")
    edges = subdivided(edges, parts.astype(np.int64))
    places, nodes, weights = [1e-9, *GAUSS_NODES, 1 - 1e-9], _NODES[::4], 4 * _WEIGHTS[::4]
    phi = forcing.at((edges[:-1, None] + np.outer(np.diff(edges), places)).ravel())
    known = log_frozen_rates(barrier, forcing, phi).reshape(-1, len(places))
    top = _require_escape(float(known.max()))
    known = np.maximum(known - top, -1e9)
    parabolas = known[:, 1:-1] @ np.linalg.solve(np.vander(GAUSS_NODES).T, np.vander(nodes, 3).T)
    chords = known @ np.array([np.interp(nodes, places, row) for row in np.eye(len(places))])
    misses = np.abs(parabolas - chords)[:, [0, -1]].max(axis=1, keepdims=True)
    rates = np.exp(np.where(misses < 1, parabolas, chords))
    area = float(np.diff(edges) @ rates @ weights)
    outside = 0.0 if until else rates[-1, -1]
    change = np.abs(np.diff(rates.ravel(), prepend=outside, append=outside)).sum()
    offsets, shares = forcing.noise_levels
    levels = phi[:, known.argmax(), None] + offsets
    at_levels = _log_rates(barrier, levels) if forcing.noises else np.zeros(1)
    by_level = np.exp(at_levels - np.logaddexp.reduce(at_levels + np.log(shares)))
    return RateHistory(
        log_mean_rate=top + math.log(area / span),
        expected=math.exp(min(top + math.log(area), 700)),
        turnover=float(change) / 2 / area + _noise_turnover(forcing, by_level),
        spread=float(shares @ by_level**2 - 1),
        depth=min(float(np.ptp(known) + np.ptp(np.maximum(at_levels, -1e9))), abs(top)),
        busiest=tuple(levels[:, (at_levels + np.log(shares)).argmax()].tolist()),
    )


def _noise_turnover(forcing: Forcing, rates: Floats) -> float:
    """Half the mean of |dr/dt| that the noise causes, from the rate at each of its levels."""
    total, shares = 0.0, forcing.noise_levels[1]
    for axis, (_, noise) in enumerate(forcing.noises):
        rate, share = (x.reshape(forcing.noise_shape).swapaxes(axis, -1) for x in (rates, shares))
        rises = np.arange(noise.levels - 1, 0, -1) / (2 * noise.correlation_time)
        total += float((share[..., :-1] * rises * np.abs(np.diff(rate))).sum())
    return total


def _require_escape(log_rate: float) -> float:
    if log_rate == -math.inf:
        raise Refusal(f"At no time does this drive leave a barrier to cross; use {OTHER_ENGINES}.")
    return log_rate
