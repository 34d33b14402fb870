import math

import pytest
from references import ROWS, own_problem, periodic_problem, pulse_problem, row_id

import popswitch_nb as ps


@pytest.mark.parametrize("row", ROWS["constant"], ids=row_id)
def test_constant_log_mean_time_matches_the_reference(row):
    model = ps.Verhulst(row["N"], row["f0"], threshold=row["threshold"])
    assert ps.exact.log_mean_time(model) == pytest.approx(row["log_mean_time"], abs=1e-8)


@pytest.mark.parametrize("row", ROWS["periodic"], ids=row_id)
def test_periodic_mean_time_and_rate_match_the_reference(row):
    problem = periodic_problem(row)
    assert ps.exact.mean_time(*problem) == pytest.approx(row["mean_time"], rel=1e-4)
    assert ps.exact.rate(*problem) == pytest.approx(row["rate"], rel=1e-4, abs=0)


@pytest.mark.parametrize("row", ROWS["pulse"], ids=row_id)
def test_added_probability_matches_the_reference(row):
    found = ps.exact.added_probability(*pulse_problem(row))
    assert found == pytest.approx(row["added_probability"], rel=1e-4, abs=0)


@pytest.mark.parametrize("row", ROWS["own_models"], ids=row_id)
def test_own_models_match_the_reference(row):
    model, env = own_problem(row)
    assert ps.exact.log_mean_time(model) == pytest.approx(row["log_mean_time_constant"], abs=1e-8)
    assert ps.exact.log_mean_time(model, env) == pytest.approx(math.log(row["mean_time"]), abs=1e-4)
