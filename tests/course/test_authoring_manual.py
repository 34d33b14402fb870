"""The examples of docs/authoring.md work as printed."""

import re
from pathlib import Path
from types import SimpleNamespace

import pytest

import popswitch_nb as ps
from popswitch_nb.course import checking

MANUAL = (Path(__file__).parents[2] / "docs" / "authoring.md").read_text(encoding="utf-8")
EXPLORER, FIGURE, EXERCISES, SOLUTION = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)


def run(*blocks):
    names = {}
    exec("\n".join(blocks), names)
    return names


def test_the_explorer_shows_three_engines_that_agree():
    table = run(EXPLORER)["mean_time_against_size"]().table.query("x == 60").set_index("series")
    assert table.y["100 runs"] == pytest.approx(table.y["exact"], abs=4 * table.error["100 runs"])
    assert table.y["Eq. 10"] == pytest.approx(table.y["exact"], rel=0.5)


def test_the_exercises_accept_their_solutions(monkeypatch, capsys):
    monkeypatch.setattr(checking.lessons, "lesson", lambda _: SimpleNamespace(**run(EXERCISES)))
    run(FIGURE, SOLUTION)
    assert "Exercise 2.1: Right." in capsys.readouterr().out
    assert ps.check("2.2", "falls")
    assert ps.check("2.4", lambda rate, rng: rng.exponential(1 / rate))
    assert "Divide" in ps.check("2.4", lambda rate, rng: rng.exponential(rate)).message
