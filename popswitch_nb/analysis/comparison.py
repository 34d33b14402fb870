"""Every method's answer to one problem, side by side."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from .. import exact, simulate, theory
from .._support import Refusal, exponential, number
from ..environment import Environment, Forcing, Tabulated, forcing_of
from ..model import BirthDeath, Kinetics, Model
from ..simulate.sampler import Budget
from ..simulate.streams import Seed, checked_seed
from ..theory.adiabatic import has_saddle_point, rate_history
from ..theory.common import require_no_noise, require_periodic
from ..theory.conditions import Condition, Conditions, at_most
from ..theory.formulas import ClosedForms, rates_and_forcing
from ..theory.times import corrected_time
from .table import Table

_SECONDS = 50  # of one core, for the simulation


class _Entry(NamedTuple):
    """A row of the table, before it is worked out."""

    name: str
    answer: Callable[[], Any]
    condition: Callable[[float], Iterable[Condition]] = lambda _: [Condition("always", holds=True)]
    note: str = ""


def compare(
    model: Model, env: Environment | None = None, *, t: float | None = None, seed: Seed = None
) -> pd.DataFrame:
    """A table of every method that applies: the mean time, or ΔP for a change that happens once.

    Parameters
    ----------
    t
        Compare the probability of having switched by this time instead. It has a meaning in every
        environment, one with unrelated periods included.

    Returns
    -------
    pandas.DataFrame
        A row for each method, with its `value` (and `stderr`, for the simulation to 5%), its `ratio` to
        exact, its `condition` of validity with the numbers filled in, and whether that `holds`. The
        conditions are rules of thumb for a factor of three, and never look at the exact answer. A method
        that is undefined here has its value missing and the reason in its `note`. With several species
        the theory gives the action and no time, so that too is in its `note`. `attrs` has the "quantity",
        the "seed" and the package's "version".
    """
    forcing, seed = forcing_of(env), checked_seed(seed)
    Kinetics(model, forcing.influences)
    if isinstance(model, BirthDeath):
        rates_and_forcing(model, env)  # a negative rate is an error, and not a table of notes
    if t is not None:
        t = number("t", t, above=0)
        quantity, methods = f"probability of a switch by t={t:g}", _for_a_time(model, env, t, seed)
    elif env is not None and forcing.passes:
        quantity, methods = "added probability", _for_a_change(model, env, seed)
    else:
        quantity, methods = "mean time", _for_mean_time(model, env, forcing, seed)
    rows = dict(_rows(methods))
    if forcing.unrelated and t is None and "value" not in rows["exact"]:
        rows["exact"]["note"] += " compare takes t= as well."
    columns = ["value", "stderr", "ratio", "condition", "holds", "note"]
    table = Table(list(rows.values()), index=pd.Index(rows, name="method"), columns=columns)
    table = table.astype({"value": float, "stderr": float, "holds": bool})
    table["ratio"] = table["value"] / (table["value"]["exact"] or math.nan)
    return table.described(quantity, seed=seed)


def _rows(methods: Iterator[_Entry]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each by its name. A reason is given once. Where the theory has no rows, one says why."""
    said: dict[str, str] = {}
    try:
        for method in methods:
            row = _filled(method)
            if row["note"] != method.note and said.setdefault(row["note"], method.name) != method.name:
                row["note"] = 'See "{}".'.format(said[row["note"]])
            yield method.name, row
    except Refusal as refusal:
        yield "WKB", {"condition": "", "holds": False, "note": str(refusal)}


def _filled(method: _Entry) -> dict[str, Any]:
    row: dict[str, Any] = {"condition": "", "holds": False, "note": method.note}
    try:
        answer = method.answer()
        row["value"], row["condition"] = float(answer), "cannot be judged"
        conditions = list(method.condition(row["value"]))
    except Refusal as refusal:
        return row | {"note": str(refusal)}
    if isinstance(answer, simulate.Estimate):
        row["stderr"], row["note"] = answer.stderr, answer.method
        if answer.stderr > 0.1 * abs(answer.value):
            conditions = [at_most("stderr/value", answer.stderr / (abs(answer.value) or 1e-300), 0.2)]
            row["note"] += f", stopped at {answer.events:.0e} events"
    shown = dict.fromkeys(each.text for each in conditions if each.always_shown or not each.holds)
    return row | {"condition": "; ".join(shown), "holds": all(each.holds for each in conditions)}


def _simulation(estimate: Callable[..., simulate.Estimate], *problem: Any, seed: int) -> _Entry:
    def within_budget() -> simulate.Estimate:
        try:
            with Budget(_SECONDS):
                return estimate(*problem, seed=seed)
        except simulate.EventLimitError as error:
            if math.isinf(error.estimate.stderr):
                raise Refusal(f"It needs over {_SECONDS} s of work; call ps.simulate itself.") from None
            return error.estimate

    return _Entry("simulation", within_budget)


def _theory_for(model: Model, env: Environment | None) -> Conditions:
    """The conditions, if the theory has a value."""
    if len(model.species) > 1:
        action = theory.action(model) if forcing_of(env).idle else theory.optimal_path(model, env).action
        raise Refusal(
            f"The action is {action:.4g}. It is only the exponent in the chance of a switch, exp(−action): "
            "a prefactor needs one species."
        )
    return Conditions(model, env, check=True)


def _for_mean_time(model: Model, env: Environment | None, forcing: Forcing, seed: int) -> Iterator[_Entry]:
    yield _Entry("exact", lambda: exact.mean_time(model, env))
    yield _simulation(simulate.mean_time, model, env, seed=seed)
    if env is not None and (forcing.constant or forcing.periodic):
        note = "exact, without the changes" if forcing.noises else "exact, without seasons"
        steady = partial(exact.mean_time, model, _at_mean(forcing))
        yield _Entry("constant at the mean φ", steady, lambda time: Conditions(model, env).unfelt(time), note)
    when = _theory_for(model, env)
    if env is None:
        note = "Eq. 10" if isinstance(when.barrier, ClosedForms) else "Eq. 10, for any model"
        yield _Entry("WKB", lambda: theory.mean_time(model, check=False), when.constant, note)
    else:
        require_periodic(when.forcing, "A formula for the mean time")
        yield from _for_seasons(model, env, when)


def _for_seasons(model: Model, env: Environment, when: Conditions) -> Iterator[_Entry]:
    def linear(averaged: bool = False) -> float:
        return corrected_time(when, when.change.least, log_factor=when.change.phase_spread if averaged else 0)

    def fast() -> float:
        return corrected_time(when, theory.fast_correction(model, env))

    def optimal() -> float:
        return corrected_time(when, when.least_action - when.S0, check=False)

    noisy, slow = bool(when.forcing.noises), partial(theory.adiabatic_mean_time, model, env, check=False)
    if noisy and when.forcing.constant:
        yield _Entry("weak noise", linear, when.linear, "linear theory")
        yield _Entry("slow noise", slow, when.slow, "Eq. 34")
        return
    note = "Eq. 32, with the prefactor of Eq. 10" + ", and weak noise" * noisy
    yield _Entry("linear", linear, when.linear_at_best_phase, note)
    note = "with weak noise" if noisy else "not in the paper"
    yield _Entry("linear, phase-averaged", partial(linear, averaged=True), when.linear, note)
    yield _Entry("adiabatic", slow, when.slow, "Eq. 34" + ", and slow noise" * noisy)
    if has_saddle_point(when.forcing):
        peak = partial(theory.saddle_point_mean_time, model, env, check=False)
        note = "Eq. 36" if when.forcing.signal(0).amplitude else "Eq. 39"
        yield _Entry("adiabatic, saddle point", peak, when.peaked, note)
    if not noisy:
        yield _Entry("fast drive", fast, when.fast, "not in the paper")
        note = "the right exponent, with the prefactor of Eq. 10"
        yield _Entry("optimal path", optimal, when.optimal, note)


def _for_a_change(model: Model, env: Environment, seed: int) -> Iterator[_Entry]:
    def probability(action: float) -> float:
        if action < 0:
            raise Refusal(f"The action comes out negative ({action:.3g}): the change is too strong for this.")
        return exponential(-when.N * action, "The added probability", "the action")

    def linear() -> float:
        return probability(when.S0 + when.change.least)

    def bifurcation() -> float:
        return probability(theory.bifurcation_action(model, env))

    yield _Entry("exact", lambda: exact.added_probability(model, env))
    yield _simulation(simulate.added_probability, model, env, seed=seed)
    when = _theory_for(model, env)
    require_no_noise(when.forcing, "Eq. 15")
    bare = partial(theory.added_probability, model, env, check=False)
    yield _Entry("optimal path", bare, when.exponent_only, "Eq. 15, exponent only")
    note = "the prefactor of linear theory; not in the paper"
    yield _Entry("optimal path, with prefactor", when.added_probability, when.brief_change, note)
    yield _Entry("linear", linear, when.exponent_only, "exponent only")
    if isinstance(when.barrier, ClosedForms) and (when.forcing.signal(0).levels != 0).sum() == 1:
        yield _Entry("bifurcation limit", bifurcation, when.near_bifurcation, "Eq. 25, exponent only")


def _for_a_time(model: Model, env: Environment | None, t: float, seed: int) -> Iterator[_Entry]:
    yield _Entry("exact", lambda: exact.probability(model, env, t=[t])[0])
    yield _simulation(partial(simulate.probability, t=t), model, env, seed=seed)
    when = _theory_for(model, env)
    history = partial(rate_history, when.barrier, when.forcing, until=t)
    name, note = "adiabatic" if env else "WKB", "1 − exp(−∫rate dt), with the rate of Eq. 35"
    yield _Entry(name, lambda: -math.expm1(-history().expected), lambda _: when.slow_until(history()), note)


def _at_mean(forcing: Forcing) -> Environment | None:
    """The environment with each φ held at its mean."""
    held: list[Environment] = [
        Tabulated([0, 1], [phi, phi], period=None, after="hold", coupling=coupling, on=on)
        for (on, coupling), phi in zip(forcing.influences, forcing.mean, strict=True)
        if phi
    ]
    return sum(held[1:], held[0]) if held else None
