"""The rate equations: what the population would do without noise.

A population that has all but vanished can come back, so every count keeps its *relative* accuracy. One that
falls far below an individual is followed by its logarithm, which neither rounds to 0 nor limits the steps.

Time is cut into pieces on which φ is smooth. SciPy's solvers cross them one at a time. A user's rates cost no
more on an array than on one number, so many short pieces, as in a long table, are crossed at once.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DOP853, Radau

from ._support import Floats, Refusal, checkpoint, distinct_times, nearest_name, number, progress_bar
from .environment import Environment
from .environment.forcing import Forcing, forcing_of
from .environment.sampling import subdivided
from .model import BirthDeath, Model
from .model.kinetics import Kinetics

__all__ = ["trajectory"]

_MAX_PERIODS = 500_000
_BLOWN_UP = 1e7  # this far from the start, and e-folding in this small a share of t
_TINY = 1e-12  # of the start: below this a falling count is followed by its logarithm
_FEWEST_AT_ONCE = 8  # pieces; fewer are quicker one by one

# Lobatto's five points on [0, 1]. The integrals up to each are of the quartic through the values at all.
_NODES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_INTEGRALS = (_NODES[:, None] ** np.arange(1, 6) / np.arange(1, 6)) @ np.linalg.inv(
    np.vander(_NODES, increasing=True)
)
_SIMPSONS_ERROR = _INTEGRALS[-1] - np.array([1, 0, 4, 0, 1]) / 6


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

    edges, counts = _edges(forcing, float(times[-1])), _first_counts(kinetics, q0, unit)
    with np.errstate(all="ignore"):
        result = _RateEquations(kinetics, forcing, counts, times).solve(edges)
    result = result[order.ravel()] / unit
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
        if name not in species:
            raise ValueError(f"q0 has {name!r}, which is not a species.{nearest_name(str(name), species)}")
        counts[species.index(name)] = unit * number(f"q0[{name!r}]", value, at_least=0)
    return counts


def _edges(forcing: Forcing, until: float) -> Floats:
    """Cut time into pieces, on each of which φ is smooth and has no feature that a step could miss."""
    periods = until / forcing.shortest_sine
    if periods > _MAX_PERIODS:
        raise Refusal(
            f"t={until:g} spans more than {_MAX_PERIODS:,} periods of the drive; choose an earlier t."
        )
    return np.union1d(forcing.breaks(until), np.linspace(0, until, math.ceil(4 * periods) + 1))


class _RateEquations:
    """They are at the time `t`, where `y` has each count, or its logarithm if that species is `logged`."""

    def __init__(self, kinetics: Kinetics, forcing: Forcing, counts: Floats, times: Floats) -> None:
        self.kinetics, self.forcing, self.times = kinetics, forcing, times
        self.t, self.y, self.logged = 0.0, counts, np.zeros(len(counts), np.bool_)
        self.scale, self.result = (
            max(*counts, getattr(kinetics.model, "N", 1), 1),
            np.tile(counts, (len(times), 1)),
        )

    def solve(self, edges: Floats) -> Floats:
        """The counts at the `times`. Pieces that fail at once are cut finer, and then crossed singly."""
        sine_steps = math.ceil(edges[-1] / self.forcing.shortest_sine * 64)
        mesh = np.unique(np.concatenate([edges, self.times, np.linspace(0, edges[-1], sine_steps + 1)]))
        ahead, cuts, singly, patience = 64, 1, 0, 1
        with progress_bar("solving the rate equations", len(edges) - 1) as bar:
            while self.t < edges[-1]:
                self._choose_logarithms()
                if singly:
                    self._one_piece(edges[edges.searchsorted(self.t, side="right")])
                    singly -= self.t in edges
                    continue
                ends = mesh[mesh.searchsorted(self.t, side="right") :][: 1 + ahead // cuts]
                done = self._many_pieces(subdivided(np.append(self.t, ends), np.full(len(ends), cuts)))
                ahead = max(done + done // 2, 2 * _FEWEST_AT_ONCE)
                if done >= _FEWEST_AT_ONCE:
                    patience = 1
                else:
                    cuts, singly, patience = (
                        (4 * cuts, 0, patience) if cuts < 16 else (1, patience, 4 * patience)
                    )
                bar.update(int(edges.searchsorted(self.t)) - bar.n)
        return self.result

    def _counts(self, y: Floats) -> Floats:
        return np.where(self.logged, np.exp(y), np.maximum(y, 0))

    def _slope(self, y: Floats, phi: Floats) -> Floats:
        counts, logged = np.maximum(y, 0), self.logged.any()
        if logged:  # counts too small for a float are raised together: rates per head are the same there
            deep = self.logged & (y < -200)
            lift = np.maximum(-300 - np.where(deep, y, -np.inf).max(axis=-1, keepdims=True), 0)
            counts = self._counts(np.where(deep, np.maximum(y + lift, -600), y))
        change = self.kinetics.drift(counts, phi)
        if (
            leaving := (counts == 0) & (change > 0)
        ).any():  # only if the first arrival is not removed at once
            change = self.kinetics.drift(counts + 1e-300 * leaving, phi)
        change = np.where(counts > 0, change, np.maximum(change, 0))
        return np.where(self.logged, np.clip(change / counts, -1e100, 1e100), change) if logged else change

    def _choose_logarithms(self) -> bool:
        """Take the logarithm of a tiny count that falls, until it has recovered. Says if anything changed."""
        counts = self._counts(self.y)
        wanted = (counts < _TINY * self.scale * np.where(self.logged, 1e3, 1)) & (self.logged | (counts > 0))
        if (wanted & ~self.logged).any():
            wanted &= self.logged | (self._slope(self.y, self.forcing.at(self.t)) < 0)
        if changed := bool((wanted != self.logged).any()):
            logarithms = np.where(self.logged, self.y, np.log(counts))
            self.y, self.logged = np.where(wanted, logarithms, counts), wanted
        return changed

    def _one_piece(self, end: float) -> None:
        """Go on to the end of this piece, or until another count needs its logarithm."""
        begin = self.t

        def slope(t: float, y: Floats) -> Floats:
            return self._slope(y, self.forcing.at(t, (begin + end) / 2))

        def allowed(y: Floats, change: Floats) -> Floats:
            """An error that is only a shift in time by rounding. It lets a count reach 0, and leave it."""
            at_rest = (y <= 0) & (change == 0)
            shifted = np.abs(change) * min(end, 1e4 * (self.t + 1)) + at_rest * self.scale
            return np.where(self.logged, 1e-9, 1e-14 * shifted + 1e-300)

        def start(method: Any) -> Any:
            longest = (end - begin) / 24 if method is Radau else math.inf  # its interpolation has no check
            atol = allowed(self.y, slope(self.t, self.y))
            return method(slope, self.t, self.y, end, rtol=1e-9, atol=atol, max_step=longest)

        failed, solver, steps, mark = not np.isfinite(slope(begin, self.y)).all(), start(DOP853), 0, begin
        while solver.status == "running" and not failed:
            checkpoint()
            before, size_before, steps = self.t, self._counts(self.y).max(), steps + 1
            failed = solver.step() is not None
            self.t, self.y, solver.atol = solver.t, solver.y, allowed(solver.y, solver.f)
            first, last = self.times.searchsorted([before, self.t], side="right")
            if last > first:
                self.result[first:last] = self._counts(solver.dense_output()(self.times[first:last]).T)
            counts, step = self._counts(self.y), self.t - before
            size = counts.max() / self.scale
            growth = np.log(counts.max() / size_before) * self.t / step if size > 10 else 0.0
            # Near a blow-up, a large error in the count is only a tiny shift in time.
            solver.rtol = 1e-9 * max(1.0, min(growth / 10, 1e6))
            if (failed and size > 100) or counts.max() > 1e300 or min(size, growth) > _BLOWN_UP:
                self.result[last:], self.t = np.where(counts > 100 * self.scale, math.inf, math.nan), math.inf
                return
            if not failed and self._choose_logarithms():
                return
            if steps % 1024 == 0:  # where a rate jumps, the flow can push toward the jump from both sides
                failed, mark = self.t - mark < 1e-4 * min(self.t, end - self.t), self.t
            if steps % 16 == 0 and isinstance(solver, DOP853) and 100 * step < end - self.t:
                # Steps at the limit of stability would creep along a fixed point.
                nudges = 1e-7 * np.abs(self.y) + 1e-10 * self.scale
                jacobian = (slope(self.t, self.y + np.diag(nudges)) - solver.f) / nudges[:, None]
                stiff = step * np.abs(np.linalg.eigvals(np.nan_to_num(jacobian))).max() > 1
                solver = start(Radau) if stiff else solver
        if failed and not self.logged.any():
            where = ", ".join(f"{count:g}" for count in self.y)
            raise Refusal(
                f"The rate equation cannot be followed past t={self.t:g}, where n={where}: a rate "
                "jumps there, or is undefined."
            )
        if failed:  # the count that changes fastest has reached 0, or a source has swamped it
            lost = (np.abs(solver.f) * self.logged + self.logged).argmax()
            self.y[lost], self.logged[lost] = 0, False

    def _many_pieces(self, edges: Floats) -> int:
        """Picard's iteration on all these pieces. Returns how many of the first came out right."""
        lengths = np.diff(edges)[:, None]
        t = edges[:-1, None] + lengths * _NODES
        phi = self.forcing.at(t, t[:, [2] * 5])  # at a jump, on the side of the piece's middle
        y = np.tile(self.y, (len(lengths), 5, 1))
        for _ in range(24):
            checkpoint()
            slopes = lengths[..., None] * self._slope(y, phi)
            gains = _INTEGRALS @ slopes
            before, y = y, self.y + gains + (gains[:, -1].cumsum(axis=0) - gains[:, -1])[:, None]
            size = np.where(self.logged, 1, np.abs(y).max(axis=1))
            if (settled := np.abs(y - before).max(axis=1) <= 1e-11 * size).all():
                break
        # Simpson's rule is of the fourth order and Lobatto's of the eighth, so this errs on the safe side.
        good = settled & (np.abs(_SIMPSONS_ERROR @ slopes) <= 1e-7 * size) & np.isfinite(size)
        done = int(np.append(good.all(axis=1), False).argmin())
        if done:
            first, last = self.times.searchsorted(edges[[0, done]], side="right")
            self.result[first:last] = self._counts(y[edges.searchsorted(self.times[first:last]) - 1, -1])
            self.t, self.y = edges[done], y[done - 1, -1]
        return done
