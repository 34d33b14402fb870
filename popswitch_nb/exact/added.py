"""The probability that a passing change adds to switching.

Let u be the undriven generator's slowest left eigenvector, r its rate, and φG the drive's part of the
generator. Only the drive changes exp(rt)·u·p, so ΔP = −∫ exp(rt) φ u·Gp dt. This needs neither a wait after
the change nor the subtraction of a baseline, which can be far larger than ΔP.
"""

import functools
import math

import numpy as np

from .._support import Refusal
from ..environment import Environment
from ..model import Model
from .equation import MasterEquation
from .eras import EraSteps
from .passes import Answer, Pass, Question, chain_until, solve_for_all_time
from .steady import Decay, Outlook, constant_rates

_QUESTION = "exact.added_probability"
_SMALLEST = 1e-250


def added_probability(model: Model, env: Environment) -> float:
    """The paper's ΔP: 1 − (survival with the change)/(survival without it), long after it.

    The runs start in the quasi-stationary distribution, so the onset does not matter. ΔP is negative for a
    change that pushes away from the threshold. Any noise acts both with the change and without it.
    """
    chain = chain_until(model, env)
    chain.drive.forcing.require_passing()
    chain.require_certain_switch(_QUESTION)
    if chain.drive.forcing.constant or not chain.table[1:].any():
        return 0.0
    slowest_mode = functools.cache(_slowest_mode)

    def one_pass(pass_: Pass, _: int) -> Answer:
        return _integrated(pass_, *slowest_mode(pass_.equation))

    at_once = chain.under(chain.drive.forcing.delayed(0.0))
    value = solve_for_all_time(Question(_QUESTION, one_pass, _SMALLEST), at_once).values.item()
    if not _SMALLEST < abs(value) < 1 / _SMALLEST:
        raise Refusal(
            f"The size of ΔP is outside {_SMALLEST:g} to {1 / _SMALLEST:g}, the range in which it can be "
            "computed; choose a smaller system, or use ps.theory for its exponent."
        )
    return min(value, 1.0)


def _slowest_mode(equation: MasterEquation) -> tuple[Decay, Outlook]:
    rates = constant_rates(equation.generator, equation.chain.drive.undriven)
    decay = rates.decay()
    return decay, rates.outlook(decay)


def _integrated(pass_: Pass, decay: Decay, outlook: Outlook) -> Answer:
    """ΔP, from the integral over the change or, if it is large, from the survivors at its end."""
    runs, rate = pass_.equation.shaped(decay.log_p), math.exp(decay.log_rate)
    added = driven = 0.0
    *eras, last = pass_.equation.chain.drive.forcing.eras()
    for era in eras:
        if era.forcing.constant:
            runs = EraSteps(pass_, era).cross(runs, era.duration)
            continue
        for mesh in EraSteps(pass_, era).all_meshes():
            after, sweep = pass_.equation.step(runs, mesh, observed=outlook.drops(runs.log_scale))
            t = era.start + mesh.t[:, None] + mesh.h[:, None] * mesh.scheme.times
            log_kept = runs.past.log_kept + np.append(0.0, sweep.log_kept[:-1])[:, None]
            # Where the cap bites, ΔP is far from 0, and the sum is not used.
            integrand = sweep.readings * np.exp(np.minimum(rate * t + log_kept, 100))
            runs, added = after, added + mesh.h @ integrand @ mesh.scheme.quadrature[0]
        driven += era.duration
    log_ratio = rate * last.start + runs.past.log_kept + runs.log_average(outlook.log_u)
    if abs(log_ratio) > 0.1:  # a large ΔP has no baseline to fear, and this form of it stays below 1
        added = -math.expm1(min(log_ratio, 600))
    elif outlook.rounding * driven > 1e-4 * abs(added):
        raise Refusal(
            f"{_QUESTION}: ΔP is lost in rounding, as it is when the effects of a change cancel, or with "
            "several very deep wells; choose a stronger change or a smaller system."
        )
    return Answer(np.array([[added]]))
