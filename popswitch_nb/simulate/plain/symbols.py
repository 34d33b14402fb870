"""What a user's function computes, as a list of elementary operations, and bounds on it.

The function is called once, with symbols in place of numbers, and each operation on a symbol adds a line to a
tape. Where the function asks whether a symbol is true, as `if` does, it is called again for each answer, and
the two results are joined by a `where`. Truth is 1 or 0.

Interval arithmetic (Moore) then bounds any line of the tape over a range of one symbol. The bound holds for
steps, narrow windows and rates that rise and fall, since nothing is sampled. It is NaN where it is unknown.
"""

import builtins
import copy
import functools
import math
import types
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._support import Function

INPUT, CONSTANT, ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, WHERE, MAXIMUM, MINIMUM = range(11)
FLOOR, WAVE, POWER, REMAINDER, SIN, LOG_GAMMA, LOG = range(11, 18)
"""WAVE is cos(2π·x) by the simulator's own polynomial, for a drive. Those after it are the library's."""

_MONOTONE = math.log, math.log10, math.log1p, math.exp, math.expm1, math.sqrt, math.tanh, math.atan, math.erf
LIBRARY = dict(enumerate((math.sin, math.lgamma, *_MONOTONE), start=SIN))
"""The operations that call a function of one number, lane by lane."""

_LIBRARIES = ("builtins", "math", "numpy", "scipy")
_LEAST_GAMMA_AT = 1.4616321449683623
_MOST_FORKS = 200  # a loop whose length depends on a count would fork for ever


class _Fork(BaseException):
    """The function has asked whether a symbol is true. Its own `except Exception` must not catch this."""


class Untraceable(BaseException):
    """Symbols cannot follow the function. If it caught this, its fallback would pass for its value."""


class Symbol(NDArrayOperatorsMixin):
    """A line of a tape. Python's operators reach it as numpy's ufuncs."""

    def __init__(self, tape: "Tape", line: int) -> None:
        self.tape, self.line = tape, line

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, out: Any = None) -> Any:
        if method != "__call__" or ufunc.__name__ not in _RULES:
            raise Untraceable(f"it calls {ufunc.__name__}")
        return _RULES[ufunc.__name__](*arguments)

    def __bool__(self) -> bool:
        test = _truth(self)
        if test.line not in self.tape.assumed:
            raise _Fork(test)
        return self.tape.assumed[test.line]

    def _as_number(self) -> NoReturn:
        raise Untraceable("it needs a count as a plain number, as an index or a key does")

    __index__ = __float__ = __hash__ = _as_number


class Tape:
    """`lines[i]` is an operation and the lines that it reads. What is computed twice is written once."""

    def __init__(self) -> None:
        self.lines: list[tuple[Any, ...]] = []
        self.assumed: dict[int, bool] = {}
        self._places: dict[tuple[Any, ...], int] = {}

    def write(self, *line: Any) -> Symbol:
        if self._places.setdefault(line, len(self.lines)) == len(self.lines):
            self.lines.append(line)
        return Symbol(self, self._places[line])

    def input(self) -> Symbol:
        return self.write(INPUT, len(self.lines))

    def symbol(self, value: Any) -> Symbol:
        value = value[()] if isinstance(value, np.ndarray) else value
        return value if isinstance(value, Symbol) else self.write(CONSTANT, float(value))

    def needed_by(self, results: Iterable[Any]) -> list[int]:
        """The operations that these results take, in order."""
        needed = {self.symbol(result).line for result in results}
        for line in range(max(needed, default=0), -1, -1):
            if line in needed and self.lines[line][0] > CONSTANT:
                needed.update(self.lines[line][1:])
        return sorted(line for line in needed if self.lines[line][0] > CONSTANT)

    def trace(self, function: Callable[..., Any], *arguments: Any) -> Symbol:
        """The function's value, along every way through it. It is NaN where the arithmetic fails."""
        function, forks = _for_symbols(function), iter(range(_MOST_FORKS))

        def follow(assumed: dict[int, bool]) -> Any:
            self.assumed = assumed
            try:
                return self.symbol(function(*arguments))
            except (ArithmeticError, ValueError):
                return math.nan
            except _Fork as fork:
                (test,) = fork.args
            if next(forks, None) is None:
                raise Untraceable(f"it has over {_MOST_FORKS} branches, or a loop over a count")
            return where(test, *(follow(assumed | {test.line: answer}) for answer in (True, False)))

        return self.symbol(follow({}))

    def upper_bound(self, result: Symbol, ranges: dict[int, tuple[Any, Any]]) -> Symbol:
        """The result is at most this, while each line of `ranges` lies between its two values."""
        ranges = dict(ranges)
        for line in self.needed_by([result]):
            operation, *reads = self.lines[line]
            if line not in ranges and ranges.keys() & reads:
                ends = [ranges.get(read, (Symbol(self, read),) * 2) for read in reads]
                ranges[line] = _range(operation, [tuple(map(self.symbol, pair)) for pair in ends], reads)
        return self.symbol(ranges.get(result.line, (result, result))[1])


def apply(operation: int, *arguments: Any) -> Any:
    tape = next(each.tape for each in arguments if isinstance(each, Symbol))
    if operation == ADD and not isinstance(arguments[0], Symbol) and arguments[0] == 0:  # as `sum` begins
        return arguments[1]
    return tape.write(operation, *(tape.symbol(each).line for each in arguments))


def where(test: Any, yes: Any, no: Any) -> Any:
    return apply(WHERE, _truth(test), yes, no) if isinstance(test, Symbol) else yes if test else no


def _range(operation: int, ends: list[tuple[Any, ...]], reads: list[int]) -> tuple[Any, Any]:
    """The least and the greatest value of an operation, from those of its arguments."""
    (low, high), (other_low, other_high) = ends[0], ends[-1]
    if operation in (ADD, MAXIMUM, MINIMUM, FLOOR) or operation >= LOG:  # it rises with each argument
        return apply(operation, *(pair[0] for pair in ends)), apply(operation, *(pair[1] for pair in ends))
    if operation == SUBTRACT:
        return low - other_high, high - other_low
    if operation in (LESS, AT_MOST):  # whether it surely holds, and whether it may
        return apply(operation, high, other_low), 1 - apply(LESS + AT_MOST - operation, other_high, low)
    if operation == WHERE:
        hulls = zip((np.minimum, np.maximum), *ends[1:], strict=True)
        least, most = (where(low, yes, where(high, either(yes, no), no)) for either, yes, no in hulls)
        return least, most
    if operation in (SIN, WAVE):  # by the greatest slope, with room for the polynomial and for rounding
        middle = apply(operation, (low + high) * 0.5)
        reach = (high - low) * (0.5 if operation == SIN else 3.15) + 1e-14
        return np.maximum(middle - reach, -1), np.minimum(middle + reach, 1)
    if operation == LOG_GAMMA:  # convex where its argument is positive
        points = low, high, np.minimum(np.maximum(low, _LEAST_GAMMA_AT), high)
        first, last, least = (where(low > 0, apply(operation, x), math.nan) for x in points)
        return least, np.maximum(first, last)
    if operation == REMAINDER:  # it rises, unless it wraps round or its divisor moves
        first, last = low % other_low, high % other_low
        rises = (other_low == other_high) & (high - low < abs(other_low) / 2) & (first <= last)
        return where(rises, first, np.minimum(other_low, 0)), where(rises, last, np.maximum(other_high, 0))
    if operation == MULTIPLY and reads[0] == reads[1]:
        nearest, farthest = np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
        return nearest * nearest, farthest * farthest
    # A product, a quotient and a power are monotone in each argument, but across a pole or a negative base.
    corners = {(corner := apply(operation, a, b)).line: corner for a in ends[0] for b in ends[1]}.values()
    least, most = functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)
    if operation == MULTIPLY or (operation == DIVIDE and other_low.line == other_high.line):
        return least, most
    unknown = low < 0 if operation == POWER else (other_low < 0) * (other_high >= 0)
    return where(unknown, math.nan, least), where(unknown, math.nan, most)


def _truth(x: Any) -> Any:
    return x if _is_truth(x) else abs(x) > 0


def _is_truth(x: Any) -> bool:
    return x.tape.lines[x.line][0] in (LESS, AT_MOST) if isinstance(x, Symbol) else x in (0, 1)


def _bit(x: Any) -> Any:
    if not _is_truth(x):
        raise Untraceable("it uses & or | on a number that is not a comparison")
    return x


def _power(x: Any, exponent: Any) -> Any:
    """Small whole powers are products, which take a whole vector at once."""
    if isinstance(exponent, Symbol) or exponent not in range(-64, 65):
        return apply(POWER, x, exponent)
    if exponent < 2:
        return 1 / _power(x, -exponent) if exponent < 0 else x if exponent else 1.0
    root = _power(x, exponent // 2)
    return root * root * x if exponent % 2 else root * root


def _binomial(n: Any, k: Any) -> Any:
    if isinstance(k, Symbol) or k not in range(16):
        above, below, rest = (apply(LOG_GAMMA, x + 0 * (n + k) + 1) for x in (n, k, n - k))
        return where((k >= 0) * (n >= k), np.exp(above - below - rest), 0)
    return where(n >= k, math.prod(n - i for i in range(int(k))) / math.factorial(int(k)), 0)


def _interpolated(x: Any, knots: Any, values: Any) -> Any:
    """By pieces: a sum of ramps would lose a small value beside a large one."""
    result = values[0]
    for a, b, at_a, at_b in zip(knots, knots[1:], values, values[1:], strict=False):
        result = where(x >= a, at_a + (at_b - at_a) / (b - a) * (x - a), result)
    return where(x >= knots[-1], values[-1], result)


_OWN = {ADD: "add", SUBTRACT: "subtract", MULTIPLY: "multiply", DIVIDE: "divide", LESS: "less"}
_OWN |= {AT_MOST: "less_equal", FLOOR: "floor", REMAINDER: "remainder"}
_OWN |= {operation: function.__name__ for operation, function in LIBRARY.items()}
_DERIVED: dict[str, Any] = {
    "positive float float64": lambda x: x,
    "negative": lambda x: 0 - x,
    "absolute fabs": lambda x: np.maximum(x, -x),
    "maximum max": lambda *all: functools.reduce(lambda a, b: _either(MAXIMUM, max, a, b), all),
    "minimum min": lambda *all: functools.reduce(lambda a, b: _either(MINIMUM, min, a, b), all),
    "clip": lambda x, a, b: np.minimum(np.maximum(x, x if a is None else a), x if b is None else b),
    "greater": lambda a, b: apply(LESS, b, a),
    "greater_equal": lambda a, b: apply(AT_MOST, b, a),
    "equal": lambda a, b: abs(a - b) <= 0,
    "not_equal": lambda a, b: abs(a - b) > 0,
    "bitwise_and": lambda a, b: _bit(a) * _bit(b) > 0,
    "bitwise_or": lambda a, b: _bit(a) + _bit(b) > 0,
    "logical_and": lambda a, b: _truth(a) * _truth(b) > 0,
    "logical_or": lambda a, b: _truth(a) + _truth(b) > 0,
    "logical_not invert": lambda x: abs(x) <= 0,
    "where": where,
    "heaviside": lambda x, at_zero: where(x == 0, at_zero, x > 0),
    "sign": lambda x: (x > 0) - (x < 0),
    "ceil": lambda x: -np.floor(-x),
    "trunc int": lambda x: where(x < 0, np.ceil(x), np.floor(x)),
    "asarray": lambda x, dtype=float: {"f": x, "i": np.trunc(x)}[np.dtype(dtype.__name__).kind],
    "floor_divide": lambda a, b: np.floor((a - a % b) / b + 0.5),  # as Python does: 1 // 0.1 is 9
    "round rint": lambda x: np.floor(x + 0.5) - (x % 2 == 0.5),  # a half goes to the even side
    "power pow float_power": _power,
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "square": lambda x: x * x,
    "log": lambda x, base=None: apply(LOG, x) if base is None else np.log(x) / np.log(base),
    "log2": lambda x: np.log(x) / math.log(2),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "cos": lambda x: np.sin(x + math.pi / 2),
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) * 0.5,
    "sinh": lambda x: (np.expm1(x) - np.expm1(-x)) * 0.5,
    "factorial": lambda n: where(n >= 0, np.exp(apply(LOG_GAMMA, n + 1)), 0),
    "gamma": lambda x: where(x > 0, np.exp(apply(LOG_GAMMA, x)), math.nan),
    "comb binom": _binomial,
    "interp": _interpolated,
}
_RULES = {name: functools.partial(apply, operation) for operation, name in _OWN.items()}
_RULES |= {name: rule for names, rule in _DERIVED.items() for name in names.split()}
_RULES |= {"arctan": _RULES["atan"], "gammaln": _RULES["lgamma"]}
"""The functions of Python, math, numpy and scipy that take symbols, by name."""


def _either(operation: int, on_numbers: Callable[..., Any], a: Any, b: Any) -> Any:
    return apply(operation, a, b) if isinstance(a, Symbol) or isinstance(b, Symbol) else on_numbers(a, b)


class _Scope(dict[str, Any]):
    """The globals of a function's copy, or the contents of a module, as `_for_symbols` makes them."""

    def __init__(self, look_up: Callable[[str], Any]) -> None:
        self._look_up = look_up

    def __missing__(self, name: str) -> Any:
        return _for_symbols(self._look_up(name))

    __getattr__ = __missing__


def _for_symbols(thing: Any) -> Any:
    """A copy in which `math.exp` and its like, which insist on numbers, take symbols; in helpers too."""
    library = str(getattr(thing, "__module__", "")).partition(".")[0] in _LIBRARIES
    match thing:
        case Function():
            copied = copy.copy(thing)
            copied.function = _for_symbols(thing.function)
            return lambda *values: copied.call(list(values)) if callable(thing.function) else thing.function
        case types.ModuleType():
            return _Scope(functools.partial(getattr, thing))
        case functools.partial():
            return functools.partial(_for_symbols(thing.func), *thing.args, **thing.keywords)
        case np.vectorize(pyfunc=inner) | object(py_func=inner):  # the second is numba's
            return _for_symbols(inner)
        case object(__name__=name) if library and name in _RULES and not isinstance(thing, np.ufunc):
            rules: tuple[Any, Any] = thing, _RULES[name]
            return functools.wraps(rules[0], ["__name__"], [])(
                lambda *a, **k: rules[Symbol in map(type, a)](*a, **k)
            )
        case types.FunctionType() if not library:
            scope = _Scope((vars(builtins) | thing.__globals__).__getitem__)
            closure = [_for_symbols(cell.cell_contents) for cell in thing.__closure__ or ()]
            cells = tuple(map(types.CellType, closure))
            twin = types.FunctionType(thing.__code__, scope, thing.__name__, thing.__defaults__, cells)
            twin.__kwdefaults__ = thing.__kwdefaults__
            return twin
    return thing
