"""The rate equations: what the population would do without noise.

They are solved by collocation, which serves stiff equations too (Radau IIA with five nodes, of order 9).
In a step of length h from y, the values at the nodes obey Yᵢ = y + h·Σⱼ Aᵢⱼ·f(Yⱼ), and the last node ends the
step. A user's rates cost no more on an array than on one number, so Newton's method solves hundreds of steps
at once, and those before the first that is wrong are kept. SciPy's solvers, which take one step at a time,
were 5 times as slow under a sine, and 70 times under a table of 1,000 samples.

A population that has all but vanished can come back, so every count keeps its *relative* accuracy. One that
falls far below an individual is followed by its logarithm, which neither rounds to 0 nor limits the steps.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ._support import Floats, Refusal, checkpoint, distinct_times, number, progress_bar, require_among
from .environment import Environment, Forcing, forcing_of
from .model import BirthDeath, Kinetics, Model, linearised

__all__ = ["trajectory"]

_MAX_PERIODS = 500_000
_STEPS_IN_A_SINE = 64  # at the least, so that a brief feature of a driven rate is seen
_TINY = 1e-12  # of the start: below this a falling count is followed by its logarithm
_TOLERANCE = 1e-8  # of a count, in a step. Only a step over a jump of a rate comes near to such an error
_ROUNDING = 1e-15  # of the time: no step can be shorter
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 16, 256  # steps: fewer are no quicker, and more could take a count to 0
_PATIENCE = 300  # rounds that make no headway. To pass a jump of a rate takes about 50

# The start of a step and Radau's nodes, as shares of its length. The slopes at the nodes fix a quartic, which
# gives their integrals A, and which misses the slope at the start by about the step's error.
_NODES = np.append(0, 1 + np.polynomial.legendre.legroots([0, 0, 0, 0, -1, 1]).real) / 2
_QUARTIC = np.linalg.inv(np.vander(_NODES[1:], increasing=True))
_INTEGRALS = (_NODES[1:, None] ** np.arange(1, 6) / np.arange(1, 6)) @ _QUARTIC
_MISS = np.append(-1, _QUARTIC[0])


def trajectory(
    model: Model,
    env: Environment | None = None,
    *,
    t: ArrayLike,
    q0: float | Mapping[str, float] | None = None,
) -> Floats:
    """Solve the rate equations (Eq. 2), and return q at the times `t`, or for a Network the counts.

    With several species, the result has a last axis in the order of `model.species`. It takes no notice of
    the threshold, and `Noise` stays at its mean, 0. After a blow-up it is `inf`, and NaN for other species.

    Parameters
    ----------
    q0
        The value at t = 0, in the units of the result; by default, the model's start. A mapping such as
        `{"A": 12.5}` changes the species that it names.
    """
    forcing, (times, order) = forcing_of(env), distinct_times(t)
    kinetics = Kinetics(model, forcing.influences)
    check_rates_at_start(kinetics, forcing)
    unit = model.N if isinstance(model, BirthDeath) else 1.0

    counts = _first_counts(kinetics, q0, unit)
    result = _RateEquations(kinetics, forcing, counts).solve(times)[order.ravel()] / unit
    return result.reshape(np.shape(t) + counts.shape * (len(counts) > 1))[()]


def check_rates_at_start(kinetics: Kinetics, forcing: Forcing) -> None:
    """Refuse a drive that makes a rate negative at the start."""
    phi = forcing.values_taken(8)
    for reaction in range(len(kinetics.changes)):
        rates = kinetics.rate(reaction, kinetics.start, phi).reshape(-1)
        for i in np.flatnonzero(~(rates >= -1e-12 * np.abs(rates).max()))[:1]:
            raise kinetics.bad_rate(reaction, kinetics.start[None], 0, phi[:, i])


def _first_counts(kinetics: Kinetics, q0: float | Mapping[str, float] | None, unit: float) -> Floats:
    counts, species = kinetics.start.astype(np.float64), kinetics.species
    if q0 is None:
        return counts
    if not isinstance(q0, Mapping):
        if len(species) > 1:
            raise TypeError(f"q0={q0!r} does not say which species is meant; give a mapping like `start`.")
        return np.array([unit * number("q0", q0, at_least=0)])
    for name, value in q0.items():
        require_among(name, species, f"q0 has {name!r}, which is not a species")
        counts[species.index(name)] = unit * number(f"q0[{name!r}]", value, at_least=0)
    return counts


def _mesh(forcing: Forcing, times: Floats) -> Floats:
    """Where a step must end: at the times, at each jump and kink of φ, and often in a sine."""
    until = float(times[-1])
    periods = until / forcing.shortest_sine
    if periods > _MAX_PERIODS:
        raise Refusal(
            f"t={until:g} spans more than {_MAX_PERIODS:,} periods of the drive; choose an earlier t."
        )
    even = np.linspace(0, until, math.ceil(_STEPS_IN_A_SINE * periods) + 1)
    return np.unique(np.concatenate([forcing.breaks(until), even, times]))


class _RateEquations:
    """They are at the time `t`, where `y` has each count, or its logarithm if that species is `logged`."""

    def __init__(self, kinetics: Kinetics, forcing: Forcing, counts: Floats) -> None:
        self.kinetics, self.forcing = kinetics, forcing
        self.t, self.y, self.logged = 0.0, counts, np.zeros(len(counts), np.bool_)
        self.step = math.inf
        self.scale = max(*counts, getattr(kinetics.model, "N", 1), 1)

    @np.errstate(all="ignore")
    def solve(self, times: Floats) -> Floats:
        """counts[time, species]. Each round tries so many steps, none longer than `step`."""
        mesh, result = _mesh(self.forcing, times), np.tile(self.y, (len(times), 1))
        count, idle, mark = _MOST_AT_ONCE // 4, 0, 0.0
        with progress_bar("solving the rate equations", len(mesh) - 1) as bar:
            while self.t < mesh[-1]:
                self._choose_logarithms()
                ahead = mesh[mesh.searchsorted(self.t, side="right") :][:count]
                self.step = min(self.step, mesh[-1])
                edges = np.union1d(ahead, (self.t + self.step * np.arange(count)).clip(0, ahead[-1]))[:count]
                blur = _ROUNDING * (self.t + min(mesh[1], 1))
                y = self._steps(edges, blur)
                first, last = times.searchsorted(edges[[0, len(y) - 1]], side="right")
                result[first:last] = self._counts(y[edges.searchsorted(times[first:last])])
                self.t, self.y = edges[len(y) - 1], y[-1]
                count = np.clip(2 * len(y), _FEWEST_AT_ONCE, _MOST_AT_ONCE)
                # Where a rate jumps, the flow can push toward the jump from both sides, and the steps creep.
                headway = self.t - mark > 1e-4 * min(self.t, ahead[0] - self.t)
                idle, mark = (0, self.t) if headway else (idle + 1, mark)
                if self.step < blur or idle > _PATIENCE:
                    result[last:], self.step, idle = self._past_an_impasse(), math.inf, 0
                bar.update(int(mesh.searchsorted(self.t)) - bar.n)
        return result

    def _steps(self, edges: Floats, blur: float) -> Floats:
        """y[edge, species] for as far as it comes out right. This also chooses the next `step`.

        An error that amounts to a shift in time by a few times `blur` is none.
        """
        lengths, species = np.diff(edges)[:, None, None], len(self.y)
        t = edges[:-1, None] + lengths[:, 0] * _NODES
        phi = self.forcing.at(t.ravel(), t[:, 3].repeat(len(_NODES)))  # at a jump, on the step's own side
        y = np.tile(self.y, (*t.shape, 1))  # [step, node, species]
        for _ in range(9 + species):  # in a cascade from 0, each iteration starts one more species
            checkpoint()
            slopes, jacobians = linearised(lambda x: self._slope(x, phi), y.reshape(-1, species))
            slopes, jacobians = slopes.reshape(y.shape), jacobians.reshape(*y.shape, species)
            lacking = y[:, :1] + lengths * _INTEGRALS @ slopes[:, 1:] - y[:, 1:]
            # An absent species stays so, however fast it would grow from a rounding error.
            present = ((y != 0) | (slopes != 0))[:, 1:, None] & np.isfinite(jacobians[:, 1:])
            move, carried = _newton(lengths[..., None] * np.where(present, jacobians[:, 1:], 0), lacking)
            y[:, 1:] += move
            y[1:, 0] = y[:-1, -1]
            size = np.where(self.logged, 1, np.abs(y).max(axis=1))
            shift = np.minimum(30 * blur * np.abs(slopes).max(axis=1), 1e-3 * (size + ~self.logged))
            settled = (np.abs(move).max(axis=1) <= _TOLERANCE / 10 * size + shift).all(axis=1)
            # What a fast species forgets within the step is no error.
            errors = np.abs(carried @ (lengths[:, 0] * (_MISS @ slopes))[:, None, :, None]).max(axis=(1, 3))
            excess = np.nan_to_num(errors / (_TOLERANCE * size + shift + 1e-320), nan=math.inf).max(axis=1)
            done = int(np.append(settled & (excess <= 1) & np.isfinite(size).all(axis=1), False).argmin())
            if done == len(y) or settled[done]:
                break
        # An error grows as the sixth power of the step. It means nothing in a step that has not settled.
        worst = excess[: done + 1][settled[: done + 1]].max() if settled[0] else math.inf
        factor = np.clip(0.7 / worst ** (1 / 6), 0.1, 8)
        self.step = factor * (self.step if worst <= 1 else lengths[done, 0, 0])
        return np.vstack([self.y, y[:done, -1]])

    def _past_an_impasse(self) -> Floats:
        """No step is short enough. Go on if there is a way, and return the counts to assume until then."""
        counts, phi = self._counts(self.y), self.forcing.at(self.t)
        size, pace = counts.max() / self.scale, np.abs(self._slope(self.y, phi)) * self.logged
        if size > 1e30 or (size > 100 and self.kinetics.drift(1.001 * counts, phi)[counts.argmax()] > 0):
            self.t = math.inf  # a blow-up
            return np.where(counts > 100 * self.scale, math.inf, math.nan)
        if not self.logged.any():
            raise Refusal(
                f"The rate equation cannot be followed past t={self.t:g}, where "
                f"n={', '.join(f'{count:g}' for count in counts)}: a rate jumps there, or is undefined."
            )
        lost = (pace + self.logged).argmax()  # it has reached 0, or a source has swamped it
        self.y[lost], self.logged[lost] = 0, False
        return counts

    def _counts(self, y: Floats) -> Floats:
        return np.where(self.logged, np.exp(y), np.maximum(y, 0))

    def _slope(self, y: Floats, phi: Floats) -> Floats:
        # Counts too small for a float are raised together: rates per head are the same there.
        deep = self.logged & (y < -200)
        lift = np.maximum(-300 - np.where(deep, y, -np.inf).max(axis=-1, keepdims=True), 0)
        counts = self._counts(np.where(deep, np.maximum(y + lift, -600), y))
        change = self.kinetics.drift(counts, phi)
        leaving = (counts == 0) & (change > 0)
        if leaving.any():  # a count leaves 0 only if the first arrival is not removed at once
            change = self.kinetics.drift(counts + 1e-300 * leaving, phi)
        change = np.where(counts > 0, change, np.maximum(change, 0))
        return np.where(self.logged, np.clip(change / counts, -1e100, 1e100), change)

    def _choose_logarithms(self) -> None:
        """Take the logarithm of a tiny count that falls, until it has recovered."""
        counts = self._counts(self.y)
        logarithms, tiny = np.where(self.logged, self.y, np.log(counts)), counts < _TINY * self.scale
        self.logged = tiny & (self.logged | (self._slope(self.y, self.forcing.at(self.t)) < 0))
        self.y = np.where(self.logged, logarithms, counts)


def _newton(jacobians: Floats, lacking: Floats) -> tuple[Floats, Floats]:
    """The move[step, node, species] that makes up what the nodes' equations lack, given h·∂f/∂y at each node.

    And how a change at a step's start is carried to its nodes, as [step, node, species, species]. That
    passes the move at the end of each step on to the next.
    """
    steps, nodes, species = lacking.shape
    coupling = np.einsum("ij,kjab->kiajb", _INTEGRALS, jacobians)
    inverse, size = np.full(coupling.shape, np.nan), nodes * species
    with suppress(np.linalg.LinAlgError):  # the iteration has gone astray, and the steps must be shorter
        inverse = np.linalg.inv(np.eye(size) - coupling.reshape(steps, size, size)).reshape(coupling.shape)
    move, carried = np.einsum("kiajb,kjb->kia", inverse, lacking), inverse.sum(axis=3)
    for step in range(1, steps):
        move[step] += carried[step] @ move[step - 1, -1]
    return move, carried
