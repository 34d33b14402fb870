"""The Hamiltonian, and the escape from a constant environment (Eqs. 5 to 9 and 13), for any model."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Ints, Refusal, finite_array
from ..chain import QuasiStationary, build_chain, grown
from ..environment import Environment
from ..model import Model, only_threshold
from .barrier import basin, require_crossable
from .common import Path, plain, require_no_noise
from .formulas import formulas_of, rates_and_forcing
from .jumps import JumpRates, Phi
from .routes import escapes_of


class PhaseVelocity(NamedTuple):
    """The velocity of a point in the phase plane."""

    q_dot: Any
    p_dot: Any


def hamiltonian(
    model: Model, env: Environment | None = None, *, q: ArrayLike, p: ArrayLike, t: ArrayLike = 0.0
) -> Any:
    """H = Σ rate(q, t)·(exp(jump·p) − 1), with the rates per N, and the mean taken over a burst's sizes.

    For births λ and deaths μ it is λ·(eᵖ − 1) + μ·(e⁻ᵖ − 1) (Eqs. 5 and 13). A Network has N = 1, so its q
    is the count. `q`, `p` and `t` broadcast against each other. With several species, `q` and `p` have one
    more axis, the last, in the order of `model.species`.
    """
    rates, q, p, phi = _point(model, env, q, p, t)
    with np.errstate(all="ignore"):
        jumps = rates.at(q, phi)
        rates.require_light_tail(jumps, p)
        return _defined(jumps.energy(p), q, p)


def hamilton_equations(
    model: Model, env: Environment | None = None, *, q: ArrayLike, p: ArrayLike, t: ArrayLike = 0.0
) -> PhaseVelocity:
    """The pair q̇ = ∂H/∂p and ṗ = −∂H/∂q (Eq. 7), as `.q_dot` and `.p_dot`.

    On the line p = 0 the first is the rate equation.
    """
    rates, q, p, phi = _point(model, env, q, p, t)
    count, step = q.shape[-1], 1e-5 * np.maximum(np.abs(q), 1e-2)
    # One-sided, since a rate need not exist below q = 0: near[distance, ..., direction, species].
    near = q[..., None, :] + np.multiply.outer(np.arange(3.0), step[..., None] * np.eye(count))
    with np.errstate(all="ignore"):
        jumps = rates.at(near, tuple(x[..., None] for x in phi))
        tilt = np.broadcast_to(p[..., None, :], near.shape)
        rates.require_light_tail(jumps, tilt)
        energy, q_dot = jumps.energy(tilt), jumps.velocity(tilt)[0, ..., 0, :]
        p_dot = (3 * energy[0] - 4 * energy[1] + energy[2]) / (2 * step)
    _defined((q_dot + p_dot).sum(axis=-1), q, p)
    return PhaseVelocity(*(x if count > 1 else plain(x[..., 0]) for x in (q_dot, p_dot)))


def _point(
    model: Model, env: Environment | None, q: ArrayLike, p: ArrayLike, t: ArrayLike
) -> tuple[JumpRates, Floats, Floats, Phi]:
    rates, forcing = rates_and_forcing(model, env)
    require_no_noise(forcing, "The Hamiltonian")
    given = finite_array("q", q), finite_array("p", p), finite_array("t", t)
    q, p = given[:2] if len(model.species) > 1 else (x[..., None] for x in given[:2])
    if not q.shape[-1:] == p.shape[-1:] == (len(model.species),):
        raise ValueError(
            f"q and p have the shapes {q.shape} and {p.shape}; give each a last axis for the species "
            f"{', '.join(model.species)}."
        )
    try:
        q, p, t = np.broadcast_arrays(q, p, given[2][..., None])
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in given)
        raise ValueError(f"q, p and t have the shapes {shapes}; give shapes that broadcast.") from None
    return rates, q, p, tuple(forcing.at(t[..., 0]))


def _defined(values: Floats, q: Floats, p: Floats) -> Any:
    if (bad := ~np.isfinite(values) | (np.abs(p) >= 700).any(axis=-1)).any():
        raise Refusal(
            f"H is not finite at q={q[bad][0].squeeze()}, p={p[bad][0].squeeze()}; "
            "choose q where the rates are defined, and |p| < 700."
        )
    return plain(values)


def momentum(model: Model, *, q: ArrayLike) -> Any:
    """The line p₀(q) ≠ 0 on which H = 0, along which the population escapes.

    For single steps it is ln(death/birth) (Eq. 6).
    """
    rates, q = rates_and_forcing(model, None)[0], finite_array("q", q)
    only_threshold(model)  # with several species H = 0 is no line
    # Where all rates vanish, as at extinction, their ratios have limits.
    jumps = rates.jumps(np.where((q == 0) & ~rates.jumps(0.0, ()).rates.any(), 1e-12, q), ())
    birth, death = np.asarray(jumps.up), np.asarray(jumps.down)
    defined = (birth > 0) & (death > 0) & np.isfinite(birth + death) & (jumps.rates >= 0).all(axis=0)
    if not defined.all():
        i = defined.argmin()
        raise Refusal(
            f"q={q.flat[i]:g} has birth={birth.flat[i]:g} and death={death.flat[i]:g}, so the momentum "
            "is undefined; choose q > 0 where both rates are positive."
        )
    p = jumps.escape_momentum()
    rates.require_light_tail(jumps, p)
    return plain(p)


def escape_path(model: Model, *, t: ArrayLike | None = None) -> Path:
    """The most likely escape in time (Eq. 8), halfway to the barrier at t = 0: `.action`, `.t`, `.q`, `.p`.

    It obeys q̇ = ∂H/∂p, which is death − birth for single steps. For the Verhulst model q = 1 + δ·tanh(δt/2);
    the paper prints a minus sign, which belongs to the way down. By default the times cover the climb.

    With several species it is the path of least action to a saddle or to extinction, and `.q` and `.p` have
    a last axis in the order of `model.species`. See `action`.
    """
    return escapes_of(JumpRates(model))[0].path(None if t is None else np.atleast_1d(finite_array("t", t)))


def action(model: Model) -> float:
    """The action S₀ = ∫p₀ dq from the stable point to the unstable one; the mean time grows as exp(N·S₀).

    For the Verhulst model S₀ = 2δ − 2√(1 − δ²)·arcsin δ (Eq. 9). A Network has N = 1, so its action is the
    whole exponent.

    With several species it is the least action over all routes to all the saddles that lead to the
    threshold, or to extinction, and is good to 1e-3. A search that does not converge is an error, and so
    is a way that leads through another stable state.
    """
    return float(escapes_of(JumpRates(model), strict=True)[0].action)


def fokker_planck_action(model: Model) -> float:
    """The action of the diffusion approximation, −2∫Σ(jump·rate)/Σ(jump²·rate) dq.

    It agrees with the true `action` only near a bifurcation. For single steps it is always the smaller.
    """
    barrier = formulas_of(JumpRates(model))
    require_crossable(barrier.action)
    return float(barrier.integral(lambda q: -barrier.drift(q) / barrier.jumps(q).diffusion))


def quasi_stationary(model: Model) -> QuasiStationary:
    """The WKB shape of the metastable state, as `.n` and `.p`.

    For single steps it is π(n) ∝ exp(−N∫p₀ dq)/√(birth·death); other jumps have their own amplitude.
    It sums to 1 over the states up to the barrier. Within about √N of the barrier it is too high, by a
    factor of two at the top. With `threshold=inf` it is the stationary distribution over all stable states.
    """
    rates = rates_and_forcing(model, None)[0]
    threshold, (low, _, high) = rates.threshold, basin(rates)
    chain = build_chain(model)
    n = np.unique(chain.counts[: chain.alive, 0])
    if not (math.isinf(threshold) and chain.confined and rates.jumps(n[0] / rates.N, ()).up > 0):
        return _shape_on(rates, n[(n >= rates.N * low) & (n <= rates.N * high)])
    # The first table holds every stable state, but may end within a long tail.
    while (shape := _shape_on(rates, n)).p[-1] * len(n) > 1e-6 and chain.at_ceiling.size:
        chain = grown(chain)
        n = np.unique(chain.counts[: chain.alive, 0])
    return shape


def _shape_on(rates: JumpRates, n: Ints) -> QuasiStationary:
    """The distribution over these counts alone."""
    jumps = rates.jumps(n / rates.N, ())
    birth, death = jumps.up, np.where(n > 0, jumps.down, 0.0)
    inner = np.flatnonzero((birth > 1e-13 * death) & (death > 1e-13 * birth))
    if not inner.size:
        raise Refusal(f"N={rates.N} leaves no states around the stable point; choose a larger N.")
    first, last = inner[0], inner[-1]
    log_p = _log_shape(rates, n[first : last + 1] / rates.N)
    p = np.zeros(n.shape)
    p[first : last + 1] = np.exp(log_p - log_p.max())
    # The WKB amplitude diverges at an end with jumps one way only. There the flows in and out balance.
    for end, way_back in ((first - 1, birth), (last + 1, death)):
        if 0 <= end < len(n) and way_back[end] > 0:
            inflow = (jumps.rates[:, inner] * (jumps.sizes[:, None] == n[end] - n[inner])).sum(axis=0)
            p[end] = inflow @ p[inner] / np.nansum(jumps.rates[:, end])
            first, last = min(first, end), max(last, end)
    return QuasiStationary(n[first : last + 1], p[first : last + 1] / p.sum())


def _log_shape(rates: JumpRates, q: Floats) -> Floats:
    """ln π at neighbouring states, but for a constant."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    between = q[:-1, None] + np.outer(np.diff(q), (1 + nodes) / 2)
    means = rates.jumps(between, ()).escape_momentum() @ weights / 2
    jumps = rates.jumps(q, ())
    p = require_crossable(jumps.escape_momentum())
    rates.require_light_tail(jumps, p)
    a, b = jumps.amplitude_terms(p)
    steps = (b[1:] + b[:-1]) / 2 * np.diff(p) - rates.N * np.diff(q) * require_crossable(means)
    return np.asarray(np.cumsum(np.append(0.0, steps)) - np.log(a))
