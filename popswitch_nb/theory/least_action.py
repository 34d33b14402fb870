"""Newton's method for the path of least action between two fixed ends, for any number of species.

The action is the sum of Δt·L(q, q̇, φ) at the middle of each step, with the Lagrangian

    L(q, q̇) = max over p of [p·q̇ − H(q, p)].

The maximum is where ∂H/∂p = q̇. There ∂L/∂q̇ = p and ∂L/∂q = −∂H/∂q, so H's derivatives give the action's
gradient and its Hessian. Each node meets only its two neighbours, which makes the Hessian block-tridiagonal.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dpbsv

from .._support import Floats, checkpoint
from ..environment import Forcing, subdivided
from .common import NotConverged, mean_phi, resampled
from .jumps import JumpRates, Jumps, Partials, inverse, stencil

_MOST_STEPS = 400_000
_MOST_WORK = 6e6
"""Steps times species that one search may evaluate in all, if there are several: about ten seconds."""
_ACCURACY = 3e-4
"""The estimated error of an action that is accepted. Extrapolation then removes most of it."""
_FLOOR = 1e-13
"""No rate is less than this share of the total, since L would be infinite where a drive stops a reaction."""


class TrialPath(NamedTuple):
    """A path q[node, species] at the times `t`, with the mean φ, the momentum and the action of each step."""

    t: Floats
    phi: Floats
    q: Floats
    p: Floats
    costs: Floats
    action: float
    """Infinite if the path strays where a rate is negative or undefined."""
    derivatives: Partials

    @property
    def middles(self) -> tuple[Floats, Floats]:
        """The times and the points to which `p` belongs."""
        return (self.t[1:] + self.t[:-1]) / 2, (self.q[1:] + self.q[:-1]) / 2

    def when_spent(self, *shares: float) -> Floats:
        """The times by which these shares of the action are spent."""
        spent = np.append(0, np.cumsum(self.costs))
        return np.asarray(np.interp(spent[-1] * np.array(shares), spent, self.t))


def most_steps(species: int) -> int:
    """The steps that a path may have."""
    return _MOST_STEPS if species == 1 else _MOST_STEPS // (4 * species)


@dataclass
class Descent:
    """One search for a path. Actions far below `negligible` need no relative accuracy."""

    rates: JumpRates
    forcing: Forcing
    negligible: float = 0.0
    work: int = 0

    def trial(self, t: Floats, q: Floats, p: Floats | None = None, phi: Floats | None = None) -> TrialPath:
        """Evaluate a path. `p` is a guess at its momenta."""
        self.work += q.size
        if self.work > _MOST_WORK and q.shape[1] > 1:
            raise NotConverged("it turns so many times that the search would take minutes")
        rates, phi = self.rates, mean_phi(self.forcing, t) if phi is None else phi
        dt, middle = t[1:] - t[:-1], (q[1:] + q[:-1]) / 2
        speed, room = (q[1:] - q[:-1]) / dt[:, None], middle - rates.lowest
        with np.errstate(all="ignore"):
            # Next to extinction, a step in proportion to q would lose the curvature in rounding.
            step = np.minimum(1e-4 * np.sqrt(room * room.max(axis=0)), room / 2)
            near = rates.at(middle + stencil(q.shape[1])[:, None] * step, tuple(phi))
            floor = _FLOOR * near.rates[:, 0].sum(axis=0)
            allowed = (near.rates[:, 0] >= -floor).all()
            if rates.has_bursts:  # a floor under the far tail would open a cheap way over
                single = np.abs(near.sizes).max(axis=1) <= np.abs(rates.kinetics.changes).max()
                floor = floor * single[:, None, None]
            np.maximum(near.rates, floor, out=near.rates)
            here = Jumps(near.sizes, near.rates[:, 0])
            p = here.momentum_for(speed, np.zeros(speed.shape) if p is None else p)
            costs = dt * ((p * speed).sum(axis=1) - here.energy(p))
            action = float(costs.sum()) if allowed and np.isfinite(costs).all() else math.inf
            derivatives = near.partials(step, p)
        return TrialPath(t, phi, q, p, costs, action, derivatives)

    def minimise(
        self, path: TrialPath, tolerance: float, pin: float | None = None, steps: int = 200
    ) -> tuple[TrialPath, bool]:
        """Descend until a step promises less than `tolerance` of the action, and say if that happened.

        The ends stay where they are. At the time `pin` the path may move only across itself. That stops it
        from sliding along in time, which costs too little for Newton's method to place it.
        """
        if math.isinf(path.action):
            return path, False
        node = None if pin is None else int(np.clip(path.t.searchsorted(pin), 1, len(path.t) - 2))
        for _ in range(steps):
            checkpoint()
            step, promise = _newton_step(path, node, self.rates.lowest)
            scale = path.action + self.negligible
            if promise <= tolerance * scale:
                return path, True
            for fraction in 0.4 ** np.arange(20):
                q = path.q.copy()
                q[1:-1] = moved(q[1:-1], fraction * step, self.rates.lowest)
                tried = self.trial(path.t, q, path.p, path.phi)
                if fraction == 1 and abs(path.action - tried.action - promise / 2) <= tolerance * scale:
                    return tried, True  # the action is the parabola that Newton's method took it for
                if tried.action <= path.action - 0.05 * fraction * promise:
                    path = tried
                    break
            else:  # a kink in a rate, or rounding, stops the descent
                break
        return path, promise <= max(tolerance, 1e-5) * scale

    def refined(self, path: TrialPath, pin: float | None = None) -> TrialPath:
        """Halve the steps until the action settles, and extrapolate: its error goes as the step squared."""
        while 2 * len(path.t) <= most_steps(path.q.shape[1]):
            t = subdivided(path.t, np.full(len(path.p), 2))
            guess = self.trial(t, interpolated(t, path.t, path.q), path.p.repeat(2, axis=0))
            finer, converged = self.minimise(guess, tolerance=1e-7, pin=pin)
            if not converged:
                raise NotConverged("Newton's method found no minimum of the action")
            error = (finer.action - path.action) / 3
            if abs(error) <= _ACCURACY * max(finer.action, self.negligible):
                return finer._replace(action=max(finer.action + error, 0.0))
            path = finer
        raise NotConverged(f"its action has not settled at {len(path.t):,} steps")


def interpolated(t: Floats, known: Floats, q: Floats) -> Floats:
    """A path at other times. Chords would cut across the turns of a spiral, and a spline may dip below 0."""
    chords = resampled(t, known, q)
    return chords if q.shape[1] == 1 else CubicSpline(known, q)(t).clip(chords / 1.2, 1.2 * chords)


def moved(q: Floats, step: Floats, lowest: float = 0.0) -> Floats:
    """q + step if that is small, and never as low as `lowest`."""
    nearer = q + step / (1 - np.minimum(step, 0) / np.maximum(q - lowest, 1e-100))
    return np.maximum(nearer, lowest + 1e-30)  # the square of a smaller count would soon underflow


def _newton_step(path: TrialPath, pin: int | None, lowest: float) -> tuple[Floats, float]:
    """The step of the inner nodes, and twice the fall in the action that it promises."""
    H, dt, count = path.derivatives, (path.t[1:] - path.t[:-1])[:, None, None], path.q.shape[1]
    force, shear, one = dt[:, 0] / 2 * H.q, dt / -2 * H.pq, np.eye(count)
    gradient = ((path.p - force)[:-1] - (path.p + force)[1:]).ravel()
    # Moving a step's ends by a and b changes its momentum by stiffness·(left·a + right·b).
    left, right, stiffness = shear - one, shear + one, inverse(dt * H.pp)
    by_left, by_right = stiffness @ left, stiffness @ right
    diagonal = (right.mT @ by_right)[:-1] + (left.mT @ by_left)[1:]
    below = (right.mT @ by_left)[1:]
    if pin is not None:
        along = path.q[pin + 1] - path.q[pin - 1]
        normal = diagonal[pin - 1] @ along
        diagonal[pin - 1] += 1e8 / (normal @ along + 1e-300) * normal * normal[:, None]
    # A count that is pressed toward 0 gets the curvature of a step in its logarithm, which cannot pass 0.
    pressure = np.maximum(gradient, 0) / np.maximum(path.q[1:-1].ravel() - lowest, 1e-100)
    # Without the term in H_qq the Hessian is a sum of squares. Keep as much of it as leaves it positive.
    for share in (1.0, 0.999, 0.99, 0.95, 0.8, 0.5, 0.0):
        bend = -share / 4 * dt * H.qq
        bands = _bands(diagonal + bend[:-1] + bend[1:], below + bend[1:])
        bands[0] += pressure
        _, step, failure = dpbsv(bands, -gradient, lower=1)
        if not failure and math.isfinite(promise := -float(gradient @ step)):
            return step.reshape(-1, count), promise
    return np.zeros(path.q[1:-1].shape), math.inf


def _bands(diagonal: Floats, below: Floats) -> Floats:
    """A symmetric block-tridiagonal matrix, by its diagonals from the main one down, as LAPACK takes it."""
    count = diagonal.shape[-1]
    bands = np.zeros((2 * count, len(diagonal), count))
    for i in range(count):
        bands[: count - i, :, i] = diagonal[:, i:, i].T
        bands[count - i : 2 * count - i, :, i] = below[..., i].T
    return bands.reshape(2 * count, -1)
