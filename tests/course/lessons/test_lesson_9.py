import json
import math
from pathlib import Path

import networks
import numpy as np
import pytest
from scipy.integrate import quad

import popswitch_nb as ps
from popswitch_nb.course.checking import find
from popswitch_nb.course.lessons.lesson_9 import bursty_gene, crowded

NOTEBOOK = Path(__file__).parents[3] / "notebooks" / "09_larger_steps_and_extinction.ipynb"
CELLS = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
PROSE = "\n".join("".join(cell["source"]) for cell in CELLS if cell["cell_type"] == "markdown")


def test_deaths_in_pairs_gives_the_known_action_and_time():
    numbers = ps.views.deaths_in_pairs().numbers
    assert numbers["action"] == pytest.approx(2 * (1 - math.log(2)), rel=5e-4)
    assert numbers["mean_time"] == pytest.approx(networks.ROWS["pair annihilation"]["mean_time"])


def test_deaths_in_pairs_shows_the_action_that_the_text_gives_for_one_half():
    assert ps.views.deaths_in_pairs(pairs=0.5).numbers["action"] == pytest.approx(
        action_with_pairs(0.5), rel=1e-4
    )


def test_burst_size_gives_the_independent_time():
    numbers = ps.views.burst_size().numbers
    assert numbers["mean_time"] == pytest.approx(networks.ROWS["bursty gene, on"]["mean_time"])


def notebook_names(*definitions):
    """What the notebook's cells with these definitions define."""
    names = {}
    for source in ("".join(cell["source"]) for cell in CELLS if cell["cell_type"] == "code"):
        if any(f"def {name}(" in source for name in definitions):
            exec(source, names)
    return names


def recipe_action(jumps, rates, stable):
    momentum = notebook_names("generator", "gene", "momentum")["momentum"]
    return quad(momentum, stable, 0, args=(np.array(jumps), lambda q: np.array(rates(q))))[0]


def test_the_recipe_gives_the_action_of_extinction_and_refuses_its_prefactor():
    assert recipe_action([1, -2], lambda q: [q, q * q / 2], 1) == pytest.approx(2 * (1 - math.log(2)))
    assert recipe_action([1, -1], lambda q: [q, q * q], 1) == pytest.approx(1)
    with pytest.raises(ValueError, match="needs a barrier"):
        notebook_names("generator", "gene", "momentum", "wkb_time")["wkb_time"](30, 1, 0, None, None)


def test_the_recipe_gives_the_time_of_extinction_over_the_barrier_of_an_allee_effect():
    wkb_time = notebook_names("generator", "gene", "momentum", "wkb_time")["wkb_time"]
    stable, barrier = (3 + math.sqrt(5)) / 2, (3 - math.sqrt(5)) / 2
    recipe = wkb_time(100, stable, barrier, np.array([1, -1]), lambda q: np.array([3 * q**2, q + q**3]))
    allee = ps.BirthDeath(100, lambda q: 3 * q**2, lambda q: q + q**3, start=262, threshold=0)
    assert recipe == pytest.approx(time(allee), rel=0.04)


def test_the_exact_time_of_the_epidemic_is_accepted():
    assert ps.check("9.4", time(EPIDEMIC))


def action_with_pairs(share):
    return quad(lambda z: 1 / (share * (1 + z) / (2 * z) + 1 - share), 0, 1)[0]


def time(model):
    return ps.exact.mean_time(model)


EPIDEMIC = ps.BirthDeath(80, lambda q: 2 * q * (1 - q), lambda q: q)
OFF = bursty_gene(400, 2, 0.5).replace(start=375, threshold=80)
PAIRED_BIRTHS = ps.BirthDeath(
    200, lambda q: 0.4 + q * (q - 1 / 200) / 2, lambda q: q, start=111, threshold=600
)
ANNIHILATION = ps.Network(
    [("A -> 2 A", "2.5*A"), ("A -> 0", "A"), ("2 A -> 0", "A*(A - 1)/80")], start=60, threshold=0
)


@pytest.mark.parametrize(
    ("words", "compute"),
    [
        ("a factor of about {:,.0f}", lambda: round(time(crowded(30, 0)) / time(crowded(30)), -3)),
        ("$P_1 = {:.3f}$", lambda: find("9.1").right()),
        ("model {:.1f} times longer", lambda: time(PAIRED_BIRTHS) / time(ps.Verhulst(200, 0.4))),
        ("$NS_0 = {:.2f}$", lambda: 40 * recipe_action([1, -1, -2], lambda q: [2.5 * q, q, q * q / 2], 1.5)),
        ("action` gives {:.2f}", lambda: ps.theory.action(ANNIHILATION)),
        ("The action is {:.3f}", lambda: action_with_pairs(0.5)),
        ("lowers it to {:.3f}", lambda: action_with_pairs(0.1)),
        ("The time is ${:.1f} \\times 10^6$", lambda: ps.theory.mean_time(EPIDEMIC) / 1e6),
        ("{:.0%} below the exact", lambda: 1 - ps.theory.mean_time(EPIDEMIC) / time(EPIDEMIC)),
        ("within {:.0%} of the master", lambda: 1 - ps.theory.mean_time(bursty_gene()) / time(bursty_gene())),
        ("halves, from {:.1f}", lambda: ps.theory.action(bursty_gene())),
        ("to {:.1f}, as the noise", lambda: ps.theory.action(bursty_gene(b=3))),
        ("from about {:,.0f}", lambda: round(time(bursty_gene()), -2)),
        ("to about {:.0f},", lambda: round(time(bursty_gene(b=3)), -1)),
        ("more than $10^{:.0f}$", lambda: np.log10(time(bursty_gene(b=0.1)) / time(bursty_gene(b=4))) // 1),
        ("*large*, {:.1f} at", lambda: ps.theory.fokker_planck_action(bursty_gene())),
        ("stable point is at $q = {:.3f}$", lambda: ps.theory.escape_path(OFF).q[0] / 400),
        ("barrier at {:.3f}", lambda: ps.theory.escape_path(OFF).q[-1] / 400),
        ("The exponent is {:.2f}", lambda: ps.theory.action(OFF)),
        ("time is about {:,.0f}", lambda: round(ps.theory.mean_time(OFF), -2)),
        ("$\\Delta S = {:.5f}$", lambda: find("9.6").right()),
    ],
)
def test_a_number_in_the_text_is_what_the_calculation_gives(words, compute):
    assert words.format(compute()) in PROSE
