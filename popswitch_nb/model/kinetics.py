"""Any model under any influences, as reactions in individuals. This is all that the engines read of a model.

Counts have the species on their last axis, and need not be whole. `phi` has an entry for each influence,
which broadcasts against the counts' other axes; no entries at all mean φ = 0.
"""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from .._support import Bools, Floats, Function, Ints, Refusal, require_among
from ..environment import Influence
from .bursts import BurstLaw
from .fixed_points import FixedPoint
from .formula import Formula, PerSize, by_python_name, per_size
from .thresholds import SWITCHED, Goal, Level

Gains = tuple[Callable[[Any], Any] | None, ...]
"""For each reaction, a function of q or None: φ adds φ·N·gain(n/N) to its rate."""
Phi = Sequence[Any] | Floats


class BaseModel:
    """The constructor of a subclass fills these in. `Kinetics` reads them, and says what each one is."""

    species: tuple[str, ...]
    _start: Ints
    _changes: Ints
    _equations: tuple[str, ...]
    _rates: tuple[Formula | PerSize, ...]
    _bursts: tuple[Formula | None, ...]
    _goals: dict[str, Goal]
    _parameters: dict[str, float]
    _points: tuple[FixedPoint, ...]

    _units_hint = ""
    """The end of an error that rates in n instead of q can cause."""

    @property
    def parameters(self) -> dict[str, float]:
        """What `on=` can name, and what `fit` and `sensitivity` can vary. A copy: `replace` changes them."""
        return dict(self._parameters)

    @property
    def fixed_points(self) -> tuple[Any, ...]:
        """The isolated points at which the rate equations rest, in ascending order.

        They are values of q for a BirthDeath, and counts for a Network. For several species each is an array
        in the order of `species`, which obeys the start's conservation laws.
        """
        return tuple(point.q for point in self._points)

    @property
    def stable_points(self) -> tuple[Any, ...]:
        """The fixed points that attract."""
        return tuple(point.q for point in self._points if point.stable)

    @property
    def _functions(self) -> tuple[Function, ...]:
        formulas = (*self._rates, *self._bursts, *self._goals.values())
        return tuple(each.function for each in formulas if each and not isinstance(each, Level))

    def _couplings(self, influences: Sequence[Influence]) -> tuple[Gains, ...]:
        """The gains of each influence. A Network has none at all, since influences move its parameters."""
        if any(on is None for on, _ in influences):
            advice = "give it one, and name that in on="
            if known := list(self._parameters):
                advice = f'name one of {", ".join(known)}, as in on="{known[0]}"'
            raise ValueError(f"An environment acts on a Network through a parameter; {advice}.")
        return ()

    def _check_start(self) -> None:
        """Refuse a start that has switched already, or at which a rate or a burst law makes no sense."""
        start = dict(zip(self.species, self._start.tolist(), strict=True))
        values = self._parameters | start
        for name in (name for name, goal in self._goals.items() if goal(values) == 1):
            what = "threshold" if name == SWITCHED else f"outcome {name!r}"
            raise Refusal(f"The {what} is already met at start={start}; choose one that lies ahead.")
        for rate, burst in zip(self._rates, self._bursts, strict=True):
            if not -1e-12 <= (value := float(rate(values))) < math.inf:
                raise Refusal(
                    f"{rate.function.name} is {value:g} at the start; a rate must be finite and >= 0."
                    + self._units_hint
                )
            if burst is not None and value > 0:
                BurstLaw(burst, values).require_valid()


def require_model(model: object) -> None:
    if not isinstance(model, BaseModel):
        raise TypeError(f"model={model!r} is not a model; give a Verhulst, a BirthDeath or a Network first.")


class Kinetics:
    """Reaction r changes the counts by `changes[r]`, or by k times that in a burst of the size k.

    `formulas[r]` gives its rate and `bursts[r]` the law of k, from the species and the parameters by name.
    `goals` has the test of each outcome, by name. A BirthDeath has `couplings[influence][reaction]`.

    To build this is to check that the model's functions still return what they did.
    """

    def __init__(self, model: BaseModel, influences: Sequence[Influence] = ()) -> None:
        require_model(model)
        for function in model._functions:
            function.require_unchanged()
        self.model, self.parameters, self.goals = model, model.parameters, model._goals
        self.species, self.start, self.changes = model.species, model._start, model._changes
        self.equations, self.formulas, self.bursts = model._equations, model._rates, model._bursts
        self.influences = tuple(each._replace(on=self._spelled(each.on)) for each in influences)
        self.couplings = model._couplings(self.influences)
        for on in {on for on, _ in self.influences} & self._read_by_goals:
            raise ValueError(
                f"on={on!r} would move the threshold, which must stand still; give it a number there."
            )

    def _spelled(self, on: str | None) -> str | None:
        """`on`, in the model's own spelling."""
        if on is None:
            return None
        (name,), spelling = by_python_name([on]), by_python_name(self.parameters)
        require_among(name, spelling, f"on={on!r} is not a parameter of this model")
        return spelling[name]

    def without_spectators(self) -> Self:
        """The same, less the species and reactions that cannot affect when or how a run switches."""
        needed, count = self._read_by_goals, 0
        while len(needed) > count:
            count, kept = len(needed), np.isin(self.species, list(needed))
            acting = np.flatnonzero(self.changes[:, kept].any(axis=1)).tolist()
            formulas = (each for r in acting for each in (self.formulas[r], self.bursts[r]) if each)
            used_up = np.compress((self.changes[acting] < 0).any(axis=0), self.species)  # may go negative
            needed = needed.union(used_up.tolist(), *(each.names for each in formulas))
        if not count or kept.all() or not kept.any():
            return self
        less = copy.copy(self)
        less.species = tuple(name for name in self.species if name in needed)
        less.start, less.changes = self.start[kept], self.changes[acting][:, kept]
        for field in ("equations", "formulas", "bursts"):
            setattr(less, field, tuple(getattr(self, field)[reaction] for reaction in acting))
        return less

    # Where a run ends.

    def require_threshold(self, question: str) -> None:
        if not self.goals:
            hint = self.model._units_hint
            raise Refusal(f"{question} needs a switch, but threshold=inf; give a finite threshold.{hint}")

    @property
    def goal(self) -> tuple[int, int] | None:
        """The species and the count that make a switch, if the threshold is that simple."""
        match list(self.goals.values()):
            case [Level(name, height)]:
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
        return np.asarray((met.T @ np.arange(1, len(met) + 1)).T - 1)

    def met(self, counts: Any) -> Bools:
        """Whether each of the `goals` is met, as [goal, ...]."""
        values, met = self.named(counts), np.empty((len(self.goals), *np.shape(counts)[:-1]), np.bool_)
        for index, goal in enumerate(self.goals.values()):
            met[index] = goal(values) == 1
        return met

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
        return np.full(_shape(counts, phi), self._rate(reaction, self.named(counts, phi), phi))

    def _rate(self, reaction: int, values: dict[str, Any], phi: Phi) -> Any:
        rate = self.formulas[reaction](values)
        for gains, offset in zip(self.couplings, phi, strict=False):
            if (gain := gains[reaction]) is not None:
                with np.errstate(invalid="ignore"):  # a gain that is not in use need not be defined
                    rate = rate + np.where(offset == 0, 0, offset * per_size(gain, values))
        return rate

    def gain(self, reaction: int, influence: int, counts: Any) -> Floats | None:
        """∂rate/∂φ, if the rate is known to be linear in all the φ."""
        if not self.couplings or any(on == "N" for on, _ in self.influences):
            return None
        gain, zeros = self.couplings[influence][reaction], np.zeros(np.shape(counts)[:-1])
        return zeros if gain is None else np.asarray(zeros + per_size(gain, self.named(counts)))

    def burst(self, reaction: int, counts: Any, phi: Phi = (), sizes: int = 0) -> BurstLaw | None:
        """The law of the number of times that a reaction fires at once; None if that is always 1."""
        if (burst := self.bursts[reaction]) is None:
            return None
        return BurstLaw(burst, self.named(counts, phi), max(sizes, 1))

    def felt_by(self, reaction: int) -> list[int]:
        """The influences that can change a reaction's rate."""
        names = self.formulas[reaction].names
        return [i for i, (on, _) in enumerate(self.influences) if self.couplings or on in names]

    @np.errstate(invalid="ignore")
    def moments(self, counts: Any, phi: Phi = ()) -> tuple[Floats, Floats]:
        """How fast the mean and the variance of each count grow, as [..., species]."""
        first, second = self._fired(counts, phi)
        return first @ self.changes, second @ self.changes**2

    @np.errstate(invalid="ignore")
    def drift(self, counts: Any, phi: Phi = ()) -> Floats:
        """The right-hand side of the rate equations, as [..., species]."""
        return np.asarray(self.firings(counts, phi) @ self.changes)

    def firings(self, counts: Any, phi: Phi = ()) -> Floats:
        """How often each equation fires in a unit of time, with bursts counted in full: [..., reaction]."""
        return self._fired(counts, phi)[0]

    def _fired(self, counts: Any, phi: Phi) -> tuple[Floats, Floats]:
        """Each rate times the mean size of its bursts, and times their mean square.

        Both are NaN where a law is too long to be summed quickly. Where its rate is 0 it need not exist.
        """
        values = self.named(counts, phi)
        first, second = np.empty((2, *_shape(counts, phi), len(self.changes)))
        for r, burst in enumerate(self.bursts):
            first[..., r] = second[..., r] = rate = self._rate(r, values, phi)
            if burst is not None:
                law = BurstLaw(burst, values, 0)
                first[..., r], second[..., r] = (np.where(rate == 0, 0, rate * x) for x in law.moments)
        return first, second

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
        if isinstance(death := self.formulas[reaction], PerSize):
            name = "death" if death.function(0.0) else "death_gain"
            return Refusal(
                f"{name}(0) is not 0, which means deaths at n=0, where no one is left to die; give a {name} "
                "that is 0 there, as by a factor of q or of (q > 0)."
            )
        return Refusal(
            f'"{self.equations[reaction]}" can happen at {self.describe(counts)}, where it would make '
            "a count negative; give it a rate that is 0 there, as A*(A - 1) is for a pair."
        )


def _shape(counts: Any, phi: Phi) -> tuple[int, ...]:
    return np.broadcast(np.asarray(counts)[..., 0], *phi).shape


@functools.lru_cache(maxsize=64)
def only_threshold(model: BaseModel) -> int | float:
    """The count at which a model of one species switches, or inf; a refusal if one number cannot say it."""
    kinetics, others = Kinetics(model), "use ps.exact or ps.simulate"
    if len(model.species) > 1:
        raise Refusal(
            f"This formula is for one species, and the model has {', '.join(model.species)}; {others}. For "
            "several, theory.action and theory.optimal_path give the exponent, without a prefactor."
        )
    if kinetics.goal:
        return kinetics.goal[1]
    start = int(kinetics.start[0])
    ends = [*_first_switched(kinetics, start, 0), *_first_switched(kinetics, start, start + 10**12)]
    if len(ends) > 1:
        raise Refusal(
            f"This is for one way out, and a run can switch at {ends[0]} or at {ends[1]}; {others}."
        )
    return ends[0] if ends else math.inf


def _first_switched(kinetics: Kinetics, near: int, far: int) -> list[int]:
    """The first switched count after `near`, up to `far`, if one is found. Beyond 4,096 the search leaps."""
    steps = np.union1d(np.arange(4096), np.geomspace(1, abs(far - near) or 1, 200).round().astype(np.int64))
    counts = near + np.sign(far - near) * steps[steps <= abs(far - near)]
    for hit in np.flatnonzero(kinetics.switched(counts[:, None]))[:1]:
        before, at = counts[hit - 1 : hit + 1].tolist()
        return [at] if abs(at - before) == 1 else _first_switched(kinetics, before, at)
    return []
