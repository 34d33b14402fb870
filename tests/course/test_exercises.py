"""Every check of the course takes its right answer, knows its listed mistakes and refuses a wrong answer."""

import numpy as np
import pytest

from popswitch_nb.course.answers import (
    RIGHT,
    ChoiceAnswer,
    FunctionAnswer,
    MeasuredAnswer,
    NumberAnswer,
    exercise,
    judge,
)
from popswitch_nb.course.lessons import exercises, numbers

EXERCISES = {number: e for lesson in numbers() for number, e in exercises(lesson).items()}


def wrong(value):
    return 7.3 * np.asarray(value, dtype=float) + 1.7


@pytest.mark.parametrize("number", EXERCISES)
def test_a_check_tells_right_from_mistaken_from_wrong_from_blank(number):
    check = EXERCISES[number]
    assert judge(check, ...)[0] == "unanswered"
    if isinstance(check, MeasuredAnswer):  # the notebook's solution tests the measuring
        assert judge(check, lambda *args, **kwargs: 0.123)[0] == "wrong"
        fields = ("right", "mistakes", "rel", "absolute")
        check = NumberAnswer(**{name: getattr(check, name) for name in fields})
    if isinstance(check, ChoiceAnswer):
        right = check.right()
        mistaken = {sentence: option for option, sentence in check.mistakes.items()}
        others = [option for option in check.options if option != right]
    elif isinstance(check, FunctionAnswer):
        right = check.right
        mistaken = {s: lambda *case, s=s: check.mistaken(*case)[s] for s in check.mistaken(*check.cases[0])}
        others = [lambda *case: wrong(right(*case))]
    else:
        right, mistaken = check.right(), check.mistaken()
        others = [wrong(right)]
    assert judge(check, right)[0] == "right"
    assert mistaken, "name at least one likely mistake"
    for sentence, answer in mistaken.items():
        assert judge(check, answer) == ("wrong", f"Not yet. {sentence}")
    assert {judge(check, answer)[0] for answer in others} == {"wrong"}


def test_a_check_works_out_no_more_than_its_verdict_needs():
    """So that Run All, which meets only blanks, does not wait for every solution."""
    reached = []

    @exercise(then="So it is.")
    def check():
        reached.append("right")
        yield RIGHT, 3
        reached.append("mistakes")
        yield "That is twice too much.", 6

    assert judge(check, ...)[0] == "unanswered" and not reached
    assert judge(check, 3) == judge(check, 3.01) == ("right", "Right. So it is.") and reached == ["right"]
    assert judge(check, 6) == ("wrong", "Not yet. That is twice too much.")


def test_a_wrong_function_is_told_the_case_by_the_names_of_its_arguments():
    assert "For f0=0.4, q0=1.5 your function gives 1," in judge(EXERCISES["1.2"], lambda a, b: 1)[1]
