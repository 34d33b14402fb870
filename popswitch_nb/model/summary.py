"""What holds of any model."""

import functools
import math

import numpy as np

from .._support import Refusal
from .birth_death import BirthDeath
from .network import Network

Model = BirthDeath | Network


def require_model(model: object) -> None:
    if not isinstance(model, BirthDeath | Network):
        raise TypeError(f"model={model!r} is not a model; give a Verhulst, a BirthDeath or a Network first.")


def checked_model(model: Model) -> Model:
    """The model, once it is known that its functions still return what they did."""
    require_model(model)
    for function in model._functions:
        function.require_unchanged()
    return model


@functools.lru_cache(maxsize=64)
def only_threshold(model: Model) -> int | float:
    """The count at which a model of one species switches, or inf; a refusal if one number cannot say it."""
    if isinstance(model, BirthDeath):
        return model.threshold
    others = "use ps.exact or ps.simulate"
    if len(model.species) > 1:
        raise Refusal(
            f"This formula is for one species, and the model has {', '.join(model.species)}; {others}. For "
            "several, theory.action and theory.optimal_path give the exponent, without a prefactor."
        )
    start = int(model._start[0])
    ends = [n for n in (_nearest_switched(model, start, way) for way in (-1, 1)) if n is not None]
    if len(ends) > 1:
        raise Refusal(
            f"This is for one way out, and a run can switch at {ends[0]} or at {ends[1]}; {others}."
        )
    return ends[0] if ends else math.inf


def _nearest_switched(model: Network, start: int, way: int) -> int | None:
    near, far = 0, start if way < 0 else 10**12
    while far > near:
        steps = np.unique(np.append(np.arange(1, 4096), np.geomspace(1, far - near, 200).round())) + near
        steps = steps[steps <= far].astype(np.int64)
        values = model._named((start + way * steps)[:, None])
        hits = np.flatnonzero(sum(goal(values) == 1 for goal in model._goals.values()))
        if not hits.size:
            break
        near, far = int(steps[hits[0] - 1]) if hits[0] else near, int(steps[hits[0]])
        if far == near + 1:
            return start + way * far
    return None
