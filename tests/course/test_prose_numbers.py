"""The numbers in the text of the notebooks are what the calculation gives, to the digits shown.

A claim is a piece of the text, with its numbers in «», and a function that computes them.
"""

import functools
import json
import math
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import popswitch_nb as ps
from popswitch_nb import Pulse, Verhulst, exact, theory
from popswitch_nb.course.checking import find
from popswitch_nb.course.lessons.lesson_13 import fitted

FOLDER = Path(__file__).parents[2] / "notebooks"
MODEL, FIG_3, FIG_4, FIG_6 = (
    Verhulst(200, 0.4),
    Verhulst(400, 0.42),
    Verhulst(3000, 0.48),
    Verhulst(250, 0.42),
)
EQ_B1 = functools.partial(theory.phase_averaged_mean_time, check=False)


@functools.cache
def prose(lesson):
    (path,) = FOLDER.glob(f"{lesson:0>2}_*.ipynb")
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def answer(number):
    return lambda: find(number).right()


def seasons(epsilon, omega, model=MODEL):
    return model, model.sinusoid(epsilon=epsilon, omega=omega)


def switched(N, epsilon, omega):
    return 100 * exact.probability(*seasons(epsilon, omega, Verhulst(N, 0.42)), t=400)


def marsh(ponds):
    return ps.BirthDeath(ponds, lambda q: 3.2 * q * (1 - q) * ponds / 300, lambda q: q)


def tipping_time(F, model=MODEL):
    return theory.critical_duration(model, amplitude=F)


def over_eq_10(model):
    return exact.mean_time(model) / theory.mean_time(model.replace(threshold=100 * model.N), check=False)


def at_barrier(model):
    return model.replace(threshold=model.N * model.q2)


def over_linear(time, epsilon, model=MODEL, omega=0.4):
    problem = seasons(epsilon, omega, model)
    return time(*problem) / theory.linear_mean_time(*problem, check=False)


def bessel_excess(epsilon):
    return 100 * (over_linear(EQ_B1, epsilon) / over_linear(exact.mean_time, epsilon) - 1)


def over_eq_15(model, F, T):
    pulse = Pulse(amplitude=F, duration=T)
    return exact.added_probability(model, pulse) / theory.added_probability(model, pulse, check=False)


def exponent(F, T):
    return 3000 * theory.pulse_path(FIG_4, Pulse(amplitude=F, duration=T)).action


def slow_drop(epsilon):
    model = Verhulst(400, 0.4)
    return exact.log_mean_time(model) - exact.log_mean_time(*seasons(epsilon, 0.03 * model.delta, model))


def share_in_best_quarter():
    rates = theory.instantaneous_rate(*seasons(0.18, 1), t=np.radians(np.arange(360) + 0.5))
    return 100 * rates[45:135].sum() / rates.sum()


def drop(coupling):
    drive = FIG_6.sinusoid(epsilon=0.2, omega=1, coupling=coupling)
    return np.array(
        [theory.fast_correction(FIG_6, drive), exact.log_mean_time(FIG_6, drive) - exact.log_mean_time(FIG_6)]
    )


CLAIMS = [
    (0, "About «6»0% of the runs", lambda: switched(60, 0, 0.2) / 10),
    (0, "About «8»0% switch", lambda: switched(120, 0.2, 0.2) / 10),
    (0, "formula is «7»% low", lambda: 100 - 100 / over_eq_10(Verhulst(60, 0.42))),
    (0, "a factor of «18.5» from", answer("0.2")),
    (
        1,
        "from «2.2» lifetimes at $f_0 = 0.4$ to «7.1»",
        lambda: [1 / Verhulst(200, f).delta for f in (0.4, 0.49)],
    ),
    (
        1,
        "One that starts 0.001 above the barrier has only «15»",
        lambda: find("1.2").right(0.4, MODEL.q2 + 0.001),
    ),
    (1, "goes from «7.02» to «23.0»", lambda: [tipping_time(0.2), tipping_time(0.12)]),
    (1, "durations are «12.1» and «2.70»", lambda: [tipping_time(0.15), tipping_time(0.4)]),
    (1, "needs «363» birds or «216»", lambda: answer("1.3")()[:2]),
    (1, r"2N\delta = «179»", lambda: answer("1.3")()[2]),
    (1, r"\sqrt{2f_0} = «0.1056»", answer("1.4")),
    (1, r"A^2/4\delta = «0.00298»", answer("1.5")),
    (1, r"boundary is at $\varepsilon = «0.444»$", answer("1.6")),
    (2, "Eq. 9 gives «0.0457»", lambda: theory.action(FIG_3)),
    (2, r"so $N \approx «129»$", answer("2.3")),
    (2, "Each further «35» in $N$", lambda: math.log(10) / theory.action(MODEL)),
    (2, "the ratio is «0.53»", lambda: over_eq_10(at_barrier(MODEL))),
    (2, "The exact fraction is «0.83»", answer("2.4")),
    (2, "off by only «4»%", lambda: 100 * abs(over_eq_10(Verhulst(20, 0.4)) - 1)),
    (2, "is only «59»% of", lambda: 100 * over_eq_10(Verhulst(200, 0.495))),
    (2, "where $NS_0 = 1/«3»$", lambda: 1 / answer("2.5")()),
    (3, "gives «0.344» and «0.216»", lambda: answer("3.1")()[:2]),
    (3, "adds «3.65» times", lambda: answer("3.1")()[2]),
    (3, "no arc lasts longer than «4.12»", lambda: tipping_time(0.25, FIG_3)),
    (3, "$NS = «6.24»$, against «18.3»", lambda: [answer("3.2")(), 400 * theory.action(FIG_3)]),
    (
        3,
        "gives «5.01» for Fig. 4's short pulse, but «6.63»",
        lambda: [exponent(0.2 / 0.15, 0.15), exponent(0.02, 10)],
    ),
    (3, "so the factor is «5.1»", answer("3.5")),
    ("appendix", "There it is «0.31» for", lambda: over_eq_15(at_barrier(FIG_3), 0.25, 1.5)),
    (
        3,
        "this is «0.22», against the exact «0.19»",
        lambda: [find("3.6").right(3000, 0.2, 1), over_eq_15(FIG_4, 0.2 / 0.15, 0.15)],
    ),
    (4, "comes «5.6» times sooner", lambda: exact.mean_time(MODEL) / exact.mean_time(*seasons(0.1, 0.4))),
    (4, "least at about «115»°", lambda: math.degrees(0.4 * theory.best_t0(*seasons(0.1, 0.4)))),
    (4, r"e^{«3.89»} \approx «49»", lambda: [math.log(answer("4.1")()), answer("4.1")()]),
    ("appendix", "rises from «1.01» to «4.17»", lambda: [over_linear(exact.mean_time, e) for e in (0, 0.2)]),
    (
        4,
        "it gives «4.03», against the exact «3.27»",
        lambda: [over_linear(f, 0.1) for f in (EQ_B1, exact.mean_time)],
    ),
    (4, "The exact one is «5.32»", lambda: over_linear(exact.mean_time, 0.02, Verhulst(2000, 0.4))),
    (4, "grows by a factor of «1.75»", lambda: slow_drop(0.2) / slow_drop(0.1)),
    (4, r"It gives $\Delta S = «-0.0349»$", answer("4.5")),
    (
        5,
        "within «6»% of the truth",
        lambda: (
            100 - 100 * theory.adiabatic_mean_time(*seasons(0.1, 0.02)) / exact.mean_time(*seasons(0.1, 0.02))
        ),
    ),
    (5, "holds «97»% of the switches", share_in_best_quarter),
    (5, "exponents are «5.83» and «22.4»", answer("5.1")),
    (
        5,
        "$2b = «12.1»$ and the true rise is «16.6»",
        lambda: [2 * ps.views.laplace_peak(epsilon=0.1).numbers["sharpness"], np.ptp(answer("5.1")())],
    ),
    (5, r"\tau = «1.07» \times 10^5", lambda: answer("5.3")() / 1e5),
    (
        5,
        "between «246» and «203»",
        lambda: [1 / exact.rate(*seasons(0.24, 0.02)), exact.mean_time(*seasons(0.24, 0.02))],
    ),
    (5, r"\pi/\omega = «157»", answer("5.4")),
    (5, "frequencies are «0.102» and «0.036»", answer("5.5")),
    (
        "appendix",
        "«7»% too high at 0.05, and «41»% too high",
        lambda: [bessel_excess(0.05), bessel_excess(0.2)],
    ),
    (7, r"it is $\varepsilon = «0.0128»$", answer("7.1")),
    (7, "and is «1.33» at", lambda: (drop("additive") / drop("multiplicative"))[0]),
    (7, "the exact ratio is «1.34»", lambda: (drop("additive") / drop("multiplicative"))[1]),
    (7, r"It is $\varepsilon = «0.79»$", answer("7.3")),
    (7, "The master equation gives «0.00551»", answer("7.5")),
    (8, r"mean time is $«1.5»\times10^6$", lambda: answer("8.1")() / 1e6),
    (8, r"its frogs for $«9»\times10^{60}$", lambda: exact.mean_time(marsh(300)) / 1e60),
    (8, r"$300/3.2 \approx «94»$ ponds are empty", lambda: 200 * (1 - marsh(200).stable_points[0])),
    (8, r"off state goes at $\phi = «0.273»$", lambda: answer("8.3")()[0]),
    (8, "so the ratio is «1.57»", answer("8.6")),
    (11, "The twin has $f_0 = «0.4786»$", answer("11.3")),
    (11, "meet at $N = «166»$ and $f_0 = «0.410»$", answer("11.5")),
    (11, r"a leak of $«0.129» \pm", answer("11.6")),
    (13, r"$d = «0.36» \pm «0.05»$ a day, and $R = «1.22» \pm «0.02»$", lambda: fitted().table.values[:, :2]),
    (13, "It expects «10.5», and", answer("13.2")),
    (13, "$R$ falls to «1.185»", answer("13.3")),
    (13, "rises by «7.7»", lambda: fitted(20).log_likelihood - fitted().log_likelihood),
    (
        13,
        "expects «1.4» such losses",
        lambda: 28 * (1 - np.divide(*exact.survival(fitted().model, t=[416, 56]))),
    ),
    (13, "greatest at $x = «1.59»$", answer("13.4")),
    (
        13,
        "falls from 0.047 to «0.022»",
        lambda: ps.views.next_experiment(food=0.05, founders=60).numbers["d_error"],
    ),
    (13, "falls from 0.025 to «0.019»", lambda: ps.views.next_experiment(founders=10).numbers["R_error"]),
]


@pytest.mark.parametrize(
    ("lesson", "claim", "compute"), CLAIMS, ids=[f"{k}-{i}" for i, (k, *_) in enumerate(CLAIMS)]
)
def test_a_number_in_the_text_is_the_computed_one(lesson, claim, compute):
    assert re.sub("[«»]", "", claim) in prose(lesson), "the text has changed; change the claim with it"
    for shown, value in zip(re.findall("«(.*?)»", claim), np.ravel(compute()), strict=True):
        last_digit = 10.0 ** Decimal(shown).as_tuple().exponent
        assert value == pytest.approx(float(shown), abs=0.55 * last_digit), claim


def test_a_pulse_that_changes_both_rates_by_one_fraction_helps_more_through_deaths():
    births, deaths = (
        Pulse(amplitude=0.42 * 0.5, duration=1),
        Pulse(amplitude=0.5, duration=1, coupling="multiplicative"),
    )
    assert exact.added_probability(FIG_3, deaths) > exact.added_probability(FIG_3, births)
