import base64
import errno
import io
import math
import threading
from pathlib import Path

import matplotlib.style
import numpy as np
import pandas
import pytest
from IPython.core.formatters import DisplayFormatter
from PIL import Image
from views.samples import decay, gallery

import popswitch_nb as ps
from popswitch_nb.simulate.sampler import Budget
from popswitch_nb.views import kit
from popswitch_nb.views.kit.canvas import fitted
from popswitch_nb.views.kit.look import pretty


def live(explorer):
    assert explorer.widget is not None
    return explorer._live.form


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=int)


def tiny(**layers):
    slider = kit.Slider("a", 1, "a, amount", 1, 9)
    return kit.Explorer(alt="Test.", controls=[slider], panels=[kit.Panel("x", "y")], **layers)


def test_numbers_and_model_follow_a_slider():
    explorer = decay()
    live(explorer).inputs["N"].value = 200
    assert explorer.numbers["left"] == pytest.approx(200 / np.e)
    assert (explorer.model.N, explorer.env, explorer.values["N"]) == (200, None, 200)


@pytest.mark.parametrize("make", [decay, gallery])
def test_a_blitted_frame_is_the_same_picture_as_the_figure(make):
    explorer = make()
    figure = explorer.figure
    figure.canvas.draw()
    differing = (
        np.abs(pixels(live(explorer).image.value) - np.asarray(figure.canvas.buffer_rgba())[..., :3]) > 60
    )
    assert differing.any(axis=2).mean() < 0.004  # marks are painted over the spines, not under


def test_a_frame_keeps_no_trace_of_earlier_ones():
    view = live(decay())
    first = bytes(view.image.value)
    view.inputs["t"].value = 3.0
    assert bytes(view.image.value) != first
    view.inputs["t"].value = 2.0
    assert bytes(view.image.value) == first


@pytest.mark.parametrize("log", [False, True])
def test_limits_hold_the_data_and_rarely_move(log):
    old, moves = None, 0
    for top in [*np.geomspace(2, 200, 200), *np.geomspace(200, 2, 200)]:
        new = fitted(
            np.array([1.0, top, np.nan, np.inf]), (None, None), old, log=log, pad=0.05, may_shrink=True
        )
        assert new[0] <= 1 and top <= new[1]
        assert (np.log(top) / np.log(new[1] / new[0]) if log else (top - 1) / (new[1] - new[0])) > 1 / 3
        old, moves = new, moves + (new != old)
    assert moves < 30


def test_a_refused_layer_is_one_escaped_sentence_and_the_others_still_draw():
    explorer = decay(rate=2.5)
    assert explorer.notes == ["rate=2.5 is too fast for <this> formula; choose rate <= 2."]
    assert "&lt;this&gt;" in live(explorer).text.value
    assert {"exact", "simulation"} <= set(explorer.table.series)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda model: ps.simulate.paths(model, t=1e9),
        lambda model: ps.simulate.mean_time(model, model.sinusoid(epsilon=0.1, omega=0.4), rel_error=1e-4),
    ],
)
def test_a_simulation_that_is_out_of_time_names_no_argument_that_the_reader_lacks(simulate):
    def layer(v):
        with Budget(seconds=0.01):
            yield kit.Caption(str(simulate(ps.Verhulst(400, 0.4))))

    (note,) = tiny(slow=layer).notes
    assert "too long" in note and "runs" not in note and "max_events" not in note


@pytest.mark.parametrize("kind", ["fast", "slow"])
def test_other_errors_surface(kind):
    explorer = tiny(**{kind: lambda v: [kit.HLine(math.log(2 - v.a))]})
    slider = live(explorer).inputs["a"]
    with pytest.raises(ValueError, match=r"domain|positive"):
        slider.value = 2
        explorer.save("never-written.csv")
    assert "Error in this explorer" in live(explorer).text.value
    assert "Not shown" not in live(explorer).text.value


def test_arrays_of_unequal_length_do_not_pass_for_a_refusal():
    with pytest.raises(TypeError, match="malformed"):
        kit.Line([1, 2, 3], [1, 2])


def test_a_slow_layer_neither_holds_the_slider_nor_shows_stale_results():
    started, release, seen = threading.Event(), threading.Event(), []

    def slow(v):
        seen.append(v.a)
        if v.a == 2:
            started.set()
            assert release.wait(20)
        yield kit.Number("slow", v.a)

    explorer = tiny(fast=lambda v: [kit.Caption(f"a is {v.a}")], slow=slow)
    view = live(explorer)
    view.inputs["a"].value = 2
    assert started.wait(20)
    for a in (3, 4, 5):
        view.inputs["a"].value = a
        assert f"a is {a}" in view.text.value
    release.set()
    assert explorer.numbers == {"slow": 5}
    assert seen == [1, 2, 5]
    assert view.status.value == ""


def test_a_simulation_lasts_until_a_slider_that_it_read_moves():
    explorer = decay()
    assert "mean_life" in explorer.set(t=4.0).numbers
    assert "mean_life" not in explorer.set(N=50).numbers


def test_the_button_is_seeded_and_each_press_is_fresh():
    def mean(seed):
        return np.random.default_rng(seed).exponential(2, 100).mean()

    explorer = decay()
    assert explorer.numbers["mean_life"] == mean(1)
    live(explorer).button.click()
    assert explorer.numbers["mean_life"] == mean(2)
    assert explorer.simulate(seed=7).numbers["mean_life"] == mean(7)


def test_a_value_off_the_scale_is_kept():
    explorer = decay(N=1000, t=0.123)
    assert live(explorer).inputs["N"].value == 1000
    explorer.set(t=77.0)
    assert live(explorer).inputs["t"].value == explorer.values["t"] == 77.0


@pytest.mark.parametrize(
    "bad", [{"N": 2.5}, {"rate": -1}, {"t": np.nan}, {"shape": "x"}, {"guide": "no"}, {"M": 1}]
)
def test_a_bad_value_is_refused_by_name(bad):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(bad))}="):
        decay().set(**bad)


def test_saved_files_hold_the_picture_and_its_numbers(tmp_path):
    explorer = decay()
    tmp_path /= "new/folder"
    for name in ("a.csv", "a.pdf"):
        explorer.save(tmp_path / name)
    assert (tmp_path / "a.csv").read_text().startswith("panel,series,x,y,")
    exact = pandas.read_csv(tmp_path / "a.csv").query("series == 'exact'")
    np.testing.assert_allclose(exact.y, np.exp(-0.5 * exact.x))
    recorded = exact[["x_quantity", "y_quantity", "rate", "N", "shape", "seed"]].drop_duplicates()
    assert recorded.to_numpy().tolist() == [["t, time", "P, survival", 0.5, 100, "line", 1]]
    explorer.set(N=80).save(tmp_path / "a.svg")
    assert "N = 80," in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(ValueError, match="csv"):
        explorer.save(tmp_path / "a.doc")


def test_a_slider_named_like_a_column_does_not_replace_it(tmp_path):
    slider = kit.Slider("x", 3, "x, place", 1, 9)
    marks = [kit.Line([1, 2], [5, 6])]
    kit.Explorer(alt="Test.", controls=[slider], panels=[kit.Panel("x", "y")], fast=lambda _: marks).save(
        tmp_path / "a.csv"
    )
    assert pandas.read_csv(tmp_path / "a.csv")[["x", "x_slider"]].to_numpy().tolist() == [[1, 3], [2, 3]]


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def disk_full(path, content):
        with path.open("wb") as file:
            file.write(content[:10])
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a.csv").write_text("good")
    monkeypatch.setattr(Path, "write_bytes", disk_full)
    with pytest.raises(OSError, match="No space"):
        decay().save(tmp_path / "a.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["good"]


def test_the_figure_shows_itself_as_a_picture():
    data, metadata = DisplayFormatter().format(decay().figure)
    assert pixels(base64.b64decode(data["image/png"])).shape == (380, 840, 3)
    assert metadata["image/png"]["alt"].startswith("A population")


def plain_figure():
    ax = ps.views.axes("t, time", "n, population")
    ax.plot([1, 2], **ps.views.style("exact"))
    ax.set_title("A line")
    return ax.figure


@pytest.mark.parametrize("make", [lambda: gallery().figure, plain_figure], ids=["explorer", "axes"])
def test_a_dark_style_changes_nothing(make):
    def saved():
        make().savefig(file := io.BytesIO(), format="png")
        return pixels(file.getvalue())

    with matplotlib.style.context("dark_background"):
        dark = saved()
    np.testing.assert_array_equal(dark, saved())


def test_plain_axes_are_saved_without_type_3_fonts():
    plain_figure().savefig(file := io.BytesIO(), format="pdf")
    assert b"/Type3" not in file.getvalue() and b"/FontFile2" in file.getvalue()


def test_where_defined_leaves_gaps_and_refuses_a_curve_that_is_all_gap():
    def root(x):
        if x < 0:
            raise kit.Refusal(f"x={x} is negative.")
        return math.sqrt(x - 1)

    np.testing.assert_array_equal(kit.where_defined(root, [-1, 50]), [np.nan, 7])
    with pytest.raises(kit.Refusal, match="x=-1"):
        kit.where_defined(root, [-1])
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        kit.where_defined(root, [0, 50])


def test_show_displays_one_picture_with_its_alt_text(monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda data, metadata, raw: shown.append(metadata))
    ax = ps.views.axes("t, time", "n, population")
    ax.plot([0, 1], **ps.views.style("exact", lw=3), label="exact")
    ps.views.show(ax, alt="A line.")
    assert [metadata["image/png"] for metadata in shown] == [{"alt": "A line."}]
    with pytest.raises(ValueError, match="alt="):
        ps.views.show(ax, alt=" ")


@pytest.mark.parametrize(
    ("x", "text"), [(0.25, "0.25"), (-3.14e-5, "−3.14×10⁻⁵"), (1e37, "10³⁷"), (-0.0, "0")]
)
def test_numbers_are_printed_as_in_a_book(x, text):
    assert pretty(x) == text


def test_a_control_may_not_hide_the_model():
    with pytest.raises(TypeError, match="named 'model'"):
        kit.Explorer(alt="Test.", controls=[kit.Checkbox("model", True, "on")], panels=[kit.Panel("x", "y")])
