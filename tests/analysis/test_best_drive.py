import math
import pickle

import numpy as np
import pytest
from best_drives import DRIVES, model_of, question_of
from scipy import integrate

import popswitch_nb as ps
from popswitch_nb.analysis import drives

DECAY = ps.Network([("X -> 0", "k * w * X")], parameters={"k": 0.1, "w": 1}, start=1, threshold=0)


@pytest.mark.parametrize("row", DRIVES.values(), ids=DRIVES)
def test_it_is_as_good_as_the_reference_and_keeps_to_its_budget(row):
    best = ps.best_drive(model_of(row), **question_of(row))
    ratio = best.probability / row["probability"]
    assert ratio < 1.001 if row["goal"] == "stay" else ratio > 0.999
    assert (best.undriven, best.even) == pytest.approx((row["undriven"], row["even"]), rel=3e-4)
    assert best.probability == pytest.approx(ps.exact.probability(model_of(row), best.env, t=row["t"]))
    assert row["bounds"][0] <= best.levels.min() and best.levels.max() <= row["bounds"][1]
    for name in row.keys() & {"dose", "energy"}:
        assert best.table[name]["best"] == pytest.approx(row[name], rel=1e-6)
        assert best.table[name]["best"] <= row[name] * (1 + 1e-12)


def test_an_energy_is_spent_in_proportion_to_the_response():
    """H = ∫(k + φ)·w, so by Cauchy and Schwarz the best φ goes as the mean of w on each step."""
    wave = ps.Sinusoid(amplitude=0.8, omega=1, on="w")
    best = ps.best_drive(DECAY, wave, on="k", t=6, pieces=6, bounds=(None, None), energy=0.004, goal="stay")
    means = np.array([integrate.quad(lambda t: 1 + wave(t), k, k + 1)[0] for k in range(6)])
    levels = -math.sqrt(0.004) * means / np.linalg.norm(means)
    assert best.levels == pytest.approx(levels, abs=2e-4) and best.even_level < 0
    assert best.probability == pytest.approx(-math.expm1(-(0.1 + levels) @ means), rel=2e-4)
    steps, response = best.figure.axes[0].patches[0], best.figure.axes[2].lines[-1]
    assert list(steps.get_data().values) == list(best.levels)
    expected = (1 + wave(response.get_xdata())) * (1 / best.probability - 1)
    assert response.get_ydata() == pytest.approx(expected, rel=2e-3)
    assert pickle.loads(pickle.dumps(best)).probability == best.probability


def test_a_dose_of_either_sign_goes_where_it_does_most():
    model = ps.Network(
        [("X -> 0", "(1 + c * w) * X / 10")], parameters={"c": 0, "w": 0}, start=1, threshold=0
    )
    worth = ps.Tabulated(range(5), [0.1, -0.9, 0.5, -0.3, 0], period=None, interpolation="previous", on="w")
    best = ps.best_drive(model, worth, on="c", t=4, pieces=4, bounds=(-1, 1), dose=1.5)
    assert best.levels == pytest.approx([0, -1, 0.5, 0], abs=1e-6)


def test_bounds_away_from_zero_spend_their_share_and_no_budget_spends_all():
    rising = ps.Tabulated([0, 3], [0, 1], period=None, on="w")
    ask = {"on": "k", "t": 3, "pieces": 3, "bounds": (0.1, 0.4)}
    assert ps.best_drive(DECAY, rising, **ask, dose=0.7).levels == pytest.approx([0.1, 0.2, 0.4], abs=1e-6)
    assert ps.best_drive(DECAY, rising, **ask).levels == pytest.approx([0.4] * 3)


def test_the_goal_may_be_one_outcome():
    """The runs end soon, so a push toward one end counts only while there are some left."""
    model = ps.Network(
        [("X -> A", "a * X"), ("X -> B", "X")],
        parameters={"a": 0},
        start={"X": 1, "A": 0, "B": 0},
        outcomes={"left": {"A": 1}, "right": {"B": 1}},
    )
    best = ps.best_drive(model, on="a", t=4, pieces=4, bounds=(0, 2), dose=2, goal="left")
    assert best.levels == pytest.approx([2, 0, 0, 0], abs=1e-6) and best.undriven == 0
    assert best.probability == pytest.approx(2 / 3 * -math.expm1(-3), rel=2e-4)
    least = ps.best_drive(model, on="a", t=4, pieces=4, bounds=(0, 2), dose=2, goal="not right")
    assert least.probability == pytest.approx(-math.expm1(-3) / 3 + math.exp(-3) * -math.expm1(-3), rel=2e-4)


def test_a_block_finds_its_length_though_the_rate_begins_flat():
    """c²/(1 + c²) gives the most for its dose at c = 1, and has no slope at 0."""
    model = ps.Network([("X -> 0", "X * c^2/(1 + c^2)")], parameters={"c": 0}, start=1, threshold=0)
    best = ps.best_drive(model, on="c", t=6, pieces=12, bounds=(0, 3), dose=3)
    assert best.probability == pytest.approx(-math.expm1(-1.5), rel=2e-4)


def test_an_interrupt_ends_the_search(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(drives.Adjoint, "response", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ps.best_drive(DECAY, on="k", t=3, bounds=(0, 1), dose=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": (-1, 1)}, "Steps from -1 to 1 are not possible.*not negative"),
        ({"bounds": (0.5, 1)}, "dose=1 leaves nothing to choose.*at least 1.5"),
        ({"bounds": (1, 0)}, "lower end first"),
        ({"bounds": (0, None), "dose": None}, "set no limit"),
        ({"dose": -1}, "dose=-1 is out of range"),
        ({"during": (0, 5)}, "from 0 to t=3"),
        ({"goal": "swich"}, "Did you mean switch"),
        ({"on": "kk"}, "not a parameter"),
        ({"pieces": 0}, "pieces=0"),
    ],
)
def test_a_bad_question_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        ps.best_drive(DECAY, **{"on": "k", "t": 3, "bounds": (0, 1), "dose": 1} | changes)
