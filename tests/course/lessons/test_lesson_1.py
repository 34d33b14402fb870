import math

import numpy as np
import pytest
from views.lesson_numbers import rate_equation, series

import popswitch_nb as ps


@pytest.mark.parametrize(("f0", "q0"), [(0.4, 0.0), (0.4, 1.44), (0.4, 1.6), (0.5, 0.7), (0.56, 0.2)])
def test_flow_and_potential_draws_the_solution_on_either_side_of_the_bifurcation(f0, q0):
    t, q = series(ps.views.flow_and_potential(f0=f0, q0=q0), "from your start")
    shown = q < 3
    assert shown.sum() > 20
    assert q[shown] == pytest.approx(rate_equation(t[shown], q0, lambda t, q: f0 + q**2 / 2 - q), abs=1e-6)


def test_the_potential_slopes_as_the_drift_says():
    q, potential = series(ps.views.flow_and_potential(f0=0.3), "potential")
    assert -np.gradient(potential, q)[1:-1] == pytest.approx((0.3 + q**2 / 2 - q)[1:-1], abs=1e-4)


@pytest.mark.parametrize("coupling", ["additive", "multiplicative"])
def test_tipping_pulse_ends_on_the_barrier_at_its_critical_duration(coupling):
    T = ps.views.tipping_pulse(F=0.3, coupling=coupling).numbers["critical_duration"]
    t, q = series(ps.views.tipping_pulse(F=0.3, T=T, coupling=coupling), "rate equation")

    def drift(t, q):
        return 0.4 + q**2 / 2 - q + 0.3 * (1 if coupling == "additive" else q)

    barrier = 1 + math.sqrt(0.2)
    assert rate_equation([0, T], 2 - barrier, drift)[-1] == pytest.approx(barrier, rel=1e-6)
    assert np.interp(5 + T, t, q) == pytest.approx(barrier, rel=1e-6)


def test_seasonal_response_is_the_rate_equation_for_a_weak_drive():
    explorer = ps.views.seasonal_response(epsilon=0.01, omega=0.7)
    t, linear = series(explorer, "linear response")
    q = rate_equation(t, 1 - math.sqrt(0.2), lambda t, q: 0.4 + 0.004 * np.sin(0.7 * t) + q**2 / 2 - q)
    assert linear == pytest.approx(q, abs=5e-5)
    assert explorer.numbers["amplitude"] == pytest.approx(np.ptp(q[t > 18]) / 2, rel=0.002)


def test_an_answer_with_too_few_digits_is_told_so():
    assert "three significant digits" in ps.check("1.4", 0.11).message


def test_a_pulse_below_the_critical_amplitude_never_tips_however_long_it_lasts():
    assert "falls back" in ps.views.tipping_pulse(F=0.05, T=1e4).caption
