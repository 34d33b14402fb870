"""A fast drive: the change in the action to second order in φ/ω. It is not in the paper.

The drive shakes the escape path by Φ = ∫φ dt, and its mean effect is a term in ⟨Φ²⟩, as for Kapitza's
pendulum. `fast_correction` has the formula.
"""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Refusal
from ..environment import Environment, Forcing, Signal
from ..model import Model
from .barrier import Barrier
from .common import GAUSS_NODES, GAUSS_WEIGHTS, Path, phi_taken, require_no_noise, require_periodic
from .formulas import ClosedForms, problem_of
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
    barrier, forcing = problem_of(model, env)
    require_periodic(forcing, "fast_correction")
    require_no_noise(forcing, "fast_correction")
    if forcing.idle:
        return 0.0
    if not _is_linear(barrier, forcing):
        raise Refusal(
            "fast_correction needs rates that are linear in one φ; theory.optimal_path takes any drive."
        )
    averaged = barrier.held_at(forcing.mean, "The drive's mean")
    variance, _ = _integrated(forcing.signal(0))
    return float(averaged.action - barrier.action + _shaking_coefficient(averaged) * variance)


def _is_linear(barrier: Barrier, forcing: Forcing) -> bool:
    """Whether the rates are linear in one φ."""
    rates, q = barrier.rates, barrier.across(np.linspace(0, 1, 9))[:, None]
    return len(barrier.phi) == 1 and (rates.coupled or rates.is_linear(q, phi_taken(forcing, 5)))


def shaken_path(barrier: Barrier, forcing: Forcing) -> Path | None:
    """The path by averaging, for a drive so fast that this is more accurate than stepping through it."""
    is_fast = forcing.period * max(barrier.relaxation()) <= 0.2
    averaged = barrier.frozen(forcing.mean) if is_fast and _is_linear(barrier, forcing) else None
    if averaged is None or forcing.period * max(averaged.relaxation()) > 0.2:
        return None
    first, last = averaged.path().t[[0, -1]]
    path = averaged.path(np.linspace(first, last, min(int(12 * (last - first) / forcing.period), 20_000)))
    variance, shake = _integrated(forcing.signal(0), path.t)
    correction = _shaking_coefficient(averaged) * variance
    if abs(correction) > 5e-3 * path.action:  # the error is of the order of its square
        return None
    _, (velocity, driven) = _derivatives_on_path(averaged, path.q)
    return Path(path.action + correction, path.t, path.q + shake * velocity, path.p - shake * driven.q)


@functools.lru_cache(maxsize=32)
def _shaking_coefficient(barrier: Barrier) -> float:
    """ΔS/⟨Φ²⟩, for rates that are linear in one φ."""
    if isinstance(barrier, ClosedForms):
        c, delta, theta = barrier.c, barrier.delta, barrier.theta
        additive, multiplicative = (c * delta + theta) / (2 * c**3), barrier.m * delta * (1 - delta**2 / 3)
        return -float(additive if barrier.additive else multiplicative)

    def double_bracket(q: Floats) -> Floats:
        (v0, h0), (v1, h1) = _derivatives_on_path(barrier, q)
        curvature = v1**2 * h0.qq - 2 * v1 * h1.q * h0.pq + h1.q**2 * h0.pp
        bending = h0.q * (v1 * h1.pq - h1.q * h1.pp) - v0 * (v1 * h1.qq - h1.q * h1.pq)
        return curvature + bending

    barrier.relaxation()  # raises if a rate jumps at a fixed point
    return -float(barrier.integral_in_time(double_bracket)) / 2


def _derivatives_on_path(barrier: Barrier, q: Floats) -> Iterator[tuple[Floats, Partials]]:
    """∂H/∂p and the other derivatives of H₀, and of H₁ = ∂H/∂φ on the escape path."""
    rates, step, p = barrier.rates, 2e-4 * (q[:, None] - barrier.rates.lowest), barrier.momentum(q)[:, None]
    near = q[:, None] + stencil(1)[:, None] * step
    # A long step in φ loses less to rounding.
    for jumps in (rates.at(near, barrier.phi), rates.gains_at(near, barrier.phi, 0, step=1e-2)):
        velocity = Jumps(jumps.sizes, jumps.rates[:, 0]).velocity(p)[:, 0]
        yield velocity, Partials(*(each.ravel() for each in jumps.partials(step, p)))


def _integrated(signal: Signal, t: ArrayLike = ()) -> tuple[float, Floats]:
    """⟨Φ²⟩, and Φ at the times t. Φ is the integral of φ less its mean, and itself has a mean of 0.

    Gauss's rule of three nodes averages Φ² exactly: on each piece it is a quartic, and over four equal cells
    the errors for a sine cancel.
    """
    edges = np.union1d(signal.edges, np.linspace(0, signal.period, 5))
    nodes = (edges[:-1, None] + np.outer(np.diff(edges), GAUSS_NODES)).ravel()
    shares = np.outer(np.diff(edges) / signal.period, GAUSS_WEIGHTS).ravel()
    at_nodes, at_t = (signal.integral(x) - signal.mean * x for x in (nodes, np.mod(t, signal.period)))
    centre = shares @ at_nodes
    return float(shares @ (at_nodes - centre) ** 2), at_t - centre
