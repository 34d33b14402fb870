"""Notebook 13, "Real extinctions": a model of starving water fleas, and the experiment to do next.

The measurements are those of J. M. Drake and B. D. Griffen, Nature 467, 456-459 (2010); see the README of
the notebooks' data.
"""

import functools
import math

import numpy as np
from scipy import optimize

from ... import Network, Observed, Tabulated, exact, fit, information, log_likelihood, read_table
from ..._support import Floats
from ...analysis.fitting import Fit
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from ..copying import originals

# The experiments are planned at these values, which are those of the notebook's fit, rounded.
FLEAS = Network(
    [("n -> 2 n", "d * n * R^(1 - n/(K * food))"), ("n -> 0", "d * n")],
    parameters={"d": 0.36, "R": 1.22, "K": 67, "food": 1},
    start=10,
    threshold=0,
)
_FREE, _DAYS = ["d", "R"], np.append(np.arange(0, 416, 7), 416)  # weekly counts, and the last day


@functools.cache
def experiments() -> list[Observed]:
    """The populations with constant food, and those with dwindling food."""
    jars, ration = (read_table(originals() / f"data/daphnia_{name}.csv") for name in ("populations", "food"))
    change = ration["food"] / 400 - 1
    cuts = Tabulated(ration["day"], change, period=None, interpolation="previous", after="hold", on="food")
    groups = []
    for food, env in [("constant", None), ("dwindling", cuts)]:
        alive, empty = (jars[name][jars["food"] == food] for name in ("last_seen_alive", "found_empty"))
        groups.append(Observed(empty.fillna(alive), switched=empty.notna(), after=alive, env=env))
    return groups


def fleas_by_hand(*, d: float = 0.1, R: float = 1.5) -> kit.Explorer:
    """The survival of Drake and Griffen's water fleas, and of a model whose capacity follows the food."""

    def measured(v: kit.Values) -> kit.Marks:
        for i, data in enumerate(experiments()):
            yield kit.Points(_DAYS, data.survival(_DAYS), style="simulation", label="measured", panel=i)

    def master_equation(v: kit.Values) -> kit.Marks:
        for i, data in enumerate(experiments()):
            alive = exact.survival(v.model, data.env, t=_DAYS)
            yield kit.Line(_DAYS, alive, style="exact", label="model", panel=i)
        yield kit.Number("log_likelihood", log_likelihood(v.model, experiments()), label="ℓ")

    return kit.Explorer(
        alt="Most fed populations last. The starved ones die out near day 320, and the model's die later.",
        controls=[
            kit.Slider("d", d, "d, deaths per animal and day", 0.04, 0.8, step=0.02),
            kit.Slider("R", R, "R, young in an uncrowded life", 1.05, 2.0, step=0.05),
        ],
        panels=[
            kit.Panel("t, days", "share of populations alive", title=f"{food} food", ylim=(-0.03, 1.03))
            for food in ("constant", "dwindling")
        ],
        model=lambda v: FLEAS.replace(d=v.d, R=v.R),
        fast=measured,
        slow=master_equation,
    )


@functools.cache
def _past_covariance() -> Floats:
    envs = [data.env for data in experiments()]
    return information(FLEAS, envs, free=_FREE, looks=_DAYS, runs=30).covariance.to_numpy()


def _new_covariance(food: float, founders: int) -> Floats:
    """Of 60 populations that are counted each week for 16 weeks."""
    model = FLEAS.replace(food=food, start=founders)
    return information(model, free=_FREE, looks=range(7, 113, 7), runs=60).covariance.to_numpy()


def _ellipse(covariance: Floats, style: str, label: str) -> kit.Line:
    """The values of d and R that are one standard error from the planning values."""
    angle = np.linspace(0, 2 * math.pi, 361)
    d, R = np.linalg.cholesky(covariance) @ [np.cos(angle), np.sin(angle)]
    return kit.Line(FLEAS.parameters["d"] + d, FLEAS.parameters["R"] + R, style=style, label=label)


def next_experiment(*, food: float = 1.0, founders: int = 30) -> kit.Explorer:
    """What 60 more populations, kept for 16 weeks on one ration, would add to our knowledge of d and R."""

    def errors(v: kit.Values) -> kit.Marks:
        past, new = _past_covariance(), _new_covariance(v.food, v.founders)
        both = np.linalg.inv(np.linalg.inv(past) + np.linalg.inv(new))
        yield _ellipse(past, "theory2", "the past experiment")
        yield _ellipse(new, "theory3", "the new one")
        yield _ellipse(both, "exact", "both")
        for name, variance in zip(_FREE, np.diag(both), strict=True):
            yield kit.Number(f"{name}_error", math.sqrt(variance), label=f"error of {name} from both")

    return kit.Explorer(
        alt="Ellipses of one standard error in d and R. That of both experiments lies inside the other two.",
        controls=[
            kit.Slider("food", food, "food, share of the full ration", 0.05, 1.0, step=0.05),
            kit.Slider("founders", founders, "n₀, founders", 1, 60, step=1),
        ],
        panels=[kit.Panel("d, death rate", "R, young in a life", xlim=(0.2, 0.52), ylim=(1.15, 1.31))],
        model=lambda v: FLEAS.replace(food=v.food, start=v.founders),
        slow=errors,
    )


# The exercises' checks.


@functools.cache
def fitted(founders: int = 10) -> Fit:
    return fit(FLEAS.replace(start=founders), experiments(), free=_FREE)


@exercise(
    cases=[(1.5, 67, 1.0), (1.2, 40, 0.25)], then="Each cut of the food takes a quarter off the exponent."
)
def exercise_13_1(R: float, K: float, food: float) -> Answers:
    """What a cut does."""
    exponent = K * food * math.log(R) / 2
    yield RIGHT, exponent
    yield "The area under the momentum is a triangle, not a rectangle.", 2 * exponent
    yield "The stable count is K · food.", exponent / food


@exercise(then="Only 4 did.")
def exercise_13_2() -> Answers:
    """The first eight weeks."""
    losses = 60 * exact.probability(fitted().model, t=56)
    yield RIGHT, losses
    yield "Until day 154 all 60 populations were fed alike.", losses / 2
    yield "That is the number that survive.", 60 - losses


@exercise(rel=0.005, then="The assumption moves R by more than its standard error.")
def exercise_13_3() -> Answers:
    """The price of an assumption."""
    yield RIGHT, fitted(20).values["R"]
    yield "That is the fit with 10 founders.", fitted().values["R"]


@exercise(then="By then 80% have died out, and the one look has 65% of the information of endless watching.")
def exercise_13_4() -> Answers:
    """A single look."""
    yield RIGHT, optimize.brentq(lambda x: 2 * -math.expm1(-x) - x, 1, 2)
    yield "Half have died out by then, but ∂P/∂ln r matters too.", math.log(2)


@exercise(rel=0.05, then="It is good to know that before the jars are bought.")
def exercise_13_5() -> Answers:
    """How many jars?"""
    jars = 60 * _new_covariance(1.0, 3)[1, 1] / 0.01**2
    yield RIGHT, jars
    yield "The error falls only as 1/√M.", math.sqrt(60 * jars)
