"""Argument checks whose errors name the argument, its value and what is allowed."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .records import Floats, Ints
from .refusal import Refusal

MAX_OUTPUT_BYTES = 2 * 1024**3


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    allow_inf: bool = False,
) -> float:
    """Return `value` as a float within the given bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number; give one real number.")
    x = float(value)
    allowed, inside = "", math.isfinite(x) or (allow_inf and x > 0)
    if above is not None:
        allowed, inside = f" > {above:g}", inside and x > above
    if at_least is not None:
        allowed, inside = f" >= {at_least:g}", inside and x >= at_least
    if not inside:
        finite = "" if allow_inf else "a finite "
        raise ValueError(f"{name}={value} is out of range; choose {finite}{name}{allowed}.")
    return x


def nearest_whole(x: float) -> int | None:
    """The integer that `x` is but for rounding, as in 0.15 * 100; None if there is none."""
    return round(x) if abs(x - round(x)) <= 1e-12 * max(1.0, abs(x)) else None


def whole(name: str, value: Any, *, at_least: int = 0) -> int:
    """Return `value` as an int; 1e4 counts as one."""
    result = nearest_whole(number(name, value, at_least=at_least))
    if result is None:
        raise ValueError(f"{name}={value} is not a whole number; choose an integer {name} >= {at_least}.")
    return result


def finite_array(name: str, values: ArrayLike) -> Floats:
    """Return a copy of `values` as finite floats, of any shape."""
    try:
        given = np.asarray(values)
        if given.dtype.kind in "mMc":
            raise TypeError(f"its type is {given.dtype}")
        array = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers ({error}).") from None
    bad = np.flatnonzero(~np.isfinite(array))
    if bad.size:
        where = f"{name}[{bad[0]}]" if array.ndim else name
        raise ValueError(f"{where}={array.flat[bad[0]]} is not finite; {name} must hold finite numbers.")
    return array


def distinct_times(t: ArrayLike) -> tuple[Floats, Ints]:
    """Times in any order and shape: the distinct ones in ascending order, and which of these each one is."""
    given = finite_array("t", t)
    if not given.size:
        raise ValueError(f"t has shape {given.shape}; give one time or a non-empty list of times.")
    times, order = np.unique(given.ravel(), return_inverse=True)
    if times[0] < 0:
        raise ValueError(f"t={times[0]:g} is before the start; choose t >= 0.")
    return times, order.reshape(given.shape)


def fits_in_memory(what: str, count: float, remedy: str) -> None:
    """Refuse an output of `count` eight-byte numbers that is past the size limit."""
    if 8 * count > MAX_OUTPUT_BYTES:
        raise Refusal(
            f"{what} would take {8 * count / 1024**3:.3g} GiB of memory, "
            f"and the limit is {MAX_OUTPUT_BYTES / 1024**3:g} GiB; {remedy}."
        )


def nearest_name(name: str, names: Iterable[str]) -> str:
    """The end of an error about an unknown name: the one that was probably meant, if there is one."""
    by_lower = {known.lower(): known for known in names}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""


def require_among(name: Any, known: Iterable[Any], fault: str, kind: type[Exception] = ValueError) -> None:
    """Raise `fault`, with the choices and the nearest of them, unless `name` is among the `known`."""
    choices = list(known)
    if name not in choices:
        raise kind(f"{fault}; choose from {choices}.{nearest_name(str(name), map(str, choices))}")
