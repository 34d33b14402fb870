"""The numbers that an analysis varies, and the model and the environment that they give each experiment."""

import copy
import dataclasses
import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support import Floats, nearest_name, number
from ..data.observed import Observed
from ..environment import Environment
from ..model import BirthDeath, Model, Network
from ..model.summary import checked_model
from ..model.thresholds import SWITCHED, Goal

Setting = tuple[Model, Environment | None]
Names = str | Iterable[str]


class Unknown(NamedTuple):
    """One number to be found."""

    label: str
    """Its name, or "K[2]" for the third experiment's own K."""
    name: str
    experiments: list[int]
    """Those in which it acts."""
    in_model: bool
    """Otherwise it is an argument of the environment."""


class Unknowns:
    """The free parameters of some experiments, as one vector θ."""

    def __init__(self, model: Model, data: Sequence[Observed], free: Names, separate: Names = ()) -> None:
        self.model = checked_model(model)
        self._given = [(with_known(model, each), each.env) for each in data]
        own, self.each = _listed(separate), list[Unknown]()
        for name in dict.fromkeys(_listed(free) + own):
            whole = _unknown(model, data, name)
            parts = [whole._replace(label=f"{name}[{k}]", experiments=[k]) for k in whole.experiments]
            self.each += parts if name in own else [whole]
        if not self.each:
            raise ValueError(f"free names no parameter; choose from {list(model.parameters)}.")
        self.labels = [each.label for each in self.each]
        self.start = np.array([self._first_value(each) for each in self.each], dtype=np.float64)

    def _first_value(self, unknown: Unknown) -> float:
        if unknown.in_model:
            return self.model.parameters[unknown.name]
        return dict(_arguments(self._given[unknown.experiments[0]][1]))[unknown.name]

    def settings(self, theta: Floats) -> list[Setting]:
        """The model and the environment of each experiment."""
        settings = []
        for k, (model, env) in enumerate(self._given):
            acting = [(x, y) for x, y in zip(self.each, theta.tolist(), strict=True) if k in x.experiments]
            arguments = {each.name: value for each, value in acting if not each.in_model}
            model = with_parameters(model, {each.name: value for each, value in acting if each.in_model})
            settings.append((model, env.replace(**arguments) if env and arguments else env))
        return settings

    def shared(self, theta: Floats) -> dict[str, float]:
        """The model's parameters that have one value for all experiments."""
        pairs = zip(self.each, theta.tolist(), strict=True)
        return {each.name: value for each, value in pairs if each.in_model and each.label == each.name}

    def limits(self, bounds: Mapping[str, Any] | None) -> tuple[Floats, Floats]:
        """The least and the greatest θ. A bound on K holds for each experiment's own K too."""
        low, high = np.full(len(self.each), -math.inf), np.full(len(self.each), math.inf)
        if not isinstance(bounds, Mapping | None):
            raise TypeError(f'bounds={bounds!r} names no parameter; write it as in {{"K": (10, 40)}}.')
        for name, pair in (bounds or {}).items():
            bounded = [name in (each.name, each.label) for each in self.each]
            if not any(bounded):
                raise ValueError(f"bounds has {name!r}, which is not free; choose from {self.labels}.")
            low[bounded], high[bounded] = checked_range(f"bounds[{name!r}]", pair)
        return low, high


def checked_range(name: str, pair: Any) -> tuple[float, float]:
    """A lower and an upper end, where None is no end."""
    try:
        low, high = (
            none if end is None else float(end) for end, none in zip(pair, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise TypeError(f"{name}={pair!r} is not a pair of numbers; write it as in (0, 3).") from None
    if not low < high:
        raise ValueError(f"{name}={pair!r} leaves no room; give the lower end first.")
    return low, high


def with_known(model: Model, experiment: Observed) -> Model:
    """The model with what is known to differ in this experiment."""
    changes = experiment.parameters | ({} if experiment.start is None else {"start": experiment.start})
    if experiment.start is not None and isinstance(model, BirthDeath):
        # A default threshold follows the start, and must not: it is that of the model without this start.
        changes["threshold"] = model.replace(**experiment.parameters).threshold
    return model.replace(**changes) if changes else model


def with_parameters(model: Model, values: Mapping[str, float]) -> Model:
    """The start and the threshold stay, or else an answer would jump whenever one of them did."""
    if not isinstance(model, Network):
        return model.replace(**values, start=model.start, threshold=model.threshold)
    held = {
        name: _Held(goal, model) for name, goal in model._goals.items() if values.keys() & set(goal.names)
    }
    if held:
        ends = {"outcomes": model.outcomes | held} if model.outcomes else {"threshold": held[SWITCHED]}
        return model.replace(**values, **ends)
    # `replace` would try all the functions again, which costs more than the solve of a small model.
    changed = copy.copy(model)
    vars(changed).pop("_points", None)
    vars(changed)["_parameters"] = model.parameters | {name: number(name, x) for name, x in values.items()}
    changed._check_at_start()
    return changed


def moves_only_the_threshold(model: Model, name: str) -> bool:
    if not isinstance(model, Network) or not any(name in goal.names for goal in model._goals.values()):
        return False
    return not any(name in each.names for each in (*model._rates, *model._bursts) if each)


class _Held:
    """A threshold that reads parameters, as a test of the species alone."""

    def __init__(self, goal: Goal, model: Network) -> None:
        self._goal, self._parameters = goal, model.parameters
        kind, species = inspect.Parameter.KEYWORD_ONLY, [x for x in goal.names if x in model.species]
        self.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in species])

    def __call__(self, **counts: Any) -> Any:
        return self._goal(self._parameters | counts)


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _arguments(env: Environment | None) -> list[tuple[str, float]]:
    """The real numbers that define an environment. In a sum a name may come twice."""
    parts: Any = env._parts if env else ()
    given = [(field.name, getattr(part, field.name)) for part in parts for field in dataclasses.fields(part)]
    return [(name, value) for name, value in given if isinstance(value, float)]


def _unknown(model: Model, data: Sequence[Observed], name: str) -> Unknown:
    arguments = [[own for own, _ in _arguments(each.env)] for each in data]
    having = [k for k, names in enumerate(arguments) if name in names]
    if any(names.count(name) + (name in model.parameters) > 1 for names in arguments):
        raise ValueError(
            f"free has {name!r}, which is ambiguous: the model and the parts of the environment have it more "
            "than once. Rename the model's parameter, or write a gain for one signal into the rate."
        )
    if having:
        return Unknown(name, name, having, in_model=False)
    if name not in model.parameters:
        known = list(dict.fromkeys(sum(arguments, list(model.parameters))))
        hint = " To fit the constants in its rates, write the model as a Network." * (
            type(model) is BirthDeath
        )
        raise ValueError(
            f"free has {name!r}, which is not a parameter; choose from {known}."
            f"{nearest_name(str(name), known)}{hint}"
        )
    if moves_only_the_threshold(model, name):
        raise ValueError(f"free has {name!r}, which only the threshold reads; the threshold stays fixed.")
    if not (open_in := [k for k, each in enumerate(data) if name not in each.parameters]):
        raise ValueError(f"free has {name!r}, but every experiment gives its value in parameters=.")
    return Unknown(name, name, open_in, in_model=True)
