"""The one set of time steps, in both directions and on every layout, against matrix exponentials."""

import networks
import numpy as np
import pytest
from scipy.linalg import expm

import popswitch_nb as ps
from popswitch_nb.chain import build_chain
from popswitch_nb.exact.eras import edges_until
from popswitch_nb.master.steps import Intervals, Propagator

PAIRS = networks.problem("pair annihilation, seasons")


@pytest.mark.parametrize(
    ("model", "env", "length", "implicit"),
    [
        (ps.Verhulst(10, 0.3), ps.Sinusoid(amplitude=0.1, omega=1), 0.01, True),
        (*PAIRS, 0.02, True),
        (*PAIRS, 0.0005, False),
    ],
    ids=["tridiagonal", "band", "diagonals"],
)
def test_distributions_and_payoffs_match_the_matrix_exponential(model, env, length, implicit):
    chain = build_chain(model, env)
    steps, weights, alive = Propagator(chain), chain.drive.weights(1.0), chain.alive
    steps.fastest *= 1e6 if implicit else 1  # explicit steps then seem too dear
    matrix = np.zeros((chain.size, chain.size))
    np.add.at(matrix, (np.arange(chain.size)[None, :], chain.target), chain.rates(weights))
    edges, p, u = length * np.arange(81), np.full(alive, 0.5 / alive), np.linspace(1, 2, alive)
    assert steps.plan(Intervals(edges[:-1], np.diff(edges), edges[1:])).scheme.implicit == implicit
    whole = expm(edges[-1] * (matrix - np.diag(matrix.sum(axis=1))))

    def held(t, _):
        return weights * np.ones((*t.shape, 1))

    found, lost = steps.distributions(p, edges, held)
    np.testing.assert_allclose(found[-1], p @ whole[:alive, :alive], rtol=1e-4, atol=1e-9)
    assert lost.sum(axis=0) == pytest.approx([p @ whole[:alive, alive:].sum(axis=1), 0], rel=1e-5)
    expected = whole[:alive] @ np.append(u, np.full(chain.size - alive, 3.0))
    np.testing.assert_allclose(steps.payoffs(u, edges, [3.0, 0.0], held)[0], expected, rtol=1e-5)


def test_forward_times_backward_is_the_same_probability_at_every_time():
    model, env = (
        ps.Verhulst(30, 0.35),
        ps.Sinusoid(amplitude=0.1, omega=1) + ps.Pulse(amplitude=0.3, duration=1),
    )
    chain = build_chain(model, env)
    steps, coarse = Propagator(chain), edges_until(chain, 9.0)
    assert {1.0, 9.0} <= set(coarse)
    edges = np.unique(np.linspace(coarse[:-1], coarse[1:], 9))
    p, lost = steps.distributions(chain.first[: chain.alive], edges)
    h = steps.payoffs(np.zeros(chain.alive), edges, [1.0, 0.0])
    total = (p * h).sum(axis=1) + np.append(0, lost[:, 0].cumsum())
    np.testing.assert_allclose(total, ps.exact.probability(model, env, t=9), rtol=1e-4)
