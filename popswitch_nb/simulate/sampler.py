"""How much a simulation may work, how far an estimate has come, and the threads that do the work.

A `Budget` holds seconds, which plain runs spend at some `Pace`. A `Sampler` holds one estimate's seed, its
goal, its value so far and its events, and ends as an `Estimate`.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextvars import ContextVar, Token
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from .._support import Ints, Refusal
from .streams import stream_key

Result = TypeVar("Result")

# A pace is first judged after so many seconds. If nothing can be foreseen, runs get longer to end.
_FIRST_LOOK, PATIENCE = 0.25, 1.9
_AGES = 1e9  # seconds
_BUDGET: ContextVar["Budget | None"] = ContextVar("budget", default=None)


class Report(NamedTuple):
    """The totals of a task so far."""

    done: float = 0.0
    events: int = 0
    seconds: float = 0.0
    """Nominal ones, reckoned from the number of steps (see `Budget`)."""
    time: float = 0.0
    """The model's time that all of its runs together have covered."""


@dataclass
class Budget:
    """The seconds of work that are left to all simulations within `with`. It may be entered again.

    The seconds are nominal: steps times a fixed cost for each kernel, about that on one core of a laptop.
    So neither compiling nor a busy machine uses them up.
    """

    seconds: float
    _tokens: list[Token["Budget | None"]] = field(default_factory=list)

    def __enter__(self) -> "Budget":
        self._tokens.append(_BUDGET.set(self))
        return self

    def __exit__(self, *_: object) -> None:
        _BUDGET.reset(self._tokens.pop())


def present_budget(workers: float) -> Budget:
    """By default, an hour of each thread."""
    return _BUDGET.get() or Budget(3600.0 * workers)


class TooMuchWork(Refusal):
    share = 0.0
    """Of the work that was asked for, about this much would fit."""


def affordable(simulate: Callable[[int], Result], *, seconds: float, most: int, fewest: int) -> Result:
    """`simulate(runs)` for as many runs as fit into the seconds; a refusal if not even the fewest do."""
    while True:
        try:
            with Budget(seconds):
                return simulate(most)
        except TooMuchWork as refusal:
            if most <= fewest:
                raise
            most = max(fewest, int(most * min(0.8 * refusal.share, 0.5)))


@dataclass
class Pace:
    """Refuses plain runs as soon as their progress shows that they will not fit into the budget.

    Whenever the work has doubled, what is left is reckoned from how often runs have lately ended, and from
    how fast they cover the time to the horizon. Only if both are too slow are the events of a whole run
    foreseen: from the `mean_time`, or else by `foresee`. Either gives None if it cannot tell.
    """

    workers: int
    budget: Budget
    instead: str
    """The way out, as the end of the refusal."""
    mean_time: Callable[[], float | None] = lambda: None
    check: Callable[[Report], object] = id
    """A further limit, which raises once the work has passed it."""
    _last: Report = field(default=Report())

    def judge(self, total: Report, runs: int, horizon: float, foresee: Callable[[], float | None]) -> None:
        self.check(total)
        allowed, left = self.budget.seconds, runs - total.done
        due = min(max(2 * self._last.seconds, min(_FIRST_LOOK, allowed / 8)), allowed)
        if total.seconds < due or left <= 0:
            return
        ended, events, took, covered = (max(a - b, 1e-300) for a, b in zip(total, self._last, strict=True))
        self._last, time_left = total, max(runs * horizon - total.time, 0.0)
        need = total.seconds + took * min(left / ended, time_left / covered)
        each = None
        if need > allowed:
            each = lasts * (events / covered) if (lasts := self.mean_time()) else foresee()
        if each is not None:
            need = min(need, total.seconds + took * left * each / events)
        elif total.seconds < min(PATIENCE, allowed / 4):
            return
        if need > allowed:
            amount = f"they would take some {math.ceil(need):,} s" if need < _AGES else "no end is in sight"
            refusal = TooMuchWork(
                f"These runs cannot end in a reasonable time: {amount}, and the limit is "
                f"{round(max(allowed, 0), 2):,.10g} s of one core. Use {self.instead}"
            )
            refusal.share = allowed / need
            raise refusal


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo estimate and its standard error. `method` is "plain" or "guided"."""

    value: float
    stderr: float
    seed: int
    method: str
    events: int

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return (
            f"Estimate({self.value:.4g} ± {self.stderr:.2g}, "
            f"method={self.method!r}, events={self.events:.2g}, seed={self.seed})"
        )


class EventLimitError(RuntimeError):
    """`max_events` ran out before the estimate was as good as asked.

    `estimate` is what was found so far. Its `stderr` is infinite if too little was seen to judge it.
    """

    estimate: Estimate


@dataclass
class Sampler:
    """One estimate under way."""

    seed: int
    workers: int
    rel_error: float
    max_events: float
    value: float
    """The answer so far; at first, the answer if no switch is ever seen."""
    budget: Budget = field(default_factory=lambda: Budget(math.inf))
    """For runs with no table, whose cost no forecast tells. Other work is limited by its events."""
    stderr: float = math.inf
    method: str = "plain"
    events: int = 0
    batches: int = 0

    @property
    def events_left(self) -> float:
        return self.max_events - self.events

    @property
    def shortfall(self) -> float:
        """The error so far, over the one that was asked for."""
        return self.stderr / (self.rel_error * abs(self.value)) if self.value else math.inf

    def new_key(self) -> Ints:
        self.batches += 1
        return stream_key(self.seed, self.batches)

    def estimate(self) -> Estimate:
        return Estimate(float(self.value), float(self.stderr), self.seed, self.method, self.events)

    def check(self, work: Report) -> None:
        """Stop work that is under way, if it has used up the events that were left."""
        if work.events > self.events_left:
            raise self.out_of_events()

    def out_of_events(self) -> EventLimitError:
        error = EventLimitError(
            f"max_events={self.max_events:.3g} is not enough for rel_error={self.rel_error:g}. The estimate "
            f"so far is {self.value:.4g} ± {self.stderr:.2g} (see .estimate); raise either argument."
        )
        error.estimate = self.estimate()
        return error


# Running tasks on threads, with a progress bar, and stopping them at once on an interrupt.


def work_through(tasks: Sequence[Iterator[Report]], workers: int, show: Callable[[Report], object]) -> Report:
    """Run every task to its end, and return the total of their reports.

    A task works for some hundredths of a second between two reports, without the GIL. `show` is told ten
    times a second the total so far, and at the end. It stops the tasks if it raises.
    """
    reports = [Report()] * len(tasks)
    stop = threading.Event()

    def work(index: int) -> None:
        for report in tasks[index]:
            reports[index] = report
            if stop.is_set():
                return

    executor = ThreadPoolExecutor(min(workers, len(tasks)), thread_name_prefix="popswitch_nb")
    try:
        pending = {executor.submit(work, index) for index in range(len(tasks))}
        while pending:
            finished, pending = wait(pending, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in finished:
                future.result()
            show(total_of(reports))
    finally:
        stop.set()
        executor.shutdown(wait=False, cancel_futures=True)  # a thread may be compiling
    return total_of(reports)


def total_of(reports: Sequence[Report]) -> Report:
    return Report(*map(sum, zip(*reports, strict=True)))
