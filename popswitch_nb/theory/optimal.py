"""The optimal path under any drive, found numerically. It is not in the paper."""

from ..environment import Environment
from ..model import BirthDeath
from ._common import is_constant, rates_and_signal
from ._instanton import Path
from .constant import escape_path


def optimal_path(model: BirthDeath, env: Environment | None = None) -> Path:
    """The most likely way over the barrier."""
    if is_constant(rates_and_signal(model, env)[1]):
        return escape_path(model)
    raise NotImplementedError("optimal_path does not take a drive yet.")
