"""A user's function, made safe to keep, to send and to call on arrays."""

import contextlib
import copy
import io
import math
from collections.abc import Callable
from itertools import combinations
from typing import Any, Self

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from .checks import number
from .records import Floats, Keyed
from .refusal import Refusal
from .wide import Wide

RateLike = Callable[[Any], Any] | float

_PROBE = np.concatenate([np.linspace(0, 4, 97), np.geomspace(1e-3, 1, 24), np.geomspace(5, 1e6, 39).round()])
_SCATTERED = np.array([2, -30, 0, 1e4, 1, -0.3, 500, 7, -1, 1e6, 0.01, 60, -4, 150, 3e3, 15])


class Function(Keyed):
    """A function of real numbers that takes arrays, however it was written; a number stands for a constant.

    It holds a snapshot of the function. Variables that the function reads may change later, as they do in a
    loop or in the next cell, and it stays what it was. What no snapshot reaches, such as another module's
    global, is noticed by `require_unchanged`.
    """

    def __init__(self, name: str, function: Callable[..., Any] | float) -> None:
        self.name = name
        try:
            self._snapshot = _pickled(function)
            self.function = cloudpickle.loads(self._snapshot)
        except Exception:  # it holds a lock, a file or the like: usable here, though it cannot travel
            self._snapshot, self.function = b"", function
        # np.vectorize takes its type from the first point, and an integer 0 there truncates the rest.
        self._takes_arrays = not isinstance(function, np.vectorize)
        self._keywords: tuple[str, ...] = ()
        self._probe: tuple[tuple[ArrayLike, ...], Floats] | None = None

    def probed(self, *points: ArrayLike, keywords: tuple[str, ...] = (), elementwise: bool = False) -> Self:
        """A copy that remembers its values at some points, and that passes its last arguments by keyword.

        Unless it is known to be `elementwise`, it is tried for that. The points may hold any argument fixed,
        but a drive makes an array of it.
        """
        new = copy.copy(self)
        new._keywords = keywords
        if new._takes_arrays and callable(self.function) and not elementwise:
            sizes = {0, 1, 2, len(points)}
            trials = (varied for size in sizes for varied in combinations(range(len(points)), size))
            new._takes_arrays = not any(new._misreads_arrays(points, varied) for varied in trials)
        new._probe = points, new.evaluate(*points)
        return new

    @np.errstate(all="ignore")
    def _misreads_arrays(self, points: tuple[Any, ...], varied: tuple[int, ...]) -> bool:
        """On arrays, np.sum([A, B]) and (s > 1) + (s > 2) give other values than singly, and no error."""
        few = np.linspace(0, max(map(np.size, points), default=1) - 1, len(_SCATTERED)).astype(int)
        trial = [np.asarray(x, np.float64)[few if np.ndim(x) else ()] for x in points]
        for i in varied:  # counts and times are not negative
            trial[i] = np.roll(np.abs(_SCATTERED) if np.ndim(trial[i]) else _SCATTERED, i)
        with contextlib.suppress(Exception):  # `evaluate` will notice that
            values = np.asarray(self.call([x.copy() for x in trial]), np.float64)
            return not _same(*np.broadcast_arrays(values, self._singly(trial)))
        return False

    def require_unchanged(self) -> None:
        if self._probe is not None and not _same(self.evaluate(*self._probe[0]), self._probe[1]):
            raise Refusal(
                f"{self.name} no longer returns what it did when it was given: it reads something that has "
                "changed since, such as a variable of another module, or it is random. Build the model anew."
            )

    @np.errstate(all="ignore")
    def evaluate(self, *arguments: ArrayLike) -> Floats:
        """The values where the arguments broadcast; NaN where the function is undefined.

        If any argument is `Wide`, overflow on the way to a value is avoided, or else gives inf.
        """
        arrays = [np.asarray(x, dtype=np.float64) for x in arguments]
        wide = any(isinstance(x, Wide) for x in arguments)
        shape = np.broadcast(0, *arrays).shape
        if not callable(self.function):
            return np.full(shape, self.function)
        if self._takes_arrays and shape:
            with contextlib.suppress(Exception):  # written for single numbers
                flat = [np.full(shape, x).ravel() if x.ndim else x[()] for x in arrays]  # it may change these
                values = np.asarray(self.call(list(map(Wide, flat)) if wide else flat))
                if values.shape == (math.prod(shape),) and values.dtype.kind in "biuf":
                    return values.astype(np.float64).reshape(shape)
        return self._singly(arrays, math.inf if wide else math.nan).reshape(shape)

    @np.errstate(all="ignore")
    def _singly(self, arrays: list[Any], overflow: float = math.nan) -> Floats:
        columns = [x.ravel().tolist() for x in np.broadcast_arrays(*arrays)]
        points = zip(*columns, strict=True) if columns else [()]
        return np.array([self._at(list(point), overflow) for point in points], dtype=np.float64)

    def call(self, values: list[Any]) -> Any:
        """The user's function itself, with no checks."""
        first = len(values) - len(self._keywords)
        return self.function(*values[:first], **dict(zip(self._keywords, values[first:], strict=True)))

    def _at(self, point: list[float], overflow: float) -> float:
        try:
            value = self.call(point)
        except (TypeError, ValueError, ArithmeticError, LookupError) as error:
            too_large = isinstance(error, OverflowError)
            # Whole numbers serve as an index or in a factorial, and their powers do not overflow.
            if "integer" in str(error) or (too_large and math.isinf(overflow) and max(point) < 2e4):
                whole = [int(x) if float(x).is_integer() else x for x in point]
                try:
                    return float(self.call(whole))
                except (TypeError, ValueError, ArithmeticError, LookupError) as second:
                    too_large = isinstance(second, OverflowError)
            elif isinstance(error, TypeError):
                power = "^" in str(error) or "bitwise_xor" in str(error)
                hint = " A power is written with **, as in q**4; ^ means something else." if power else ""
                raise TypeError(f"{self.name} {self._WANTED}, but: {error}.{hint}") from error
            return overflow if too_large else math.nan
        try:
            return math.nan if isinstance(value, complex) else float(value)
        except (TypeError, ValueError):
            at = ", ".join(f"{x:g}" for x in point)
            raise TypeError(f"{self.name}({at}) returned {value!r}; it must return one number.") from None

    _WANTED = "must be a function of numbers"

    def _key(self) -> tuple[bytes | int, bytes]:
        """With its values, since a snapshot only names what lies in other modules."""
        return self._snapshot or id(self.function), self._probe[1].tobytes() if self._probe else b""

    def __getstate__(self) -> dict[str, Any]:
        """The snapshot travels in place of the function, which may be a lambda."""
        return vars(self) | ({"function": None} if self._snapshot else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._snapshot:
            self.function = cloudpickle.loads(self._snapshot)

    def __repr__(self) -> str:
        if callable(self.function):
            return str(getattr(self.function, "__name__", "<function>"))
        return f"{self.function:g}"


class Rate(Function):
    """A function of q alone."""

    _WANTED = "must be a function of q alone"

    def __call__(self, q: ArrayLike) -> Any:
        """The rate at q: a float for a number, an array for an array, NaN where it is undefined."""
        if np.ndim(q):
            return self.evaluate(q)
        # NumPy's float gives what an array would, such as 0 for 1/(1 + 1/q) at q = 0, where Python's raises.
        if self._takes_arrays:
            with np.errstate(all="ignore"), contextlib.suppress(Exception):
                return float(self.function(np.float64(q)))  # type: ignore[arg-type]
        return float(self.evaluate(q))


def as_rate(name: str, function: RateLike) -> Rate:
    if isinstance(function, Rate):
        return function
    if callable(function):
        return Rate(name, function).probed(_PROBE)
    try:
        return Rate(name, number(name, function))
    except TypeError:
        raise TypeError(f"{name}={function!r} is not a function; write it as in `lambda q: q**2`.") from None


def _same(a: Floats, b: Floats) -> bool:
    """But for rounding, wherever b is finite: overflow is an error on numbers and an infinity on arrays."""
    finite = np.isfinite(b)
    a, b = a[finite], b[finite]
    return bool((np.abs(a - b) <= 1e-9 * np.abs(b) + 1e-12 * np.abs(b).min(initial=1.0)).all())


class _Snapshot(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        """Copy a notebook's class. cloudpickle would find the original by a tag, and reset its attributes."""
        recipe = super().reducer_override(thing)
        if isinstance(thing, type) and recipe is not NotImplemented and "skeleton" in recipe[0].__name__:
            *definition, _, extra = recipe[1]
            return (recipe[0], (*definition, None, extra), *recipe[2:])
        return recipe


def _pickled(function: object) -> bytes:
    file = io.BytesIO()
    _Snapshot(file).dump(function)
    return file.getvalue()
