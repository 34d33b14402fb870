"""The sparse solve of a wide chain, against the band's elimination, which never subtracts."""

import numpy as np

import popswitch_nb as ps
from popswitch_nb.chain import build_chain
from popswitch_nb.master import constant
from popswitch_nb.master.generator import Generator

REACTIONS = [(f"0 -> {x}", f"0.02 * ({x} < 11)") for x in "ABC"] + [(f"{x} -> 0", x) for x in "ABC"]
RARE = ps.Network(REACTIONS, start=dict.fromkeys("ABC", 1), threshold="A + B + C >= 30")


def test_the_sparse_solve_keeps_the_digits_of_every_state(monkeypatch):
    chain = build_chain(RARE)
    first, weights = chain.first[: chain.alive], chain.drive.undriven
    monkeypatch.setattr(constant, "_MAX_BANDED_WORK", np.inf)
    band = constant.resolvent(Generator(chain), weights)
    monkeypatch.setattr(constant, "_MAX_BANDED_WORK", 0)
    sparse, stay = constant.resolvent(Generator(chain), weights), band.forward(first)
    assert type(sparse) is not type(band) and stay.min() < 1e-60 * stay.max()
    np.testing.assert_allclose(sparse.forward(first), stay, rtol=1e-9)
    np.testing.assert_allclose(sparse.backward(first), band.backward(first), rtol=1e-9)
