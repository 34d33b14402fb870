"""Fixed points of several species, against roots that algebra gives."""

import numpy as np
import pytest

import popswitch_nb as ps


def assert_points(found, expected):
    assert np.array(found) == pytest.approx(np.array(sorted(map(list, expected))), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("size", [1, 50, 1e4, 1e6])
def test_a_toggle_switch_with_its_mrna_has_two_wells_and_a_saddle(size):
    reactions = []
    for own, other in ("AB", "BA"):
        reactions += [(f"0 -> m{own}", f"0.5*K*10/(1 + ({other}/K)^2)"), (f"m{own} -> 0", f"10*m{own}")]
        reactions += [(f"0 -> {own}", f"6*m{own}"), (f"{own} -> 0", own)]
    model = ps.Network(reactions, parameters={"K": size}, start={"A": 0, "B": 0, "mA": 0, "mB": 0})
    # a = 3/(1 + b²) and b = 3/(1 + a²): either a = b, or ab = 1 and a + b = 3.
    middle = next(root.real for root in np.roots([1, 0, 1, -3]) if root.imag == 0)
    low, high = sorted(np.roots([1, -3, 1]))
    points = [size * np.array([a, b, a / 6, b / 6]) for a, b in [(low, high), (middle, middle), (high, low)]]
    assert_points(model.fixed_points, points)
    assert_points(model.stable_points, points[::2])
    assert repr(model).count("saddle") == 1


def test_a_conservation_law_picks_the_fixed_points_of_the_start():
    model = ps.Network(
        [("S + I -> 2 I", "2*S*I/100"), ("I -> R", "I"), ("R -> S", "R/4")], start={"S": 99, "I": 1, "R": 0}
    )
    assert_points(model.fixed_points, [(50, 10, 40), (100, 0, 0)])
    assert_points(model.stable_points, [(50, 10, 40)])


def test_a_line_of_rest_is_no_isolated_point():
    model = ps.Network([("S + I -> 2 I", "2*S*I/100"), ("I -> 0", "I")], start={"S": 99, "I": 1})
    assert model.fixed_points == ()


@pytest.mark.parametrize("seed", range(12))
def test_every_root_of_a_random_polynomial_is_found_through_a_chain_of_species(seed):
    """X grows at c·(r₁ − Z)…(r₅ − Z), and Z is a fast copy of X, so that the roots alternate in stability."""
    rng = np.random.default_rng(seed)
    roots = 10 ** rng.uniform(0, 3) * np.cumprod(rng.uniform(1.3, 4, 5))
    drift = "*".join(f"({root} - Z)/({root} + Z)" for root in roots)
    model = ps.Network(
        [
            ("0 -> X", f"X + 2 + {drift}"),
            ("X -> 0", "X + 2*min(X, 1)"),
            ("0 -> Z", "50*X"),
            ("Z -> 0", "50*Z"),
        ],
        start={"X": 1, "Z": 0},
    )
    assert_points(model.fixed_points, [(root, root) for root in roots])
    assert_points(model.stable_points, [(root, root) for root in roots[::2]])


def test_a_line_of_fixed_points_is_not_listed():
    reactions = [(f"{s} -> 2 {s}", f"2*{s}/(1 + (X + Y)/40)") for s in "XY"] + [
        (f"{s} -> 0", s) for s in "XY"
    ]
    points = ps.Network(reactions, start={"X": 20, "Y": 20}).fixed_points
    assert [point.tolist() for point in points] == [[0, 0]]


def test_two_queues_in_a_row_have_no_fixed_point():
    reactions = [("0 -> A", 1), ("A -> B", "2*(A > 0)"), ("B -> 0", "3*(B > 0)")]
    assert not len(ps.Network(reactions, start={"A": 0, "B": 0}).fixed_points)


def test_a_point_at_which_nothing_fires_is_found_though_the_burst_law_is_undefined_there():
    bursts_of_mean_one = "(X/(X + X))^(k + 1)"
    reactions = [("0 -> X", "X*max(0, 5 - X)", bursts_of_mean_one), ("X -> 0", "X")]
    model = ps.Network([*reactions, ("0 -> Y", 1), ("Y -> 0", "Y")], start={"X": 3, "Y": 1})
    assert_points(model.fixed_points, [(0, 1), (4, 1)])


@pytest.mark.parametrize("size", [1e8, 1e11])
def test_the_points_of_one_species_are_sought_well_past_a_large_start(size):
    model = ps.Network([("A -> 2 A", "A"), ("A -> 0", "A^2/K")], parameters={"K": size}, start=size / 10)
    assert model.fixed_points == pytest.approx([0, size])
    assert model.stable_points == pytest.approx([size])


def test_a_model_with_endless_fixed_points_shows_the_first_of_them():
    shown = repr(ps.BirthDeath(100, lambda q: q * (1 - np.sin(2 * np.pi * q) / 2) + 0.02, lambda q: q))
    assert shown.count("stable") == 20 and shown.endswith(", ...)")
