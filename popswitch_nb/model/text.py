"""A rate, a burst law or a threshold that is written as text, such as "b*S*max(0, 1 - S/K)".

Python's parser turns the text into a tree. Every node must be in the lists below, and becomes a call of one
of NumPy's functions, so the text is never run as a program.
"""

import ast
import functools
import itertools
import re
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import special

from .._support import nearest_name

LONGEST, DEEPEST = 2000, 200  # characters and levels: far beyond any rate, and well within Python's stack

_OF_ONE = ("abs", "ceil", "cos", "exp", "floor", "log", "log10", "sin", "sqrt", "tanh")  # as NumPy names them
# Each function with its number of arguments; None is for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _OF_ONE},
    "binomial": (special.binom, 2),
    "factorial": (lambda n: special.gamma(n + 1), 1),  # a ufunc, which a burst law can follow past 170!
    "max": (lambda *parts: functools.reduce(np.maximum, parts), None),
    "min": (lambda *parts: functools.reduce(np.minimum, parts), None),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: lambda part: 1.0 * np.logical_not(part),
    ast.And: lambda *parts: 1.0 * functools.reduce(np.logical_and, parts),
    ast.Or: lambda *parts: 1.0 * functools.reduce(np.logical_or, parts),
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
# As typed or pasted from a paper, and as Python writes it. A "#" would hide the rest, so it is spoilt.
_SIGNS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "#": "?"}
_LAMBDA = "ƛambda"  # a common name for a rate, and a keyword of Python's
_SYNTAX = "Write each product with *, equality as ==, and decimals with a point."

Value = Callable[[Mapping[str, Any]], Any]
"""A part of the text, as a function of the values of the names."""


class Expression:
    """Checked text. Call it with a number or an array for each of its `names`, in their order."""

    def __init__(self, owner: str, text: str) -> None:
        self.owner, self.text = owner, " ".join(text.split())
        if len(self.text) > LONGEST:
            raise ValueError(f"{owner} has {len(self.text):,} characters, and the limit is {LONGEST:,}.")
        self._pieces = [_SIGNS.get(sign, sign) for sign in re.sub(r"\blambda\b", _LAMBDA, self.text)]
        self._source = "".join(self._pieces)
        self.names: dict[str, int] = {}  # with the place where each first stands
        try:
            tree = ast.parse(self._source, mode="eval").body
        except SyntaxError as error:
            place = (error.offset or len(self._source) + 1) - 1
            cause = error.msg.partition(". ")[0]
            raise self.slip(place, f"cannot be read ({cause})", _SYNTAX) from None
        except (RecursionError, MemoryError):  # the parser's own limit of depth
            raise ValueError(f"{owner} is nested more than {DEEPEST} levels deep.") from None
        self._value = self._read(tree, depth=0)

    def __call__(self, *values: Any) -> Any:
        return self._value(dict(zip(self.names, values, strict=True)))

    def _read(self, node: ast.expr, depth: int) -> Value:
        """Truth counts as 1 or 0, so that a sum of two comparisons can be 2."""
        if depth > DEEPEST:
            raise ValueError(f"{self.owner} is nested more than {DEEPEST} levels deep.")
        place = len(self._source.encode()[: node.col_offset].decode())  # the parser counts bytes

        def call(function: Callable[..., Any], *arguments: ast.expr) -> Value:
            parts = [self._read(argument, depth + 1) for argument in arguments]
            return lambda values: function(*[part(values) for part in parts])

        match node:
            case ast.Constant(value=digits) if type(digits) in (int, float):
                number = float(str(digits))  # too many digits give inf, not an exception
                return lambda _: number
            case ast.Name():
                name = node.id.replace(_LAMBDA, "lambda")
                self.names.setdefault(name, place)
                return itemgetter(name)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return call(_OPERATORS[type(operator)], left, right)
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return call(_OPERATORS[type(sign)], operand)
            case ast.BoolOp(word, operands):
                return call(_OPERATORS[type(word)], *operands)
            case ast.Compare(left, signs, others) if all(type(sign) in _OPERATORS for sign in signs):
                return call(functools.partial(_compared, signs), left, *others)
            case ast.IfExp(test, yes, no):
                return call(lambda yes, test, no: np.where(test, yes, no), yes, test, no)
            case ast.Call(ast.Name(name), arguments, keywords=[]):
                return call(self._function(name, len(arguments), place), *arguments)
        allowed = "numbers, names, + - * / ^, comparisons, and, or, not, if … else, and functions"
        cause = f'has "{ast.get_source_segment(self._source, node)}"'
        raise self.slip(place, cause, f"Text may hold {allowed} such as exp(X). {_SYNTAX}")

    def _function(self, name: str, count: int, place: int) -> Callable[..., Any]:
        if name not in FUNCTIONS:
            advice = f"A product needs a *. The functions are {', '.join(sorted(FUNCTIONS))}."
            advice += nearest_name(name, FUNCTIONS)
            raise self.slip(place, f"has the unknown function {name}", advice)
        function, wanted = FUNCTIONS[name]
        if count != (wanted or max(count, 2)):
            raise self.slip(place, f"gives {name} {count} arguments", f"It takes {wanted or '2 or more'}.")
        return function

    def slip(self, place: int, cause: str, advice: str) -> ValueError:
        """An error that marks a place. That counts in the source, where ^ has become two characters."""
        before = sum(end <= place for end in itertools.accumulate(map(len, self._pieces)))
        return ValueError(
            f"{self.owner} {cause} at character {before + 1}. {advice}\n    {self.text}\n    {' ' * before}^"
        )

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Expression, (self.owner, self.text)


def _compared(signs: list[ast.cmpop], *parts: Any) -> Any:
    """A chain such as 0 < X <= 5."""
    links = (_OPERATORS[type(sign)](a, b) for sign, a, b in zip(signs, parts, parts[1:], strict=False))
    return 1.0 * functools.reduce(np.logical_and, links)
