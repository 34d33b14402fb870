"""What work says as it goes: progress bars and warnings, where they are written, and silencing them."""

import io
import multiprocessing
import os
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from functools import partial
from typing import Any

from tqdm import tqdm

from .threads import checkpoint, holding

_HIDDEN = ContextVar("bars_hidden", default=False)
_QUIET = ContextVar("warnings_hidden", default=False)
_LOG_SECONDS = 60.0


class _Bar(tqdm):  # type: ignore[type-arg]  # tqdm is generic only in its stubs
    def update(self, n: float | None = 1) -> bool | None:
        checkpoint()
        reached, total = self.n + (n or 0), self.total or 0
        if reached > 1.000001 * total:  # the work has outlasted its estimate, by more than rounding
            self.total = total = 2 * reached
        return super().update(min(reached, total) - self.n)


def progress_bar(label: str, total: float, *, delay: float = 2.0) -> "tqdm[Any]":
    """A text bar that appears only once the work has lasted `delay` seconds, and clears itself.

    `total` may be a guess, and doubles whenever the work passes it.

    It is text and no widget, so that a saved notebook never reopens with "model not found". A log gets a line
    a minute in its place, and POPSWITCH_PROGRESS=0 in the environment turns both off.
    """
    file = _destination()
    return _Bar(
        desc=label,
        total=total,
        delay=delay,
        leave=False,
        mininterval=0.25,
        bar_format="{desc}: {percentage:3.0f}%|{bar:20}| {elapsed} so far, {remaining} to go",
        file=file,
        position=None if file is None else 0,  # only a terminal can move its cursor between lines
    )


def _destination() -> Any:
    """Where a bar writes; None is the terminal."""
    switched_off = os.environ.get("POPSWITCH_PROGRESS", "").strip().lower() in ("0", "off", "no", "false")
    if switched_off or _HIDDEN.get() or sys.stderr is None:
        return io.StringIO()  # which nobody reads
    is_cell = threading.current_thread() is threading.main_thread() and not multiprocessing.parent_process()
    if is_cell and in_notebook():
        return CellLine()
    return None if getattr(sys.stderr, "isatty", bool)() else _LOG


def ipython_shell() -> Any:
    """The running IPython, or None; a script should not pay for importing it."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def in_notebook() -> bool:
    return hasattr(ipython_shell(), "kernel")


class CellLine:
    """A line of the running cell's output, which shows what was last written, and vanishes if that is blank.

    On stderr, a cleared line would leave a pink strip, and nbgrader would fail the cell.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        self._cell: int | None = None
        self._display_id = ""

    def write(self, text: str) -> None:
        shell, bundle = ipython_shell(), {"text/plain": text.strip()} if text.strip() else {}
        is_new = bool(bundle) and self._cell != shell.execution_count
        if is_new:
            self._cell, self._display_id = shell.execution_count, uuid.uuid4().hex
        if self._display_id:
            shell.display_pub.publish(bundle, transient={"display_id": self._display_id}, update=not is_new)


class _Log:
    """A log cannot take a line back, so it gets one a minute, however many bars there are."""

    _stream: Any = None  # the one that was last written to,
    _written = 0.0  # and when

    def write(self, text: str) -> None:
        is_due = self._stream is not sys.stderr or time.monotonic() - self._written >= _LOG_SECONDS
        if is_due and text.strip():
            self._stream, self._written = sys.stderr, time.monotonic()
            print(text.strip(), file=sys.stderr, flush=True)


_LOG = _Log()


def without_bars() -> AbstractContextManager[None]:
    """Within this, the thread's bars show nothing; they still count, and still stop at a checkpoint."""
    return holding(_HIDDEN, True)


def warn_caller(message: str) -> None:
    """A warning that points at the user's line, however deep in the package it arises."""
    frame, level, package = sys._getframe(), 1, __name__.partition(".")[0]
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def quiet() -> AbstractContextManager[None]:
    """Within this, the thread's warnings are not shown. `catch_warnings` would hide every thread's."""
    if getattr(warnings.showwarning, "func", None) is not _unless_quiet:
        warnings.showwarning = partial(_unless_quiet, warnings.showwarning)
    return holding(_QUIET, True)


def _unless_quiet(show: Callable[..., None], *arguments: Any, **keywords: Any) -> None:
    if not _QUIET.get():
        show(*arguments, **keywords)
