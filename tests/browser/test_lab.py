"""What a student really sees."""

import json
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from popswitch_nb.course.lab import FIRST_NOTEBOOK

ROOT = Path(__file__).parents[2]
LIVE = ".popswitch-explorer"
PICTURE = ".jp-RenderedImage img"
TROUBLE = (
    "[data-mime-type='application/vnd.jupyter.stderr'], [data-mime-type='application/vnd.jupyter.error']"
)
SAMPLE = [
    new_markdown_cell("# A sample\n\nThe mean $n$ obeys\n\n$$\\dot n = -\\gamma n. \\tag{5}$$"),
    new_code_cell(
        (ROOT / "tests/views/samples.py").read_text(encoding="utf-8"),
        metadata={"jupyter": {"source_hidden": True}},
    ),
    new_code_cell("explorer = decay(delay=0.5)\nexplorer"),
    new_code_cell("gallery()"),
    new_code_cell(
        'ax = ps.views.axes("t, time", "n, population")\n'
        'for i, meaning in enumerate(["theory", "theory2", "theory3", "exact", "simulation", "drive"]):\n'
        "    ax.plot([0, 1], [0, i], **ps.views.style(meaning), label=meaning)\n"
        'ps.views.show(ax, alt="The styles.")'
    ),
    new_code_cell(
        "from popswitch_nb.course import answers, checking\n"
        "checking.find = lambda number: answers.NumberAnswer(right=lambda: 2, then='As <foretold>.')\n"
        'ps.check("9.1", ...)\nps.check("9.1", 3)\nps.check("9.1", 2)'
    ),
    new_markdown_cell(
        "<details>\n<summary>Solution</summary>\n\nIt is $e^{-t}$.\n\n```python\nx = 2\n```\n\n</details>"
    ),
]


def write_notebook(lab, name, cells):
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    nbformat.write(new_notebook(cells=list(cells), metadata=kernel), lab.folder / name)


def work_through(lab, name, explorers):
    """Run all, find no error and no raw TeX, move a slider of each explorer, and unfold the solutions."""
    lab.run_all()
    assert lab.all(f":is({TROUBLE})").filter(has_text="Error").all_inner_texts() == []
    assert lab.all(f":is({TROUBLE})").filter(has_text="Warning").all_inner_texts() == []
    lab.until(lambda: lab.all(f"{LIVE} img").count() == explorers)
    for fold in lab.all("details").filter(has=lab.page.locator("summary", has_text="Solution")).all()[:1]:
        body = fold.locator("> :not(summary)").first
        assert not body.is_visible()
        fold.locator("summary").click()
        assert body.is_visible()
    lab.all("details").evaluate_all("folds => folds.forEach(fold => fold.open = true)")
    try:
        lab.until(lambda: not lab.unrendered_maths(), seconds=20)
    finally:
        lab.photograph(name)
        assert lab.unrendered_maths() == []
    for explorer in lab.all(f"{LIVE}:has(.noUi-handle)").all():
        before, height = lab.picture(explorer), explorer.bounding_box()["height"]
        lab.drag(explorer)
        lab.until(lambda e=explorer, before=before: lab.picture(e) not in (before, None))
        assert explorer.bounding_box()["height"] == pytest.approx(height, abs=1)


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_opens_with_pictures_runs_and_answers_its_sliders(lab, path):
    outputs = [o for cell in json.loads(path.read_bytes())["cells"] for o in cell.get("outputs", [])]
    lab.open(path.name)
    lab.until(lambda: lab.all(PICTURE).count() == sum("image/png" in o.get("data", {}) for o in outputs))
    work_through(
        lab, path.stem, sum("explorer" in o.get("metadata", {}).get("popswitch", {}) for o in outputs)
    )


def test_a_notebook_that_was_run_and_saved_reopens_with_pictures(lab):
    path = lab.folder / "sample.ipynb"
    nbformat.write(new_notebook(cells=SAMPLE), path)
    subprocess.run([sys.executable, ROOT / "tools/refresh_notebooks.py", path], check=True)
    lab.open(path.name)
    lab.until(lambda: lab.all(PICTURE).count() == 3)
    lab.photograph("sample-fresh")
    work_through(lab, "sample", explorers=2)
    assert lab.all(".jp-OutputArea-output").filter(has_text="Right. As <foretold>.").count() == 1

    lab.command("docmanager:save")
    assert "vnd.jupyter.widget" not in path.read_text(encoding="utf-8")
    explorer = lab.all(LIVE).first
    for button in ("Reset", "Simulate"):  # the widget is still live
        lab.until(lambda: "computing" not in explorer.inner_text())
        before = lab.picture(explorer)
        explorer.get_by_role("button", name=button).click()
        lab.until(lambda before=before: lab.picture(explorer) not in (before, None))
    assert "left at t = 36.8" in explorer.inner_text()
    explorer.locator(".widget-play button").first.click()
    lab.until(lambda: "left at t = 8.21" in explorer.inner_text())  # played to t = 5

    lab.stop_kernels()
    lab.open(path.name)
    lab.until(lambda: lab.all(PICTURE).count() == 3)
    assert "model not found" not in lab.page.inner_text("body")


def test_long_work_shows_a_bar_that_an_interrupt_clears_and_the_kernel_goes_on(lab):
    cells = [
        "import popswitch_nb as ps\n"
        "try:\n    ps.simulate.paths(ps.Verhulst(400, 0.42), t=1e6, runs=1000)\n"
        "except KeyboardInterrupt:\n    pass",
        "print('start', ps.simulate.paths(ps.Verhulst(400, 0.42), t=0).n.item())",
    ]
    write_notebook(lab, "long.ipynb", map(new_code_cell, cells))
    lab.open("long.ipynb")
    lab.page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    outputs = lab.all(".jp-OutputArea-output")
    lab.until(lambda: outputs.filter(has_text="so far").count() == 1)
    lab.command("notebook:interrupt-kernel")
    lab.until(lambda: outputs.filter(has_text="start 240").count() == 1)
    left = [text for text in outputs.all_inner_texts() if "compiling" not in text]
    assert [text.strip() for text in left] == ["start 240"]


def test_broken_maths_is_noticed(lab):
    formulas = [r"$\nosuchmacro$", r"$a^b^c$", r"$\alpha with no end", r"$\beta$ is fine"]
    write_notebook(lab, "broken.ipynb", map(new_markdown_cell, formulas))
    lab.open("broken.ipynb")
    lab.until(lambda: lab.all("mjx-container").count() == 3)
    assert len(lab.unrendered_maths()) == 3


def test_the_command_opens_the_first_notebook(lab):
    lab.page.goto(f"{lab.address}/?token={lab.token}")
    lab.page.wait_for_function(
        f"window.jupyterapp?.shell.currentWidget?.context?.path === '{FIRST_NOTEBOOK}'"
    )
