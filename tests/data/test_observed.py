"""An experiment's rows, in the forms in which people have them."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import popswitch_nb as ps


def test_columns_with_different_row_labels_are_not_paired_by_position():
    table = pd.DataFrame({"time": [30.0, 10.0, 20.0], "switched": [False, True, True]})
    with pytest.raises(ValueError, match="different row labels"):
        ps.Observed(table["time"].sort_values(), switched=table["switched"])
    table = table.sort_values("time")
    assert ps.Observed(table["time"], switched=table["switched"]).switched.tolist() == [True, True, False]


@pytest.mark.parametrize(
    "spans",
    [
        pd.Series(pd.to_timedelta([3, 30, 48], unit="h"), index=[7, 8, 9]),
        np.array([3, 30, 48], "timedelta64[h]"),
        [datetime.timedelta(hours=hours) for hours in (3, 30, 48)],
        ["3 h", "30:00:00", "2 days"],
    ],
)
def test_spans_of_time_are_counted_from_zero_in_the_models_unit(spans):
    data = ps.Observed(spans, switched=[1, 1, 0], after=[0, "12 h", None], unit="6 h")
    assert (data.times.tolist(), data.after.tolist()) == ([0.5, 5, 8], [0, 2, 8])


def test_a_plain_zero_may_stand_among_spans_that_are_all_text():
    assert ps.Observed(["1 h", "2 h"], after=[0, "1 h"], unit="30 min").after.tolist() == [0, 2]


def test_spans_need_a_unit_and_dates_a_beginning():
    with pytest.raises(ValueError, match='unit="1 h"'):
        ps.Observed(pd.to_timedelta([3, 4], unit="h"))
    with pytest.raises(ValueError, match="subtract the date"):
        ps.Observed(pd.to_datetime(["2021-01-01"]), unit="1 h")


def test_simulated_runs_that_did_not_switch_are_still_waiting_at_their_end():
    runs = ps.simulate.first_passage(
        ps.Network([("0 -> X", 1)], start=0, threshold=1), runs=50, t_max=1, seed=1
    )
    data = ps.Observed(runs)
    assert 0 < data.switched.sum() < 50 and (data.times[~data.switched] == 1).all()
    assert data.survival([0.3, 1]) == pytest.approx([np.mean(runs.times > t) for t in (0.3, 1)])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"times": [1, -2, 3]}, r"times\[1\]=-2 is negative"),
        ({"times": pd.Series([1, None], index=[4, 6])}, r"times\[1\] \(index 6\)=nan is missing"),
        ({"times": [1, math.inf]}, r"times\[1\] is infinite.*switched=False"),
        ({"times": [1, 2, 3], "switched": [True, False]}, "times has 3 rows and switched has 2"),
        ({"times": [1, 2], "counts": [5]}, "times has 2 rows and counts has 1"),
        ({"times": [1, 2], "switched": [1, math.nan]}, r"switched\[1\]=nan is neither"),
        ({"times": [1, 2], "switched": ["yes", "maybe"]}, r"switched\[1\]='maybe' is neither"),
        ({"times": [1, 2], "switched": np.ma.array([True, True], mask=[0, 1])}, r"switched\[1\]=None"),
        ({"times": [1, 2], "after": [0, 3]}, r"after\[1\]=3 is later"),
        ({"times": [1, 2], "after": [math.nan, 1]}, r"after\[0\]=nan is missing"),
        ({"times": [1, 2], "counts": [1, 0.5]}, r"counts\[1\]=0.5 is not a whole"),
        ({"times": []}, "no runs"),
    ],
)
def test_a_bad_row_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        ps.Observed(**given)


def test_the_survival_curve_is_kaplan_meiers():
    rng = np.random.default_rng(2)
    times, switched = rng.integers(1, 30, 200), rng.random(200) < 0.6
    reference = stats.ecdf(stats.CensoredData.right_censored(times, ~switched)).sf
    t = np.arange(0, 31, 0.5)
    assert ps.Observed(times, switched=switched).survival(t) == pytest.approx(reference.evaluate(t), abs=1e-9)


def test_runs_that_were_each_looked_at_once_give_the_shares_that_were_seen():
    data = ps.Observed([1, 1, 2, 2], switched=[1, 0, 1, 0], after=0, counts=[2, 8, 15, 5])
    assert data.survival([0.5, 1, 2]) == pytest.approx([1, 0.8, 0.25], abs=1e-4)


def test_turnbulls_estimate_reaches_its_maximum():
    """If each run is looked at once, the maximum is the isotonic regression of what was seen."""
    rng = np.random.default_rng(0)
    looks = np.sort(rng.uniform(0, 3, 500))
    seen = rng.exponential(1, 500) < looks
    expected = 1 - optimize.isotonic_regression(seen).x
    assert ps.Observed(looks, switched=seen, after=0).survival(looks) == pytest.approx(expected, abs=1e-5)
