"""One number of each explorer of notebook 11, against a calculation that uses none of the package."""

import math

import numpy as np
import pytest
from views.lesson_numbers import without_button

import popswitch_nb as ps


def mean_time(N, f0):
    """By the linear equations of the first-passage time."""
    n = np.arange(3 * N)
    up = N * f0 + n**2 / (2 * N)
    backward = np.diag(up[:-1], 1) + np.diag(n[1:], -1) - np.diag(up + n)
    return np.linalg.solve(backward, -np.ones(3 * N))[round(N * (1 - math.sqrt(1 - 2 * f0)))]


def test_the_likelihood_finds_the_mean_time_and_the_mean_of_the_switches_does_not():
    numbers, tau = ps.views.censored_times(watch=4000, runs=400).numbers, mean_time(100, 0.4)
    assert numbers["true"] == pytest.approx(tau, rel=1e-6)
    assert abs(math.log(numbers["best"] / tau)) < 3 / math.sqrt(numbers["switches"]) < 0.4
    assert numbers["naive"] == pytest.approx(tau - 4000 / math.expm1(4000 / tau), rel=0.2)


def test_the_twin_has_the_same_mean_time():
    f0 = without_button(ps.views.twin_populations(N=50, amplitude=0.04)).numbers["f0"]
    assert mean_time(50, f0) == pytest.approx(mean_time(100, 0.4), rel=1e-6)


def test_the_simulated_phases_have_the_exact_mean_direction():
    table = ps.views.twin_populations().table.query("panel == 1").set_index("series")
    bars, curve = table.loc["200 runs"], table.loc["N = 100"][:-1]
    simulated = np.average(np.exp(1j * np.radians((bars.x + bars.x2) / 2)), weights=bars.y)
    expected = np.average(np.exp(1j * np.radians(curve.x)), weights=curve.y)
    assert abs(simulated - expected) < 2.5 * math.sqrt((1 - abs(expected) ** 2) / 200)
