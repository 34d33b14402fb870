"""What all environments share: a signal φ(t), the place where it acts, and sums of several."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Rate, RateLike, Refusal, as_rate, finite_array
from .signal import Signal


@dataclass(frozen=True, init=False)
class Coupling:
    """How φ acts: the rates become birth(q) + φ·birth_gain(q) and death(q) + φ·death_gain(q).

    "additive" is `birth_gain=1` (Eq. 11), and "multiplicative" is `death_gain=-death` (Eq. 12).
    """

    birth_gain: Rate | None
    death_gain: Rate | None

    def __init__(self, *, birth_gain: RateLike | None = None, death_gain: RateLike | None = None) -> None:
        if birth_gain is None and death_gain is None:
            raise ValueError("This Coupling acts on nothing; give birth_gain, death_gain or both.")
        for name, gain in (("birth_gain", birth_gain), ("death_gain", death_gain)):
            object.__setattr__(self, name, None if gain is None else as_rate(name, gain))


class Influence(NamedTuple):
    """Where a signal acts: on a parameter, or else through a coupling."""

    on: str | None
    coupling: str | Coupling = "additive"


class Environment:
    """What all environments share. Call one with times to get φ(t), and add two to have both at once."""

    coupling: str | Coupling
    on: str | None
    _random = False
    _delay = 0.0
    """Kept apart from the signal, since a late onset would round a short duration away."""

    if TYPE_CHECKING:

        @property
        def period(self) -> float | None:
            """The time after which it repeats; None if it does not."""

        @property
        def _signal(self) -> Signal:
            """φ as the engines read it, from `_delay` on. A sum has none: they take it apart first."""

    @property
    def _parts(self) -> tuple["Environment", ...]:
        return (self,)

    @property
    def _influence(self) -> Influence:
        return Influence(self.on, self.coupling)

    def _phi(self, t: Floats) -> Floats:
        """φ at any times, negative ones too."""
        return self._signal.at(t)

    def _lined_up(self, parts: tuple["Environment", ...]) -> "Environment":
        """This part of a sum, on the clock that all the parts share."""
        return self

    def __call__(self, t: ArrayLike) -> Any:
        times = finite_array("t", t)
        return self._phi(times) if times.ndim else float(self._phi(times))

    def __add__(self, other: "Environment") -> "Environment":
        if not isinstance(other, Environment):
            return NotImplemented
        parts = self._parts + other._parts
        return Sum(tuple(part._lined_up(parts) for part in parts))

    def __radd__(self, other: object) -> "Environment":
        """So that `sum` works, which starts from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed."""
        if "coupling" in changes or changes.get("on"):  # either one takes the other's place
            changes = {"coupling": "additive", "on": None} | changes
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _store(self, **values: object) -> None:
        coupling, on = checked_influence(self.coupling, self.on)
        for name, value in {**values, "coupling": coupling, "on": on}.items():
            object.__setattr__(self, name, value)

    def _shown(self) -> dict[str, object]:
        """The arguments, less those that are not in use."""
        shown = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        del shown["coupling" if self.on else "on"]
        return {name: value for name, value in shown.items() if value is not None}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={x!r}' for name, x in self._shown().items())})"


def checked_influence(coupling: str | Coupling, on: str | None) -> tuple[str | Coupling, str | None]:
    named = coupling.strip().lower() if isinstance(coupling, str) else None
    if named not in ("additive", "multiplicative") and not isinstance(coupling, Coupling):
        raise ValueError(f'coupling={coupling!r} is unknown; use "additive", "multiplicative" or a Coupling.')
    coupling = named or coupling
    if on is None:
        return coupling, None
    if not isinstance(on, str) or not on.strip():
        raise TypeError(
            f'on={on!r} names no parameter; give one name, as in on="K", and add environments for more.'
        )
    if coupling != "additive":
        raise ValueError(f"on={on!r} and coupling={coupling!r} both say where φ acts; give one of them.")
    return coupling, on.strip()


@dataclass(frozen=True, repr=False)
class Sum(Environment):
    """What `a + b` gives. Signals on one parameter add, and the others act side by side."""

    parts: tuple[Environment, ...]

    @property
    def period(self) -> float | None:
        """The period that all its parts but noise have in common; None if there is none."""
        periods = [part.period for part in self.parts if not part._random]
        return None if None in periods else common_period(filter(None, periods))

    @property
    def on(self) -> str | None:  # type: ignore[override]
        return self._influence.on

    @property
    def coupling(self) -> str | Coupling:  # type: ignore[override]
        return self._influence.coupling

    @property
    def _parts(self) -> tuple[Environment, ...]:
        return self.parts

    @property
    def _influence(self) -> Influence:
        if len({part._influence for part in self.parts}) > 1:
            raise Refusal(
                "This sum acts in several places, so it has no one φ(t); look at its `parts` singly."
            )
        return self.parts[0]._influence

    def _phi(self, t: Floats) -> Floats:
        _ = self._influence
        return np.asarray(sum(part._phi(t) for part in self.parts))

    def replace(self, **changes: Any) -> Self:
        """A copy with these arguments changed in the one part that has each of them."""
        parts = list(self.parts)
        for name, value in changes.items():
            having = [i for i, part in enumerate(parts) if name in vars(part)]
            if len(having) != 1:
                raise TypeError(
                    f"{len(having)} parts of this sum have {name}; replace it in one of its `parts`."
                )
            parts[having[0]] = parts[having[0]].replace(**{name: value})
        return type(self)(tuple(part._lined_up(tuple(parts)) for part in parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def common_period(periods: Iterable[float]) -> float | None:
    """The shortest time that is a multiple of all the periods; None if there is none."""
    common = 0.0
    for period in sorted(periods, reverse=True):
        common = common or period
        ratio = Fraction(common / period).limit_denominator(1000)
        if not math.isclose(ratio * period, common, rel_tol=1e-11):
            return None
        common *= ratio.denominator
    return common or None
