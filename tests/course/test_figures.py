"""The paper's figures start at its parameters, show the right numbers, and can be written to files."""

import errno
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import references
from matplotlib.figure import Figure
from views import samples

import popswitch_nb as ps
from popswitch_nb.__main__ import main
from popswitch_nb.course import figures
from popswitch_nb.views import kit

CAPTIONS = {
    1: {"f0": 0.4, "F": 0.12, "T": 5, "epsilon": 0.2, "omega": 1},
    2: {"f0": 0.35, "F": 0.15, "T1": 2, "T2": 4, "T3": 10},
    3: {"N": 400, "f0": 0.42, "F": 0.25, "T": 2.5},
    4: {"N": 3000, "delta": 0.2, "T": 0.15},
    5: {"N": 200, "f0": 0.4, "omega": 0.4},
    6: {"N": 250, "f0": 0.42, "epsilon": 0.12},
    7: {"N": 200, "f0": 0.4, "omega": 0.02},
    8: {"N": 250, "f0": 0.42, "omega": 1},
}


def curve(table, series, panel=0):
    rows = table[(table.series == series) & (table.panel == panel)]
    return lambda x: np.exp(np.interp(x, rows.x, np.log(rows.y)))


@pytest.mark.parametrize("number", CAPTIONS)
def test_a_figure_starts_at_its_caption_with_no_fitted_factor(number):
    values = ps.views.figure(number).values
    assert values.items() >= CAPTIONS[number].items() and not values.get("fitted")


@pytest.mark.parametrize(
    ("number", "series", "panel", "x", "row"),
    [
        (3, "exact", 0, 1.5, references.ROWS["pulse"][1]["added_probability"]),
        (3, "exact", 1, 0.25, references.ROWS["pulse"][2]["added_probability"]),
        (7, "exact", 1, 0.1, references.ROWS["periodic"][7]["mean_time"]),
        (8, "exact, multiplicative", 0, 0.6, references.ROWS["periodic"][9]["mean_time"]),
    ],
)
def test_exact_curves_pass_through_the_reference_values(number, series, panel, x, row):
    table = ps.views.figure(number, simulation=False).table
    assert curve(table, series, panel)(x) == pytest.approx(row, rel=1e-4)


def test_the_fitted_factor_is_labelled_and_the_threshold_moves_to_the_barrier():
    table = ps.views.figure(5, simulation=False, fitted=True, threshold_at_n2=True).table
    assert curve(table, "exact")(0) == pytest.approx(np.exp(references.ROWS["constant"][1]["log_mean_time"]))
    (fitted,) = {name for name in table.series if "fitted" in name}
    assert curve(table, fitted)(0.1) / curve(table, "linear theory, Eq. 32")(0.1) == pytest.approx(2.7)


def test_the_command_writes_one_figure_with_its_numbers(tmp_path):
    assert main(["figures", str(tmp_path / "mes figures"), "--only", "5"]) == 0
    csv, pdf, png = sorted((tmp_path / "mes figures").glob("fig*"))
    assert csv.name == "fig5.csv" and pdf.read_bytes()[:4] == b"%PDF" and png.read_bytes()[1:4] == b"PNG"
    table = pd.read_csv(csv)
    assert curve(table, "exact")(0.1) == pytest.approx(references.ROWS["periodic"][1]["mean_time"], rel=1e-4)
    symbols = table[table.series == "Monte Carlo"]
    assert len(symbols) >= 5 and (symbols.error <= 0.03 * symbols.y).all()
    assert (abs(symbols.y - curve(table, "exact")(symbols.x)) < 4 * symbols.error + 1e-4 * symbols.y).all()


def test_the_command_replaces_its_own_files_until_one_of_them_is_changed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(figures, "figure", lambda *_, **__: samples.decay())
    monkeypatch.setattr(kit.Explorer, "_figure", lambda *_: Figure((1, 1)))
    command = ["figures", str(tmp_path), "--only", "1"]
    assert main(command) == main([*command, "--seed", "2"]) == 0
    for path in sorted(tmp_path.glob("fig*")):
        path.write_bytes(edited := path.read_bytes() + b"1,0,mine,2,3\n")
        assert main(command) == 1 and path.name in capsys.readouterr().err
        assert path.read_bytes() == edited
        assert main([*command, "--force"]) == 0 and path.read_bytes() != edited


@pytest.mark.parametrize(
    ("number", "values", "words"),
    [(6, {"epsilon": 0.25}, "Eq. 36, since above ε = 0.19"), (7, {"omega": 0.5}, "here ω/δ = 1.1.")],
)
def test_a_formula_outside_its_range_gets_a_sentence_in_the_figures_terms(number, values, words):
    scene = ps.views.figure(number, **values)._scene
    scene.compute("fast")
    assert words in " ".join([scene.caption(), *scene.notes()])


def test_symbols_follow_the_sliders():
    table = ps.views.figure(5).set(N=100, omega=1.0).table
    symbols = table[table.series == "Monte Carlo"]
    assert len(symbols) == 6
    np.testing.assert_allclose(symbols.y, curve(table, "exact")(symbols.x), rtol=4 * 0.03)


def test_a_full_disk_leaves_all_three_files_as_they_were(tmp_path, monkeypatch, capsys):
    def write_bytes(path, content):
        if content.startswith(b"figure,"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return written(path, content)

    for suffix in ("png", "pdf", "csv"):
        (tmp_path / f"fig5.{suffix}").write_text("good")
    written = Path.write_bytes
    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    assert main(["figures", str(tmp_path), "--only", "5", "--force"]) != 0
    assert "No space left" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["good"] * 3


@pytest.mark.parametrize(
    "arguments", [[], ["new", "--only", "9"], ["new", "--seed", "-1"], ["."], ["fig2.csv"]]
)
def test_a_mistake_gets_one_line_and_harms_no_file(tmp_path, monkeypatch, capsys, arguments):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fig2.csv").write_text("my data")
    assert main(["figures", *arguments]) != 0
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my data"]
