import math

import pandas as pd
import pytest
import references

import popswitch_nb as ps

MODEL = ps.Verhulst(200, 0.4)


def test_fig_5s_point_has_the_reference_value_and_the_known_factors():
    row = references.ROWS["periodic"][1]
    table = ps.compare(*references.periodic_problem(row), seed=1)
    assert table.value["exact"] == pytest.approx(row["mean_time"], rel=1e-4)
    assert abs(table.value["simulation"] - row["mean_time"]) < 3 * table.stderr["simulation"]
    assert table.ratio["linear"] == pytest.approx(1 / 3.27, rel=0.005)
    assert table.ratio["linear, phase-averaged"] == pytest.approx(4.03 / 3.27, rel=0.005)
    assert table.value["constant at the mean φ"] == pytest.approx(math.exp(16.14256954))
    assert list(table.index[table.holds]) == ["exact", "simulation", "linear, phase-averaged"]
    assert "ω/δ = 0.894" in table.condition["adiabatic"]


@pytest.mark.parametrize(
    ("epsilon", "omega", "valid"),
    [
        (0.005, 0.4, "linear"),
        (0.1, 0.02, "adiabatic, saddle point"),
        (0.5, 3, "fast drive"),
        (0.05, 9, "optimal path"),
    ],
)
def test_a_method_whose_condition_holds_is_within_a_factor_of_two(epsilon, omega, valid):
    table = ps.compare(MODEL, MODEL.sinusoid(epsilon=epsilon, omega=omega), seed=2)
    assert table.holds[valid]
    assert table.ratio[table.holds].between(0.5, 2).all()


def test_an_undefined_method_gets_a_reason():
    row = ps.compare(MODEL, MODEL.sinusoid(epsilon=0.3, omega=0.1), seed=3).loc["adiabatic"]
    assert pd.isna(row.value) and not row.holds and "barrier vanishes" in row.note


def test_a_threshold_at_the_barrier_spoils_eq_10():
    assert ps.compare(MODEL, seed=4).holds["WKB"]
    row = ps.compare(MODEL.replace(threshold=290), seed=4).loc["WKB"]
    assert row.ratio == pytest.approx(1 / 0.5255, rel=1e-3) and not row.holds and "threshold" in row.note


def test_the_mean_of_a_table_is_told_apart_from_its_seasons():
    table = ps.compare(MODEL, ps.Tabulated([0, 0.1], [0, 0.04], period=0.2), seed=5)
    row = table.loc["constant at the mean φ"]
    assert row.value == pytest.approx(ps.exact.mean_time(ps.Verhulst(200, 0.42, start=MODEL.start)))
    assert row.holds and table.holds["fast drive"]


def test_a_pulse_is_compared_by_its_added_probability():
    row = references.ROWS["pulse"][1]
    table = ps.compare(*references.pulse_problem(row), seed=6)
    assert table.attrs["quantity"] == "added probability"
    assert table.value["exact"] == pytest.approx(row["added_probability"], rel=1e-4)
    assert table.value["optimal path"] == pytest.approx(math.exp(-row["N"] * row["action"]), rel=1e-4)
    assert not table.holds["bifurcation limit"]
    assert "0.0002515" in table._repr_html_() and table.condition["linear"] in table._repr_html_()


@pytest.mark.parametrize("row", references.ROWS["own_models"], ids=references.row_id)
def test_own_models_get_every_general_method(row):
    table = ps.compare(*references.own_problem(row), seed=7)
    assert table.value[["exact", "linear", "fast drive", "optimal path"]].notna().all()
    assert table.ratio[table.holds].between(0.5, 2).all()


def test_a_model_that_cannot_switch_gets_reasons_and_no_numbers():
    table = ps.compare(ps.BirthDeath(10, 1, lambda q: q))
    assert table.value.isna().all() and "threshold=inf" in table.note["exact"]
