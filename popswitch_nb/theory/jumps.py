"""The one Hamiltonian, H(q, p) = Σ rate(q)·(exp(jump·p) − 1), and the momenta that follow from it.

`JumpRates` reads a model, and gives its `Jumps` at any points: each size of jump, with its rate. A burst is
spelled out as one jump for each of its sizes. `Jumps` then has H and its derivatives.

Jumps, points and momenta have a last axis for the species. The formulas that exist only for one species
leave that axis out.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._support import Floats, Ints, Refusal
from ..chain import free_species
from ..environment import Influence
from ..model import BirthDeath, Kinetics, Model, only_threshold
from .common import OTHER_ENGINES


class Partials(NamedTuple):
    """The derivatives of H: a vector and three matrices at each point, with pq[i, j] = ∂²H/∂pᵢ∂qⱼ."""

    q: Floats
    qq: Floats
    pq: Floats
    pp: Floats


@cache
def stencil(species: int) -> Floats:
    """The offsets at which `Jumps.partials` needs the rates: none, each axis up, each down, each pair up."""
    axes = np.eye(species)
    pairs = [a + b for a, b in itertools.combinations(axes, 2)]
    return np.array([np.zeros(species), *axes, *-axes, *pairs])


class _Flow(NamedTuple):
    """The series Σ exp(log_coefficients[j, ...] + powers[j]·p)."""

    powers: Floats
    log_coefficients: Floats

    def at(self, p: Any) -> Floats:
        """Its logarithm, and its first and its second derivative over itself."""
        logs = self.log_coefficients + np.multiply.outer(self.powers, p)
        top = logs.max(axis=0)
        total, first, second = np.tensordot(self.powers ** np.arange(3)[:, None], np.exp(logs - top), 1)
        return np.array([top + np.log(total), first / total, second / total])


class Jumps(NamedTuple):
    """The rates per N of each size of jump, at any array of points: `rates[jump, ...]`."""

    sizes: Floats
    """sizes[jump, species], or sizes[jump] for one species, where they ascend. None is 0."""
    rates: Floats

    @property
    def single_steps(self) -> bool:
        return self.sizes.size == 2 and self.sizes.ravel().tolist() == [-1, 1]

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
        squares = self.sizes[:, None] * self.sizes[..., None] if self.sizes.ndim > 1 else self.sizes**2
        return self._total(squares / 2)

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
        qq = (up + down).T[:, None] * np.eye(count)
        for (i, j), both in zip(itertools.combinations(range(count), 2), shifts[2 * count :], strict=True):
            qq[:, i, j] = qq[:, j, i] = both - up[i] - up[j]
        slopes = (changes[:, :count] - changes[:, count : 2 * count]) * (1 + growth[:, None])
        return Partials(
            q=(up - down).T / (2 * step),
            qq=qq / (step[:, None] * step[..., None]),
            pq=Jumps(self.sizes, slopes).drift.transpose(1, 2, 0) / (2 * step[:, None]),
            pp=2 * Jumps(self.sizes, here.rates * (1 + growth)).diffusion,
        )

    @np.errstate(divide="ignore", invalid="ignore")
    def escape_momentum(self) -> Any:
        """The root of H = 0 other than p = 0. It is not finite unless there are jumps both ways.

        There the flows up and down are equal, and Newton's method finds the zero of ln(up/down). The slope
        of that logarithm is at least 1, so each of its values brackets the root.
        """
        if self.single_steps:
            return np.log(self.rates[0] / self.rates[1])
        rising, falling = self._flows()
        p, low, high = np.zeros(self.rates.shape[1:]), -np.inf, np.inf
        for _ in range(100):
            excess, slope, _ = rising.at(p) - falling.at(p)
            low = np.maximum(low, p - np.maximum(excess, 0) * (1 + 1e-9))
            high = np.minimum(high, p - np.minimum(excess, 0) * (1 + 1e-9))
            better = p - excess / slope
            done = ~(np.abs(better - p) > 1e-9)
            p = np.where(done | ((low < better) & (better < high)), better, (low + high) / 2)
            if done.all():
                break
        return p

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

    @np.errstate(divide="ignore", invalid="ignore")
    def amplitude_terms(self, p: Any) -> tuple[Any, Any]:
        """The a and b in the next order of WKB, π ∝ exp(−N∫p dq + ∫b dp)/a, on the escape path.

        With G = H/(eᵖ − 1), they are a = G′·exp(p/2) and b = (G″/G′ + 1)/2. Unlike the usual form of the
        transport equation, these stay finite at the fixed points. For single steps a = √(birth·death), b = 0.
        """
        if self.single_steps:
            return np.sqrt(self.rates[0] * self.rates[1]), np.zeros(np.shape(p))
        rising, falling = (flow.at(p) for flow in self._flows())
        _, first, second = rising - falling
        return first * np.exp(rising[0] + p / 2), (second / first + 1) / 2

    def _flows(self) -> tuple[_Flow, _Flow]:
        """The flows up and down across a cut between two states. Their difference is H/(eᵖ − 1)."""
        lowest, highest = int(min(self.sizes[0], -1)), int(max(self.sizes[-1], 1))
        every = np.zeros((highest - lowest + 1, *self.rates.shape[1:]))
        every[self.sizes.astype(np.int64) - lowest] = self.rates
        rising = _Flow(np.arange(highest - 1, -1, -1.0), np.log(every[:-lowest:-1].cumsum(axis=0)))
        return rising, _Flow(np.arange(lowest, 0.0), np.log(every[:-lowest].cumsum(axis=0)))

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


# A model's jumps, as functions of the density q and of φ.

Phi = tuple[Any, ...]
"""A value, or an array that broadcasts against q, for each influence."""


class Plane:
    """The counts that a path can take: `origin + q @ lift`, where q has the `free` species alone.

    The others follow from conservation laws, or are absent. With them, H would have no maximum in p. The
    scarcest species that span the jumps are the free ones, since only those are kept positive.
    """

    def __init__(self, kinetics: Kinetics, stable: Floats, gate: Floats) -> None:
        self.species = kinetics.species  # the model's, or only those that are no spectators
        self.acting: Any = ~kinetics.changes[:, stable == 0].any(axis=1)  # the reactions that can happen
        free, lift = free_species(kinetics.changes[self.acting], np.minimum(stable, gate))
        self.free, self.lift = free[::-1], lift[::-1].round(12)
        self.origin = stable - stable[self.free] @ self.lift


@dataclass(unsafe_hash=True)
class JumpRates:
    """A model's rates per N. For a Network N is 1, so q is the count.

    The fields say which rates these are, and caches take them as a key, so they never change.
    """

    model: Model
    influences: tuple[Influence, ...] = ()
    largest_burst: int = 2048
    """Bursts up to this size are kept however rare they are, since an escape favours the large ones."""
    moved_end: tuple[float, float] | None = None
    """An absorbing state, and a q a few individuals before it at which the jumps toward it end.

    All rates then get a factor, 1 − O(1/n), that makes the second a fixed point. It leaves p(q) as it is.
    """

    plane: Plane | None = None

    def __post_init__(self) -> None:
        self.kinetics = Kinetics(self.model, self.influences)
        if self.plane and self.plane.species != self.kinetics.species:
            self.kinetics = self.kinetics.without_spectators()
        self.N = self.model.N if isinstance(self.model, BirthDeath) else 1
        self.start = int(self.kinetics.start[0])
        self.undriven = (0.0,) * len(self.influences)
        self.has_bursts = any(self.kinetics.bursts)
        # Where φ enters through couplings, the rates are known to be linear in it.
        self.coupled = bool(self.influences) and self.kinetics.gain(0, 0, self.kinetics.start) is not None
        # The q that a path stays above.
        self.lowest = self.moved_end[1] if self.moved_end and self.moved_end[1] > self.moved_end[0] else 0.0
        changes = self.kinetics.changes
        if self.plane:
            changes = changes[:, self.plane.free] * self.plane.acting[:, None]
        self._changes = {r: tuple(change) for r, change in enumerate(changes.tolist()) if any(change)}

    @cached_property
    def threshold(self) -> int | float:
        """This and `start` are counts of the only species."""
        return only_threshold(self.model)

    def scale(self, influence: int) -> float:
        """The size of the parameter that an influence moves, or 1."""
        return abs(self.model.parameters.get(self.influences[influence].on or "", 0.0)) or 1.0

    def at(self, q: Floats, phi: Phi) -> Jumps:
        """The jumps at q[..., species]."""
        counts = self.counts(q)
        return self._gathered([self._by_burst_size(r, counts, phi) for r in self._changes])

    def jumps(self, q: Any, phi: Phi) -> Jumps:
        """The same for one species, without its axis."""
        sizes, rates = self.at(np.asarray(q)[..., None], phi)
        return Jumps(sizes[:, 0], rates)

    @np.errstate(over="ignore", invalid="ignore")  # rates may overflow far from the barrier
    def drift(self, q: Any, phi: Phi) -> Any:
        """The rate equation of one species. It does not spell out the bursts, and so is quick."""
        counts = self.counts(np.asarray(q)[..., None])
        firings = self.kinetics.firings(counts, phi)
        firings = np.where(self._dips, np.maximum(firings, 0), firings)
        return self._per_size(firings @ self.kinetics.changes[:, 0], counts)

    def gains_at(self, q: Floats, phi: Phi, influence: int, step: float = 1e-5) -> Jumps:
        """∂rate/∂φ for each jump. The difference is one-sided, since a parameter may not go below 0."""
        if self.coupled:
            counts = self.counts(q)
            gains = [self.kinetics.gain(r, influence, counts) for r in self._changes]
            return self._gathered([self._per_size(gain, counts)[None] for gain in gains])
        step *= self.scale(influence)
        offsets = step * np.arange(3).reshape(-1, *[1] * np.broadcast(q[..., 0], *phi).ndim)
        sizes, rates = self.at(q, tuple(x + offsets * (i == influence) for i, x in enumerate(phi)))
        return Jumps(sizes, (4 * (rates[:, 1] - rates[:, 0]) - (rates[:, 2] - rates[:, 0])) / (2 * step))

    def is_linear(self, q: Floats, phi: Floats) -> bool:
        """Whether the rates at q[point, species] are linear in φ, up to each column of `phi`."""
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
    def _dips(self) -> list[bool]:
        """For each reaction, whether its rate is negative between two small counts, as n(n − 1) is."""
        start = self.kinetics.start
        halves = np.where(np.eye(len(start)), np.arange(13)[:, None, None] / 2, np.maximum(start, 1))
        negative = [self.kinetics.rate(r, halves) < 0 for r in range(len(self.kinetics.changes))]
        return [bool((each[1::2] & ~each[:-1:2] & ~each[2::2]).any()) for each in negative]

    def _per_size(self, rate: Any, counts: Floats) -> Any:
        if not self.moved_end:
            return rate / self.N
        q = counts[..., 0] / self.N
        with np.errstate(all="ignore"):
            return rate / self.N * np.nan_to_num((q - self.moved_end[1]) / (q - self.moved_end[0]))

    def _by_burst_size(self, reaction: int, counts: Floats, phi: Phi) -> Any:
        """The rates[k − 1, ...] at which a reaction fires k times at once."""
        rate = self.kinetics.rate(reaction, counts, phi)
        rate = self._per_size(np.maximum(rate, 0) if self._dips[reaction] else rate, counts)
        if (law := self.kinetics.burst(reaction, counts, phi, self.largest_burst)) is None:
            return rate[None]
        common = np.flatnonzero((law.chances > 1e-13).reshape(len(law.chances), -1).any(axis=1))
        kept = law.chances[1 : max(self.largest_burst, common.max(initial=1) + 1)]
        chances = np.where(law.valid, kept, np.nan)
        return np.expand_dims(chances, tuple(range(1, 2 + np.ndim(rate) - chances.ndim))) * rate

    def _gathered(self, parts: list[Floats]) -> Jumps:
        """The jumps, from each reaction's rates by the size of its burst. Equal jumps are added up."""
        sizes, places = _distinct(tuple(self._changes.values()), tuple(map(len, parts)))
        table = np.zeros((len(sizes), *parts[0].shape[1:]))
        for rows, part in zip(places, parts, strict=True):
            table[rows] += part
        return Jumps(sizes, table)


@lru_cache(maxsize=64)
def _distinct(changes: tuple[tuple[int, ...], ...], longest: tuple[int, ...]) -> tuple[Floats, list[Ints]]:
    """The distinct multiples of the changes, each up to its `longest`, and each change's rows among them."""
    steps = [np.outer(np.arange(1.0, 1 + k), change) for change, k in zip(changes, longest, strict=True)]
    sizes, places = np.unique(np.vstack(steps), axis=0, return_inverse=True)
    return sizes, np.split(places.ravel(), np.cumsum(longest)[:-1])
