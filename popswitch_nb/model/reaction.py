"""One reaction: its equation, its rate, and the size of its bursts."""

import re
from collections import Counter
from dataclasses import dataclass, field

from .._support import number
from .._support.functions import Function
from .formula import FormulaLike, as_function, as_given, shown

_ARROW = re.compile(r"[-=−–—]+>|[→⟶⇒➔]")
_BOTH_WAYS = re.compile(r"<[-=]+>?|[⇌↔⇄←⟷]")
_TERM = re.compile(r"(\d*)\s*[*·×]?\s*([^\W\d]\w*)")
_EMPTY = ("", "0", "∅", "Ø", "ø", "⌀")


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
