"""The numbers that an analysis varies, and the model and the environment that they give each experiment."""

import dataclasses
import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._support import Floats, nearest_name
from ..data.observed import Observed
from ..environment import Environment
from ..model import SWITCHED, BirthDeath, Goal, Kinetics, Model, Network

Setting = tuple[Model, Environment | None]
Names = str | Iterable[str]


class Unknowns:
    """The free parameters of some experiments, as one vector θ.

    Attributes
    ----------
    labels
        The names in θ's order, in which "K[2]" is the third experiment's own K.
    start, low, high
        The first guess, and the bounds.
    """

    def __init__(
        self, model: Model, data: Sequence[Observed], free: Names, separate: Names = (), bounds: Any = None
    ) -> None:
        Kinetics(model)  # refuses a function that has changed, which `replace` would take as it is now
        self.model, self.separate = model, _listed(separate)
        self._given = [(with_known(model, each), each.env) for each in data]
        self._places: list[dict[str, int]] = [{} for _ in data]
        """For each experiment, the place in θ of each name that acts in it."""
        first_guess: dict[str, float] = {}
        for name in dict.fromkeys(_listed(free) + self.separate):
            for k in _experiments_with(name, model, data):
                label = f"{name}[{k}]" if name in self.separate else name
                first_guess.setdefault(label, dict(_arguments(data[k].env), **model.parameters)[name])
                self._places[k][name] = list(first_guess).index(label)
        if not first_guess:
            raise ValueError(f"free names no parameter; choose from {list(model.parameters)}.")
        self.labels, self.start = list(first_guess), np.array(list(first_guess.values()), np.float64)

        if not isinstance(bounds, Mapping | None):
            raise TypeError(f'bounds={bounds!r} names no parameter; write it as in {{"K": (10, 40)}}.')
        self.low, self.high = np.full(len(self.labels), -math.inf), np.full(len(self.labels), math.inf)
        for name, pair in (bounds or {}).items():
            # A bound on K holds for each experiment's own K too.
            bounded = [name in (label, label.partition("[")[0]) for label in self.labels]
            if not any(bounded):
                raise ValueError(f"bounds has {name!r}, which is not free; choose from {self.labels}.")
            self.low[bounded], self.high[bounded] = checked_range(f"bounds[{name!r}]", pair)

    def bounded(self, theta: Floats) -> Floats:
        """θ itself, if the bounds allow it. They raise as a model's own limits do."""
        for i in np.flatnonzero((theta < self.low) | (theta > self.high)):
            raise ValueError(f"{self.labels[i]} would leave its bounds.")
        return theta

    def settings(self, theta: Floats) -> list[Setting]:
        """The model and the environment of each experiment, also past a bound, where a slope may look."""
        settings = []
        for (model, env), places in zip(self._given, self._places, strict=True):
            values = {name: float(theta[i]) for name, i in places.items()}
            arguments = {name: values.pop(name) for name in places if name not in model.parameters}
            changed = env.replace(**arguments) if env and arguments else env
            settings.append((with_parameters(model, values), changed))
        return settings

    def shared(self, theta: Floats) -> dict[str, float]:
        """The model's parameters that have one value for all experiments."""
        return {name: float(theta[i]) for i, name in enumerate(self.labels) if name in self.model.parameters}


def checked_range(name: str, pair: Any) -> tuple[float, float]:
    """A lower and an upper end, where None is no end."""
    try:
        low, high = pair
        low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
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
    held = {name: _Held(x, model) for name, x in model._goals.items() if values.keys() & x.names}
    if model.outcomes:
        return model.replace(**values, outcomes=model.outcomes | held)
    return model.replace(**values, threshold=held.get(SWITCHED, model.threshold))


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


def _experiments_with(name: str, model: Model, data: Sequence[Observed]) -> list[int]:
    """Those in which a free name acts, as a parameter of the model or as an argument of the environment."""
    arguments = [[own for own, _ in _arguments(each.env)] for each in data]
    if any(names.count(name) + (name in model.parameters) > 1 for names in arguments):
        raise ValueError(
            f"free has {name!r}, which is ambiguous: the model and the parts of the environment have it more "
            "than once. Rename the model's parameter, or write a gain for one signal into the rate."
        )
    if having := [k for k, names in enumerate(arguments) if name in names]:
        return having
    if name not in model.parameters:
        known = list(dict.fromkeys(sum(arguments, list(model.parameters))))
        hint = nearest_name(str(name), known)
        if type(model) is BirthDeath:
            hint += " To fit the constants in its rates, write the model as a Network."
        raise ValueError(f"free has {name!r}, which is not a parameter; choose from {known}.{hint}")
    if moves_only_the_threshold(model, name):
        raise ValueError(f"free has {name!r}, which only the threshold reads; the threshold stays fixed.")
    if not (open_in := [k for k, each in enumerate(data) if name not in each.parameters]):
        raise ValueError(f"free has {name!r}, but every experiment gives its value in parameters=.")
    return open_in
