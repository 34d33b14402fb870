"""Any model under any influences, as reactions in individuals. This is all that the engines read of a model.

Counts have the species on their last axis, and need not be whole. `phi` has an entry for each influence,
which broadcasts against the counts' other axes; no entries at all mean φ = 0.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._support import Bools, Floats, Ints, Refusal, nearest_name
from .._support.functions import Rate
from ..environment import Coupling
from ..environment.base import Influence
from .birth_death import BirthDeath
from .bursts import BurstLaw, fired
from .formula import Formula, by_python_name
from .network import Network
from .summary import Model, checked_model
from .thresholds import SWITCHED, Goal, Level, count_range

Phi = Sequence[Any] | Floats


class PerSize(NamedTuple):
    """A BirthDeath's rate in individuals, N·function(n/N). It is called as a Formula is."""

    function: Rate
    names: tuple[str, ...] = ("n", "N")

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return _per_size(self.function, values)


class Kinetics:
    """Reaction r changes the counts by `changes[r]`, or by k times that in a burst of the size k."""

    species: tuple[str, ...]
    start: Ints
    changes: Ints
    """changes[reaction, species]."""
    equations: tuple[str, ...]
    formulas: tuple[Formula | PerSize, ...]
    """Each reaction's rate, from the species and the parameters by name."""
    bursts: tuple[Formula | None, ...]
    goals: dict[str, Goal]
    """The test of each outcome, by name."""
    couplings: tuple[tuple[Callable[[Any], Any] | None, ...], ...]
    """For a BirthDeath, couplings[influence][reaction] is the gain of q: φ adds φ·N·gain(n/N) to the rate."""

    def __init__(self, model: Model, influences: Sequence[Influence] = ()) -> None:
        self.model, self.parameters = checked_model(model), model.parameters
        self.influences = tuple(each._replace(on=self._checked_target(each.on)) for each in influences)
        self.species = model.species
        if isinstance(model, Network):
            self.start, self.changes = model._start, model._changes
            self.equations = tuple(reaction.equation for reaction in model.reactions)
            self.formulas, self.bursts, self.goals = model._rates, model._bursts, model._goals
            self.couplings = ()
        else:
            self.start, self.changes = np.array([model.start]), np.array([[1], [-1]])
            self.equations = ("0 -> n", "n -> 0")
            self.formulas, self.bursts = (PerSize(model.birth), PerSize(model.death)), (None, None)
            self.goals = {}
            if math.isfinite(model.threshold):
                self.goals[SWITCHED] = Level("n", int(model.threshold), model.threshold > model.start)
            self.couplings = tuple(_gains(model, influence) for influence in self.influences)
        for on in {on for on, _ in self.influences} & self._read_by_goals:
            raise ValueError(
                f"on={on!r} would move the threshold, which must stand still; give it a number there."
            )

    def _checked_target(self, on: str | None) -> str | None:
        """`on`, in the model's own spelling."""
        known = list(self.parameters)
        if on is None and isinstance(self.model, Network):
            advice = (
                f'name one of {", ".join(known)}, as in on="{known[0]}"'
                if known
                else "give it one, and name that in on="
            )
            raise ValueError(f"An environment acts on a Network through a parameter; {advice}.")
        if on is None:
            return None
        (name,), spelling = by_python_name([on]), by_python_name(known)
        if name not in spelling:
            raise ValueError(
                f"on={on!r} is not a parameter of this model, which has {', '.join(known) or 'none'}."
                + nearest_name(on, known)
            )
        return spelling[name]

    def without_spectators(self) -> Self:
        """The same, less the species and reactions that cannot affect when or how a run switches."""
        needed, count = self._read_by_goals, 0
        while len(needed) > count:
            count, kept = len(needed), np.isin(self.species, list(needed))
            acting = np.flatnonzero(self.changes[:, kept].any(axis=1)).tolist()
            needed = needed.union(*(self.read_by(reaction) for reaction in acting))
        if not count or kept.all() or not kept.any():
            return self
        less = copy.copy(self)
        less.species = tuple(name for name in self.species if name in needed)
        less.start, less.changes = self.start[kept], self.changes[acting][:, kept]
        for field in ("equations", "formulas", "bursts"):
            setattr(less, field, tuple(getattr(self, field)[reaction] for reaction in acting))
        return less

    # Where a run ends.

    @property
    def has_threshold(self) -> bool:
        return bool(self.goals)

    @property
    def goal(self) -> tuple[int, int] | None:
        """The species and the count that make a switch, if the threshold is that simple."""
        match list(self.goals.values()):
            case [Level(name, height, _)]:
                return self.species.index(name), height
        return None

    @property
    def _read_by_goals(self) -> set[str]:
        return {name for goal in self.goals.values() for name in goal.names}

    def switched(self, counts: Any) -> Bools:
        return np.asarray(self.met(counts).any(axis=0))

    def outcome(self, counts: Any) -> Ints:
        """The place in `goals` of each state's outcome, or −1. Ask only for states that a run can reach."""
        met = self.met(counts)
        for state in np.asarray(counts)[met.sum(axis=0) > 1][:1]:
            names = " and ".join(repr(name) for name, x in zip(self.goals, self.met(state), strict=True) if x)
            raise ValueError(
                f"A run can reach {self.describe(state)}, which belongs to the outcomes {names}; "
                "define them so that a state belongs to only one."
            )
        return np.asarray(np.tensordot(np.arange(1, len(met) + 1), met, 1) - 1)

    def met(self, counts: Any) -> Bools:
        """Whether each of the `goals` is met, as [goal, ...]."""
        values, met = self.named(counts), np.empty((len(self.goals), *np.shape(counts)[:-1]), np.bool_)
        for index, goal in enumerate(self.goals.values()):
            met[index] = goal(values) == 1
        return met

    def count_range(self, species: int) -> tuple[int, float]:
        return count_range(self.changes, self.start, species)

    # Rates.

    def named(self, counts: Any, phi: Phi = ()) -> dict[str, Any]:
        """The species and the parameters, as the formulas take them."""
        counts = np.asarray(counts)
        values: dict[str, Any] = {name: counts[..., i] for i, name in enumerate(self.species)}
        values |= self.parameters
        for (on, _), offset in zip(self.influences, phi, strict=False):
            if on is not None:
                values[on] = values[on] + offset
        return values

    def rate(self, reaction: int, counts: Any, phi: Phi = ()) -> Floats:
        """Events per unit time; NaN where that is undefined."""
        values = self.named(counts, phi)
        rate = self.formulas[reaction](values)
        for gains, offset in zip(self.couplings, phi, strict=False):
            if (gain := gains[reaction]) is not None:
                with np.errstate(invalid="ignore"):  # a gain that is not in use need not be defined
                    rate = rate + np.where(offset == 0, 0, offset * _per_size(gain, values))
        shape = np.broadcast_shapes(np.shape(counts)[:-1], *map(np.shape, phi))
        return np.asarray(rate if np.shape(rate) == shape else np.full(shape, rate))

    def gain(self, reaction: int, influence: int, counts: Any) -> Floats | None:
        """∂rate/∂φ, if the rate is known to be linear in all the φ."""
        if not self.couplings or any(on == "N" for on, _ in self.influences):
            return None
        gain, zeros = self.couplings[influence][reaction], np.zeros(np.shape(counts)[:-1])
        return zeros if gain is None else np.asarray(zeros + _per_size(gain, self.named(counts)))

    def burst(self, reaction: int, counts: Any, phi: Phi = (), sizes: int = 0) -> BurstLaw | None:
        """The law of the number of times that a reaction fires at once; None if that is always 1."""
        if (burst := self.bursts[reaction]) is None:
            return None
        return BurstLaw(burst, self.named(counts, phi), max(sizes, 1))

    def has_burst(self, reaction: int) -> bool:
        return self.bursts[reaction] is not None

    def read_by(self, reaction: int) -> set[str]:
        """The species and parameters on which a reaction's rate or its bursts depend."""
        return {
            name for each in (self.formulas[reaction], self.bursts[reaction]) if each for name in each.names
        }

    def felt_by(self, reaction: int) -> list[int]:
        """The influences that can change a reaction's rate."""
        names = self.formulas[reaction].names
        return [i for i, (on, _) in enumerate(self.influences) if self.couplings or on in names]

    def burst_felt_by(self, reaction: int) -> list[int]:
        burst = self.bursts[reaction]
        return [i for i, (on, _) in enumerate(self.influences) if burst is not None and on in burst.names]

    def moments(self, counts: Any, phi: Phi = ()) -> tuple[Floats, Floats]:
        """How fast the mean and the variance of each count grow, as [..., species]."""
        first, second = np.stack(self._fired(counts, phi), axis=-1)
        with np.errstate(invalid="ignore"):
            return first @ self.changes, second @ self.changes**2

    def firings(self, counts: Any, phi: Phi = ()) -> Floats:
        """How often each equation fires in a unit of time, with bursts counted in full: [..., reaction].

        It is NaN where a burst law is too long to be summed quickly.
        """
        return np.stack([first for first, _ in self._fired(counts, phi)], axis=-1)

    def _fired(self, counts: Any, phi: Phi) -> list[tuple[Floats, Floats]]:
        values = self.named(counts, phi)
        return [fired(self.rate(r, counts, phi), burst, values) for r, burst in enumerate(self.bursts)]

    def drift(self, counts: Any, phi: Phi = ()) -> Floats:
        """The right-hand side of the rate equations, as [..., species]."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self.firings(counts, phi) @ self.changes)

    # What to say when a run can reach a state that makes no sense.

    def describe(self, counts: Ints) -> str:
        return ", ".join(f"{name}={count:,}" for name, count in zip(self.species, counts, strict=True))

    def rate_name(self, reaction: int) -> str:
        return self.formulas[reaction].function.name

    def bad_rate(self, reaction: int, counts: Ints, at: int, phi: Floats) -> Refusal:
        """The error for a rate that is negative or undefined at counts[at]."""
        name, state = self.rate_name(reaction), counts[at]
        rate, values = float(self.rate(reaction, state, phi)), self.named(state, phi)
        if 0 <= rate < math.inf and (burst := self.bursts[reaction]) is not None:
            BurstLaw(burst, values).require_valid()
        when, way_out = "", "np.maximum(0, ...) ends a rate where it would turn negative."
        if phi.any():
            pairs = zip(self.influences, phi, strict=True)
            moved = ", ".join(f"{on}={values[on]:g}" if on else f"φ={x:g}" for (on, _), x in pairs)
            when, way_out = f", when the environment makes {moved}", "Choose a smaller amplitude."
            if (gain := self.gain(reaction, 0, counts)) is not None and not math.isfinite(gain[at]):
                name, way_out = f"{name}_gain", "Give a gain that is defined there."
            elif gain is not None and len(phi) == 1:
                limits = -self.rate(reaction, counts) / np.where(gain == 0, np.nan, gain)
                low, high = limits[gain > 0].max(initial=-math.inf), limits[gain < 0].min(initial=math.inf)
                way_out = (
                    f"Choose an amplitude that keeps {low + 0:g} <= φ <= {high + 0:g} (in the paper's waves, "
                    "amplitude = epsilon * f0)."
                )
        return Refusal(
            f"{name} is {rate:g} at {self.describe(state)}, which a run can reach{when}; a rate must be "
            f"finite, and not negative. {way_out}{'' if phi.any() else self.model._units_hint}"
        )

    def negative_count(self, reaction: int, counts: Ints) -> Refusal:
        """The error for a reaction that can take more individuals than there are."""
        if isinstance(self.model, BirthDeath):
            name = "death" if self.model.death(0.0) else "death_gain"
            return Refusal(
                f"{name}(0) is not 0, which means deaths at n=0, where no one is left to die; give a {name} "
                "that is 0 there, as by a factor of q or of (q > 0)."
            )
        return Refusal(
            f'"{self.equations[reaction]}" can happen at {self.describe(counts)}, where it would make '
            "a count negative; give it a rate that is 0 there, as A*(A - 1) is for a pair."
        )


def _gains(model: BirthDeath, influence: Influence) -> tuple[Callable[[Any], Any] | None, ...]:
    """What a unit of φ adds to birth(q) and to death(q) (Eqs. 11 and 12)."""
    on, coupling = influence
    if isinstance(coupling, Coupling):
        for gain in filter(None, (coupling.birth_gain, coupling.death_gain)):
            gain.require_unchanged()
        return coupling.birth_gain, coupling.death_gain
    if coupling == "multiplicative":
        death = model.death
        return None, lambda q: -death(q)
    if on == "N":
        model._require_own_size()
        return None, None
    return lambda q: 1.0, None  # on="f0" is the additive coupling too


def _per_size(function: Callable[[Any], Any], values: Mapping[str, Any]) -> Any:
    n, N = values["n"], values["N"]
    if not np.ndim(n) and not np.ndim(N) and N > 0:  # an ODE solver's one point, for which arrays cost most
        return N * function(float(n / N))
    with np.errstate(all="ignore"):
        return N * function(n / np.where(N > 0, N, np.nan))
