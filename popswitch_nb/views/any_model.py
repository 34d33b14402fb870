"""`explore`: sliders for any model, over whatever the engines can say of it.

The layers run in the order of their cost: runs first, then the rate equations, and last the master equation's
survival curve. Each is drawn as it comes, and one that refuses leaves the others standing.
"""

import contextlib
import functools
import math
import numbers
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import deterministic, exact, simulate, theory
from .._support import Floats, Ints, checks
from ..environment import Environment, forcing_of
from ..model import SWITCHED, Kinetics, Level, Model, Network, Verhulst
from ..simulate.sampler import Budget, affordable
from . import kit

_DISTRIBUTION, _SURVIVAL = 1, 2  # panels
_SHOWN, _COUNTED, _FEWEST = 3, 400, 20  # runs
_SECONDS = 1.0  # for one layer's runs
_TAIL = 1e-5  # the part of the peak's probability down to which a distribution is drawn
_COLOURS = ("simulation", "theory", "theory2", "theory3", "drive", "theory4", "deterministic")


def explore(model: Model, env: Environment | None = None, **ranges: Any) -> kit.Explorer:
    """Sliders for any model, over a few runs, the distribution and the survival curve.

    Each parameter of the model has a slider, and so have the size and the time scale of each part of the
    environment. `horizon` is the time up to which runs are shown, and at which the distribution is taken.
    The sliders and the runs appear first, and the exact curves follow. What an engine cannot answer is left
    out, with the reason. `numbers` has `mean_time`, and `probability`, that of a switch by the horizon; with
    outcomes, also `probability_NAME` for each.

    Two species are drawn in their plane, with the fixed points, the most likely way over the barrier, and the
    way back down. Of more species, the distribution leaves out those that cannot affect the switch.

    Parameters
    ----------
    model, env
        The problem at which the sliders start.
    **ranges
        A slider's ends, as in ``K=(90, 130)``, or its ends and step. Naming `start`, `threshold`, `phase`,
        `onset`, `period` or `levels` adds a slider for it. Where parts of a sum share an argument, they are
        numbered: `amplitude_1`, `amplitude_2`.
    """
    ends = bool(Kinetics(model, forcing_of(env).influences).goals)
    parts = [model, *(env._parts if env else ())]
    knobs, sliders = _knobs(parts, ranges), []
    for name, knob in knobs.items():
        span = ranges.get(name, _usual_range(knob, model))
        is_count = knob.argument in _COUNTS and not knob.usual
        sliders.append(_slider(name, knob.value, knob.meaning, span, whole=is_count))

    def environment(v: kit.Values) -> Any:
        first, *others = (_turned(parts, knobs, v, part) for part in range(1, len(parts)))
        return sum(others, first)

    t = _first_horizon(model, env)
    span = ranges.get(_HORIZON, (t / 100, t * 100))
    if (horizon := _slider(_HORIZON, t, "time shown", span)).low <= 0:
        raise ValueError(f"horizon={span!r} includes no time at all; choose low > 0.")
    horizon = _slider(_HORIZON, min(max(t, horizon.low), horizon.high), "time shown", span)

    species = _essential(model).species
    plane, earliest = len(species) == 2, horizon.value / 100
    title = "Distribution at the horizon"
    panels = [
        kit.Panel("t, time", _count(model.species), title="Runs", ylim=(0, None)),
        kit.Panel(_count(species[:1]), _count(species[1:]), title=title, width=1.4)
        if plane
        else kit.Panel(_count(species), "probability", title=title, ylim=(0, None)),
    ]
    slow: list[kit.Layer] = [_runs, _simulated_distribution, _rate_equation, _distribution]
    slow += [_ways_down, _way_over] * plane
    button: list[kit.Layer] = [lambda v: [kit.Caption(f"The seed is {v.seed}.")]]
    if ends:
        limits = (-0.03, 1.03)
        panels.append(kit.Panel("t, time", "survival", title="Not yet switched", xlog=True, ylim=limits))
        slow += [_probabilities, functools.partial(_survival, earliest)]
        button.append(functools.partial(_simulated_survival, earliest))
    return kit.Explorer(
        alt="A few runs against time, and the exact and the simulated distribution at their end"
        + ", in the plane of two species with its fixed points and the most likely escape" * plane
        + (", over the probability that a run has not yet switched." if ends else "."),
        controls=[*sliders, horizon],
        panels=panels,
        model=lambda v: _turned(parts, knobs, v, 0),
        env=environment if env else None,
        fast=_guides,
        slow=slow,
        button=button,
        pressed=True,
        follow=True,
        columns=2,
        size=(8.4, (4.2 if plane else 3.3) * (1 + ends) + 0.4 * (not ends)),
    )


def _count(species: tuple[str, ...]) -> str:
    return "count" if species[1:] else f"{species[0]}, count"


def _essential(model: Model) -> Model:
    """Without the species that cannot affect the switch, if there are more than a plane can show."""
    whole = Kinetics(model)
    less = whole.without_spectators()
    if not isinstance(model, Network) or len(whole.species) <= 2 or less is whole:
        return model
    reactions = []
    for own, change in zip(model.reactions, whole.changes[:, _columns(model, less.species)], strict=True):
        terms = list(zip(change, less.species, strict=True))
        left, right = (" + ".join(f"{abs(k)} {x}" for k, x in terms if k * sign > 0) for sign in (-1, 1))
        if change.any():
            reactions.append((f"{left} -> {right}", own.rate, own.burst))
    return model.replace(reactions=reactions, start=dict(zip(less.species, less.start.tolist(), strict=True)))


def _columns(model: Model, species: tuple[str, ...]) -> list[int]:
    return [model.species.index(name) for name in species]


# A slider for each parameter of the model and of its environment, and both at the sliders' values.

_HORIZON = "horizon"
_TAKEN = {"model", "env", "seed", _HORIZON}
_SHAPE = ("amplitude", "omega", "duration", "std", "correlation_time")
_ON_REQUEST = ("phase", "onset", "period", "levels", "start", "threshold")
_COUNTS = ("levels", "start", "threshold")
_SCALES = ("omega", "correlation_time")


class _Knob(NamedTuple):
    """An argument of a part of the problem. Part 0 is the model, and the others make up the environment."""

    part: int
    argument: str
    value: float
    meaning: str
    usual: bool


def _knobs(parts: Sequence[Any], ranges: Mapping[str, Any]) -> dict[str, _Knob]:
    """The usual knobs, and those that `ranges` asks for, by the names of their sliders."""
    knobs = [_Knob(0, name, value, "parameter", True) for name, value in parts[0].parameters.items()]
    knobs += [_Knob(0, name, getattr(parts[0], name), "count", False) for name in ("start", "threshold")]
    for i, part in enumerate(parts[1:], start=1):
        meaning = type(part).__name__ + (f" on {part.on}" if part.on else "")
        arguments = [name for name in (*_SHAPE, *_ON_REQUEST) if name in part._shown()]
        knobs += [_Knob(i, name, getattr(part, name), meaning, name in _SHAPE) for name in arguments]
    knobs = [knob for knob in knobs if isinstance(knob.value, numbers.Real) and math.isfinite(knob.value)]

    # A name that is used twice gains its part's number, and one that the explorer needs gains a _.
    uses, named = Counter(knob.argument for knob in knobs), {}
    for knob in knobs:
        name = f"{knob.argument}_{knob.part}" if knob.part and uses[knob.argument] > 1 else knob.argument
        while name in _TAKEN or name in named or name.startswith("_"):
            name = f"{name.lstrip('_') or 'parameter'}_"
        named[name] = knob
    for name, span in ranges.items():
        checks.require_among(name, [*named, _HORIZON], f"{name}={span!r} fits no parameter", TypeError)
    return {name: knob for name, knob in named.items() if knob.usual or name in ranges}


def _turned(parts: Sequence[Any], knobs: Mapping[str, _Knob], v: kit.Values, part: int) -> Any:
    """One part at the sliders' values."""
    changes = {}
    for name, knob in knobs.items():
        if knob.part == part and (value := getattr(v, name)) != knob.value:
            stays_whole = isinstance(knob.value, int) and value == int(value)
            changes[knob.argument] = int(value) if stays_whole else value
    try:
        return parts[part].replace(**changes) if changes else parts[part]
    except ValueError as error:  # a slider may well reach values at which there is no such model
        raise kit.Refusal(str(error)) from None


def _usual_range(knob: _Knob, model: Model) -> tuple[float, float]:
    x = knob.value
    if knob.part and knob.argument in _SCALES:
        return x / 10, x * 10
    if x == 0:
        return 0, 1
    if knob.part and knob.argument in ("amplitude", "std"):
        return min(0, 2 * x), max(0, 2 * x)
    if knob.argument == "f0" and isinstance(model, Verhulst):
        return x / 2, min(1.5 * x, max(x, 0.49))
    return min(x / 2, 1.5 * x), max(x / 2, 1.5 * x)


def _slider(name: str, value: float, meaning: str, span: Any, *, whole: bool = False) -> kit.Slider:
    """Round stops over `span`: (low, high), on a log scale if that is two decades, or (low, high, step)."""
    if isinstance(span, str | Mapping) or not hasattr(span, "__len__") or len(span) not in (2, 3):
        raise TypeError(f"{name}={span!r} is not a range; give {name}=(low, high) or (low, high, step).")
    low, high, *given = (checks.whole(name, x) if whole else checks.number(name, x) for x in span)
    if low >= high or (given and not (high - low) / 1000 <= given[0] <= high - low):
        raise ValueError(
            f"{name}={span!r} is not a range; choose low < high, and a step that gives 1 to 1,000 moves."
        )
    label = f"{name}, {meaning}"
    if not given and 0 < 100 * low <= high * (1 + 1e-9) and value > 0:
        return kit.Slider(name, value, label, low, high, log=True)
    step = given[0] if given else 10.0 ** math.floor(math.log10((high - low) / 20))
    return kit.Slider(name, value, label, low, high, step=max(1, round(step)) if whole else step)


# How long to watch a model of which nothing is known.

_RELAXATIONS, _PERIODS, _PILOTS = 50, 3, 16
_SCOUTING = 0.1  # seconds for the pilots, at which more than a hundred runs fit into a layer's


def _first_horizon(model: Model, env: Environment | None) -> float:
    """Long enough to see it relax and feel its environment, unless half of the runs are over before."""
    kinetics, forcing = Kinetics(model), forcing_of(env)
    rates = _relaxation_rates(kinetics)
    spans = [_RELAXATIONS / rates.min(), *(10 * noise.correlation_time for _, noise in forcing.noises)]
    spans += [_PERIODS * forcing.longest_period, 2 * forcing.eras()[-1].start]
    end, shortest = max(spans), 0.25 / rates.max()
    while end > shortest:
        with contextlib.suppress(kit.Refusal), Budget(seconds=_SCOUTING):
            t = np.geomspace(shortest, end, 100)
            counts = simulate.paths(model, env, t=t, runs=_PILOTS, seed=1).n.reshape(_PILOTS, len(t), -1)
            stuck = ~kinetics.firings(counts).any(axis=-1) & forcing.constant
            end = t[(kinetics.switched(counts) | stuck).mean(axis=0) >= 0.5].min(initial=end)
            break
        end /= 4
    return float(f"{end:.2g}")


def _relaxation_rates(kinetics: Kinetics) -> np.ndarray:
    """Those of the rate equations at the start, or where it has none, the rate at which counts turn over."""
    start = kinetics.start.astype(float)
    jacobian = kinetics.drift(start + np.eye(len(start))) - kinetics.drift(start)
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0)))
    turnover = float(np.nansum(kinetics.firings(start))) / max(start.sum(), 1.0)
    rates = rates[rates > 1e-6 * max(rates.max(), turnover)]
    return np.asarray(rates if rates.size else [turnover or 1.0])


# Counts against time.


def _guides(v: kit.Values) -> kit.Marks:
    kinetics = Kinetics(v.model)
    yield kit.Limits(x=(0, v.horizon))
    for name, goal in kinetics.goals.items():
        if isinstance(goal, Level):
            of = f" ({goal.species})" * (len(kinetics.species) > 1)
            yield kit.HLine(goal.height, label=("threshold" if name == SWITCHED else name) + of)
    if kinetics.goals:
        yield kit.VLine(v.horizon, label="horizon", panel=_SURVIVAL)


def _afforded(simulation: Callable[..., Any], v: kit.Values, most: int, fewest: int, **times: Any) -> Any:
    """A simulation of as many runs as there is time for."""
    run = functools.partial(simulation, v.model, v.env, seed=v.seed, **times)
    return affordable(lambda runs: run(runs=runs), seconds=_SECONDS, most=most, fewest=fewest)


def _paths(v: kit.Values, t: Floats, most: int, fewest: int) -> Ints:
    """n[run, time, species]."""
    found = _afforded(simulate.paths, v, most, fewest, t=t)
    return np.reshape(found.n, (-1, len(t), len(v.model.species)))


def _runs(v: kit.Values) -> kit.Marks:
    species, t = v.model.species, np.linspace(0, v.horizon, 401)
    n = _paths(v, t, min(_SHOWN, max(1, 4 // len(species))), fewest=1)
    over = np.cumsum(Kinetics(v.model).switched(n), axis=1) > 1
    y = np.moveaxis(np.where(over[..., None], np.nan, n), -1, 0)
    for name, counts in zip(species, y, strict=True):
        look, label = {"lw": 0.8, "alpha": 0.8, **_colour(v, name)}, name if species[1:] else "runs"
        yield kit.Line(t, counts, style="simulation", label=label, series=f"runs, {name}", look=look)
    if len(two := _columns(v.model, _essential(v.model).species)) == 2:
        look = {"lw": 0.6, "alpha": 0.5}
        yield kit.Line(*y[two], style="simulation", label="runs", panel=_DISTRIBUTION, look=look)


def _rate_equation(v: kit.Values) -> kit.Marks:
    t = np.linspace(0, v.horizon, 401)
    found = deterministic.trajectory(v.model, v.env, t=t)
    n = np.reshape(found if isinstance(v.model, Network) else found * v.model.N, (len(t), -1))
    how: dict[str, Any] = {"style": "deterministic", "label": "rate equation", "look": {"lw": 1.4}}
    for name, counts in zip(v.model.species, n.T, strict=True):
        yield kit.Line(t, counts, series=f"rate equation, {name}", fit=False, **how)


def _colour(v: kit.Values, name: str) -> dict[str, Any]:
    """Several species are told apart by colour, and a single one has the course's colours."""
    meaning = _COLOURS[v.model.species.index(name) % len(_COLOURS)]
    return {"color": kit.style(meaning)["color"]} if v.model.species[1:] else {}


# The distribution at the horizon.


def _simulated_distribution(v: kit.Values) -> kit.Marks:
    kinetics, species = Kinetics(v.model), _essential(v.model).species
    n = _paths(v, np.array([v.horizon]), _COUNTED, _FEWEST)[:, 0]
    outcome = kinetics.outcome(n)
    ended = ", ".join(f"{(outcome == i).sum()} {name}" for i, name in enumerate(kinetics.goals))
    rest = f": {ended} by the horizon, and the distribution is of the others" * bool(ended)
    yield kit.Caption(f"{len(n)} runs were simulated{rest}.")
    columns = n[outcome < 0].T[_columns(v.model, species)]
    where: dict[str, Any] = {"style": "simulation", "label": "simulation", "panel": _DISTRIBUTION}
    if len(species) == 2:
        yield kit.Points(*columns, series="simulated counts", look={"markersize": 1.5}, **where)
    elif columns.size:
        for name, counts in zip(species, columns, strict=True):
            width = np.ptp(counts) // 20 + 1
            edges = np.arange(counts.min(), counts.max() + width + 1, width) - 0.5
            heights = np.histogram(counts, edges, density=True)[0]
            look = {"facecolor": colour["color"], "alpha": 0.3} if (colour := _colour(v, name)) else {}
            where["label"] = name if look else "simulation"
            yield kit.Histogram(edges, heights, series=f"simulated distribution, {name}", look=look, **where)


def _distribution(v: kit.Values) -> kit.Marks:
    model = _essential(v.model)
    found = exact.distribution(model, v.env, t=v.horizon)
    n, p = found.n.reshape(-1, len(model.species)), found.p[0]
    if p.sum() < 1e-20:
        raise kit.Refusal("the distribution, since all runs have switched; choose an earlier horizon.")
    if len(model.species) == 2:
        yield _joint(n, p)
        return
    for name, counts in zip(model.species, n.T, strict=True):
        marginal = np.bincount(counts - counts.min(), p) / p.sum()
        first, last = np.flatnonzero(marginal > _TAIL * marginal.max())[[0, -1]]
        shown = np.arange(max(first - 1, 0), min(last + 2, len(marginal)))
        look, series = _colour(v, name), f"exact distribution, {name}"
        where: dict[str, Any] = {"label": name if look else "exact", "panel": _DISTRIBUTION, "look": look}
        yield kit.Line(counts.min() + shown, marginal[shown], style="exact", series=series, **where)


# The plane of two species.


def _joint(n: Ints, p: Floats) -> kit.HeatMap:
    kept = p > _TAIL * p.max()
    n, p = n[kept], p[kept] / p.max()
    low, high = np.maximum(n.min(axis=0) - 1, 0), n.max(axis=0) + 1
    z = np.full((high - low + 1)[::-1], np.nan)
    z[n[:, 1] - low[1], n[:, 0] - low[0]] = p
    x, y = (np.arange(a, b + 1) for a, b in zip(low, high, strict=True))
    scale: dict[str, Any] = {"zlim": (_TAIL, 1.0), "zlog": True, "colours": "Greys", "look": {"alpha": 0.6}}
    label = "exact probability / its peak"
    return kit.HeatMap(x, y, z, label=label, series="exact distribution", panel=_DISTRIBUTION, **scale)


def _ways_down(v: kit.Values) -> kit.Marks:
    """The fixed points, and the rate equations' way from each unstable one toward each stable one."""
    model: Any = _essential(v.model)
    where: dict[str, Any] = {"style": "deterministic", "panel": _DISTRIBUTION}
    rates = _relaxation_rates(Kinetics(model))
    t = np.geomspace(0.01 / rates.max(), _RELAXATIONS / rates.min(), 1000)
    for point in model.fixed_points:
        stable = any(point is each for each in model.stable_points)
        label = "stable" if stable else "unstable"
        yield kit.Points(*point, hollow=not stable, label=label, look={"clip_on": False}, **where)
        for bottom in () if stable else model.stable_points:
            top = dict(zip(model.species, point + 0.01 * (bottom - point), strict=True))
            down = deterministic.trajectory(model, t=t, q0=top)
            yield kit.Line(*down.T, label="way down", look={"lw": 1.2}, **where)
    if v.env is not None:
        yield kit.Caption("The fixed points and the ways between them are those of the constant environment.")


def _way_over(v: kit.Values) -> kit.Marks:
    model: Any = _essential(v.model)
    if not model.fixed_points[1:] and not Kinetics(model).goals:
        return  # there is nothing to escape to
    try:
        path = theory.escape_path(model)
    except kit.Refusal as refusal:
        raise kit.Refusal(f"the way over. {refusal}") from None
    yield kit.Line(*path.q.T, style="theory", label="way over", panel=_DISTRIBUTION)
    yield kit.Number("action", path.action, label="action of the way over")
    if Kinetics(model).switched(np.ceil(path.q[:-1])).any():
        yield kit.Caption("Runs switch before the end of the way over, so they need less than its action.")


# When runs switch.


def _probabilities(v: kit.Values) -> kit.Marks:
    found = exact.probability(v.model, v.env, t=v.horizon)
    yield kit.Number("probability", found, label="P(switched by the horizon)")
    if getattr(v.model, "outcomes", None):
        for name, chance in exact.outcomes(v.model, v.env, t=v.horizon)["probability"].items():
            yield kit.Number(f"probability_{name}", chance, label=f"P({name} by then)")


def _survival(earliest: float, v: kit.Values) -> kit.Marks:
    if isinstance(mean_time := _mean_time(v.model, v.env), float):
        yield kit.Number("mean_time", mean_time, label="exact mean time")
    t, survival = _curve(earliest, v, lambda t: exact.survival(v.model, v.env, t=t))
    yield kit.Line(t, survival, style="exact", label="exact", series="exact survival", panel=_SURVIVAL)
    if isinstance(mean_time, kit.Refusal):
        raise kit.Refusal(f"the mean time. {mean_time}")


def _simulated_survival(earliest: float, v: kit.Values) -> kit.Marks:
    def share(t: Floats) -> Any:
        return _afforded(simulate.first_passage, v, _COUNTED, _FEWEST, t_max=t[-1]).survival(t)

    how: dict[str, Any] = {"label": "simulation", "panel": _SURVIVAL, "look": {"lw": 4, "alpha": 0.6}}
    yield kit.Line(*_curve(earliest, v, share), style="simulation", series="simulated survival", **how)


def _curve(earliest: float, v: kit.Values, survival: Callable[[Floats], Any]) -> tuple[Floats, Any]:
    """From `earliest`, up to several mean times or, failing that, to the horizon."""

    def up_to(end: float) -> tuple[Floats, Any]:
        t = np.geomspace(min(earliest, end / 100), end, 120)
        return t, survival(t)

    if isinstance(mean_time := _mean_time(v.model, v.env), float):
        with contextlib.suppress(kit.Refusal):  # so far ahead, perhaps
            return up_to(6 * mean_time)
    return up_to(v.horizon)


@functools.lru_cache(1)  # both curves need it
def _mean_time(model: Model, env: Environment | None) -> float | kit.Refusal:
    try:
        return float(exact.mean_time(model, env))
    except kit.Refusal as refusal:
        return refusal
