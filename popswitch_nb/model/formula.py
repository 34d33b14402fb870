"""A user's function or text, tied to the names of a model's species and parameters."""

import builtins
import dis
import functools
import inspect
import json
import types
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Function, Rate, nearest_name
from .text import Expression

FormulaLike = Callable[..., Any] | str


def as_function(name: str, given: FormulaLike | float) -> Function:
    return Function(name, Expression(name, given) if isinstance(given, str) else given)


def as_given(function: Function) -> FormulaLike | float:
    return function.function.text if isinstance(function.function, Expression) else function.function


def shown(given: Any) -> str:
    """Text, numbers and mappings as they would be typed, and a function by its arguments."""
    if isinstance(given, Mapping):
        return "{" + ", ".join(f"{shown(name)}: {shown(value)}" for name, value in given.items()) + "}"
    if callable(given):
        return f"f({', '.join(argument.name for argument in _arguments(repr(given), given))})"
    return json.dumps(given, ensure_ascii=False) if isinstance(given, str) else str(given)


def by_python_name(names: Iterable[str]) -> dict[str, str]:
    """Python respells the names in code: the micro sign µ becomes the Greek μ, and Kₐ becomes Ka."""
    return {unicodedata.normalize("NFKC", name): name for name in names}


class Formula:
    """A function whose arguments are looked up by name. A burst law is `sized`: it also takes the size k.

    `names` are the species and parameters that it reads, in the order in which `function` takes them. The
    size may stand anywhere among them. `probe` has values of all names, on which the function is tried.
    """

    def __init__(self, function: Function, probe: Mapping[str, ArrayLike], *, sized: bool = False) -> None:
        known, inner = by_python_name(probe), function.function
        for name in sorted(outer_values(inner).keys() & known.keys()):
            raise ValueError(
                f"{function.name} reads a variable {name} from outside the model, and not the model's own "
                f"{known[name]}; add {name} to the function's arguments."
            )
        if isinstance(inner, Expression):
            wanted, keywords, size = list(inner.names), [], "k" if sized else None
        else:
            arguments = _arguments(function.name, inner)
            size = _size_of(function, arguments, known) if sized else None
            arguments = [x for x in arguments if x.name in (size, *known) or x.default is x.empty]
            wanted = [x.name for x in arguments]
            keywords = [x.name for x in arguments if x.kind is not x.POSITIONAL_ONLY]
        if sized and size not in wanted:
            raise TypeError(
                f"{function.name} does not depend on k; it must be the probability of the size k."
            )
        for name in (name for name in wanted if name not in (size, *known)):
            raise _unknown(function, name, list(probe))
        self._order = [None if name == size else known[name] for name in wanted]
        self.names = tuple(filter(None, self._order))
        sizes = np.arange(max(map(np.size, probe.values()))) % 8
        points, text = self._ordered(probe, sizes), isinstance(inner, Expression)
        self.function = function.probed(*points, keywords=tuple(keywords), elementwise=text)

    def __call__(self, values: Mapping[str, ArrayLike], size: ArrayLike = 0) -> Floats:
        return self.function.evaluate(*self._ordered(values, size))

    def _ordered(self, values: Mapping[str, ArrayLike], size: ArrayLike) -> list[ArrayLike]:
        return [size if name is None else values[name] for name in self._order]

    @property
    def given(self) -> FormulaLike | float:
        return as_given(self.function)


class PerSize(NamedTuple):
    """A BirthDeath's rate in individuals, N·function(n/N). It is called as a Formula is."""

    function: Rate
    names: tuple[str, ...] = ("n", "N")

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return per_size(self.function, values)


@np.errstate(all="ignore")
def per_size(function: Callable[[Any], Any], values: Mapping[str, Any]) -> Any:
    """NaN where a drive has taken N to 0 or below."""
    N = values["N"]
    return N * function(values["n"] / np.where(N > 0, N, np.nan))


def _arguments(owner: str, function: Any) -> list[inspect.Parameter]:
    inner = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        return list(inspect.signature(inner).parameters.values()) if callable(inner) else []
    except ValueError:
        raise TypeError(f"{owner} has no named arguments; wrap it, as in `lambda X: f(X)`.") from None


def _size_of(function: Function, arguments: list[inspect.Parameter], known: Mapping[str, str]) -> str:
    """The argument k, unless that is a parameter's name too, or else the first."""
    names = [argument.name for argument in arguments] or ["k"]
    if "k" in names and "k" not in known:
        return "k"
    if "k" in names[1:] and names[0] in known:
        raise ValueError(
            f"{function.name} has the argument k, which is also a name in the model; put the size first."
        )
    return names[0]


def _unknown(function: Function, name: str, known: list[str]) -> ValueError:
    cause = f"which is neither a species nor a parameter ({', '.join(known)})"
    advice = nearest_name(name, known).strip()
    if name in ("t", "time"):
        advice = (
            'To let a rate change in time, give it a parameter, and drive that by an environment with on="…".'
        )
    if isinstance(text := function.function, Expression):
        return text.slip(text.names[name], f"has the name {name}, {cause},", advice)
    return ValueError(f"{function.name} has the argument {name}, {cause}. {advice}".strip())


def outer_values(function: Any) -> dict[str, Any]:
    """The data that a function reads from around it, itself or through helpers defined beside it.

    A name that is not yet defined has the value None.
    """
    found: dict[str, Any] = {}
    unread, seen = [_plain(function)], set()
    home = getattr(unread[0], "__module__", None)
    while unread:
        each = unread.pop()
        if not isinstance(each, types.FunctionType) or each in seen or each.__module__ != home:
            continue
        seen.add(each)
        scope = vars(builtins) | each.__globals__
        read = {name: scope.get(name) for name in _global_names(each.__code__)}
        cells = zip(each.__code__.co_freevars, each.__closure__ or (), strict=True)
        for name, value in (read | {name: cell.cell_contents for name, cell in cells}).items():
            if callable(value):
                unread.append(_plain(value))
            elif not inspect.ismodule(value):
                found[name] = value
    return found


def _plain(function: Any) -> Any:
    """The Python function inside a wrapper: np.vectorize, numba, a partial, a method or a callable object."""
    if isinstance(function, functools.partial):
        return _plain(function.func)
    for inside in ("pyfunc", "py_func", "__func__"):
        if hasattr(function, inside):
            return getattr(function, inside)
    return function if inspect.isfunction(function) else inspect.getattr_static(function, "__call__", None)


@functools.lru_cache(maxsize=1024)  # every `replace` asks again
def _global_names(code: types.CodeType) -> frozenset[str]:
    own = frozenset(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    return own.union(*map(_global_names, filter(inspect.iscode, code.co_consts)))
