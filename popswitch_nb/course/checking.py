"""`check`: find an exercise by its number, judge the answer and show the verdict."""

import html
import sys
from dataclasses import dataclass, field
from typing import Any

from .._support import ipython_shell
from . import lessons
from .answers import Exercise, judge

_SIGNS = {"right": ("✓", "#009E73"), "wrong": ("✗", "#D55E00"), "unanswered": ("○", "#888888")}


@dataclass(frozen=True, repr=False)
class Verdict:
    """True only if the answer was right. `status` is "right", "wrong" or "unanswered"."""

    exercise: str
    status: str
    message: str
    _shown_in_cell: int | None = field(default=None, compare=False)

    def __bool__(self) -> bool:
        return self.status == "right"

    def __repr__(self) -> str:
        return f"Exercise {self.exercise}: {self.message}"

    def _ipython_display_(self) -> None:
        if self._shown_in_cell != ipython_shell().execution_count:  # `check` has shown it in its own cell
            self._show()

    def _show(self) -> None:
        sign, colour = _SIGNS[self.status]
        box = f"border-left:4px solid {colour};background:{colour}18;padding:6px 10px"
        text = f'<div style="{box}"><b>{sign} Exercise {self.exercise}.</b> {html.escape(self.message)}</div>'
        metadata = {"popswitch": {"exercise": self.exercise, "status": self.status}}
        ipython_shell().display_pub.publish({"text/plain": repr(self), "text/html": text}, metadata)


def check(exercise: str, answer: Any) -> Verdict:
    """Say whether `answer` solves an exercise of the course, and name the mistake if it is a common one.

    Parameters
    ----------
    exercise
        Its number, such as "3.2".
    answer
        A number, a word or a function, as the exercise asks. `...` or None means not answered yet.

    Returns
    -------
    Verdict
        True only if the answer is right. A wrong answer raises no error, so "Run All" goes on.
    """
    number = str(exercise).strip()
    status, message = judge(find(number), answer)
    shell = ipython_shell()
    verdict = Verdict(number, status, message, shell and shell.execution_count)
    if shell is None:
        print(repr(verdict).encode(encoding := sys.stdout.encoding or "utf-8", "replace").decode(encoding))
    else:
        verdict._show()
    return verdict


def find(number: str) -> Exercise:
    lesson = number.partition(".")[0]
    if lesson not in lessons.numbers():
        raise ValueError(f'exercise={number!r} is not in the course; give notebook and number, as in "3.2".')
    known = lessons.exercises(lesson)
    if number not in known:
        raise ValueError(f"exercise={number!r} has no check; notebook {lesson} checks {', '.join(known)}.")
    return known[number]
