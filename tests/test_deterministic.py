import math

import numpy as np
import pytest

import popswitch_nb as ps

MODEL = ps.Verhulst(200, 0.42)
trajectory = ps.deterministic.trajectory


def test_relaxation_follows_eq_3():
    t = np.linspace(0, 30, 16)
    assert trajectory(MODEL, t=t, q0=1) == pytest.approx(1 - 0.4 * np.tanh(0.2 * t), rel=1e-7)
    assert trajectory(MODEL, t=1e9, q0=1) == pytest.approx(0.6)


def test_above_the_barrier_the_solution_is_a_coth_and_then_infinite():
    blow_up = 5 * math.atanh(0.4)
    t = blow_up * np.array([0, 0.5, 0.999])
    q = trajectory(MODEL, t=[*t, 1.001 * blow_up, 50], q0=2)
    assert q[:3] == pytest.approx(1 + 0.4 / np.tanh(0.2 * (blow_up - t)), rel=1e-5)
    assert list(q[3:]) == [math.inf, math.inf]


def test_a_linear_model_follows_its_closed_form_under_seasons():
    model, t = ps.BirthDeath(1, 5, lambda q: 0.1 * q, start=0), np.array([1, 2, 3])
    decay = np.exp(-0.1 * t)
    expected = 50 * (1 - decay) + 5 * (0.1 * np.sin(2 * t) - 2 * np.cos(2 * t) + 2 * decay) / 4.01
    assert trajectory(model, ps.Sinusoid(amplitude=5, omega=2), t=t) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("env", "area"),
    [
        (ps.Pulse(amplitude=1e3, duration=1e-3, onset=7), 1),
        (ps.SquareWave(amplitude=1, omega=math.pi / 3), 2),
        (ps.Tabulated([4, 4.01, 4.02], [0, 100, 0], period=None), 1),
    ],
)
def test_no_short_feature_of_a_drive_is_stepped_over(env, area):
    assert trajectory(ps.BirthDeath(1, 1, 0, start=0), env, t=[10]) == pytest.approx([10 + area])


def test_bad_times_and_starts_are_named():
    with pytest.raises(ValueError, match="not sorted"):
        trajectory(MODEL, t=[2, 1])
    with pytest.raises(ValueError, match="q0 >= 0"):
        trajectory(MODEL, t=[1], q0=-1)
