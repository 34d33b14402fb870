"""The one exception that means "this does not apply here"."""

import math
import sys


class Refusal(ValueError):
    """A well-formed question that this method cannot answer. The message names the cause and a way out.

    Only this is shown as a note in an explorer or a table. A malformed argument is a plain ValueError or a
    TypeError, and any other exception is a bug.
    """


class BeyondFloats(OverflowError, Refusal):
    """An answer whose logarithm is known, but which no float can hold."""


def exponential(log_value: float, what: str, remedy: str, hint: str = "") -> float:
    """exp(log_value), or an error in place of inf and 0."""
    if not math.log(sys.float_info.min) < log_value < math.log(sys.float_info.max):
        raise BeyondFloats(
            f"{what} is exp({log_value:.6g}), about 1e{log_value / math.log(10):.0f}, which is beyond the "
            f"range of a float; choose a smaller system, or use {remedy}.{hint}"
        )
    return math.exp(log_value)
