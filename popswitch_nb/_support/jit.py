"""Compilation with numba, cached where that is possible and safe, and the note that explains its pause."""

import contextlib
import functools
import hashlib
import multiprocessing
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload

from .progress import CellLine, in_notebook
from .refusal import Refusal

Function = TypeVar("Function", bound=Callable[..., Any])

INLINED = {"error_model": "numpy", "forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
_PACKAGE = Path(__file__).parents[1]


def jit(function: Function, **options: Any) -> Function:
    """Compile on first call, release the GIL, and keep the result on disk."""
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    # numba's cache watches only the function's own file. Its name decides the cache's file name, so a
    # digest of all the kernels' sources there keeps code from another version from ever being loaded.
    function.__qualname__ += "_" + _digest()
    compiled: Any = subroutine(function, **options)
    # A RuntimeError says that no folder is writable. The names with an underscore are numba's own, and if
    # they change, its cache is used as it is.
    with contextlib.suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
        cache = compiled._cache
        # A damaged file or a full disk is to cost a compilation, and nothing more.
        cache._guard_against_spurious_io_errors = lambda: contextlib.suppress(Exception)
        cache._cache_file = _LabelledEntries(cache._cache_file)
    return cast(Function, compiled)


def subroutine(function: Function, **options: Any) -> Function:
    """Compile a function that only other compiled functions call; it is cached as a part of them."""
    return cast(Function, numba.njit(function, nogil=True, error_model="numpy", **options))


def lean(function: Function) -> Function:
    """A subroutine of an inner loop, which LLVM must merge into its caller, and which makes no array.

    So it need not count references to the arrays that it is given. Counting is atomic, and for a tuple of
    arrays it costs a hundred times as much as a step of the simulator.
    """
    return cast(Function, numba.njit(function, error_model="numpy", forceinline=True, _nrt=False))


def lean_jit(function: Function) -> Function:
    """`jit` for the outer loop of `lean` subroutines. It makes no array either, and counts no references."""
    return jit(function, _nrt=False)


def by_type(functions: dict[type, Any]) -> Any:
    """The subroutine that goes with its first argument, a named tuple. numba picks it as it compiles."""

    def chosen(first: Any, *others: Any) -> Any:
        return functions[type(first)](first, *others)

    @overload(chosen, strict=False, jit_options=INLINED)  # type: ignore[untyped-decorator]
    def compiled(first: Any, *others: Any) -> Any:
        function = functions[first.instance_class]
        return lambda first, *others: function(first, *others)

    return chosen


@functools.cache
def _digest() -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in kernel_files())).hexdigest()[:10]


def kernel_files() -> list[Path]:
    """The parts that hold compiled code, or constants that are compiled into it."""
    parts = ("_support", "environment", "chain", "master", "exact", "simulate")
    return [path for part in parts for path in sorted((_PACKAGE / part).rglob("*.py"))]


class _LabelledEntries:
    """numba's files, with each signature's code stored under its own label.

    numba numbers its files, and writes the index first. So after a failed write, or when two processes save
    at once, the index may point at the code for another signature or processor. The label gives that away.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, code: Any) -> None:
        self._files.save(key, {key: code})

    def load(self, key: Any) -> Any:
        try:
            return (self._files.load(key) or {}).get(key)
        except Exception:  # unpickling a damaged file can raise anything
            self.flush()  # a new index, since a damaged one could never be added to


def _interpreted(function: Function) -> Function:
    """Under NUMBA_DISABLE_JIT=1 a kernel runs as Python, unless it is made of vector instructions."""

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        try:
            with np.errstate(all="ignore"):  # as in compiled code
                return function(*arguments, **keywords)
        except NotImplementedError:  # what an intrinsic raises when Python calls it
            raise Refusal(
                "the simulator needs numba's compiler, which NUMBA_DISABLE_JIT turns off; unset it."
            ) from None

    return cast(Function, run)


# The note that explains the pause while numba compiles.

NOTE = (
    "popswitch_nb is compiling its solvers for this machine, which takes some seconds. "
    "The result is kept for next time."
)


class _Listener(event.Listener):  # type: ignore[misc]
    """Shows the note while a function of this package is compiled, and not merely loaded.

    numba compiles under a lock, so these calls never overlap, whichever threads make them; but they nest.
    """

    _outermost: Any = None
    _line = CellLine()
    _printed = False

    def on_start(self, happening: Any) -> None:
        is_ours = str(happening.data["dispatcher"].py_func.__module__).startswith(_PACKAGE.name)
        # A pool's workers say nothing: what they write would land in their parent's cell.
        if is_ours and self._outermost is None and multiprocessing.parent_process() is None:
            self._outermost = happening.data
            if in_notebook():
                self._line.write(NOTE)
            elif not self._printed:
                self._printed = True
                print(NOTE, file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        if happening.data is self._outermost:
            self._outermost = None
            self._line.write("")


event.register("numba:compile", _Listener())
