"""The check of the notebook 00_start_here."""

from ...model import Verhulst
from ..answers import Exercise, NumberAnswer


def _model() -> Verhulst:
    return Verhulst(60, 0.42)


EXERCISES: dict[str, Exercise] = {
    "0.1": NumberAnswer(
        right=lambda: _model().N * _model().q2,
        mistakes={
            "That is the density q = n/N. How many individuals does it stand for?": lambda: _model().q2,
            "That is where the population rests. The barrier is higher.": lambda: _model().N * _model().q1,
        },
        then="Every check in the course works like this one.",
    ),
}
