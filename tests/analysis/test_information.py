import math

import numpy as np
import pytest
from scipy import optimize

import popswitch_nb as ps

DECAY = ps.Network([("X -> 0", "k * c * X")], parameters={"k": 0.3, "c": 1, "idle": 1}, start=1, threshold=0)


def test_one_look_gives_the_binomial_error():
    left = math.exp(-0.6)
    found = ps.information(DECAY, free="k", looks=2, runs=1000)
    assert found.stderr["k"] == pytest.approx(math.sqrt((1 - left) / left / 1000) / 2, rel=1e-4)
    assert found.switches == pytest.approx(1000 * (1 - left), rel=1e-4)


def test_it_foretells_the_scatter_of_fits_made_by_other_means():
    looks, truth = np.arange(1.0, 9), [0.3, 0.2, -1]

    def shares(k, amplitude, phase):
        return -np.diff([1, *np.exp(-k * looks - amplitude * (np.cos(phase) - np.cos(looks + phase))), 0])

    def estimate(counts):
        return optimize.least_squares(lambda x: np.sqrt(5000 * shares(*x)) - np.sqrt(counts), truth).x

    fits = [estimate(each) for each in np.random.default_rng(1).multinomial(5000, shares(*truth), 400)]
    wave = ps.Sinusoid(amplitude=0.2, omega=1, phase=-1, on="k")
    found = ps.information(DECAY, wave, free=["k", "amplitude", "phase"], looks=looks, runs=5000)
    errors = np.array(list(found.stderr.values()))
    assert errors == pytest.approx(np.std(fits, axis=0), rel=0.09)
    assert found.covariance.to_numpy() / np.outer(errors, errors) == pytest.approx(
        np.corrcoef(fits, rowvar=False), abs=0.12
    )


def test_what_one_experiment_cannot_tell_apart_two_can():
    ask = {"free": ["k", "c", "idle"], "looks": [1, 2], "runs": 100}
    assert list(ps.information(DECAY, **ask).stderr.values()) == [math.inf] * 3
    both = ps.information(DECAY, [None, ps.Pulse(amplitude=2, duration=9, on="c")], **ask).stderr
    alone = [ps.information(DECAY.replace(k=k), **ask | {"free": "k"}).stderr["k"] for k in (0.3, 0.9)]
    assert both["k"] == pytest.approx(math.hypot(*alone) / 2, rel=1e-3) and both["idle"] == math.inf


def test_each_experiment_may_have_its_own_looks_and_runs():
    both = ps.information(DECAY, [None, None], free="k", looks=[[2], [1, 9]], runs=[40, 20])
    alone = [
        ps.information(DECAY, free="k", looks=x, runs=n).stderr["k"] for x, n in (([2], 40), ([1, 9], 20))
    ]
    assert both.stderr["k"] ** -2 == pytest.approx(alone[0] ** -2 + alone[1] ** -2)
    with pytest.raises(ValueError, match="env for 1 and looks for 2"):
        ps.information(DECAY, [None], free="k", looks=[[1], [2]], runs=10)


def test_each_experiment_may_have_its_own_start_and_known_parameters():
    def binomial(founders, c):
        """From one look at t = 2, by which all have died with the probability (1 − exp(−2kc))^founders."""
        left = math.exp(-0.6 * c)
        gone, slope = (1 - left) ** founders, founders * (1 - left) ** (founders - 1) * 2 * c * left
        return 50 * slope**2 / gone / (1 - gone)

    found = ps.information(DECAY, free="k", looks=2, runs=50, start=[1, 4], parameters=[{"c": 1}, {"c": 3}])
    assert found.stderr["k"] ** -2 == pytest.approx(binomial(1, 1) + binomial(4, 3), rel=1e-3)


def test_looks_must_be_after_the_start():
    with pytest.raises(ValueError, match="looks=0 must be times after the start"):
        ps.information(DECAY, free="k", looks=0, runs=10)
