"""The one Hamiltonian, H(q, p) = Σ rate(q)·(exp(jump·p) − 1), and the momenta that follow from it.

`JumpRates` reads a model, and gives its `Jumps` at any points: each size of jump, with its rate. A burst is
spelled out as one jump for each of its sizes. `Jumps` then has H and its derivatives.

Jumps, points and momenta have a last axis for the species. The formulas that exist only for one species
leave that axis out.
"""

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support import Bools, Floats, Ints, Refusal
from ..environment.base import Influence
from ..model import BirthDeath, Model
from ..model.kinetics import Kinetics
from ..model.summary import only_threshold
from .common import OTHER_ENGINES


class Partials(NamedTuple):
    """The derivatives of H: a vector and three matrices at each point, with pq[i, j] = ∂²H/∂pᵢ∂qⱼ."""

    q: Floats
    qq: Floats
    pq: Floats
    pp: Floats


@functools.cache
def stencil(species: int) -> Floats:
    """The offsets at which `Jumps.partials` needs the rates: none, each axis up, each down, each pair up."""
    axes = np.eye(species)
    pairs = [a + b for a, b in itertools.combinations(axes, 2)]
    return np.array([np.zeros(species), *axes, *-axes, *pairs])


class Jumps(NamedTuple):
    """The rates per N of each size of jump, at any array of points: `rates[jump, ...]`."""

    sizes: Floats
    """sizes[jump, species], or sizes[jump] for one species, where they ascend. None is 0."""
    rates: Floats

    @property
    def single_steps(self) -> bool:
        return self.sizes.size == 2 and self.sizes.ravel().tolist() == [-1, 1]

    @property
    def line(self) -> "Jumps":
        """The jumps of one species, without its axis."""
        return Jumps(self.sizes[:, 0], self.rates)

    @property
    def up(self) -> Any:
        """The individuals gained per unit time."""
        return self._total(np.maximum(self.sizes, 0))

    @property
    def down(self) -> Any:
        """The individuals lost per unit time."""
        return self._total(np.maximum(-self.sizes, 0))

    @property
    def drift(self) -> Any:
        """∂H/∂p at p = 0."""
        return self._total(self.sizes)

    @property
    def diffusion(self) -> Any:
        """½·∂²H/∂p² at p = 0. For single steps at a fixed point it is the birth rate."""
        return self._total(
            (self.sizes[:, None] * self.sizes[..., None] if self.sizes.ndim > 1 else self.sizes**2) / 2
        )

    def energy(self, p: Any) -> Any:
        """H."""
        return (self.rates * np.expm1(self._exponents(p))).sum(axis=0)

    def velocity(self, p: Any) -> Any:
        """∂H/∂p."""
        return self.tilted(p).drift

    def tilted(self, p: Any) -> "Jumps":
        """The rates at which the jumps happen on a path with this momentum."""
        return Jumps(self.sizes, self.rates * np.exp(self._exponents(p)))

    def partials(self, step: Floats, p: Floats) -> Partials:
        """The derivatives of H, from `rates[jump, offset, point]` at q + stencil·step[point, species]."""
        count, here = p.shape[1], Jumps(self.sizes, self.rates[:, 0])
        growth = np.expm1(here._exponents(p))
        # Differences of the rates come first: one that does not feel a species then adds no rounding.
        changes = self.rates[:, 1:] - self.rates[:, :1]
        shifts = (changes * growth[:, None]).sum(axis=0)
        up, down = shifts[:count], shifts[count : 2 * count]
        qq = (up + down).T[:, None] * stencil(count)[1 : count + 1]
        for (i, j), both in zip(itertools.combinations(range(count), 2), shifts[2 * count :], strict=True):
            qq[:, i, j] = qq[:, j, i] = both - up[i] - up[j]
        slopes = (changes[:, :count] - changes[:, count : 2 * count]) * (1 + growth[:, None])
        return Partials(
            q=(up - down).T / (2 * step),
            qq=qq / (step[:, None] * step[..., None]),
            pq=Jumps(self.sizes, slopes).drift.transpose(1, 2, 0) / (2 * step[:, None]),
            pp=2 * Jumps(self.sizes, here.rates * (1 + growth)).diffusion,
        )

    def escape_momentum(self) -> Any:
        """The root of H = 0 other than p = 0. It is not finite unless there are jumps both ways."""
        if self.single_steps:
            return np.log(self.rates[0] / self.rates[1])
        return _balance(*self._flows())

    def momentum_for(self, velocity: Floats, p: Any) -> Any:
        """The p[point, species] that maximises p·velocity − H, from a guess at it; NaN if there is none.

        H is convex in p, so Newton's method finds it, provided that no step lets an exponential run away.
        """
        if self.single_steps:
            death, birth = self.rates[..., None]
            total = np.abs(velocity) + np.sqrt(velocity**2 + 4 * birth * death)
            return np.asarray(np.log(np.where(velocity > 0, total / (2 * birth), 2 * death / total)))
        for _ in range(60):
            tilted = self.tilted(p)
            step = (inverse(2 * tilted.diffusion) @ (velocity - tilted.drift)[..., None])[..., 0]
            # A rate may grow by e², and a rare one also halfway, in its logarithm, to the total.
            room = 2 + np.log(tilted.rates.sum(axis=0) / tilted.rates) / 2
            p = p + step / np.maximum((self.sizes @ step.T / room).max(axis=0), 1)[:, None]
            if not np.abs(step).max() > 1e-6:  # what is left is of the order of its square
                return p
        return np.full(p.shape, np.nan)

    def cuts_off(self, p: Any, share: float) -> bool:
        """Whether the largest burst that is listed carries more than this share of the flow at p."""
        sizes = self.sizes.reshape(len(self.sizes), -1)
        lengths = self._column(np.abs(sizes).max(axis=1))
        with np.errstate(all="ignore"):
            logs = np.log(self.rates * lengths) + self._exponents(p, most=math.inf)
            flows = np.exp(logs - logs.max(axis=0))
            tail = (self.rates < 1e-9 * self.rates.sum(axis=0)) & (lengths >= 20)  # not a lone large jump
            heavy = tail & (flows > share * flows.sum(axis=0))
        return bool(heavy[[*sizes.argmin(axis=0), *sizes.argmax(axis=0)]].any())

    def amplitude_terms(self, p: Any) -> tuple[Any, Any]:
        """The a and b in the next order of WKB, π ∝ exp(−N∫p dq + ∫b dp)/a, on the escape path.

        With G = H/(eᵖ − 1), they are a = G′·exp(p/2) and b = (G″/G′ + 1)/2. Unlike the usual form of the
        transport equation, these stay finite at the fixed points. For single steps a = √(birth·death), b = 0.
        """
        if self.single_steps:
            return np.sqrt(self.rates[0] * self.rates[1]), np.zeros(np.shape(p))
        first = second = 0.0
        for sign, flow in zip((1, -1), self._flows(), strict=True):
            powers = self._column(flow.powers)
            terms = sign * flow.coefficients * np.exp(np.minimum(powers * p, 700))
            first, second = first + (powers * terms).sum(axis=0), second + (powers**2 * terms).sum(axis=0)
        return first * np.exp(p / 2), (second / first + 1) / 2

    def _flows(self) -> tuple["_Series", "_Series"]:
        """The flows up and down across a cut between two states. Their difference is H/(eᵖ − 1)."""
        lowest, highest = int(min(self.sizes[0], -1)), int(max(self.sizes[-1], 1))
        every = np.zeros((highest - lowest + 1, *self.rates.shape[1:]))
        every[self.sizes.astype(np.int64) - lowest] = self.rates
        return (
            _Series(np.arange(highest - 1, -1, -1.0), every[:-lowest:-1].cumsum(axis=0)),
            _Series(np.arange(lowest, 0.0), every[:-lowest].cumsum(axis=0)),
        )

    def _exponents(self, p: Any, most: float = 700) -> Any:
        """jump·p, short of overflow: a rate of 0 must stay 0."""
        products = self._column(self.sizes) * p if self.sizes.ndim == 1 else np.inner(self.sizes, p)
        return np.minimum(products, most)

    def _column(self, values: Floats) -> Floats:
        return values.reshape(-1, *[1] * (self.rates.ndim - 1))

    def _total(self, weights: Floats) -> Any:
        """Σ rate·weight over the jumps. The weights' other axes come last."""
        total = np.dot(self.rates.reshape(len(weights), -1).T, weights.reshape(len(weights), -1))
        return total.reshape(self.rates.shape[1:] + weights.shape[1:])[()]


def inverse(matrices: Floats) -> Any:
    """Of positive matrices[point, i, j]; NaN if one is singular, as on a path that strays too far."""
    try:
        return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)


class _Series(NamedTuple):
    """Σ coefficients[j, ...]·exp(powers[j]·p)."""

    powers: Floats
    coefficients: Floats


def _balance(rising: _Series, falling: _Series) -> Floats:
    """The p at which two series are equal, by Newton's method on the logarithm of their ratio.

    The slope of that logarithm is at least 1, so each value brackets the root.
    """
    shape = rising.coefficients.shape[1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = [np.log(s.coefficients.reshape(len(s.powers), -1)) for s in (rising, falling)]
        p = np.zeros(logs[0].shape[1])
        low, high, todo = p - np.inf, p + np.inf, np.arange(len(p))
        for _ in range(100):
            here = p[todo]
            up, up_slope = _log_sum(rising.powers, logs[0][:, todo], here)
            down, down_slope = _log_sum(falling.powers, logs[1][:, todo], here)
            excess = up - down
            low[todo] = a = np.maximum(low[todo], here - np.maximum(excess, 0) * (1 + 1e-9))
            high[todo] = b = np.minimum(high[todo], here - np.minimum(excess, 0) * (1 + 1e-9))
            step = -excess / (up_slope - down_slope)
            done = ~(np.abs(step) > 1e-9)
            p[todo] = np.where(done | ((a < here + step) & (here + step < b)), here + step, (a + b) / 2)
            if not (todo := todo[~done]).size:
                break
    return p.reshape(shape)


def _log_sum(powers: Floats, log_coefficients: Floats, p: Floats) -> tuple[Floats, Floats]:
    """The logarithm of a series, and its slope."""
    terms = log_coefficients + np.outer(powers, p)
    top = terms.max(axis=0)
    np.exp(terms - top, out=terms)
    total = terms.sum(axis=0)
    return top + np.log(total), powers @ terms / total


# A model's jumps, as functions of the density q and of φ.

Phi = tuple[Any, ...]
"""A value, or an array that broadcasts against q, for each influence."""


@dataclass(frozen=True, eq=False)
class Plane:
    """The counts that a path can take: `origin + q @ lift`, where q has the `free` species alone.

    The others follow from conservation laws, or are absent. With them, H would have no maximum in p.
    """

    species: tuple[str, ...]
    """The model's, or only those that are no spectators."""
    free: Ints
    origin: Floats
    lift: Floats
    acting: Bools
    """The reactions that can happen."""


@dataclass(frozen=True)
class JumpRates:
    """A model's rates per N. For a Network N is 1, so q is the count."""

    model: Model
    influences: tuple[Influence, ...] = ()
    largest_burst: int = 2048
    """Bursts up to this size are kept however rare they are, since an escape favours the large ones."""
    moved_end: tuple[float, float] | None = None
    """An absorbing state, and a q a few individuals before it at which the jumps toward it end.

    All rates then get a factor, 1 − O(1/n), that makes the second a fixed point. It leaves p(q) as it is.
    """

    plane: Plane | None = None

    @cached_property
    def N(self) -> float:
        return self.model.N if isinstance(self.model, BirthDeath) else 1

    @cached_property
    def threshold(self) -> int | float:
        """This and `start` are counts of the only species."""
        return only_threshold(self.model)

    @property
    def start(self) -> int:
        return int(self.kinetics.start[0])

    @cached_property
    def kinetics(self) -> Kinetics:
        whole = Kinetics(self.model, self.influences)
        return whole.without_spectators() if self.plane and self.plane.species != whole.species else whole

    @property
    def undriven(self) -> Phi:
        return (0.0,) * len(self.influences)

    @property
    def lowest(self) -> float:
        """The q that a path stays above."""
        return self.moved_end[1] if self.moved_end and self.moved_end[1] > self.moved_end[0] else 0.0

    @cached_property
    def coupled(self) -> bool:
        """Whether φ enters through couplings, so that the rates are known to be linear in it."""
        return bool(self.influences) and self.kinetics.gain(0, 0, self.kinetics.start) is not None

    @cached_property
    def has_bursts(self) -> bool:
        return any(self.kinetics.bursts)

    def unmoved(self) -> "JumpRates":
        return dataclasses.replace(self, moved_end=None) if self.moved_end else self

    def scale(self, influence: int) -> float:
        """The size of the parameter that an influence moves, or 1."""
        return abs(self.model.parameters.get(self.influences[influence].on or "", 0.0)) or 1.0

    def at(self, q: Floats, phi: Phi) -> Jumps:
        """The jumps at q[..., species]."""
        counts = self.counts(q)
        rates = [self._rate(r, counts, phi) for r in self._changes]
        return self._with_bursts(rates, counts, phi) if self.has_bursts else self._without_bursts(rates)

    def jumps(self, q: Any, phi: Phi) -> Jumps:
        """The same for one species, without its axis."""
        return self.at(np.asarray(q)[..., None], phi).line

    def drift(self, q: Any, phi: Phi) -> Any:
        """The same as `jumps(q, phi).drift`, without spelling out the bursts."""
        counts, total = self.counts(np.asarray(q)[..., None]), 0.0
        for r, (change,) in self._changes.items():
            law = self.kinetics.burst(r, counts, phi) if self.has_bursts else None
            with np.errstate(invalid="ignore", over="ignore"):  # rates may overflow far from the barrier
                total = total + self._rate(r, counts, phi) * (change if law is None else change * law.mean)
        return total

    def gains_at(self, q: Floats, phi: Phi, influence: int, step: float = 1e-5) -> Jumps:
        """∂rate/∂φ for each jump. The difference is one-sided, since a parameter may not go below 0."""
        if self.coupled:
            counts = self.counts(q)
            gains = [self.kinetics.gain(r, influence, counts) for r in self._changes]
            return self._without_bursts([self._per_size(gain, counts) for gain in gains])
        step *= self.scale(influence)
        offsets = step * np.arange(3).reshape(-1, *[1] * np.broadcast(q[..., 0], *phi).ndim)
        sizes, rates = self.at(q, tuple(x + offsets * (i == influence) for i, x in enumerate(phi)))
        return Jumps(sizes, (4 * (rates[:, 1] - rates[:, 0]) - (rates[:, 2] - rates[:, 0])) / (2 * step))

    def gains(self, q: Any, phi: Phi, influence: int) -> Jumps:
        """The same for one species, without its axis."""
        return self.gains_at(np.asarray(q)[..., None], phi, influence).line

    def is_linear(self, q: Floats, phi: Floats) -> bool:
        """Whether the rates at q[point, species] are linear in φ, up to each column of `phi`."""
        if self.coupled:
            return True
        fractions = np.array([0, 0.5, 1])[:, None, None]
        rates = self.at(q, tuple(row[:, None] * fractions for row in phi)).rates
        bend = np.abs(rates[:, 0] - 2 * rates[:, 1] + rates[:, 2])
        return bool((bend <= 1e-10 * rates.max(axis=(0, 1))).all())

    def require_light_tail(self, jumps: Jumps, p: Any) -> None:
        """Refuse momenta at which the sum over the bursts has not converged."""
        if self.has_bursts and jumps.cuts_off(p, 1e-3):
            raise Refusal(
                "The mean of exp(jump·p) diverges here: the bursts have so heavy a tail that one large burst "
                f"is the likeliest way over, and WKB needs many small ones; use {OTHER_ENGINES}."
            )

    def counts(self, q: Floats) -> Floats:
        return self.plane.origin + q @ self.plane.lift if self.plane else q * self.N

    @cached_property
    def longest_step(self) -> int:
        """The most by which a reaction changes a count, bursts apart."""
        return int(np.abs(self.kinetics.changes).max())

    @cached_property
    def _changes(self) -> dict[int, Ints]:
        """What each reaction does to q, if anything."""
        changes = self.kinetics.changes
        if self.plane:
            changes = changes[:, self.plane.free] * self.plane.acting[:, None]
        return {r: change for r, change in enumerate(changes) if change.any()}

    @cached_property
    def _sizes(self) -> tuple[Floats, list[int]]:
        return _distinct(np.array(list(self._changes.values())))

    @cached_property
    def _dips(self) -> list[bool]:
        """For each reaction, whether its rate is negative between two small counts, as n(n − 1) is."""
        start = self.kinetics.start
        halves = np.where(np.eye(len(start)), np.arange(13)[:, None, None] / 2, np.maximum(start, 1))
        negative = [self.kinetics.rate(r, halves) < 0 for r in range(len(self.kinetics.changes))]
        return [bool((each[1::2] & ~each[:-1:2] & ~each[2::2]).any()) for each in negative]

    def _rate(self, reaction: int, counts: Floats, phi: Phi) -> Any:
        undriven = all(type(x) is float and x == 0 for x in phi)
        rate = self.kinetics.rate(reaction, counts, () if undriven else phi)
        return self._per_size(np.maximum(rate, 0) if self._dips[reaction] else rate, counts)

    def _per_size(self, rate: Any, counts: Floats) -> Any:
        if not self.moved_end:
            return rate / self.N
        q = counts[..., 0] / self.N
        with np.errstate(all="ignore"):
            return rate / self.N * np.nan_to_num((q - self.moved_end[1]) / (q - self.moved_end[0]))

    def _without_bursts(self, rates: list[Any]) -> Jumps:
        sizes, places = self._sizes
        table = np.zeros((len(sizes), *np.shape(rates[0])))
        for place, rate in zip(places, rates, strict=True):
            table[place] += rate
        return Jumps(sizes, table)

    def _with_bursts(self, rates: list[Any], counts: Floats, phi: Phi) -> Jumps:
        steps, parts = [], []
        for (r, change), rate in zip(self._changes.items(), rates, strict=True):
            chances = np.ones(1)
            if (law := self.kinetics.burst(r, counts, phi, self.largest_burst)) is not None:
                common = np.flatnonzero((law.chances > 1e-13).reshape(len(law.chances), -1).any(axis=1))
                kept = law.chances[1 : max(self.largest_burst, common.max(initial=1) + 1)]
                chances = np.where(law.valid, kept, np.nan)
            steps.append(np.outer(np.arange(1, len(chances) + 1), change))
            parts.append(np.expand_dims(chances, tuple(range(1, 2 + np.ndim(rate) - chances.ndim))) * rate)
        sizes, places = _distinct(np.vstack(steps))
        table = np.zeros((len(sizes), *np.shape(rates[0])))
        for part in parts:
            table[places[: len(part)]] += part
            del places[: len(part)]
        return Jumps(sizes, table)


def _distinct(steps: Ints) -> tuple[Floats, list[int]]:
    """The distinct rows, and each row's place among them. Powers of e tell rows of integers apart."""
    labels = (steps * np.exp(np.arange(steps.shape[1]))).sum(axis=1)
    _, firsts, places = np.unique(labels, return_index=True, return_inverse=True)
    return steps[firsts].astype(np.float64), places.tolist()
