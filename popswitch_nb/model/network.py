"""A reaction, and a model of any reactions among any species."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._support import Floats, Function, Keyed, number, require_among, whole
from .fixed_points import FixedPoint, find_fixed_points, listed, search_fixed_points
from .formula import Formula, FormulaLike, as_function, as_given, by_python_name, shown
from .kinetics import BaseModel, Kinetics
from .thresholds import SWITCHED, Level, Threshold, checked_goals

_ARROW = re.compile(r"[-=−–—]+>|[→⟶⇒➔]")
_BOTH_WAYS = re.compile(r"<[-=]+>?|[⇌↔⇄←⟷]")
_TERM = re.compile(r"(\d*)\s*[*·×]?\s*([^\W\d]\w*)")
_EMPTY = ("", "0", "∅", "Ø", "ø", "⌀")
_ARGUMENTS = ("reactions", "start", "threshold", "outcomes")


@dataclass(frozen=True, init=False, repr=False)
class Reaction:
    """Something that happens at random, and changes the counts.

    Parameters
    ----------
    equation
        Such as "S + I -> 2 I", where `0` or nothing is the empty side. Only its net change matters.
    rate
        Events per unit time, in the whole population: a number, text such as "g * X", or a function whose
        arguments are named after species and parameters, such as `lambda X, g: g * X`. Nothing is multiplied
        in.
    burst
        The probability that the equation fires k = 0, 1, 2, … times at once, as text or as a function of `k`.
        It may depend on species and parameters, as `rate` does.
    """

    equation: str
    _rate: Function
    _burst: Function | None
    _change: dict[str, int] = field(compare=False)

    def __init__(self, equation: str, rate: FormulaLike | float, *, burst: FormulaLike | None = None) -> None:
        if not isinstance(equation, str):
            raise TypeError(f'equation={equation!r} is not text; give the equation first, as in "X -> 0".')
        equation, change = equation.strip(), _net_change(equation)
        if not callable(rate) and not isinstance(rate, str):
            rate = number(f'"{equation}": rate', rate, at_least=0)
        if burst is not None and not callable(burst) and not isinstance(burst, str):
            raise TypeError(
                f'"{equation}": burst={burst!r} is not a function; give the probability of each size k. For '
                'geometric bursts of mean b, that is "(b / (1 + b))^k / (1 + b)".'
            )
        vars(self).update(
            equation=equation,
            _rate=as_function(f'The rate of "{equation}"', rate),
            _burst=None if burst is None else as_function(f'The burst of "{equation}"', burst),
            _change=change,
        )

    @property
    def rate(self) -> FormulaLike | float:
        """The rate, as it was given."""
        return as_given(self._rate)

    @property
    def burst(self) -> FormulaLike | float | None:
        """The law of the bursts, as it was given."""
        return None if self._burst is None else as_given(self._burst)

    def _shown(self, before_burst: str = "") -> str:
        burst = "" if self._burst is None else f", {before_burst}{shown(self.burst)}"
        return f'("{self.equation}", {shown(self.rate).removesuffix(".0")}{burst})'

    def __repr__(self) -> str:
        return "Reaction" + self._shown("burst=")


def _net_change(equation: str) -> dict[str, int]:
    if _BOTH_WAYS.search(equation):
        raise ValueError(
            f'"{equation}" has an arrow that points back; write each direction by itself, with ->.'
        )
    sides = _ARROW.split(equation)
    if len(sides) != 2:
        cause = "has no arrow" if len(sides) < 2 else "has more than one arrow"
        raise ValueError(f'"{equation}" {cause}; write one step as in "S + I -> 2 I" or "X -> 0".')
    change: Counter[str] = Counter()
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in [] if side.strip() in _EMPTY else map(str.strip, side.split("+")):
            if not (found := _TERM.fullmatch(term)):
                raise ValueError(
                    f'"{equation}" has the term "{term}"; write a whole number and a name, as in "2 A". A '
                    "name is made of letters, digits and _, so that a rate can have it as an argument."
                )
            change[found[2]] += sign * int(found[1] or 1)
    if not any(change.values()):
        raise ValueError(f'"{equation}" changes nothing; correct it, or leave it out.')
    return dict(change)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Network(BaseModel, Keyed):
    """Any reactions among any species, in individuals and in your own unit of time.

    Parameters
    ----------
    reactions
        Each is a `Reaction`, or a pair of an equation and a rate, or those two and a burst law.
    start
        The counts at t = 0: a number for one species, or a mapping such as `{"S": 80, "I": 20}`.
    threshold
        When a run has switched: a number for one species; a mapping such as `{"I": 0}`, which is reached or
        passed from the start's side; or a test that is true once switched, as text such as "B >= A" or as a
        function of species. `inf` lets the runs go free.
    outcomes
        In place of `threshold`, several by name, as in `{"cleared": "S + R == 0", "resistant": {"R": 30}}`.
        To reach any of them is a switch. A state that a run can reach may belong to only one.
    parameters
        Named numbers that the rates may have as arguments, and that an environment's `on=` may name.

    Examples
    --------
    >>> pairs = Network(
    ...     [("A -> 2 A", "A"), ("2 A -> 0", "A * (A - 1) / (2 * N)")],
    ...     parameters={"N": 30}, start=30, threshold=0,
    ... )
    >>> pairs.replace(N=40).parameters
    {'N': 40}
    """

    reactions: tuple[Reaction, ...]
    species: tuple[str, ...]
    _start_is_named: bool

    def __init__(
        self,
        reactions: Iterable[Reaction | tuple[Any, ...]],
        *,
        start: int | Mapping[str, int],
        threshold: Threshold = math.inf,
        parameters: Mapping[str, float] | None = None,
        outcomes: Mapping[str, Threshold] | None = None,
    ) -> None:
        own = _checked_reactions(reactions)
        counts = _checked_start(start, own)
        values = _checked_parameters({} if parameters is None else parameters, counts)
        probe = values | _around(counts)
        changes = np.array([[each._change.get(name, 0) for name in counts] for each in own])
        vars(self).update(
            reactions=own,
            species=tuple(counts),
            _start=np.array(list(counts.values()), dtype=np.int64),
            _changes=changes,
            _equations=tuple(each.equation for each in own),
            _rates=tuple(Formula(each._rate, probe) for each in own),
            _bursts=tuple(each._burst and Formula(each._burst, probe, sized=True) for each in own),
            _goals=checked_goals(threshold, outcomes, counts, changes, probe),
            _parameters=values,
            _start_is_named=isinstance(start, Mapping),
        )
        self._check_start()

    @property
    def start(self) -> int | dict[str, int]:
        """The counts at t = 0, in the form in which they were given."""
        counts: list[int] = self._start.tolist()
        return dict(zip(self.species, counts, strict=True)) if self._start_is_named else counts[0]

    @property
    def threshold(self) -> Threshold | None:
        """The threshold, in the form in which it was given; None if the model has `outcomes`."""
        return None if self.outcomes else self._ends.get(SWITCHED, math.inf)

    @property
    def outcomes(self) -> dict[str, Threshold] | None:
        """The outcomes, as they were given; None if the model has a `threshold`."""
        return self._ends if self._goals.keys() - {SWITCHED} else None

    @property
    def _ends(self) -> dict[str, Threshold]:
        given = {name: goal.given for name, goal in self._goals.items()}
        return {name: dict(end) if isinstance(end, Mapping) else end for name, end in given.items()}

    def replace(self, **changes: Any) -> Self:
        """A copy with other values of some parameters, or with other arguments of `Network`."""
        given: dict[str, Any] = {"reactions": self.reactions, "start": self.start}
        if not changes.keys() & {"threshold", "outcomes"}:
            given |= {"outcomes": self.outcomes} if self.outcomes else {"threshold": self.threshold}
        parameters = self._parameters | dict(changes.pop("parameters", {}))
        spelling = by_python_name(parameters)
        for written, value in changes.items():
            name = spelling.get(written, written)
            require_among(name, [*parameters, *_ARGUMENTS], f"This Network has no {name}", TypeError)
            (given if name in _ARGUMENTS else parameters)[name] = value
        return type(self)(**given, parameters=parameters)

    @cached_property
    def _points(self) -> tuple[FixedPoint, ...]:  # type: ignore[override]
        firings = Kinetics(self).firings
        if len(self.species) > 1:
            return search_fixed_points(firings, self._changes, self._start)

        def flows(n: Any) -> tuple[Floats, Floats]:
            jumps = self._changes[:, 0]
            each = firings(np.asarray(n, dtype=np.float64)[..., None]) * np.abs(jumps)
            return each[..., jumps > 0].sum(axis=-1), each[..., jumps < 0].sum(axis=-1)

        return find_fixed_points(flows, 1, int(self._start[0]))

    def _key(self) -> tuple[object, ...]:
        goals = tuple((name, isinstance(x, Level) and x[:3]) for name, x in self._goals.items())
        parameters = frozenset(self._parameters.items())
        return self.reactions, self._functions, self.species, self._start.tobytes(), goals, parameters

    def __repr__(self) -> str:
        """The call that makes this model, if its rates are text, and its fixed points as a comment."""
        lines = ["Network(", "    [", *(f"        {each._shown()}," for each in self.reactions), "    ],"]
        for name in ("parameters", "start", "threshold", "outcomes"):
            if (value := getattr(self, name)) not in (None, {}, math.inf):
                lines.append(f"    {name}={shown(value)},")
        names = ", ".join(self.species)
        axes = f"({names})" if len(self.species) > 1 else names
        return "\n".join([*lines, ")", f"# fixed points {axes}: {listed(self._points)}"])


def _checked_reactions(reactions: Any) -> tuple[Reaction, ...]:
    example = 'give a list such as [("0 -> X", 5), ("X -> 0", "0.1 * X")]'
    if isinstance(reactions, Mapping):
        reactions = reactions.items()
    if isinstance(reactions, str) or not isinstance(reactions, Iterable) or not (given := list(reactions)):
        raise TypeError(f"reactions={reactions!r} holds no reactions; {example}.")
    for each in given:
        if not isinstance(each, Reaction) and not (isinstance(each, tuple | list) and len(each) in (2, 3)):
            raise TypeError(
                f"{each!r} is neither a Reaction nor a pair of an equation and a rate; {example}."
            )
    return tuple(each if isinstance(each, Reaction) else _reaction(*each) for each in given)


def _reaction(equation: str, rate: Any, burst: Any = None) -> Reaction:
    return Reaction(equation, rate, burst=burst)


def _checked_start(start: Any, reactions: tuple[Reaction, ...]) -> dict[str, int]:
    named = {name: reaction for reaction in reactions for name in reaction._change}
    if not isinstance(start, Mapping):
        if len(named) > 1:
            raise ValueError(
                f"start={start!r} is not enough for the species {', '.join(named)}; give a count for each, "
                f"as in start={dict.fromkeys(named, 0)}."
            )
        return {name: whole("start", start) for name in named}
    for name, reaction in named.items():
        fault = f'"{reaction.equation}" has the species {name}, which has no count in start'
        require_among(name, start, fault)
    for name in start.keys() - named.keys():
        raise ValueError(
            f"start has {name!r}, which is in no reaction; make it a parameter, or leave it out."
        )
    return {name: whole(f"start[{name!r}]", count) for name, count in start.items()}


def _checked_parameters(parameters: Any, species: Mapping[str, int]) -> dict[str, float]:
    if not hasattr(parameters, "items"):
        raise TypeError(f'parameters={parameters!r} has no names; write it as in {{"K": 110, "b": 1}}.')
    values = {}
    for name, value in parameters.items():
        if name in species or name in (*_ARGUMENTS, "parameters"):
            taken = "a species" if name in species else "an argument of Network"
            raise ValueError(f"The parameter {name} has the name of {taken}; rename it.")
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError(
                f"The parameter {name!r} cannot be an argument of a rate; use letters, digits and _."
            )
        checked = number(name, value)
        values[name] = int(value) if isinstance(value, int | np.integer) else checked
    names = [*species, *values]
    for name in set(names) - set(by_python_name(names).values()):
        raise ValueError(f"Python cannot tell the name {name} from another of {', '.join(names)}; rename it.")
    return values


def _around(start: Mapping[str, int]) -> dict[str, Floats]:
    """Counts from 0 to some times the start, spread evenly, on which to try the functions."""
    steps, reach = np.arange(65), 4 * max(start.values()) + 20
    shares = {name: steps * (0.618034 + 0.2755 * i) % 1 for i, name in enumerate(start)}
    return {name: np.floor(share**2 * reach) for name, share in shares.items()}
