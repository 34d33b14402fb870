"""One number of each explorer of notebook 8, against a calculation that uses none of the package."""

import numpy as np
import pytest
from scipy import integrate, linalg

import popswitch_nb as ps


def numbers_of(explorer, layer):
    """From one layer alone, since the others take seconds."""
    scene = explorer._scene
    scene.layers = [each for each in scene.layers if each[1].__name__ == layer]
    scene._results = [None] * len(scene.layers)
    return explorer.numbers


def hill(q, K=0.55):
    return 0.15 + 0.85 * q**4 / (q**4 + K**4)


def generator(up, down):
    """dp/dt = generator @ p. What steps up from the last state is lost."""
    return np.diag(up[:-1], -1) + np.diag(down[1:], 1) - np.diag(up + down)


def test_the_slowdown_by_the_cubic_term():
    def mean_time(gamma, N=50):
        q = np.arange(3 * N) / N
        return np.linalg.solve(generator(N * (0.4 + q**2 / 2), N * (q + gamma * q**3)).T, -np.ones(3 * N))[28]

    numbers = numbers_of(ps.views.finite_established_state(N=50, gamma=0.02), "here")
    assert numbers["time_ratio"] == pytest.approx(mean_time(0.02) / mean_time(0), rel=1e-6)


def test_the_share_of_cells_that_follow_the_signal():
    n, times = np.arange(130), np.linspace(0, 6 * np.pi / 0.3, 181)
    births, deaths = generator(40 * hill(n / 40), 0 * n), generator(0 * n, n)

    def change(t, p):
        return births @ p + (1 - 0.22 * np.sin(0.3 * t)) * (deaths @ p)

    p = integrate.solve_ivp(change, times[[0, -1]], 1.0 * (n == 6), t_eval=times, rtol=1e-6, atol=1e-10).y
    found = numbers_of(ps.views.gene_switch(N=40, omega=0.3), "master_equation")["most_on"]
    assert found == pytest.approx(p[n > 0.5079 * 40].sum(axis=0).max(), rel=1e-3)


def test_the_error_of_the_tangent():
    q, half, one = np.arange(70) / 100, np.pi / 0.5, np.eye(70)

    def mean_time(first, second):
        a, b = (generator(100 * births, 100 * q) for births in (first, second))
        ea, eb = linalg.expm(a * half), linalg.expm(b * half)
        dwell = np.linalg.solve(a, ea - one) + np.linalg.solve(b, eb - one) @ ea
        return (dwell @ np.linalg.solve(one - eb @ ea, one[16])).sum()

    shift = 0.1 * (hill(q, 0.5501) - hill(q, 0.5499)) / 2e-4
    expected = mean_time(hill(q) + shift, hill(q) - shift) / mean_time(hill(q, 0.65), hill(q, 0.45))
    assert numbers_of(ps.views.linearised_signal(N=100), "here")["error_factor"] == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "values", "curve"),
    [("finite_established_state", {"gamma": 0.05}, "exact"), ("linearised_signal", {"swing": 0.1}, "true")],
)
def test_the_button_puts_a_symbol_on_the_exact_curve(name, values, curve):
    assert "simulation" in set(getattr(ps.views, name)().table.series)
    table = getattr(ps.views, name)(N=100, **values).table.query("panel == 1").set_index("series")
    symbol, exact = table.loc["simulation"], table.loc[curve]
    expected = np.interp(symbol.x, exact.x, exact.y)  # at one of its nodes
    assert symbol.y == pytest.approx(expected, abs=3 * symbol.error)
    assert symbol.error <= 0.15 * symbol.y


def test_the_marsh_and_the_epidemic_of_an_older_copy_of_the_notebook_have_one_answer():
    n = np.arange(1, 151)
    marsh = np.linalg.solve(generator(3.2 * n * (150 - n) / 300, n).T, -np.ones(150))[55]
    assert ps.check("8.1", marsh)
    epidemic = ps.BirthDeath(N=150, birth=lambda q: 1.6 * q * (1 - q), death=lambda q: q)
    assert ps.check("8.1", ps.exact.mean_time(epidemic))
