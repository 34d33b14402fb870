"""The mean times and the added probability: the formulas that have a prefactor, and so need one species.

Each is an approximation, and is checked against its condition in conditions.py, as the rows of `compare` are.
"""

import re
import traceback
import warnings
from collections.abc import Callable

from .._support import Refusal, exponential, warn_caller
from ..environment import Environment, Pulse
from ..model import Model
from .adiabatic import log_average_rate, log_saddle_point_rate
from .common import OTHER_ENGINES, require_periodic
from .conditions import Checks, Conditions
from .formulas import ClosedForms


def mean_time(model: Model, *, check: bool = True) -> float:
    """The mean time to switch in a constant environment, with its prefactor. It needs N·S₀ ≫ 1.

    With D = ½·Σ jump²·rate and k = |d(drift)/dq|, at the stable point (1) and the barrier (2),

        τ = 2π·√(D₂ / (D₁k₁k₂))·exp(N·S₀ − ∫b dp).

    This is Escudero and Kamenev's result, and Eq. 10 for the Verhulst model. With G = H/(eᵖ − 1), the last
    term has b = (1 + G″/G′)/2 along the escape path. It is 0 for single steps, where D is the birth rate.

    If the barrier is extinction itself, with single steps, and R is the ratio of births to deaths as q → 0,

        τ = √(2πR / (ND₁k₁))·exp(N·S₀) / (R − 1).

    With larger steps, or rates that are not in proportion to n for the last few individuals, WKB is matched
    to a recursion over the low counts instead.

    Parameters
    ----------
    check
        Warn if a condition of the formula fails, and name it as `compare` does; a loop is told of each
        condition once. Refuse if the threshold comes before the barrier, or if a drive's correction has used
        up the barrier. Under a drive the check finds the optimal path, which takes tens of milliseconds.
        `False` gives the bare formula, to draw it where it does not hold.
    """
    log_time = log_mean_time(model, check=check)
    return exponential(log_time, "The mean time", "theory.log_mean_time", model._units_hint)


def log_mean_time(model: Model, *, check: bool = True) -> float:
    """The logarithm of `mean_time`, which never overflows."""
    when = Conditions(model, None, check)
    return _checked("mean_time", when.barrier.log_mean_time, when.constant, check)


def linear_mean_time(model: Model, env: Environment | None, *, check: bool = True) -> float:
    """τ₀·exp(N·ΔS): Eq. 10 with the change in the action of Eq. 32, and no fitted factor.

    Only its exponent is right; `phase_averaged_mean_time` has the prefactor too. Under noise alone the two
    agree, and are the limit of weak noise.

    `check` is as for `mean_time`.
    """
    when = Conditions(model, env, check)
    require_periodic(when.forcing, "linear_mean_time")
    time = corrected_time(when, when.change.least, check)
    return _checked("linear_mean_time", time, when.linear_at_best_phase, check)


def phase_averaged_mean_time(model: Model, env: Environment | None, *, check: bool = True) -> float:
    """Linear theory with its prefactor, τ₀/⟨exp(−N·ΔS(t₀))⟩, averaged over t₀. It is not in the paper.

    Escapes happen at every phase, and not only at the best one. For a sinusoid the average is the Bessel
    function I₀(N·|ΔS|).

    `check` is as for `mean_time`.
    """
    when = Conditions(model, env, check)
    require_periodic(when.forcing, "phase_averaged_mean_time")
    time = corrected_time(when, when.change.least, check, when.change.phase_spread)
    return _checked("phase_averaged_mean_time", time, when.linear, check)


def adiabatic_mean_time(model: Model, env: Environment | None, *, check: bool = True) -> float:
    """The inverse of `instantaneous_rate` averaged over a period (Eq. 34), for any waveform and model.

    It needs ω ≪ δ, an amplitude below the critical one, and a mean time of many periods. Noise is
    averaged over its levels. That is the limit of slow noise, if it still flips many times before a switch.

    `check` is as for `mean_time`.
    """
    when = Conditions(model, env, check)
    require_periodic(when.forcing, "adiabatic_mean_time")
    if when.forcing.idle:
        return mean_time(model, check=check)
    log_time = -log_average_rate(when.barrier, when.forcing)
    time = exponential(log_time, "The mean time", "theory.adiabatic_action")
    return _checked("adiabatic_mean_time", time, when.slow, check)


def saddle_point_mean_time(model: Model, env: Environment, *, check: bool = True) -> float:
    """Eq. 34 from the most favourable moment alone, where the rate is r* and the action S*.

    For a square wave the mean rate is r*/2 (Eq. 39), and for any signal of two levels r* times the share
    of the better one. For a sinusoid of amplitude A it is r*/√(2π·N·A·|dS*/dφ|), which is Eq. 36 for the
    paper's drive.

    Both need N·A·|dS*/dφ| ≫ 1, and both fail near the critical amplitude, where r* falls to 0 though the true
    rate keeps rising.

    `check` is as for `mean_time`.
    """
    when = Conditions(model, env, check)
    log_time = -log_saddle_point_rate(when.barrier, when.forcing)
    time = exponential(log_time, "The mean time", "theory.adiabatic_action")
    return _checked("saddle_point_mean_time", time, when.peaked, check)


def added_probability(
    model: Model, env: Environment, *, prefactor: bool = False, check: bool = True
) -> float:
    """ΔP ≈ exp(−N·S), the probability of switching that a temporary change adds (Eq. 15).

    S comes from `pulse_path` in the paper's setting, and from `optimal_path` for any other model, coupling
    or once-only change. Only the exponent is right, and only where the change lowers the action by much
    more than 1/N: as the change vanishes this tends to exp(−N·S₀), and the true ΔP to 0.

    Parameters
    ----------
    prefactor
        Multiply by linear theory's prefactor, which is not in the paper. To first order an escape at t₀ has
        the rate exp(−N·ΔS(t₀))/τ₀, so the change adds ∫[exp(−N·ΔS(t₀)) − 1] dt₀/τ₀. The result has the
        true S in place of the first-order one, and is also right for a slight or an adverse change.
    check
        As for `mean_time`.
    """
    when = Conditions(model, env, check)
    if not when.forcing.passes or when.forcing.noises:
        raise Refusal(
            f"added_probability needs a change that happens once, not env={env!r}; give a Pulse or a "
            "Tabulated with period=None, or ask for a mean time."
        )
    if prefactor and when.forcing.idle:
        return 0.0
    if prefactor:
        return _checked("added_probability", when.added_probability(), when.brief_change, check)
    closed = isinstance(env, Pulse) and isinstance(when.barrier, ClosedForms) and env.amplitude > 0
    if not (closed or when.forcing.idle) and when.least_action > when.S0 * (1 - 1e-4):
        raise Refusal(
            "This change does not lower the action: it is too slight, or it pushes away from the "
            "threshold. Eq. 15 then says nothing; use prefactor=True, or exact.added_probability."
        )
    bare = exponential(-when.N * when.least_action, "The added probability", "theory.optimal_path")
    return _checked("added_probability", bare, when.exponent_only, check)


def corrected_time(when: Conditions, change: float, check: bool = True, log_factor: float = 0.0) -> float:
    """The constant environment's mean time, with this change in the action and this further factor."""
    if check and when.S0 + change <= 0:
        raise Refusal(
            f"The correction has used up the barrier: N·ΔS = {when.N * change:.3g}, against N·S₀ = "
            f"{when.N * when.S0:.3g}. The drive is too strong for this formula; use {OTHER_ENGINES}."
        )
    log_time = when.barrier.log_mean_time + when.N * change + log_factor
    return exponential(log_time, "The mean time", "theory.log_mean_time and the change in the action")


def _checked(formula: str, value: float, condition_at: Callable[[float], Checks], check: bool) -> float:
    """The value, after a warning of the failed conditions that the caller's line has not yet been told of.

    Python would not repeat a warning either, but these differ in their numbers. What was said is kept in
    Python's own registry, which a notebook clears before each cell, and holds for the present filters.
    """
    if not check:
        return value
    stack = traceback.walk_stack(None)
    frame, line = next(each for each in stack if "popswitch_nb." not in each[0].f_globals.get("__name__", ""))
    registry, place = frame.f_globals.setdefault("__warningregistry__", {}), (formula, frame.f_code, line)
    filters, said = registry.get(place, (None, set()))
    if filters is not warnings.filters:
        said = set()
    try:
        failed = [each.text for each in condition_at(value) if not each.holds]
    except Refusal as refusal:
        failed = [f"its condition cannot be judged: {refusal}"]
    news = {name: text for text in failed if (name := re.split(" = |: ", text)[0]) not in said}
    if news:
        warn_caller(
            f"{formula} is outside its condition: {'; '.join(news.values())}. Use {OTHER_ENGINES}; "
            "check=False gives the formula without this warning."
        )
    registry[place] = warnings.filters, said | news.keys()
    return value
