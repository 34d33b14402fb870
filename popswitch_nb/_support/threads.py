"""Work on threads: how many to use, and how to stop it."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from .checks import whole


@contextmanager
def holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Within this, the variable has that value in this thread."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


# How many threads a simulation uses.

_DEFAULT: ContextVar[int | None] = ContextVar("default_workers", default=None)


def thread_count(workers: int | None) -> int:
    """The given number, or else the cores that this process may use, within NUMBA_NUM_THREADS."""
    if workers is not None:
        return whole("workers", workers, at_least=1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    return _DEFAULT.get() or max(1, min(cores, _quota() or cores, int(asked) if asked.isdigit() else cores))


def default_workers(workers: int) -> AbstractContextManager[None]:
    """What `workers=None` means in this thread, for a while."""
    return holding(_DEFAULT, workers)


def _quota() -> int | None:
    """A container's share of the processor, in cores: a shared hub shows all cores but grants few."""
    try:
        allowed, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(allowed) / int(period))
    except (OSError, ValueError):
        return None


# Stopping work on a thread other than the main one, which no interrupt reaches.

_SIGNALS: ContextVar[tuple[threading.Event, ...]] = ContextVar("stop_signals", default=())


class Stopped(KeyboardInterrupt):
    """The work is no longer wanted. Whatever cleans up after an interrupt does so after this too."""


def stoppable(stop: threading.Event) -> AbstractContextManager[None]:
    """Within this, the thread raises `Stopped` at its first checkpoint after `stop` is set."""
    return holding(_SIGNALS, (*_SIGNALS.get(), stop))


def checkpoint() -> None:
    """Long work calls this several times a second; updating a progress bar does so."""
    if any(stop.is_set() for stop in _SIGNALS.get()):
        raise Stopped
