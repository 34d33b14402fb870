"""What an explorer's widgets do: move, simulate, stop, play and reset, with a frame after each.

A callback changes the scene, runs its fast layers and draws before it returns, so that the browser queues no
stale frames. All that takes time is left to `_tick`, which looks several times a second for something to do:

    a film's next frame, once the page has shown the last
    a worker, to run the other layers on a thread, once the sliders rest
    a frame with the marks that the worker has found
    the saved copy, which costs more than a frame, once the frames pause

A kernel may serve widgets and cells on different threads, so every change of state holds `DRAWING`.
"""

import asyncio
import signal
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ..._support import Stopped, checkpoint, in_notebook, ipython_shell, stoppable, without_bars
from .canvas import Canvas
from .controls import Slider
from .form import Form, request
from .look import DRAWING
from .scene import Scene

# In seconds.
_TICK = 0.03
_FILM_FRAME = 0.1
_REST = 0.15  # for which frames must pause before other work competes with them for the processor
_PARTIAL_FRAME = 0.3  # for which a new mark waits for others to share its frame


class Live:
    """Shows a scene."""

    def __init__(self, scene: Scene) -> None:
        self._scene, scene.first = scene, scene.state
        self._worker: threading.Thread | None = None
        self._stop = threading.Event()  # the latest worker's
        self._turn = threading.Lock()  # workers take turns, since a stopped one may be slow to notice
        self._stopped = False  # if so, no worker is started
        self._film: str | None = None

        self.form = form = Form(scene)
        form.button.on_click(_callback(self._press))
        form.stop.on_click(_callback(self.stop))
        form.reset.on_click(_callback(self._reset))
        form.pause.on_click(_callback(self._play, None))
        for name, player in form.players.items():
            player.on_click(_callback(self._play, name))
        for name, widget in form.inputs.items():
            widget.observe(_callback(self._moved, name), "value")
        with DRAWING:
            self._carry_on(at_once=True)
        _watch(self)

    def show(self) -> None:
        """Add the widgets, and the copy of their picture that is saved, to the running cell."""
        with DRAWING:
            self.form.add_to_cell()
        _watch(self)

    def stop(self) -> None:
        """End a film, and work in the background. What it has found so far stays."""
        with DRAWING:
            is_working = self._is_working()
            self._halt()
            if is_working:
                self._scene.withdraw()
                self._draw(at_rest=True)

    def wait(self) -> None:
        """Let a worker finish, and show what it has found."""
        while (worker := self._worker) is not None:
            worker.join(_TICK)  # in turns, since on Windows an endless wait is deaf to an interrupt
            with DRAWING:
                self._collect()

    @contextmanager
    def lent_to_cell(self) -> Iterator[None]:
        """Stop other work, let a cell change the scene and compute it, and show whatever state it leaves."""
        with DRAWING:
            self._halt()
        try:
            yield
        finally:
            with DRAWING:
                self._draw(at_rest=True)

    # The widgets' callbacks.

    def _moved(self, name: str) -> None:
        if not self.form.moving_controls:
            if name == self._film:
                self._play(None)
            self.form.check_page()
            self._move(name, self.form.inputs[name].value)

    def _move(self, name: str, value: Any) -> None:
        """A slider ends a simulation. A film, a checkbox or a choice ends only one that depends on it."""
        scene, control = self._scene, self._scene.named[name]
        scene.move({name: value})
        is_slider = isinstance(control, Slider) and not control.play
        if not scene.follow and (is_slider or not scene.running_is_wanted()):
            scene.withdraw()
        if not scene.running_is_wanted():
            self._cancel()
        self._carry_on(at_once=False)

    def _press(self) -> None:
        self._cancel()
        self.form.check_page()
        self._scene.press()
        self._carry_on(at_once=True)

    def _reset(self) -> None:
        """A button that says "Reset" returns to the first picture, and any other to the defaults."""
        self._halt()
        self._scene.reset({} if self._scene.reset_label == "Reset" else self._scene.defaults)
        self._carry_on(at_once=True)

    def _play(self, film: str | None) -> None:
        """Start the film of the slider with this name, or with None, pause."""
        self._film, self.form.pause.disabled = film, film is None
        for name, player in self.form.players.items():
            player.disabled = name == film
        if film is not None:
            self._advance(film)

    def _advance(self, film: str) -> None:
        """Go to the next stop, or from the last to the first."""
        stops = self.form.stops(film)
        later = [x for x in stops if x > self._scene.state.values[film]] or stops
        if len(later) == 1:
            self._play(None)
        self._move(film, later[0])
        self.form.frames_sent.value += 1

    # Work in the background.

    def _carry_on(self, *, at_once: bool) -> None:
        """After a change: draw the fast layers, and start on the others at once, or when the sliders rest."""
        self._stopped = False
        try:
            with without_bars():
                self._scene.compute("fast")
        finally:
            if at_once:
                self._start()
            self._draw(at_rest=at_once)

    def _is_working(self) -> bool:
        return self._worker is not None or (not self._stopped and bool(self._scene.due()))

    def _start(self) -> None:
        if self._worker is None and self._is_working():
            self._stop = threading.Event()
            self._worker = threading.Thread(target=self._work, args=[self._stop], daemon=True)
            self._worker.start()

    def _work(self, stop: threading.Event) -> None:
        with suppress(Stopped), self._turn, stoppable(stop), without_bars():
            checkpoint()
            self._scene.compute()

    def _collect(self) -> None:
        """If the worker has ended, show its picture."""
        if self._worker is not None and not self._worker.is_alive():
            self._worker, scene = None, self._scene
            if scene.follow and scene.state.values == scene.first.values:
                scene.first = scene.state  # so that Reset need not compute it again
            self._draw(at_rest=True)

    def _cancel(self) -> None:
        self._stop.set()
        self._worker = None

    def _halt(self) -> None:
        self._play(None)
        self._cancel()
        self._stopped = True

    # Frames.

    def _draw(self, *, at_rest: bool = False) -> None:
        """Show a frame. The saved copy follows at once if no other frame is expected."""
        scene, is_working = self._scene, self._is_working()
        self._drawn, self._drawn_at = scene.state, time.perf_counter()
        if scene.afresh:  # until the picture is whole, so that its limits owe nothing to earlier frames
            self._canvas, scene.afresh = Canvas(scene), bool(scene.due())
        self.form.show_values()
        png = self._canvas.frame(scene.marks(), complete=not is_working)
        self.form.show_frame(png, is_working=is_working)
        self._copy_trails = not at_rest
        if at_rest:
            self.form.update_copy()
        _call_later(_TICK, partial(self._tick, self._drawn_at))

    def _tick(self, frame: float) -> None:
        """Each frame, known by its time, starts a series of ticks, which the next frame ends."""
        with DRAWING:
            if frame != self._drawn_at:
                return
            pause = time.perf_counter() - frame
            if pause > _REST:
                self._start()
                if self._copy_trails:
                    self._copy_trails = False
                    self.form.update_copy()
            # A film keeps the page's pace, or Pause would reach the kernel many frames too late. Where no
            # page has ever answered, as in a script, there is none to wait for.
            page_is_behind = 0 < self.form.frames_seen.value < self.form.frames_sent.value
            if self._film is not None and pause > _FILM_FRAME and not page_is_behind:
                self._advance(self._film)
            elif self._worker is not None and pause > _PARTIAL_FRAME and self._drawn is not self._scene.state:
                self._draw()
            self._collect()
            if self._film is not None or self._is_working() or self._copy_trails:
                _call_later(_TICK, partial(self._tick, frame))


def _callback(function: Callable[..., None], *arguments: Any) -> Callable[[Any], None]:
    def call(_: Any) -> None:
        with DRAWING:
            function(*arguments)

    return call


def _call_later(seconds: float, function: Callable[[], None]) -> None:
    """In a kernel, on the thread that serves the widgets."""
    try:
        asyncio.get_running_loop().call_later(seconds, function)
    except RuntimeError:  # no loop is running, as in a script
        timer = threading.Timer(seconds, function)
        timer.daemon = True
        timer.start()


# What stops an explorer from outside: an interrupt, or a cell that shows it being run again.

_CELLS: weakref.WeakKeyDictionary[Live, set[str]] = weakref.WeakKeyDictionary()


def _watch(live: Live) -> None:
    if not in_notebook():
        return
    shell = ipython_shell()
    _CELLS.setdefault(live, set()).add(_cell())
    shell.events.register("pre_run_cell", _before_cell)  # IPython lists a function only once
    shell.events.register("post_run_cell", _after_cell)
    # An idle ipykernel ignores interrupts. After each cell it puts back the handler that it saved here.
    # A signal may arrive in the middle of a frame, so the stopping waits its turn on a thread.
    if getattr(shell.kernel, "saved_sigint_handler", None) == signal.SIG_IGN:
        shell.kernel.saved_sigint_handler = lambda *_: threading.Thread(target=_stop_all, daemon=True).start()


def _cell() -> str:
    """The running cell's id, or where the front end sends none, its code."""
    metadata = request("metadata")
    identity = metadata.get("cellId") or metadata.get("colab", {}).get("cell_id")
    return str(identity or request("content").get("code"))


def _before_cell(_: Any) -> None:
    for live, cells in list(_CELLS.items()):
        if _cell() in cells:
            live.stop()


def _after_cell(result: Any) -> None:
    if isinstance(getattr(result, "error_in_exec", None), KeyboardInterrupt):
        _stop_all()


def _stop_all() -> None:
    for live in list(_CELLS):
        live.stop()
