import math

import numpy as np
import pytest

import popswitch_nb as ps
from popswitch_nb.course import checking
from popswitch_nb.course.answers import ChoiceAnswer, FunctionAnswer, MeasuredAnswer, NumberAnswer

SAMPLES = {
    "9.1": NumberAnswer(right=lambda: 4e-23, mistakes={"An N is <missing>.": lambda: 2e-25}, then="Tiny."),
    "9.2": ChoiceAnswer(options=["rises", "falls"], right=lambda: "rises", mistakes={"falls": "Look again."}),
    "9.3": FunctionAnswer(
        right=lambda q: q**2, cases=[(2.0,), (3.0,)], mistakes={"Doubled.": lambda q: 2 * q}
    ),
    "9.4": MeasuredAnswer(right=lambda: 2.0, measure=lambda f: f(1)[0], what="the mean"),
    "9.5": NumberAnswer(right=lambda: (1, 2)),
    "9.6": NumberAnswer(right=lambda: 0.1056, rel=0.01),
    "9.7": NumberAnswer(right=lambda: (363, 216, 0.826)),
}


@pytest.fixture(autouse=True)
def lesson_nine(monkeypatch):
    monkeypatch.setattr(checking.lessons, "numbers", lambda: ["9"])
    monkeypatch.setattr(checking.lessons, "exercises", lambda lesson: SAMPLES)


def stub(q):
    raise NotImplementedError


def forgetful(q):
    print(q**2)


@pytest.mark.parametrize(
    ("number", "answer"),
    [
        ("9.1", 4.03e-23),
        (9.1, np.array([4e-23])),
        ("9.2", " Rises. "),
        ("9.3", np.square),
        ("9.4", lambda x: [2]),
        ("9.5", [1, 2]),
    ],
)
def test_a_right_answer_is_true_and_says_so(number, answer, capsys):
    assert ps.check(number, answer)
    assert "Right." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("number", "answer"),
    [
        *((number, blank) for number in SAMPLES for blank in (..., None)),
        *(
            (number, f)
            for number in ("9.3", "9.4")
            for f in (stub, lambda q: ..., lambda q: None, lambda q: q * ...)
        ),
        ("9.5", (1, ...)),
    ],
)
def test_a_blank_is_not_an_error_and_not_right(number, answer):
    verdict = ps.check(number, answer)
    assert not verdict and verdict.status == "unanswered"


@pytest.mark.parametrize(
    ("number", "answer", "words"),
    [
        ("9.1", 0, "not it"),
        ("9.1", 2e-25, "An N is"),
        ("9.1", -4e-23, "sign"),
        ("9.1", 4.15e-23, "close"),
        ("9.1", "many", "real number"),
        ("9.1", (1, 4), "decimals take a point"),
        ("9.1", "1,4", "decimals take a point"),
        ("9.5", (1, 0, 2, 0), "decimals take a point"),
        ("9.3", forgetful, "needs a `return`"),
        ("9.4", forgetful, "needs a `return`"),
        ("9.1", 1j, "real number"),
        ("9.1", math.nan, "NaN"),
        ("9.1", math.exp, "call it"),
        ("9.2", "falls", "Look again"),
        ("9.2", 3, "'rises', 'falls'"),
        ("9.3", lambda q: q + q, "Doubled"),
        ("9.3", lambda q: 4, "For q=3 your function gives 4, and should give 9"),
        ("9.3", lambda q: 1 / 0, "ZeroDivisionError"),
        ("9.3", 4.0, "no brackets"),
        ("9.4", lambda x: [3], "the mean is 3"),
        ("9.4", lambda x: 3, "not of the form"),
        ("9.5", 1, "2 numbers"),
        ("9.5", (2, 1), "in the order of the question"),
        ("9.6", 0.11, "three significant digits"),
        ("9.6", 10.56, "per cent"),
        ("9.6", 9.47, "inverse"),
        ("9.6", 0.12, "The hint"),
        (
            "9.7",
            (363, 300, 0.826),
            "Number 2 of 3, 300, is not it. The hint below may help. The rest is right.",
        ),
        ("9.7", (363, 216, 82), "Number 3 of 3, 82, is not it. If that is in per cent"),
        ("9.7", (1, 216, 0.1), "Look at number 3 too."),
    ],
)
def test_a_wrong_answer_is_false_and_is_told_why(number, answer, words):
    verdict = ps.check(number, answer)
    assert not verdict and verdict.status == "wrong"
    assert words in verdict.message


@pytest.mark.parametrize("number", ["9.9", "12.1", "three"])
def test_an_unknown_exercise_is_refused_by_name(number):
    with pytest.raises(ValueError, match=f"exercise='{number}'"):
        ps.check(number, 1)


def test_a_blank_choice_lists_the_words_and_says_that_they_need_quotes():
    assert "one of 'rises', 'falls', with its quotes" in ps.check("9.2", ...).message


def test_the_result_of_a_function_without_return_is_explained():
    assert "without `return`" in ps.check("9.1", forgetful(2)).message
