"""Problems on which the error bars of the estimates are judged, by the tests and by the benchmark."""

import functools
import math
from typing import NamedTuple
from unittest import mock

import networks
import numpy as np

import popswitch_nb as ps
from popswitch_nb.chain import build_chain
from popswitch_nb.simulate.guided import strategy
from popswitch_nb.simulate.guided.mean_time import plan_mean_time
from popswitch_nb.simulate.guided.probabilities import plan_added_probability, plan_probability
from popswitch_nb.simulate.sampler import Sampler


class Case(NamedTuple):
    question: str
    model: object
    env: object = None
    t: float | None = None
    reference: float | None = None

    @property
    def options(self):
        return {} if self.t is None else {"t": self.t}

    def exact(self):
        return self.reference or float(getattr(ps.exact, self.question)(self.model, self.env, **self.options))

    def estimate(self, **options):
        return getattr(ps.simulate, self.question)(self.model, self.env, **self.options, **options)


def paper_case(shape, coupling, N):
    model = ps.Verhulst(N, 0.36)
    if shape == "pulse":
        return Case("added_probability", model, ps.Pulse(amplitude=0.3, duration=1.5, coupling=coupling))
    return Case("mean_time", model, getattr(model, shape)(epsilon=0.3, omega=0.6, coupling=coupling))


def network_case(name):
    row = networks.ROWS[name]
    question = "mean_time" if "mean_time" in row else "probability"
    return Case(question, *networks.problem(name), row.get("t"), row[question])


def two_wells(N):
    """Stable at q = 0.5 and 1.5, with the threshold past the second barrier."""
    return ps.BirthDeath(
        N,
        lambda q: 1 + 0.3 * np.sin(2 * np.pi * np.minimum(q, 2.4)),
        lambda q: 1.0 * (q > 0),
        start=N // 2,
        threshold=int(2.4 * N),
    )


def logistic(N, R):
    return ps.BirthDeath(N, lambda q: R * q * (1 - q), lambda q: q)


PAPER = {
    f"{shape}, {coupling}, {regime}": paper_case(shape, coupling, N)
    for shape in ("pulse", "sinusoid", "square_wave")
    for coupling in ("additive", "multiplicative")
    for regime, N in {"common": 15, "between": 60, "rare": 150}.items()
}
# Nearly all runs switch early, and a few survivors carry the mean.
SURVIVORS = {
    "survivors of a pulse": Case("mean_time", ps.Verhulst(75, 0.4), ps.Pulse(amplitude=0.4, duration=7)),
    "survivors of a cull": Case(
        "mean_time", logistic(50, 2), ps.Pulse(amplitude=-2, duration=7, coupling="multiplicative")
    ),
    "survivors of a season": Case(
        "mean_time", ps.Verhulst(50, 0.4), ps.SquareWave(amplitude=0.2, omega=1e-4, phase=math.pi - 0.0028)
    ),
}
_FIG_5, _GENTLE = ps.Sinusoid(amplitude=0.04, omega=0.4), ps.Sinusoid(amplitude=0.05, omega=1)
OTHERS = {
    "N = 1600": Case("mean_time", ps.Verhulst(1600, 0.4), _FIG_5),
    "a pulse at N = 2000": Case(
        "added_probability", ps.Verhulst(2000, 0.42), ps.Pulse(amplitude=0.25, duration=1.5)
    ),
    "extinction": Case(
        "mean_time", logistic(150, 1.6), ps.Sinusoid(amplitude=0.2, omega=0.5, coupling="multiplicative")
    ),
    "two wells": Case("mean_time", two_wells(60)),
    "two wells, driven": Case("mean_time", two_wells(110), _GENTLE),
    "a slow drive": Case("mean_time", ps.Verhulst(200, 0.4), _FIG_5.replace(omega=0.02)),
    "a probability of 1e-17": Case(
        "probability", ps.Verhulst(100, 0.2), ps.Sinusoid(amplitude=0.1, omega=1), 10
    ),
    "a late probability": Case("probability", ps.Verhulst(200, 0.4), _FIG_5, 1e6),
}
NETWORKS = {
    name: network_case(name)
    for name in (
        "bursty gene, on",
        "bursty gene, Hill constant driven",
        "nine levels of noise",
        "noise and seasons",
        "toggle switch",
        "waning immunity, seasons",
    )
}


def over_seeds(case, seeds, rel_error):
    """The estimates that `case.estimate` gives for these seeds. They share one plan and its guides."""
    planner = {"mean_time": plan_mean_time, "added_probability": plan_added_probability}.get(case.question)
    chain = build_chain(case.model, case.env, spectators=False)
    plan = (planner or plan_probability)(chain, **case.options, rel_error=rel_error)
    with mock.patch.object(strategy, "Guide", functools.cache(strategy.Guide)):
        return [plan.sample(Sampler(seed, 1, rel_error, 1e12, math.nan)) for seed in seeds]


def scores(case, seeds, rel_error):
    """Each seed's error in units of its own error bar, its ratio to exact, and the methods used."""
    found, exact = over_seeds(case, seeds, rel_error), case.exact()
    values, errors = np.array([(estimate.value, estimate.stderr) for estimate in found]).T
    return (values - exact) / errors, values / exact, {estimate.method for estimate in found}
