"""A fast drive: the change in the action to second order in φ/ω. It is not in the paper.

The drive shakes the escape path by Φ = ∫φ dt, and its mean effect is a term in ⟨Φ²⟩, as for Kapitza's
pendulum. `fast_correction` has the formula.
"""

import functools
from collections.abc import Iterator

import numpy as np

from .._support import Floats, Refusal
from ..environment import Environment
from ..environment.forcing import Forcing
from ..environment.signal import Signal
from ..model import Model
from .barrier import Barrier
from .common import Path, phi_taken, require_no_noise, require_periodic
from .formulas import ClosedForms, Formulas, problem_of
from .jumps import Jumps, Partials, stencil


def fast_correction(model: Model, env: Environment | None) -> float:
    """The change in the action under a drive much faster than the relaxation, for any waveform and model.

    With H = H₀ + φ·H₁, the drive shakes the path by Φ = ∫φ dt along the flow of H₁. On average that adds
    ⟨Φ²⟩/2 times the double Poisson bracket {H₁, {H₁, H₀}} to H₀, as for Kapitza's pendulum. For the paper's
    sinusoid, with θ = arcsin δ and c = cos θ,

    - additive: ΔS = −ε²·(c²δ + cθ)/(16ω²);
    - multiplicative: ΔS = −(εf₀/ω)²·(δ/2)·(1 − δ²/3).

    If φ has a non-zero mean, the result includes the whole shift of the barrier that the mean causes. The
    rates must be linear in one φ; `optimal_path` takes any other drive.
    """
    formulas, forcing = problem_of(model, env)
    require_periodic(forcing, "fast_correction")
    require_no_noise(forcing, "fast_correction")
    if forcing.idle:
        return 0.0
    if not _can_be_averaged(formulas, forcing):
        raise Refusal(
            "fast_correction needs rates that are linear in one φ; theory.optimal_path takes any drive."
        )
    averaged = formulas.frozen(forcing.mean)
    if averaged is None:
        raise Refusal(
            f"The drive's mean, φ={forcing.mean[0]:g}, leaves no barrier to cross; subtract the mean, or use "
            "theory.optimal_path."
        )
    shaking = _shaking_coefficient(averaged) * _integrated_variance(forcing.signal(0))
    return shaking if averaged is formulas else averaged.action - formulas.action + shaking


def _can_be_averaged(formulas: Formulas, forcing: Forcing) -> bool:
    """Whether the rates are linear in one φ."""
    barrier = formulas.barrier
    if len(barrier.phi) > 1:
        return False
    return barrier.rates.coupled or barrier.rates.is_linear(
        np.linspace([barrier.stable], [barrier.saddle], 9), phi_taken(forcing, 5)
    )


def shaken_path(formulas: Formulas, forcing: Forcing) -> Path | None:
    """The path by averaging, for a drive so fast that this is more accurate than stepping through it."""
    if forcing.period * max(formulas.barrier.relaxation()) > 0.2 or not _can_be_averaged(formulas, forcing):
        return None
    averaged, signal = formulas.frozen(forcing.mean), forcing.signal(0)
    if averaged is None or forcing.period * max(averaged.barrier.relaxation()) > 0.2:
        return None
    correction = _shaking_coefficient(averaged) * _integrated_variance(signal)
    if abs(correction) > 5e-3 * averaged.action:  # the error is of the order of its square
        return None
    instanton = averaged.instanton
    first, last = instanton.times()[[0, -1]]
    t = np.linspace(first, last, min(int(12 * (last - first) / forcing.period), 20_000))
    q, shake = instanton.q(t), _integrated(signal, t)
    _, (velocity, driven) = _derivatives_on_path(averaged.barrier, q)
    return Path(averaged.action + correction, t, q + shake * velocity, instanton.p(t) - shake * driven.q)


@functools.lru_cache(maxsize=32)
def _shaking_coefficient(formulas: Formulas) -> float:
    """ΔS/⟨Φ²⟩, for rates that are linear in one φ."""
    if isinstance(formulas, ClosedForms):
        c, delta = formulas.c, formulas.delta
        return (
            -(c * delta + formulas.theta) / (2 * c**3) if formulas.additive else -delta * (1 - delta**2 / 3)
        )
    barrier = formulas.barrier

    def bracket_per_q(q: Floats) -> Floats:
        # The integrand has finite limits, but next to the ends it is a ratio of rounding errors.
        fraction = np.clip((q - barrier.stable) / barrier.width, 1e-6, 1 - 1e-6)
        (v0, h0), (v1, h1) = _derivatives_on_path(barrier, barrier.stable + barrier.width * fraction)
        curvature = v1**2 * h0.qq - 2 * v1 * h1.q * h0.pq + h1.q**2 * h0.pp
        bending = h0.q * (v1 * h1.pq - h1.q * h1.pp) - v0 * (v1 * h1.qq - h1.q * h1.pq)
        return (curvature + bending) / v0

    barrier.relaxation()  # raises if a rate jumps at a fixed point
    return -float(barrier.integral(bracket_per_q)) / 2


def _derivatives_on_path(barrier: Barrier, q: Floats) -> Iterator[tuple[Floats, Partials]]:
    """∂H/∂p and the other derivatives of H₀, and of H₁ = ∂H/∂φ on the escape path."""
    rates, step, p = barrier.rates, 2e-4 * (q[:, None] - barrier.rates.lowest), barrier.momentum(q)[:, None]
    near = q[:, None] + stencil(1)[:, None] * step
    # A long step in φ loses less to rounding.
    for jumps in (rates.at(near, barrier.phi), rates.gains_at(near, barrier.phi, 0, step=1e-2)):
        velocity = Jumps(jumps.sizes, jumps.rates[:, 0]).velocity(p)[:, 0]
        yield velocity, Partials(*(each.ravel() for each in jumps.partials(step, p)))


def _integrated(signal: Signal, t: Floats) -> Floats:
    """Φ(t): the integral of φ less its mean, itself with a mean of 0."""
    if signal.amplitude:
        return -signal.amplitude / signal.omega * np.cos(signal.omega * t + signal.phase)
    nodes, weights = _period_rule(signal)
    t = t % signal.period
    offset = weights @ (signal.integral(nodes) - signal.mean * nodes)
    return np.asarray(signal.integral(t) - signal.mean * t - offset)


def _integrated_variance(signal: Signal) -> float:
    """⟨Φ²⟩."""
    if signal.amplitude:
        return (signal.amplitude / signal.omega) ** 2 / 2
    t, weights = _period_rule(signal)
    return float(weights @ _integrated(signal, t) ** 2)


def _period_rule(signal: Signal) -> tuple[Floats, Floats]:
    """Times and weights that average Φ² over a period exactly: it is a quartic on each piece."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    t = signal.edges[:-1, None] + np.outer(signal.widths, (1 + nodes) / 2)
    return t.ravel(), np.outer(signal.widths, weights / 2).ravel() / signal.period
