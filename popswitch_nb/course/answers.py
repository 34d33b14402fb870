"""The kinds of answer that an exercise can ask for, how each is judged, and `@exercise`, which makes them.

Right answers and likely mistakes are functions, so that they are computed, and only when asked for.
"""

import copy
import dis
import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support import Floats

_TRY_AGAIN = "The hint below may help."
_COMMA = "In Python a comma separates numbers, and decimals take a point: write 2.5 and 10000."


class _Unanswered(Exception):
    """The student has not written an answer yet; the message, if any, adds a remark."""


class _Wrong(Exception):
    """The answer is wrong; the message says how."""


@dataclass(frozen=True, kw_only=True)
class _Numeric:
    """Numbers agree within `rel` of the right one, plus `absolute`. `then` is said after a right answer.

    `mistakes` maps each sentence for the student to a function like `right`, whose value earns it. Or it is
    one function, which gives all the sentences with their values.
    """

    right: Callable[..., Any]
    mistakes: Mapping[str, Callable[..., Any]] | Callable[..., dict[str, Any]] = field(default_factory=dict)
    rel: float = 0.02
    absolute: float = 0.0
    then: str = ""

    def mistaken(self, *case: Any) -> dict[str, Any]:
        """The value of each likely mistake, by its sentence."""
        if callable(self.mistakes):
            return self.mistakes(*case)
        return {sentence: mistake(*case) for sentence, mistake in self.mistakes.items()}

    def agree(self, given: Floats | float, expected: Any) -> bool:
        given, expected = np.squeeze(given), np.squeeze(expected)
        return given.shape == expected.shape and np.allclose(given, expected, self.rel, self.absolute)


class NumberAnswer(_Numeric):
    """A number, or several. `right` and the `mistakes` take no arguments."""

    def examine(self, answer: Any) -> None:
        given = _numbers(answer, "Your answer is")
        if isinstance(answer, tuple) and given.size > (wanted := np.size(self.right())):
            raise _Wrong(f"{_how_many(wanted, given.size)} {_COMMA}")
        self.compare(given)

    def compare(self, given: Floats, complaint: str = "") -> None:
        """Name the mistake: one of this exercise's own, or else a slip that any answer can have."""
        right = np.asarray(self.right(), dtype=float)
        if self.agree(given, right):
            return
        if given.size != right.size:
            raise _Wrong(_how_many(right.size, given.size))
        for sentence, mistake in self.mistaken().items():
            if self.agree(given, mistake):
                raise _Wrong(sentence)
        given, right = given.ravel(), right.ravel()
        if self.agree(given[::-1], right):
            raise _Wrong("The numbers are right; give them in the order of the question.")
        first, *others = np.flatnonzero(~np.isclose(given, right, self.rel, self.absolute))
        if right.size == 1:
            raise _Wrong(f"{complaint or f'{given[0]:g} is not it.'} {self.slip(given[0], right[0])}")
        rest = f"Look at number {' and '.join(str(i + 1) for i in others)} too." if others else ""
        wrong = f"Number {first + 1} of {right.size}, {given[first]:g}, is not it."
        raise _Wrong(f"{wrong} {self.slip(given[first], right[first])} {rest or 'The rest is right.'}")

    def slip(self, given: float, right: float) -> str:
        """Advice on one wrong number."""
        if self.agree(-given, right):
            return "The size is right; look at the sign."
        if given and self.agree(1 / given, right):
            return "It is the inverse of what is asked for."
        if abs(right) <= 1 and self.agree(given / 100, right):
            return "If that is in per cent, give it as a fraction: 0.25 for 25%."
        if any(given == float(f"{right:.{digits}g}") for digits in (1, 2)):
            return "It may only be rounded too much: give three significant digits."
        if np.isclose(given, right, min(3 * self.rel, 0.1), self.absolute):
            return f"It is close, but must be within {100 * self.rel:g}%."
        return _TRY_AGAIN


@dataclass(frozen=True, kw_only=True)
class MeasuredAnswer(NumberAnswer):
    """A function judged by a number, `measure(function)`, such as the mean of a simulator's seeded runs.

    `what` names that number for the student. `right` and `mistakes` give its expected values.
    """

    measure: Callable[[Callable[..., Any]], Any]
    what: str

    def examine(self, answer: Any) -> None:
        function = _guarded(answer)
        try:
            measured = self.measure(function)
        except (TypeError, ValueError, IndexError, KeyError, AttributeError) as error:
            raise _Wrong(f"What your function returns is not of the form asked for ({error}).") from None
        given = _numbers(measured, f"With your function, {self.what} is")
        self.compare(given, f"With your function, {self.what} is {_text(given)}.")


@dataclass(frozen=True, kw_only=True)
class FunctionAnswer(_Numeric):
    """A function that agrees with `right` on each tuple of arguments in `cases`, unlike the `mistakes`."""

    cases: Sequence[tuple[Any, ...]]
    rel: float = 1e-4

    def examine(self, answer: Any) -> None:
        function = _guarded(answer)
        given = [_numbers(function(*copy.deepcopy(case)), "Your function returns") for case in self.cases]
        pairs = list(zip(self.cases, given, strict=True))
        failed = [(case, result) for case, result in pairs if not self.agree(result, self.right(*case))]
        if not failed:
            return
        for sentence in self.mistaken(*self.cases[0]):
            if all(self.agree(result, self.mistaken(*case)[sentence]) for case, result in pairs):
                raise _Wrong(sentence)
        case, result = failed[0]
        names = inspect.signature(self.right).parameters
        setting = ", ".join(f"{name}={_text(value)}" for name, value in zip(names, case, strict=False))
        expected = _text(np.asarray(self.right(*case), dtype=float))
        raise _Wrong(f"For {setting} your function gives {_text(result)}, and should give {expected}.")


@dataclass(frozen=True, kw_only=True)
class ChoiceAnswer:
    """One of the words in `options`. `right` works out which; `mistakes` maps a wrong one to a sentence."""

    options: Sequence[str]
    right: Callable[[], str]
    mistakes: Mapping[str, str] = field(default_factory=dict)
    then: str = ""

    def examine(self, answer: Any) -> None:
        typed = " ".join(str(answer).casefold().strip(" ().").split())
        chosen = next((option for option in self.options if option.casefold().strip(" ().") == typed), None)
        if chosen is None:
            raise _Wrong(f"Answer with {_listed(self.options)}.")
        if chosen != self.right():
            raise _Wrong(self.mistakes.get(chosen, f"It is not {chosen!r}. {_TRY_AGAIN}"))


Exercise = NumberAnswer | FunctionAnswer | ChoiceAnswer

RIGHT = "right"
Answers = Iterator[tuple[str, Any]]
"""An exercise worked out: first RIGHT and the answer, then a sentence and a value for each likely mistake."""


def exercise(**options: Any) -> Callable[[Callable[..., Answers]], Exercise]:
    """Make a check of a function that yields `Answers`. The options are those of the kinds of answer.

    The student gives a number, or several. With `cases` it is a function of the same arguments, and with
    `measure` a function that is judged by a number.
    """

    def make(work_out: Callable[..., Answers]) -> Exercise:
        @functools.wraps(work_out)  # since a verdict names the arguments
        def right(*case: Any) -> Any:
            return next(work_out(*case))[1]

        def mistakes(*case: Any) -> dict[str, Any]:
            return {sentence: value for sentence, value in work_out(*case) if sentence != RIGHT}

        if "cases" in options:
            return FunctionAnswer(right=right, mistakes=mistakes, **options)
        # Some numbers take a second, and a student tries again and again.
        kind = MeasuredAnswer if "measure" in options else NumberAnswer
        return kind(right=functools.cache(right), mistakes=functools.cache(mistakes), **options)

    return make


def judge(check: Exercise, answer: Any) -> tuple[str, str]:
    """The status of an answer, and the message for the student."""
    try:
        _refuse_blank(answer)
        check.examine(answer)
    except _Unanswered as blank:
        what = f"{_listed(check.options)}," if isinstance(check, ChoiceAnswer) else "your answer"
        message = f"Not answered yet. Put {what} in place of the dots, and run the cell again. {blank}"
        return "unanswered", message.strip()
    except _Wrong as wrong:
        return "wrong", f"Not yet. {wrong}"
    return "right", f"Right. {check.then}".strip()


def _refuse_blank(value: Any) -> None:
    if value is None:
        raise _Unanswered("(This is None, which is what a function without `return` gives.)")
    if any(part is ... for part in (value if isinstance(value, tuple | list) else [value])):
        raise _Unanswered


def _listed(options: Sequence[str]) -> str:
    return f"one of {', '.join(map(repr, options))}, with its quotes"


def _how_many(wanted: int, given: int) -> str:
    return f"This asks for {wanted} number{'s' * (wanted > 1)}, and got {given}."


def _numbers(value: Any, subject: str) -> Floats:
    if callable(value):
        raise _Wrong(f"{subject} a function, where a number is wanted: call it.")
    try:
        array = np.asarray(getattr(value, "value", value))  # an estimate stands for its value
        if array.dtype.kind == "c":
            raise TypeError
        numbers = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        advice = f" {_COMMA}" if isinstance(value, str) and re.search(r"\d,\d", value) else ""
        raise _Wrong(f"{subject} {_text(value)}, where a real number is wanted.{advice}") from None
    if np.isnan(numbers).any():
        raise _Wrong(f"{subject} NaN; look for 0/0, or the root or logarithm of a negative number.")
    return numbers


def _guarded(function: Any) -> Callable[..., Any]:
    """The student's function, with its errors and blanks turned into verdicts."""
    if not callable(function):
        raise _Wrong("This asks for a function: pass its name, with no brackets after it.")

    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                result = function(*args, **kwargs)
        except Exception as error:
            # Arithmetic on dots that are still to be filled in raises a TypeError that names them.
            if isinstance(error, NotImplementedError) or "'ellipsis'" in str(error):
                raise _Unanswered from None
            raise _Wrong(f"{_called(args, kwargs)} raised {type(error).__name__}: {error}") from None
        if result is None and not _is_stub(function):
            raise _Wrong(f"{_called(args, kwargs)} gives nothing back: it needs a `return`.")
        _refuse_blank(result)
        return result

    return call


def _is_stub(function: Any) -> bool:
    """Whether its body is only `...` or `pass`, and so uses no name."""
    code = getattr(function, "__code__", None)
    naming = {*dis.haslocal, *dis.hasname, *dis.hasfree}
    return code is not None and not any(step.opcode in naming for step in dis.get_instructions(code))


def _called(args: Sequence[Any], kwargs: Mapping[str, Any]) -> str:
    shown = [*map(_text, args), *(f"{name}={_text(value)}" for name, value in kwargs.items())]
    return f"Called with ({', '.join(shown)}), your function"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.array2string(value, threshold=6, separator=", ", formatter={"all": lambda x: f"{x:.6g}"})
    if isinstance(value, np.random.Generator):
        return "rng"
    text = f"{value:.6g}" if isinstance(value, float) else getattr(value, "__name__", None) or repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
