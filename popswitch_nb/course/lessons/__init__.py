"""One module for each notebook. It defines its explorers, and `exercise_2_1` checks Exercise 2.1."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any

from ..answers import Exercise, FunctionAnswer, MeasuredAnswer, NumberAnswer


def numbers() -> list[str]:
    """The numbers of the notebooks, in order."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    return sorted((name.removeprefix("lesson_") for name in names if name.startswith("lesson_")), key=int)


def lesson(number: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.lesson_{number}")


def exercises(number: str) -> dict[str, Exercise]:
    """One notebook's checks, by exercise number."""
    found = {name: check for name, check in vars(lesson(number)).items() if name.startswith("exercise_")}
    return {name.removeprefix("exercise_").replace("_", "."): check for name, check in found.items()}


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

        def answers(*case: Any) -> dict[str, Any]:
            return dict(work_out(*case))

        if "cases" in options:
            return FunctionAnswer(right=right, mistakes=_Mistakes(answers, *options["cases"][0]), **options)
        # Some numbers take a second, and a student tries again and again.
        kind = MeasuredAnswer if "measure" in options else NumberAnswer
        return kind(right=functools.cache(right), mistakes=_Mistakes(functools.cache(answers)), **options)

    return make


class _Mistakes(Mapping[str, Callable[..., Any]]):
    """A function for each sentence. Nothing is worked out until a wrong answer makes the judge look here."""

    def __init__(self, answers: Callable[..., dict[str, Any]], *any_case: Any) -> None:
        self._answers, self._case = answers, any_case

    def __getitem__(self, sentence: str) -> Callable[..., Any]:
        return lambda *case: self._answers(*case)[sentence]

    def __iter__(self) -> Iterator[str]:
        return (sentence for sentence in self._answers(*self._case) if sentence != RIGHT)

    def __len__(self) -> int:
        return len(self._answers(*self._case)) - 1
