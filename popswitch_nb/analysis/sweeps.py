"""One function over a grid of arguments, here or on any executor."""

import itertools
import math
import numbers
import threading
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, Executor, Future, wait
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from .._support import Refusal, checkpoint, progress_bar, warn_caller, without_bars
from .._support.threads import default_workers, stoppable
from .table import Table

_MAX_POINTS = 1_000_000
_Row = dict[str, Any]
_INTERRUPTED: _Row = {"error": "interrupted"}


def sweep(
    function: Callable[..., Any], grid: Mapping[str, Any], *, executor: Executor | None = None
) -> pd.DataFrame:
    """Call `function(**point)` at every combination of the grid's values, and tabulate the answers.

    Parameters
    ----------
    function
        It returns a number, an estimate from `ps.simulate`, or any other object.
    grid
        The values of each argument, as in `{"N": [100, 200], "omega": np.geomspace(0.1, 1, 5)}`.
    executor
        Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. There a simulation uses
        one thread, unless `function` passes it `workers`.

    Returns
    -------
    pandas.DataFrame
        A row for each point, the last axis changing fastest: a column for each axis, `value`, `stderr` if
        there are estimates, and `error`, which is empty unless the point failed. After an interrupt the
        table still has all finished points, and the others say "interrupted". `attrs` holds the function's
        name as the quantity, and the package's version.
    """
    points = _points(grid)
    if not callable(function):
        raise TypeError(f"function={function!r} cannot be called; give the function first, then the grid.")
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor={executor!r} is no Executor; for Dask, give client.get_executor().")
    calls, rows = [_Call(function, point) for point in points], [_INTERRUPTED] * len(points)
    with progress_bar("sweep", len(points), delay=1.0) as bar:
        try:
            if executor is None:
                for index, call in enumerate(calls):
                    rows[index] = call.row()
                    bar.update()
            else:
                _fill_in(rows, calls, executor, bar)
        except KeyboardInterrupt:
            checkpoint()  # whoever stopped this whole sweep wants no table
            finished = sum(row is not _INTERRUPTED for row in rows)
            warn_caller(f"The sweep was interrupted after {finished} of {len(points)} points.")
    table = Table(points)
    table["value"] = [row.get("value", math.nan) for row in rows]
    if any("stderr" in row for row in rows):
        table["stderr"] = [row.get("stderr", math.nan) for row in rows]
    table["error"] = [row.get("error", "") for row in rows]
    name = getattr(getattr(function, "func", function), "__name__", "")
    return table.described(f"{name if name.isidentifier() else 'value'}({', '.join(grid)})")


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    point: _Row
    stop: threading.Event = field(default_factory=threading.Event)

    def row(self) -> _Row:
        try:
            return _row_of(self.function(**self.point))
        except Exception as error:
            # An estimate that ran out of events is still worth having.
            return (_row_of(error.estimate) if hasattr(error, "estimate") else {}) | _failure(error)

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel by cloudpickle, since a process pool's own pickle refuses lambdas."""
        return _arrive, (cloudpickle.dumps((self.function, self.point)),)


def _arrive(parcel: bytes) -> _Call:
    return _Call(*cloudpickle.loads(parcel))


def _row_on_one_thread(call: _Call, ticket: str) -> _Row:
    """The ticket is unique, since Dask merges calls with equal arguments, and replicates would be one."""
    with default_workers(1), stoppable(call.stop), without_bars():
        return call.row()


def _row_of(answer: Any) -> _Row:
    if hasattr(answer, "value") and isinstance(getattr(answer, "stderr", None), numbers.Real):
        return {"value": answer.value, "stderr": answer.stderr}
    return {"value": answer.item() if isinstance(answer, np.ndarray) and answer.ndim == 0 else answer}


def _failure(error: BaseException) -> _Row:
    kind = ValueError if type(error) is Refusal else type(error)  # the public name of a refusal
    return {"error": f"{kind.__name__}: {error}"}


def _fill_in(rows: list[_Row], calls: list[_Call], executor: Executor, bar: Any) -> None:
    """Get each call's row from the executor. An interrupt, here or in a worker, leaves the finished ones."""
    futures: list[Future[_Row]] = []
    try:
        futures.extend(executor.submit(_row_on_one_thread, call, uuid.uuid4().hex) for call in calls)
        pending = set(futures)
        while pending:
            done, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
            bar.update(len(done))
            if any(not x.cancelled() and isinstance(x.exception(), KeyboardInterrupt) for x in done):
                raise KeyboardInterrupt
    finally:
        for index, future in enumerate(futures):
            if not future.done():
                future.cancel()
                calls[index].stop.set()  # no interrupt reaches a point that is under way on a thread
                continue
            error = RuntimeError("cancelled") if future.cancelled() else future.exception()
            if not isinstance(error, KeyboardInterrupt):
                rows[index] = future.result() if error is None else _failure(error)


def _points(grid: Mapping[str, Any]) -> list[_Row]:
    if not isinstance(grid, Mapping) or not grid:
        raise TypeError(f'grid={grid!r} names no axis; write it as in {{"N": [100, 200]}}.')
    axes = {}
    for name, values in grid.items():
        if not isinstance(name, str) or name in ("value", "stderr", "error"):
            raise ValueError(f"grid has an axis {name!r}; choose a name other than value, stderr and error.")
        single = isinstance(values, str) or not np.iterable(values)
        axes[name] = [values] if single else list(itertools.islice(values, _MAX_POINTS + 1))
        if not axes[name]:
            raise ValueError(f"grid[{name!r}] is empty; give at least one value.")
    if math.prod(map(len, axes.values())) > _MAX_POINTS:
        raise ValueError(f"grid has more than {_MAX_POINTS:,} points; choose fewer values.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
