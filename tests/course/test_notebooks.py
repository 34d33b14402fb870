"""What docs/authoring.md asks of every notebook."""

import json
import re
import sys
from pathlib import Path

import nbformat
import pytest
from stamps import source_hash

import popswitch_nb as ps
from popswitch_nb.course import checking

FOLDER = Path(__file__).parents[2] / "notebooks"
MAX_BYTES = 1_000_000
MAX_WORDS = 2500
pytestmark = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def lesson(path):
    """Its number, or "" for the appendix."""
    return str(int(path.name[:2])) if path.name[0].isdigit() else ""


def prose(path):
    return "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")


def is_explorer(output):
    return output.get("metadata", {}).get("popswitch", {}).get("explorer")


def tags(cell):
    return cell.metadata.get("tags", [])


def checks(path):
    return (
        set(checking.lessons.exercises(lesson(path))) if lesson(path) in checking.lessons.numbers() else set()
    )


def outputs(path):
    return [output for cell in read(path).cells for output in cell.get("outputs", [])]


def solution_code(cell):
    return "\n".join(re.findall(r"```python\n(.*?)```", cell.source, re.DOTALL))


def test_outputs_are_from_the_present_source(path):
    notebook = read(path)
    nbformat.validate(notebook)
    stamp = notebook.metadata.get("popswitch", {}).get("source_hash")
    assert stamp == source_hash(notebook), f"run: python tools/refresh_notebooks.py {path.name[:2]}"


def test_outputs_are_clean_and_small(path):
    text = path.read_text(encoding="utf-8")
    assert path.stat().st_size < MAX_BYTES
    assert "vnd.jupyter.widget" not in text
    assert not re.findall(r"/(?:home|Users|tmp|root|work)/\w+|site-packages|[A-Z]:\\\\Users| at 0x", text)
    for output in outputs(path):
        assert output.output_type != "error" and output.get("name") != "stderr"
        assert output.get("metadata", {}).get("popswitch", {}).get("status", "unanswered") == "unanswered"


def test_every_image_has_alt_text(path):
    for output in outputs(path):
        for kind in output.get("data", {}):
            assert not kind.startswith("image/") or output.metadata.get(kind, {}).get("alt"), (
                "use ps.views.show"
            )
    for cell in read(path).cells:
        assert not re.findall(r"!\[\s*\]|<img(?![^>]*alt=)", cell.source)


def test_there_are_enough_explorers(path):
    shown = list(filter(is_explorer, outputs(path)))
    assert len(shown) >= (1 if lesson(path) == "0" else 2)


def test_a_first_reading_is_short(path):
    unfolded = re.sub(r"<details>.*?</details>", "", prose(path), flags=re.DOTALL)
    assert len(unfolded.split()) <= MAX_WORDS


def test_each_explorer_has_a_name_by_which_to_save_it(path):
    for cell in read(path).cells:
        if any(map(is_explorer, cell.get("outputs", []))):
            assert cell.source.splitlines()[-1].isidentifier(), cell.source


def test_each_explorer_follows_a_prediction_of_its_own(path):
    asked = lesson(path) == "0"  # the course opens with a picture
    for cell in read(path).cells:
        asked = asked or "**Predict" in cell.source
        if any(map(is_explorer, cell.get("outputs", []))):
            assert asked, cell.source
            asked = False


def test_each_exercise_has_a_folded_hint_and_solution(path):
    roles = {"exercise": "E", "answer": "A", "hint": "H", "solution": "S"}
    cells = [(roles[tag], cell) for cell in read(path).cells for tag in tags(cell) if tag in roles]
    order = "".join(role for role, _ in cells)
    assert re.fullmatch("(EA*HS)*", order)
    assert lesson(path) in ("0", "") or 4 <= order.count("E") <= 6
    numbers, asked = [], set()
    for role, cell in cells:
        assert cell.cell_type == ("code" if role == "A" else "markdown")
        if role == "E":
            numbers += map(int, re.findall(rf"\A### Exercise {lesson(path)}\.(\d+)", cell.source))
        elif role == "A":
            asked.update(re.findall(r'ps\.check\(\s*"(.*?)"', cell.source))
        else:
            word = "Hint" if role == "H" else "Solution"
            assert re.fullmatch(
                rf"<details>\s*<summary>{word}</summary>\n\n.*\n\n</details>\s*", cell.source, re.DOTALL
            )
    assert sorted(numbers) == list(range(1, order.count("E") + 1))
    assert asked == checks(path)
    untagged = json.dumps([cell for cell in read(path).cells if "solution" not in tags(cell)])
    assert "<summary>Solution" not in untagged


def test_every_solution_passes_its_check(path, monkeypatch):
    """Runs the cells as a script, in which explorers are never shown and so cost nothing."""
    verdicts = []
    monkeypatch.setitem(vars(ps), "check", lambda *args: verdicts.append(checking.check(*args)))
    monkeypatch.chdir(FOLDER)
    cells = read(path).cells
    while cells and "solution" not in tags(cells[-1]):
        cells.pop()
    names, passed = {"__name__": "notebook", "display": lambda *args: None}, set()
    monkeypatch.setitem(sys.modules, "notebook", sys.modules[__name__])  # dataclasses look their module up
    for i, cell in enumerate(cells):
        verdicts.clear()
        if "solution" in tags(cell):
            exec(compile(solution_code(cell), f"solution in cell {i}", "exec"), names)
            assert all(verdicts), verdicts
            passed.update(verdict.exercise for verdict in verdicts)
        elif cell.cell_type == "code" and "aside" not in tags(cell):
            exec(compile(cell.source, f"cell {i}", "exec"), names)
    assert passed == checks(path)


def test_each_prediction_has_a_folded_answer(path):
    marks = r"\*\*Predict|<summary>What there was to see</summary>\n\n"
    found = re.findall(marks, "\n".join(cell.source for cell in read(path).cells))
    assert re.fullmatch("(PA+)+", "".join("P" if "Predict" in mark else "A" for mark in found))


def test_a_lesson_ends_with_what_to_remember_and_further_reading(path):
    last = ["What to remember"] if lesson(path) in ("0", "") else ["What to remember", "Further reading"]
    assert re.findall(r"^## (.*)", prose(path), re.MULTILINE)[-len(last) :] == last


def test_the_map_links_to_every_notebook(path):
    (start,) = FOLDER.glob("00_*.ipynb")
    assert path == start or f"]({path.name})" in start.read_text(encoding="utf-8")
