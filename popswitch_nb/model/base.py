"""What every model holds, whichever class made it: reactions in individuals, a start, and goals."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from .._support import Ints, Refusal
from .._support.functions import Function
from ..environment import Influence
from .bursts import BurstLaw
from .fixed_points import FixedPoint
from .formula import Formula, PerSize
from .thresholds import SWITCHED, Goal, Level

Gains = tuple[Callable[[Any], Any] | None, ...]
"""For each reaction, a function of q or None: φ adds φ·N·gain(n/N) to its rate."""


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
