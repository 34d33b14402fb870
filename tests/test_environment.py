import math
import pickle

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import popswitch_nb as ps
from popswitch_nb.chain import signal_of

ENVIRONMENTS = [
    ps.Pulse(amplitude=0.3, duration=2, onset=1.5),
    ps.Sinusoid(amplitude=-0.2, omega=1.3, phase=0.4),
    *(ps.SquareWave(amplitude=0.2, omega=1.3, phase=phase) for phase in (0, math.pi, -1, 4, 100)),
    ps.Tabulated([1997.5, 1998, 1999.2], [0.1, -0.2, 0.3], period=3),
    ps.Tabulated([-1, 0, 2], [0.1, -0.2, 0.1], period=3),
    ps.Tabulated([1, 2, 4], [0.1, -0.2, 0.3], period=None),
]


def test_environments_have_the_stated_values():
    assert list(ps.Pulse(amplitude=2, duration=5, onset=5)([4.9, 5, 10, 10.1])) == [0, 2, 2, 0]
    assert ps.Sinusoid(amplitude=2, omega=3, phase=1)(0.5) == pytest.approx(2 * math.sin(2.5))
    t = np.linspace(-9.01, 9, 50)
    assert ps.SquareWave(amplitude=2, omega=3, phase=1)(t) == pytest.approx(2 * np.sign(np.sin(3 * t + 1)))
    assert ps.Tabulated([1, 3], [0, 4], period=6)([2, 5, 0, 8]) == pytest.approx([2, 2, 1, 2])
    assert ps.Tabulated([1, 3], [2, 4], period=None)([0, 2, 4]) == pytest.approx([0, 3, 0])


@pytest.mark.parametrize("env", ENVIRONMENTS, ids=repr)
def test_the_engines_signal_is_the_same_function(env):
    t = np.linspace(0, 12, 240_001)
    assert signal_of(env).integral(t)[::999] == pytest.approx(
        cumulative_trapezoid(env(t), t, initial=0)[::999], abs=5e-5
    )
    assert signal_of(env).bounds == pytest.approx((env(t).min(), env(t).max()), abs=1e-4)


def test_a_table_shows_its_mean():
    table = ps.Tabulated([0, 1], [0, 3], period=4)
    assert table.mean == 1.5
    assert "mean=1.5" in repr(table)


def test_a_table_copies_its_samples_and_stays_immutable_on_its_travels():
    values = np.array([0.0, 1.0])
    table = ps.Tabulated([0, 1], values, period=2, coupling=ps.Coupling(birth_gain=lambda q: q))
    values[1] = 9
    copy = pickle.loads(pickle.dumps(table))
    assert copy == table and copy(1) == 1 and copy.replace(period=None)(1.5) == 0
    with pytest.raises(ValueError, match="read-only"):
        copy.values[0] = 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ps.Pulse(amplitude=1, duration=-1), "duration >= 0"),
        (lambda: ps.Pulse(amplitude=math.nan, duration=1), "amplitude=nan"),
        (lambda: ps.Sinusoid(amplitude=1, omega=0), "omega > 0"),
        (lambda: ps.Sinusoid(amplitude=1, omega=1, coupling="both"), "coupling='both'"),
        (lambda: ps.Coupling(), "birth_gain"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
