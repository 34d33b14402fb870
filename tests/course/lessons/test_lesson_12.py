"""Lesson 12: its explorers against independent calculations, and the numbers and claims of its text."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg

import popswitch_nb as ps
from popswitch_nb.course.checking import find

ISLAND = ps.Verhulst(100, 0.35)
NOTEBOOK = Path(__file__).parents[3] / "notebooks" / "12_steering.ipynb"


def by_matrix_exponentials(levels):
    n, p = np.arange(301), np.eye(301)[45]
    for level in levels:
        births, deaths = (100 * (0.35 + level) + n**2 / 200) * (n < 300), n * (n < 300)
        p = p @ linalg.expm(
            4 * (np.diag(births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births + deaths))
        )
    return p[-1]


def by_hand(shares, goal="switch"):
    return ps.views.schedule_by_hand(**dict(zip("abcde", shares, strict=True)), goal=goal).numbers


@pytest.fixture(scope="module")
def infection():
    """The model as the notebook types it."""
    cells = ["".join(cell["source"]) for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]]
    (source,) = (cell for cell in cells if cell.startswith("infection = "))
    exec(source, names := {"ps": ps})
    return names["infection"]


def fate(model, level, onset=0):
    drug = ps.Pulse(amplitude=level, duration=6 / level, onset=onset, on="c")
    return ps.exact.outcomes(model, drug, t=20)["probability"]


@pytest.mark.parametrize(("goal", "sign"), [("switch", 1), ("stay", -1)])
def test_the_sliders_share_the_whole_dose(goal, sign):
    expected = by_matrix_exponentials(sign * np.array([0.03, 0.09, 0, 0.03, 0]))
    assert by_hand([1, 3, 0, 1, 0], goal)["probability"] == pytest.approx(expected, rel=1e-3, abs=0)


def test_no_shares_are_no_drive():
    assert by_hand([0] * 5)["probability"] == pytest.approx(1.5e-6, abs=0.05e-6)


def test_the_second_period_reaches_the_target_and_is_41_times_the_even_spread():
    block, even = by_hand([0, 1, 0, 0, 0]), by_hand([1] * 5)
    assert block["probability"] == pytest.approx(block["target"], rel=1e-3)
    assert round(block["target"] / even["probability"]) == 41


def test_a_block_guards_worse_than_the_even_spread_and_the_sliders_come_near_the_best_guard():
    block, even, near = (by_hand(x, "stay") for x in ([0, 1, 0, 0, 0], [1] * 5, [7, 10, 9, 7, 0]))
    assert round(block["probability"] / block["target"]) == 18
    assert block["probability"] > even["probability"]
    assert 1 < near["probability"] / near["target"] < 1.05


@pytest.mark.parametrize("deadline", [15, 60])
def test_the_response_keeps_about_the_area_of_chi(deadline):
    numbers = ps.views.response_beside_susceptibility(deadline=deadline).numbers
    area = 2 * math.asin(math.sqrt(0.3)) / math.sqrt(0.7)  # Eq. 33 at ω = 0
    assert numbers["area_of_chi"] == pytest.approx(area, rel=1e-4)
    assert numbers["area"] == pytest.approx(area, rel=0.08)


def test_the_best_weak_drive_nearly_reaches_the_cauchy_schwarz_bound():
    edges = np.arange(31.0)
    levels = ps.best_drive(ISLAND.replace(N=400), t=30, pieces=30, bounds=(0, None), energy=0.01).levels
    chi = ps.theory.susceptibility(ISLAND, t=edges[:-1] - np.arange(5, 25, 0.1)[:, None])
    assert (chi @ levels / np.linalg.norm(chi, axis=1)).max() > 0.995 * math.sqrt(0.01)


def test_the_check_of_what_an_energy_buys_is_the_integral_of_chi_squared():
    square = integrate.quad(lambda s: (0.125 / math.cosh(s / 4) ** 2) ** 2, -80, 80)[0]
    assert find("12.2").right(0.03, 0.5) == pytest.approx(-math.sqrt(0.03 * square))


def test_the_explorer_treats_the_infection_of_the_notebook(infection):
    numbers = ps.views.treatment(level=1.0).numbers
    assert [numbers["cleared"], numbers["resistant"]] == pytest.approx(fate(infection, 1.0).tolist())


def test_clearance_peaks_at_a_middle_level_and_resistance_at_a_low_one(infection):
    assert max([1.3, 1.4, 1.5, 3], key=lambda level: fate(infection, level)["cleared"]) == 1.4
    assert max([0.3, 0.4, 0.5, 3], key=lambda level: fate(infection, level)["resistant"]) == 0.4
    assert ps.exact.outcomes(infection, t=20)["probability"]["resistant"] == pytest.approx(3e-4, abs=5e-5)


def test_it_is_mutation_that_makes_a_delay_costly(infection):
    def loss(model):
        return fate(model, 1.5)["cleared"] - fate(model, 1.5, onset=4)["cleared"]

    assert loss(infection) > 0.05 > 10 * loss(infection.replace(mu=0))


def test_the_numbers_in_the_solutions():
    lockdown = find("12.5")
    (even,) = lockdown.mistaken().values()
    assert [round(find(number).right(), 2) for number in ("12.3", "12.4", "12.5")] == [0.61, 1.5, 0.18]
    assert round(lockdown.right() / even, -2) == 2100
