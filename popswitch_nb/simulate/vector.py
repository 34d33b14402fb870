"""A vector of LANES numbers as one value, for compiled code.

Arithmetic, comparisons and bit operations act on every lane, and a plain number stands for all lanes. LLVM
turns each operation into as many vector instructions as the processor needs, on any processor. Saying so
outright is faster than leaving loops to the auto-vectoriser, and does not depend on its version.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

LANES = 32

Vector = Any
"""The annotation for a vector, which exists only in compiled code."""


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, scalar: Any, element: Any) -> None:
        super().__init__(f"{name}x{LANES}")
        self.scalar, self.element = scalar, element

    @property
    def llvm(self) -> Any:
        return ir.VectorType(self.element, LANES)


_FLOATS = _VectorType("float64", types.float64, ir.DoubleType())
_INTS = _VectorType("int64", types.int64, ir.IntType(64))
_MASK = _VectorType("bool", types.boolean, ir.IntType(1))
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


_primitive: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
"""Of a function that takes the argument types, and returns a signature and what to emit."""


def _kind_of(*operands: Any) -> Any:
    floating = any(operand == _FLOATS or isinstance(operand, types.Float) for operand in operands)
    return _FLOATS if floating else _INTS


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _spread(context: Any, builder: Any, values: Any, given: Any, kind: Any) -> list[Any]:
    """The values as vectors of one kind."""
    vectors = []
    for value, value_type in zip(values, given, strict=True):
        if value_type != kind:
            scalar = context.cast(builder, value, value_type, kind.scalar)
            first = builder.insert_element(kind.llvm(ir.Undefined), scalar, ir.IntType(32)(0))
            value = _shuffle(builder, first, first, [0] * LANES)
        vectors.append(value)
    return vectors


def _define(python_operator: Any, on_floats: str | None, on_ints: str | None) -> None:
    @_primitive
    def apply(_: Any, a: Any, b: Any) -> Any:
        kind = _kind_of(a, b)
        name = on_floats if kind == _FLOATS else on_ints
        comparison = name in ("<", "<=", ">", ">=", "!=")

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            x, y = _spread(context, builder, values, signature.args, kind)
            if comparison:
                return (builder.fcmp_ordered if kind == _FLOATS else builder.icmp_signed)(name, x, y)
            return getattr(builder, str(name))(x, y)

        return ((_MASK if comparison else kind)(a, b), emit) if name else None

    @overload(python_operator, jit_options={"forceinline": True})
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature as the lambda's
        return (lambda a, b: apply(a, b)) if {a, b} & {_FLOATS, _INTS} else None


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", None)
_define(operator.and_, None, "and_")
_define(operator.or_, None, "or_")
_define(operator.xor, None, "xor")
_define(operator.lshift, None, "shl")
_define(operator.rshift, None, "lshr")  # zeros come in from the left
_define(operator.lt, "<", "<")
_define(operator.le, "<=", None)
_define(operator.gt, ">", None)
_define(operator.ge, ">=", None)
_define(operator.ne, None, "!=")


@_primitive
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """a in the lanes where the mask holds, and b in the others."""
    kind = _kind_of(a, b)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_spread(context, builder, values[1:], signature.args[1:], kind))

    return kind(mask, a, b), emit


@_primitive
def spread(_: Any, x: Any) -> Any:
    """x in every lane."""
    kind = _kind_of(x)
    return kind(x), lambda context, builder, _, values: _spread(context, builder, values, [x], kind)[0]


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(_FLOATS.llvm, [_FLOATS.llvm] * len(values))
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, _spread(context, builder, values, signature.args, _FLOATS))

    return emit


@_primitive
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction if the processor has it."""
    return _FLOATS(a, b, c), _llvm_function("fmuladd")


@_primitive
def floor(_: Any, x: Any) -> Any:
    return _FLOATS(x), _llvm_function("floor")


@_primitive
def reinterpret(_: Any, x: Any) -> Any:
    """The same bits, read as integers if they were floats, and as floats if they were integers."""
    kind = _INTS if x == _FLOATS else _FLOATS
    return kind(x), lambda _, builder, __, values: builder.bitcast(values[0], kind.llvm)


@_primitive
def lanes_of(_: Any, mask: Any) -> Any:
    """An integer whose bit i says whether the mask holds in lane i."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), emit


@_primitive
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest set bit of an integer."""
    return types.int64(bits), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(1))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, pointee: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), pointee.as_pointer())


@_primitive
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a C-ordered array of LANES columns."""
    kind = _kind_of(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offset = builder.mul(values[1], values[1].type(LANES))
        return builder.load(_address(context, builder, array, values[0], offset, kind.llvm), align=8)

    return kind(array, types.intp), emit


@_primitive
def store(_: Any, array: Any, row: Any, x: Any) -> Any:
    """Set a row of a C-ordered array of LANES columns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        offset = builder.mul(values[1], values[1].type(LANES))
        builder.store(values[2], _address(context, builder, array, values[0], offset, x.llvm), align=8)

    return types.none(array, types.intp, x), emit


def _gather(columns: int, stride: int) -> Callable[..., Any]:
    """Make the function (table, rows) -> the columns of those rows, which begin every `stride` floats.

    It loads each lane's whole row and transposes, which is several times faster than gather instructions.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offsets = cgutils.alloca_once(builder, _INTS.llvm)
        builder.store(builder.mul(values[1], _INTS.llvm([stride] * LANES)), offsets)
        # An empty instruction hides the address. LLVM would otherwise pick the offsets out of their
        # register one by one, which is slower than reading them back from memory.
        first = builder.bitcast(offsets, _INTS.element.as_pointer())
        first = builder.asm(ir.FunctionType(first.type, [first.type]), "", "=r,0", [first], True)
        row_type = ir.VectorType(_FLOATS.element, columns)
        rows = []
        for lane in range(LANES):
            offset = builder.load(builder.gep(first, [_INTS.element(lane)]))
            address = _address(context, builder, signature.args[0], values[0], offset, row_type)
            rows.append(builder.load(address, align=8))
        blocks = [_transpose(builder, rows[lane : lane + 8]) for lane in range(0, LANES, 8)]
        result = [_join(builder, list(parts)) for parts in zip(*blocks, strict=True)]
        return context.make_tuple(builder, signature.return_type, result)

    return _primitive(lambda _, table, rows: (types.UniTuple(_FLOATS, columns)(table, rows), emit))


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    """The columns of eight rows of two or four numbers, by the shuffles that processors do fastest."""

    def interleave(rows: list[Any]) -> list[Any]:
        even, odd = _join(builder, rows[0::2]), _join(builder, rows[1::2])
        return [_shuffle(builder, even, odd, (i + k for i in (0, 8, 2, 10, 4, 12, 6, 14))) for k in (0, 1)]

    if rows[0].type.count == 2:
        return interleave(rows)
    halves = list(zip(interleave(rows[:4]), interleave(rows[4:]), strict=True))
    pairs = (0, 1, 4, 5, 8, 9, 12, 13)
    return [_shuffle(builder, a, b, (i + k for i in pairs)) for k in (0, 2) for a, b in halves]


def _join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[0::2], parts[1::2], strict=True)
        parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


gather2, gather4 = _gather(2, 2), _gather(4, 4)
window4 = _gather(4, 1)
"""The four numbers from each index on, in a C-ordered array read as flat."""


def aligned_zeros(shape: int | tuple[int, ...], dtype: type[np.generic]) -> NDArray[Any]:
    """Zeros of eight bytes each that begin on a cache line, so that no vector straddles two lines."""
    count = int(np.prod(shape))
    spare = np.zeros(count + 16, dtype)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + count].reshape(shape)


def in_fours(columns: Any) -> NDArray[np.float64]:
    """Tables [group, row, 4] for `gather4`, from any number of columns."""
    tables = aligned_zeros((-(-len(columns) // 4), columns[0].size, 4), np.float64)
    for index, column in enumerate(columns):
        tables[index // 4, :, index % 4] = column.ravel()
    return tables
