"""Where progress bars go, and how they are silenced."""

import contextlib
import io
import threading
import warnings

import pytest

from popswitch_nb._support import progress
from popswitch_nb._support.progress import progress_bar, quiet, without_bars
from popswitch_nb._support.threads import Stopped, stoppable


class Terminal(io.StringIO):
    def isatty(self):
        return True


def written(stream, bars=1):
    with contextlib.redirect_stderr(stream):
        for _ in range(bars):
            with progress_bar("work", 50, delay=0) as bar:
                for _ in range(50):
                    bar.update()
                    bar.refresh()
                assert bar.n == 50
    return stream.getvalue()


@pytest.fixture(autouse=True)
def switched_on(monkeypatch):
    monkeypatch.delenv("POPSWITCH_PROGRESS", raising=False)


def test_a_terminal_gets_a_moving_bar():
    assert written(Terminal()).count("\rwork") > 50


def test_a_log_gets_one_plain_line_a_minute_from_all_bars_together(monkeypatch):
    log = written(io.StringIO(), bars=20)
    assert log.startswith("work:") and log.count("\n") == 1 and log.isascii() and "\r" not in log
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    assert written(io.StringIO()).count("\n") > 50


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_the_switch_turns_bars_off(stream, monkeypatch):
    monkeypatch.setenv("POPSWITCH_PROGRESS", "0")
    assert written(stream()) == ""


def test_steps_that_pass_the_total_by_rounding_end_at_it():
    with progress_bar("work", 0.3) as bar:
        for _ in range(3):
            bar.update(0.1)
    assert bar.n == 0.3


def test_a_total_that_was_too_small_doubles():
    with progress_bar("work", 2) as bar:
        for _ in range(3):
            bar.update()
    assert (bar.n, bar.total) == (3, 6)


def test_a_hidden_bar_still_stops_its_work():
    stop = threading.Event()
    with without_bars(), stoppable(stop):
        assert written(Terminal()) == ""
        stop.set()
        with pytest.raises(Stopped):
            written(Terminal())


def test_only_the_quiet_thread_is_silenced():
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        with quiet():
            warnings.warn("hush", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=["heard"])
            other.start()
            other.join()
        warnings.warn("heard again", stacklevel=1)
    assert [str(warning.message) for warning in shown] == ["heard", "heard again"]
