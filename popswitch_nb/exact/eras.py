"""Crossing an era, or periods of it, in the steps of one pass.

Time is cut into eras where a passing change begins or ends (`Forcing.eras`), so each era either repeats or
does not. The coarsest steps end on every jump and kink of φ, and are closer together just after one. A finer
pass cuts each of them into equal parts, so it is finer everywhere. Nothing here decides the accuracy, which
`passes` checks; well placed steps only make that cheap.

On a long constant stretch the steps stop once the survivors have come to a shape that only drains.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from .._support import Floats, Ints
from ..chain import Chain, Drive
from ..environment import Era
from ..master.steps import Intervals, Mesh, Plan
from .equation import MasterEquation, Survivors, Tally, log_total
from .passes import QUIET_WORK, Pass
from .readings import Readings
from .steady import constant_rates

_GROWTH = 0.5  # ln of the ratio of one step to the step before it
_WINDOW = 256  # periods of the fastest signal, whose steps are laid out at once; so they need little memory
_LONG = 200.0  # in units of 1/pace: a constant stretch on which the shape may come to rest
# A shape is at rest if a lifetime changes it this little, in every state. Over the 460 lifetimes that a
# survival is followed for, that comes to half the tolerance.
_AT_REST = 1e-7
_STEPS_TO_KEEP = 50_000  # the meshes of a period with more are made anew each time
_MOST_DOUBLINGS = 4  # of a short period; 16 periods outweigh the Python around them
_NO_TIMES = np.zeros(0)


class _Stretch(NamedTuple):
    """Consecutive intervals, which one method will cross. They are `steady` if the rates are constant."""

    intervals: Intervals
    steady: bool
    rests_until: float
    """0, unless it is late in a long constant piece: then that piece's end."""


class EraSteps:
    """Advances the survivors within one era, on that era's clock, or within one of its periods."""

    def __init__(
        self, pass_: Pass, era: Era, asked: Floats = _NO_TIMES, equation: MasterEquation | None = None
    ) -> None:
        """`asked` are all the times that any pass may read in this era. The `equation` may be its own."""
        self.pass_, self.era, self.equation = pass_, era, equation or pass_.equation
        self.drive = self.equation.chain.drive.under(era.forcing)
        self.period, self._asked = era.forcing.period, asked
        if era.forcing.steady and not self.equation.solvable:
            self.period = 2 / pass_.equation.pace  # constant rates repeat with any period
        elif math.isfinite(self.period) and math.isinf(era.duration):
            # A fast drive is crossed several periods at a time, unless it is so fast that `periodic` will
            # square the matrix of one. Doubling keeps the phase of a late time exact.
            relaxation = 2 / pass_.equation.pace / self.period
            if 1 < relaxation < self.equation.size / 20:
                self.period *= 2 ** min(math.ceil(math.log2(relaxation)), _MOST_DOUBLINGS)

    def cross(
        self, runs: Survivors, until: float, asked: Readings | None = None, fresh: bool = False
    ) -> Survivors:
        """From 0 to `until` or a little further, reading the asked times. The end of an era or a period is
        met exactly. The runs are `fresh` if they come from the start or from another era.
        """
        drained_until, ahead = 0.0, _WorkAhead(self.pass_, runs, until)
        for stretch in self._stretches(fresh):
            begin, near = stretch.intervals.t[0], stretch.intervals.near[0]
            if begin > until or self.is_spent(runs):
                break
            if near < drained_until:
                continue
            if stretch.rests_until and (rest := self._at_rest(runs, near)):
                runs, drained_until = self._drain(rest, stretch, asked), stretch.rests_until
                continue
            kept = until == self.period and not fresh and self._meshes_of_period
            for mesh in kept or self._meshes(stretch, until):
                self.pass_.spend(len(mesh.h) * mesh.cost)
                if asked:
                    runs = asked.read_along(runs, mesh, self.drive.weights)
                else:
                    runs = self.equation.step(runs, mesh)[0]
                if self.is_spent(runs):
                    break
                if self.era.forcing.longest_period:
                    ahead.check(runs, mesh.t[-1])
        if asked:
            asked.read_at_rest(runs, self.drive.weights)
        return runs

    def periods(self, runs: Survivors, count: int = 1) -> Survivors:
        for _ in range(count):
            runs = self.cross(runs, self.period)
        return runs

    def all_meshes(self) -> Iterator[Mesh]:
        """Of the whole era, for a caller that takes the steps itself."""
        for stretch in self._stretches():
            for mesh in self._meshes(stretch):
                self.pass_.spend(len(mesh.h) * mesh.cost)
                yield mesh

    def is_spent(self, runs: Survivors) -> bool:
        """Whether so few runs are left that nothing which becomes of them can change the answer."""
        negligible, log_kept = self.pass_.question.log_negligible, runs.past.log_kept
        if negligible is not None or log_kept > -30:
            return bool(log_kept < (negligible or -math.inf))
        # Even if they took the longest time, they would add only exp(−30) of the rarest outcome's ∫t d(lost).
        rarest = max(runs.past.log_timed[:-1].min(), -500)
        return bool(log_kept + self._log_longest_time < rarest - 30)

    @cached_property
    def _log_longest_time(self) -> float:
        """The longest mean time from any state, at the drive's mean rates."""
        rates = constant_rates(self.equation.generator, self.equation.chain.drive.mean)
        return float(rates.log_mean_times.max()) if self.equation.solvable else 0.0

    # From the coarsest steps to those of this pass.

    def _stretches(self, fresh: bool = False) -> Iterable[_Stretch]:
        """They are kept for the next pass, unless there are several windows of them."""
        key = self.era.start, self.era.duration, fresh
        if key not in self.pass_.stretches:
            end = min(self.era.duration, self.period)
            end = self._asked.max() if math.isinf(end) and self._asked.size else end
            stretches = _coarsest(self.drive, self.pass_.equation.pace, end, self._asked % self.period, fresh)
            if end > _window(self.drive):
                return stretches
            self.pass_.stretches[key] = list(stretches)
        return self.pass_.stretches[key]

    def _plan(self, stretch: _Stretch, until: float = math.inf) -> Plan:
        """The method is chosen for the whole stretch, so that it is the same in every pass."""
        plan = self.equation.propagator.plan(stretch.intervals, stretch.steady, finer=4)
        counts = np.ceil(np.maximum(plan.counts * self.pass_.explicit_parts, self.pass_.parts))
        return plan._replace(counts=counts * (stretch.intervals.t <= until))

    def _meshes(self, stretch: _Stretch, until: float = math.inf) -> Iterator[Mesh]:
        plan = self._plan(stretch, until)
        self.pass_.allow(plan.cost * plan.counts.sum())
        self.pass_.implicit |= plan.scheme.implicit
        return self.equation.propagator.meshes(plan, self.drive.weights, self.equation.most_steps)

    @cached_property
    def _meshes_of_period(self) -> list[Mesh]:
        """The meshes that every period reuses. There are none unless it is one short stretch."""
        first, *others = islice(self._stretches(), 2)
        return [] if others or self._plan(first).counts.sum() > _STEPS_TO_KEEP else list(self._meshes(first))

    @cached_property
    def work_of_period(self) -> float:
        """Roughly, if the shape may come to rest on the way."""
        plans = [self._plan(stretch) for stretch in self._stretches() if not stretch.rests_until]
        return sum(plan.cost * float(plan.counts.sum()) for plan in plans)

    # Constant rates.

    def _at_rest(self, runs: Survivors, near: float) -> Survivors | None:
        """The shape that only drains, if the survivors have come to it: they spend their time as they are."""
        if not self.equation.solvable:
            return None
        log_stays = constant_rates(self.equation.generator, self.drive.weights(near)).log_stays(runs.log_p)
        rest = self.equation.shaped(log_stays - log_total(log_stays))
        return rest._replace(past=runs.past) if runs.distance(rest) < _AT_REST else None

    def _drain(self, rest: Survivors, stretch: _Stretch, asked: Readings | None) -> Survivors:
        """From the stretch's beginning to the end of its piece, runs are only lost, exponentially."""
        begin, end = stretch.intervals.t[0], stretch.rests_until
        log_rates = self.equation.log_fluxes(rest, self.drive.weights(stretch.intervals.near[0]))
        if here := asked and asked.pop(end):
            here.read_at_rest(rest, self.drive.weights, Tally.of_decay(log_rates, here.t[:, None] - begin))
        return rest._replace(past=rest.past.then(Tally.of_decay(log_rates, end - begin)))


class _WorkAhead:
    """Under seasons that never repeat, the work grows with the time: refuse early if it would be too much."""

    def __init__(self, pass_: Pass, runs: Survivors, until: float) -> None:
        self._pass, self._until, self._work, self._log_kept = pass_, until, pass_.work, runs.past.log_kept
        self._next = self._hazard = 0.0

    def check(self, runs: Survivors, now: float) -> None:
        """Each time that the time has doubled. The steps end at `until`, or once the runs are spent."""
        if now > self._next:
            work, hazard = self._pass.work - self._work, self._log_kept - runs.past.log_kept
            # While the hazard still gathers speed, nobody can tell how soon the runs will be spent.
            if work > QUIET_WORK / 2 and hazard <= 8 * self._hazard:
                foldings = -(self._pass.question.log_negligible or -30.0)
                self._pass.allow(work * (min(self._until / now, foldings / max(hazard, 1e-300)) - 1))
            self._next, self._hazard = 2 * now, hazard


# Where the coarsest steps fall.


def edges_until(chain: Chain, until: float) -> Floats:
    """The edges of the coarsest steps from 0 to `until`, for a caller that takes its own."""
    stretches = _coarsest(chain.drive, MasterEquation(chain).pace, until, _NO_TIMES, fresh=True)
    return np.unique(np.concatenate([*(stretch.intervals.t for stretch in stretches), [0.0, until]]))


def _window(drive: Drive) -> float:
    return _WINDOW * min((part.signal.period for part in drive.forcing.parts), default=math.inf)


def _coarsest(drive: Drive, pace: float, end: float, asked: Floats, fresh: bool) -> Iterator[_Stretch]:
    """From 0 to `end`, for a chain that relaxes at the rate `pace`.

    Time is cut into pieces on which the rates are smooth. In each, the steps grow as the response to its
    beginning dies away, up to a share of the time in which φ changes. The first is shorter than the wait for
    any `asked` time. Sines have no beginning to respond to, unless the runs are `fresh`.
    """
    forcing, sine, asked = drive.forcing, drive.forcing.shortest_sine, np.append(np.sort(asked), math.inf)
    fewest = 16 if drive.nonlinear else 6  # steps in a period; nonlinear rates add overtones
    for_sine = sine / min(max(0.75 * pace * sine, fewest), 24)
    begin, breaks = 0.0, np.zeros(1)
    while begin < end:
        stop = min(begin + _window(drive), end)
        edges, steady, longest = np.array([begin, stop]), np.array([forcing.steady]), np.array([for_sine])
        if not forcing.smooth:
            breaks = forcing.breaks(min(2 * stop, end)) if stop > breaks[-1] else breaks
            inner = breaks[breaks.searchsorted(begin, "right") : breaks.searchsorted(stop)]
            edges = np.insert(edges, 1, inner)
            middles = (edges[1:] + edges[:-1]) / 2
            phi = forcing.at([edges[:-1], middles, edges[1:]], middles)
            steady = (phi == phi[:, :1]).all(axis=(0, 1)) & math.isinf(sine)
            longest = np.where(steady, math.inf, np.minimum(np.diff(edges) / 8 + 1 / pace, for_sine))
        starts, widths = edges[:-1], edges[1:] - edges[:-1]
        waits = asked[asked.searchsorted(starts * (1 + 1e-12), "right")] - starts
        scale = waits.clip(1e-100 / pace, 1 / pace)
        piece, k, left, right = _laid_out(widths, scale, longest, graded=fresh or not forcing.smooth)
        steps = starts[piece] + left, right - left, (starts + widths / 2)[piece]

        # On a long constant piece, stop every second step to see whether the shape has come to rest.
        late = (steady & (widths * pace > _LONG))[piece] & (left * pace > _LONG / 8)
        cuts = 1 + np.flatnonzero((late[1:] != late[:-1]) | (late & (k % 2 == 0))[1:])
        for a, b in pairwise([0, *cuts.tolist(), len(piece)]):
            intervals = Intervals(*(each[a:b] for each in steps))
            yield _Stretch(intervals, bool(steady[piece[a:b]].all()), edges[piece[a] + 1] * late[a])
        begin, fresh = stop, False


def _laid_out(
    widths: Floats, scale: Floats, longest: Floats, graded: bool
) -> tuple[Ints, Ints, Floats, Floats]:
    """For each step: its piece, its number k in that, and its two edges from the piece's beginning.

    If they are `graded`, the edges are scale·(exp(k·growth) − 1) up to a turn, where the steps have grown to
    the `longest`. The others are evenly spaced.
    """
    turns = (longest / _GROWTH - scale).clip(0, widths) * graded
    folds = np.log1p(turns / scale)
    growing, even = np.ceil(folds / _GROWTH), np.ceil((widths - turns) / longest - 1e-9)
    counts = np.maximum(growing + even, 1).astype(np.int64)
    piece = np.repeat(np.arange(len(counts)), counts)
    k = np.arange(len(piece)) - (counts.cumsum() - counts)[piece]
    left = scale[piece] * np.expm1(folds[piece] * np.minimum(k / np.maximum(growing, 1)[piece], 1))
    left += ((widths - turns) / np.maximum(even, 1))[piece] * np.maximum(k - growing[piece], 0)
    return piece, k, left, np.where(k + 1 == counts[piece], widths[piece], np.append(left[1:], 0))
