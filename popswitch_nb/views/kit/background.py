"""What goes on behind an explorer: slow work on a thread, timers, and what it hears from the kernel."""

import asyncio
import signal
import threading
import weakref
from collections.abc import Callable
from typing import Any

import IPython

from ..._support import Stopped, checkpoint, quiet, stoppable
from .look import DRAWING
from .scene import Scene

BACKGROUND = ("slow", "button")
_PARTIAL_FRAME = 0.3  # seconds for which a new mark waits for others to share its frame


class Worker:
    """After `rest` seconds, computes what is due in the background, and has `draw` called as marks arrive.

    Workers that share a `turn` run one after another, since a stopped one may be slow to notice.
    """

    def __init__(self, scene: Scene, draw: Callable[[], None], turn: threading.Lock, rest: float) -> None:
        self.stop = threading.Event()
        self.computing = self.finished = self._frame_due = False
        self._scene, self._draw, self._turn, self._rest = scene, draw, turn, rest
        self._loop = _running_loop()
        self.thread = threading.Thread(target=self._work, name="popswitch_nb explorer", daemon=True)

    def _work(self) -> None:
        if self.stop.wait(self._rest):
            return
        timer = Timer(self._ask_for_frame)  # a mark must show even if the next one takes a minute
        try:
            with self._turn, stoppable(self.stop), quiet():
                checkpoint()
                self.computing = True
                for _ in self._scene.steps(*BACKGROUND):
                    if not self._frame_due:
                        self._frame_due = True
                        timer.start(_PARTIAL_FRAME)
        except Stopped:
            return
        finally:
            timer.cancel()
            self.computing, self.finished = False, True
        self._ask_for_frame()

    def _ask_for_frame(self) -> None:
        """In a kernel, the thread that serves the widgets draws, and not this one."""
        self._frame_due = False
        if self._loop is None:
            self._draw()
        elif not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._draw)


class Timer:
    """Calls a function once, some time after the latest `start`, on the thread that serves the widgets."""

    def __init__(self, function: Callable[[], None]) -> None:
        self._function = function
        self._awaited: object = None

    def start(self, seconds: float) -> None:
        self._awaited = ticket = object()
        if (loop := _running_loop()) is not None:
            loop.call_later(seconds, self._ring, ticket)
        else:
            timer = threading.Timer(seconds, self._ring, [ticket])
            timer.daemon = True
            timer.start()

    def cancel(self) -> None:
        self._awaited = None

    def _ring(self, ticket: object) -> None:
        with DRAWING:
            if ticket is self._awaited:
                self._function()


def _running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:  # no kernel, as in a script
        return None


# What an explorer hears from the kernel: an interrupt, a cell that is run again, a page that is reloaded.


_CELLS: weakref.WeakKeyDictionary[Any, set[str]] = weakref.WeakKeyDictionary()


def kernel_shell() -> Any:
    """IPython's shell if it serves a notebook, else None."""
    find: Any = IPython.get_ipython
    return find() if hasattr(find(), "kernel") else None


def watch(work: Any) -> None:
    """Call `work.stop` at any interrupt, and whenever the cell that is running now is run again."""
    if (shell := kernel_shell()) is None:
        return
    _CELLS.setdefault(work, set()).add(_cell())
    for event, callback in (("pre_run_cell", _before_cell), ("post_run_cell", _after_cell)):
        if callback not in shell.events.callbacks[event]:
            shell.events.register(event, callback)
    # An idle ipykernel ignores interrupts. After each cell it puts back the handler that it saved here.
    if getattr(shell.kernel, "saved_sigint_handler", None) == signal.SIG_IGN:
        shell.kernel.saved_sigint_handler = _interrupted


def page() -> str | None:
    """The browser page that sent the message which the kernel is serving; a reload makes a new one."""
    return _request().get("header", {}).get("session")  # type: ignore[no-any-return]


def is_jupyterlab_cell() -> bool:
    return "deletedCells" in (_request().get("metadata") or {})


def someone_is_watching() -> bool:
    """A front end lets a cell ask for input; a program that runs a notebook to store its outputs does not."""
    return bool(_request().get("content", {}).get("allow_stdin"))


def _request() -> dict[str, Any]:
    parent = getattr(getattr(kernel_shell(), "kernel", None), "get_parent", None)
    return dict(parent("shell") or {}) if parent else {}


def _cell() -> str:
    """The running cell's id, or where the front end sends none, its code."""
    request = _request()
    metadata = request.get("metadata") or {}
    identity = metadata.get("cellId") or metadata.get("colab", {}).get("cell_id")
    return str(identity or request.get("content", {}).get("code"))


def _before_cell(_: Any) -> None:
    cell = _cell()
    for work, cells in list(_CELLS.items()):
        if cell in cells:
            work.stop()


def _after_cell(result: Any) -> None:
    if isinstance(getattr(result, "error_in_exec", None), KeyboardInterrupt):
        _stop_all()


def _interrupted(*_: Any) -> None:
    # A signal may arrive in the middle of a frame, so the stopping waits its turn on a thread.
    threading.Thread(target=_stop_all, daemon=True).start()


def _stop_all() -> None:
    for work in list(_CELLS):
        work.stop()
