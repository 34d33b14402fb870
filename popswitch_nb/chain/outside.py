"""What lies beyond a table's ceilings, which no solve on the table can see.

The model's own functions are asked three things there: where the rate equations have further fixed points,
whether they carry the population away for good, and whether a threshold is still to come. A fast drive acts
through the time average of the rates (not of φ), and a slow one through each value that it takes, so
the mean rates are tried, and the rates at the extremes of φ and at about 32 values between them.

One species has a line to scan. In the diffusion approximation its stationary weight is
exp(∫2·drift/variance dn)/variance: runs come back in a finite mean time if that has a finite sum, and may
never come back if exp(−∫2·drift/variance dn) has. Several species are followed along the rate equations.
Their fixed points are found by Newton's method, and on straight rays too: where a rate has a step, as at a
cap, the drift can change sign without ever being 0.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support import Bools, Floats, Ints, checkpoint
from ..environment import Forcing
from ..model import Goal, Kinetics, Level, linearised, roots_from, scattered
from .drive import values_until
from .states import MAX_STATES, distinct_rows, fires, spacing

FAR = 1e9  # a population that gets here has run away
_STRIDE = 0.25  # no step changes a count (plus 1) by a larger share, and the path errs by about as much
_MOST_STEPS = 400  # growth from 1 to FAR takes about 90
_PROBES = np.unique(np.geomspace(1, FAR, 1100).round())  # 2% apart
# Thresholds past the largest table are looked for at the numbers that people write: three digits, then zeros.
_ROUND_NUMBERS = np.outer(10 ** np.arange(4, 10), np.arange(100, 1000)).ravel()
_CELLS_FOR_ONE, _CELLS_FOR_SEVERAL = 32, 8  # of φ, in an average: Newton's method pays for each many times
# Guesses at fixed points. The farthest well draws in any guess that is far enough out, so few are needed for
# each value between the extremes, whose neighbours try other guesses.
_GUESSES_FOR_THE_MEAN, _GUESSES_AT_AN_EXTREME, _GUESSES_BETWEEN = 256, 128, 8
_BASES, _ALONG_A_RAY = 4, _PROBES[::3]  # of the rays, and the counts that are added to a base: 6% apart
_VALUES_AT_A_COUNT = 8  # of φ, drawn at random for each count of a cloud
_CELLS_IN_TIME = 509  # a prime, so that no sine is aliased
_CLOUD = 2**15  # random counts at which a threshold is looked for: some milliseconds' work
_CRITICAL = 1.001  # a power law must beat the marginal one, 1, by more than rounding
_FLOWS = 32  # of the states at a ceiling, from which the rate equations are followed


class Fate(NamedTuple):
    """Of the runs that pass the ceilings."""

    confined: bool = True
    """False if they need not come back, or take for ever to."""
    leaving: tuple[int, ...] = ()
    """The species past whose ceilings a run can stay for good: to grow for ever, or to switch there."""
    known: bool = True
    """Whether each of them comes back to the table or leaves all thresholds behind."""


class RestingPoints(NamedTuple):
    """Fixed points of the rate equations. One may be listed more than once."""

    counts: Floats
    """counts[point, species]."""
    stable: Bools
    case: Ints
    """−1 under the mean rates, and otherwise the place of its φ in `Outside.frozen`."""

    def joined(self, other: "RestingPoints") -> "RestingPoints":
        return RestingPoints._make(map(np.concatenate, zip(self, other, strict=True)))


class Outside:
    """A model under a forcing, at counts that no table holds. Each answer is found once, when it is asked."""

    def __init__(self, kinetics: Kinetics, forcing: Forcing) -> None:
        self.kinetics, self.forcing = kinetics, forcing
        self.single = len(kinetics.species) == 1

    # The values of φ.

    @cached_property
    def extremes(self) -> Floats:
        """φ[influence, sample] at 0 and at the most different moments, with the noise at either end."""
        forcing = self.forcing
        return forcing.with_noise(forcing.values_taken(1 + 2 ** min(len(forcing.influences), 3)))

    def _nodes(self, count: int) -> tuple[Floats, Floats]:
        """About so many φ[influence, node] and their shares, for an average over the lasting drive and noise.

        Each node is the mean of the φ in one cell of a grid, which is exact for linear rates and for steps.
        """
        lasting, (offsets, shares) = self.forcing.eras()[-1].forcing, self.forcing.noise_levels
        phi, times = lasting.quadrature(lasting.span, _CELLS_IN_TIME, 1)
        phi += (lasting.mean - phi @ times)[:, None]
        phi = (phi[..., None] + offsets[:, None]).reshape(len(phi), -1)
        times, cells = np.outer(times, shares).ravel(), count ** (1 / len(phi)) // 1 + 1
        scaled = (phi - phi.min(axis=1, keepdims=True)) / (np.ptp(phi, axis=1, keepdims=True) + 1e-300)
        cell = distinct_rows((scaled.T * cells).round().astype(np.int64))[1]
        sums = np.array([np.bincount(cell, row) for row in (times, *(phi * times))])
        return sums[1:] / sums[0], sums[0]

    @cached_property
    def _average(self) -> tuple[Floats, Floats]:
        return self._nodes(_CELLS_FOR_ONE if self.single else _CELLS_FOR_SEVERAL)

    @cached_property
    def frozen(self) -> Floats:
        """The φ[influence, value] at which a slow drive is frozen: its `extremes`, and then those between."""
        if self.forcing.idle:
            return self.extremes
        lasting = (self._average if self.single else self._nodes(_CELLS_FOR_ONE))[0]
        passing = [self.forcing.values_taken(_CELLS_FOR_ONE)] if self.forcing.once else []
        return np.hstack([self.extremes, lasting, *map(self.forcing.with_noise, passing)])

    def _firings(self, counts: Floats, phi: Floats | None = None) -> Floats:
        """At one φ, or else on average."""
        if phi is not None or self.forcing.idle:
            return self.kinetics.firings(counts, () if phi is None else phi)
        nodes, shares = self._average
        each = self.kinetics.firings(counts, nodes.reshape(*nodes.shape, *[1] * (counts.ndim - 1)))
        return np.tensordot(shares, each, 1)

    # Fixed points.

    @cached_property
    def farthest(self) -> Floats:
        """Each species' largest count at the start or at a fixed point that has not switched.

        A frozen φ with a lone fixed point does not count. No valley hides that one: it pulls runs to the
        ceiling if it lasts long enough, and then the answer feels the ceiling. Between the extremes only
        wells count, since a saddle can recede without end as φ nears some value.
        """
        counts, stable, case = self.fixed_points
        _, first, which = np.unique(case, return_index=True, return_inverse=True)
        several = np.isin(case, case[(np.abs(counts - counts[first[which]]) > 0.5).any(axis=1)])
        counts = counts[(case < 0) | (several & (stable | (case < self.extremes.shape[1])))]
        if self.single:  # where the last step up ends, there may be none down either
            end = _PROBES[len(self._line) :][:1, None]
            counts = np.vstack([counts, end[(self._firings(end) <= 0).all(axis=1)]])
        counts = counts[~self.kinetics.switched(counts.round())]
        return np.asarray(np.vstack([self.kinetics.start, counts]).max(axis=0))

    @cached_property
    def fixed_points(self) -> RestingPoints:
        """Under the mean rates, and at each `frozen` φ if there is a drive."""
        if self.single:
            return self._points_on_line()
        roots = self._roots()
        wells = np.unique(roots.counts[roots.stable & (roots.case < 0)].round(6), axis=0)
        bases = wells[:: len(wells) // _BASES + 1] if wells.size else self.kinetics.start[None].astype(float)
        return roots.joined(self._confirmed(self._points_on_rays(bases), roots.counts.max(axis=0, initial=0)))

    def _confirmed(self, points: RestingPoints, inner: Floats) -> RestingPoints:
        """Those beyond the counts `inner` from which the rate equations do not lead back.

        On a ray the other species cannot respond, so a turn there may be no well or saddle at all.
        """
        counts, stable, case = points
        new = np.unique(counts, axis=0, return_index=True)[1]
        new, ends = new[(counts[new] > inner).any(axis=1)], np.zeros(counts.shape)
        mean, frozen = new[case[new] < 0], new[case[new] >= 0]
        ends[mean] = self.flow(counts[mean], inner)[-1]
        ends[frozen] = self.flow(counts[frozen], inner, phi=self.frozen[:, case[frozen]])[-1]
        stays = ends.sum(axis=1) > counts.sum(axis=1) / 2
        return RestingPoints(counts[stays], stable[stays], case[stays])

    def _points_on_line(self) -> RestingPoints:
        """The first probe past each change of the drift's sign."""
        drift, variance, defined = self._moments
        (row, probe), outward = np.nonzero(defined), drift[defined] > -1e-12 * variance[defined]
        before = np.append(True, outward[:-1]) | (np.diff(row, prepend=-1) > 0)  # no count falls below 0
        turns = outward != before
        return RestingPoints(self._line[probe[turns]], before[turns], row[turns] - 1)

    def _roots(self) -> RestingPoints:
        """All frozen values are searched at once, each from its own guesses."""
        changes, start, rng = self.kinetics.changes, self.kinetics.start, np.random.default_rng(0)
        checkpoint()
        guesses = scattered(start, _GUESSES_FOR_THE_MEAN, rng)
        points, unstable, _ = roots_from(lambda x, _: self._firings(x), changes, start, guesses)
        mean = RestingPoints(points, unstable == 0, np.full(len(points), -1))
        if self.forcing.idle:
            return mean
        checkpoint()
        counts = np.full(self.frozen.shape[1], _GUESSES_BETWEEN)
        counts[: self.extremes.shape[1]] = _GUESSES_AT_AN_EXTREME
        case = np.repeat(np.arange(len(counts)), counts + 1)
        phi, guesses = self.frozen[:, case], np.vstack([scattered(start, n, rng) for n in counts])
        points, unstable, i = roots_from(lambda x, i: self._firings(x, phi[:, i]), changes, start, guesses)
        return mean.joined(RestingPoints(points, unstable == 0, case[i]))

    def _points_on_rays(self, bases: Floats) -> RestingPoints:
        """Where the drift turns, behind a valley, as one species rises from a base, or all in proportion."""
        changes, eye = self.kinetics.changes, np.eye(bases.shape[1])
        ways = np.array([[*eye, base / (base.sum() or 1)] for base in bases])[:, :, None]
        counts = bases[:, None, None] + _ALONG_A_RAY[:, None] * ways  # [base, ray, probe, species]
        with np.errstate(all="ignore"):
            fired = self._firings(counts)[None]
            if not self.forcing.idle:
                fired = np.vstack([fired, self.kinetics.firings(counts, self.frozen[..., None, None, None])])
            turnover = np.abs(fired) @ np.abs(changes)
            share = np.where(turnover == 0, 1, fired @ changes / turnover) * (ways > 0)
        # A species that merely keeps in step with the others has no say. One whose rates have all ended does
        # not come back, as if it were pushed out.
        inward = (share < -1e-5).any(axis=-1)
        outward = np.asarray((share > 1e-5).any(axis=-1) & ~inward)
        turns = np.diff(outward) & np.logical_or.accumulate(inward, axis=-1)[..., :-1]
        row, base, ray, probe = np.nonzero(turns & np.isfinite(share[..., 1:, :]).all(axis=-1))
        return RestingPoints(counts[base, ray, probe + 1], outward[row, base, ray, probe], row - 1)

    @property
    def trend(self) -> tuple[Floats, Floats, Floats]:
        """For one species: counts as far up as a run can go, and the mean rates' drift and variance there."""
        drift, variance, defined = (rows[0] for rows in self._moments)
        return self._line[defined, 0], drift[defined], variance[defined]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Bools]:
        """The drift and the variance on the line, and where they are defined: a row for the mean rates, and
        one for each frozen φ."""
        with np.errstate(all="ignore"):
            both = np.array(self.kinetics.moments(self._line[None], self.frozen[..., None]))[..., 0]
            if not self.forcing.idle:  # the nodes of the average follow the extremes
                first, shares = self.extremes.shape[1], self._average[1]
                both = np.hstack([(shares @ both[:, first : first + len(shares)])[:, None], both])
        return both[0], both[1], (both[1] > 0) & (both[1] < 1e290)

    @cached_property
    def _line(self) -> Floats:
        """The probes up to the last from which a step leads up, and short of where a rate is no rate."""
        kinetics, n, phi = self.kinetics, _PROBES[:, None], self.frozen[..., None]
        rates = np.array([np.atleast_2d(kinetics.rate(r, n, phi)) for r in range(len(kinetics.changes))])
        valid = np.logical_and.accumulate((rates >= 0).any(axis=1).all(axis=0) | (kinetics.start >= _PROBES))
        rising = (rates[kinetics.changes[:, 0] > 0] > 0).any(axis=(0, 1))
        return n[: np.flatnonzero(rising & valid).max(initial=-1) + 1]

    # Where the rate equations lead.

    def fate(self, edge: Ints, tops: Floats) -> Fate:
        """For runs that leave from the counts edge[state, species]. A top of inf is no ceiling."""
        if not len(edge):
            return Fate()
        fate = self._fate_on_line() if self.single else self._fate_of_flows(edge, tops)
        # A catastrophe, whose size grows with the population, can bring a run back from any distance.
        sudden = any(
            burst is not None and change.min() < 0 and set(burst.names) & set(self.kinetics.species)
            for burst, change in zip(self.kinetics.bursts, self.kinetics.changes, strict=True)
        )
        return fate._replace(known=False) if sudden else fate

    def _fate_of_flows(self, edge: Ints, tops: Floats) -> Fate:
        kinetics, inner = self.kinetics, tops - spacing(self.kinetics)
        edge = edge[self.pushed_out(edge, tops).any(axis=1)]
        if len(edge) > _FLOWS:  # the rims matter most: there a species may have died out
            edge = np.vstack([edge[:: len(edge) // _FLOWS], edge[edge.argmin(axis=0)]])
        ends = self.flow(edge, inner)[-1]
        gone = ends[ends.max(axis=1) >= FAR]
        # A count that stays small while another runs away can still wander to a threshold.
        large = gone > math.sqrt(FAR)
        wandered = [np.where(large, gone.round(), count) for count in (0, gone.round(), math.sqrt(FAR) // 1)]
        left = ~kinetics.switched(np.array(wandered)).any(axis=0)
        back = (ends <= inner).all(axis=1)
        leaving = tuple(np.flatnonzero((ends[~back] > inner).any(axis=0)).tolist())
        return Fate(not left.any(), leaving, bool(back.sum() + left.sum() == len(ends)))

    def _fate_on_line(self) -> Fate:
        n, drift, variance = self.trend
        # Rates that overflow before the last probe have not ended the growth; a threshold may have.
        ended = len(self._line) < len(_PROBES) and variance.max(initial=0) < 1e200
        if len(n) < 2 or ended or self.kinetics.switched(np.array([FAR])):
            return Fate()
        push = 2 * n[-1] * (drift[-1] / variance[-1])
        power = math.log(variance[-1] / variance[-2]) / math.log(n[-1] / n[-2])
        return Fate(bool(power - push > _CRITICAL), (0,) if push > _CRITICAL else ())

    def may_inflate(self, edge: Ints, tops: Ints) -> bool:
        """Whether several species grow for ever at an extreme. They may then do so under the drive too,
        although the mean rates confine them, as two sinks do whose good seasons alternate."""
        if self.single or self.forcing.idle:
            return False
        edge = edge[:: len(edge) // _FLOWS + 1]
        return any(self.flow(edge, tops / 2, phi=phi).max() >= FAR for phi in self.extremes.T)

    def lowest(self, counts: Ints, species: int, forcing: Forcing) -> float:
        """How far the drive's worst stretch can take a species down from here, the others in proportion."""
        shares = np.geomspace(1 / counts[species], 1, 32)
        scaled, log_shares, now, least = shares[:, None] * counts, np.log(shares), 0.0, 0.0
        for _, duration, era in () if forcing.constant else forcing.eras():
            span = min(duration, era.span)
            phi, times = era.quadrature(span, _CELLS_IN_TIME, 1)
            growth = self.kinetics.drift(scaled, phi[..., None])[..., species] / scaled[:, species]
            steps = growth * (span * times)[:, None]
            # A bad stretch may straddle two periods, and a long era may be bad throughout.
            if span < duration:
                rest = steps.sum(axis=0) * (duration / span - 1 if duration < math.inf else 0)
                steps = np.vstack([steps, steps, rest])
            for step in steps:
                now = min(0.0, now + float(np.interp(now, log_shares, step)))
                least = min(least, now)
        return float(counts[species] * math.exp(least))

    def pushed_out(self, counts: Ints, tops: Floats) -> Bools:
        """Whether the mean drift leads on through a ceiling, as [state, species]."""
        kinetics = self.kinetics
        near = counts + np.abs(kinetics.changes).max(axis=0) > tops
        return np.asarray(near & (self._firings(counts.astype(np.float64)) @ kinetics.changes > 0))

    @np.errstate(all="ignore")
    def flow(
        self,
        counts: Ints | Floats,
        inner: Floats | float = -1.0,
        until: float = math.inf,
        phi: Floats | None = None,
    ) -> Floats:
        """path[step, run, species]: at φ[influence] or φ[influence, run], or else under the mean rates.

        A run ends at `until`, at a threshold, far away, at rest, or back within the counts `inner`.

        Each step is one of the linearly implicit Euler method, (1/h − J)·move = drift, with J the Jacobian.
        That is rough, but takes a bounded time for any rates: stiff ones, and those with steps or holes.
        `deterministic.py` solves the same equations to nine digits, from one start.
        """

        def drift(x: Floats) -> Floats:
            return np.nan_to_num(self._firings(x, phi) @ self.kinetics.changes, posinf=0, neginf=0)

        x, t, step = counts.astype(np.float64), np.zeros(len(counts)), np.zeros(len(counts))
        path, going = [x], np.ones(len(counts), np.bool_)
        while going.any() and len(path) < _MOST_STEPS:
            checkpoint()
            velocity, jacobian = linearised(drift, x)
            # Steps double, but an implicit step longer than a growth time would turn the growth round.
            first = _STRIDE / ((np.abs(velocity) / (x + 1)).max(axis=1) + 1e-100)
            growth = np.linalg.eigvals(jacobian).real.max(axis=1).clip(1e-100)
            longest = np.minimum(_STRIDE / growth, np.where(going, until - t, 1))
            step = np.minimum(np.maximum(2 * step, first), longest)
            matrix = np.eye(x.shape[1]) / step[:, None, None] - jacobian
            move = (np.linalg.pinv(matrix) @ velocity[..., None])[..., 0]
            share = going * np.minimum(1, _STRIDE / (np.abs(move) / (x + 1)).max(axis=1))
            step *= share
            x, t = np.maximum(x + share[:, None] * move, 0), t + step
            path.append(x)
            at_rest = (np.abs(move) < 1e-7 * (x + 1)).all(axis=1)
            ended = (x <= inner).all(axis=1) | self.kinetics.switched(x.round())
            going &= (t < until) & (x.max(axis=1) < FAR) & ~at_rest & ~ended
        return np.array(path)

    def peak(self, until: float) -> Floats:
        """Each species' largest count on the way from the start; the start itself if they run away."""
        start = self.kinetics.start[None]
        path = self.flow(start)
        if path.max() >= FAR:
            return np.asarray(start[0], np.float64)
        return np.asarray((path if math.isinf(until) else self.flow(start, until=until)).max(axis=(0, 1)))

    # Thresholds.

    def first_count(self, goal: Goal, species: int, counts: Ints, last: int = MAX_STATES) -> int | None:
        """Where a goal is first met as one species rises from here. Up to `last`, every count is tried."""
        kinetics, above = self.kinetics, int(counts[species])
        step, name = int(spacing(kinetics)[species]), kinetics.species[species]
        if name not in goal.names:
            return None
        if isinstance(goal, Level):
            return goal.height if goal.upward else None
        while True:
            checkpoint()
            end = min(16 * above + 4096, last)
            tried = np.arange(above + 1, end + 1) if above < last else _ROUND_NUMBERS[above < _ROUND_NUMBERS]
            tried = tried if step == 1 else tried[(tried - counts[species]) % step == 0]
            met = tried[goal(kinetics.named(counts) | {name: tried}) == 1]
            if met.size or above >= last:
                return int(met.min()) if met.size else None
            above = end

    def may_reach(self, goal: Goal, counts: Ints, open_ended: Bools, forcing: Forcing, until: float) -> bool:
        """Whether runs could meet a goal by a time, past the ceilings of the species that are `open_ended`.

        They meet it nowhere among counts[state, species]. So it must lie past a ceiling, or else a reaction
        that fires only out there must take a species out of the range that it has in the table.
        """
        kinetics, rng = self.kinetics, np.random.default_rng(0)
        read = [i for i, name in enumerate(kinetics.species) if name in goal.names]
        lows, highs = counts.min(axis=0), counts.max(axis=0)
        lengths = _PROBES[2 * highs.max() + 2 > _PROBES]
        if open_ended[read].any() and len(read) > 1:
            return not self._off_lattice(goal, counts)
        if open_ended[read].any() and self.first_count(goal, read[0], highs):
            return True
        far = counts[rng.integers(len(counts), size=_CLOUD)]
        moved = open_ended & (rng.random(far.shape) < 0.7)
        far += moved * spacing(kinetics) * rng.choice(_PROBES, far.shape).astype(np.int64)
        signals, noise = values_until(forcing, until, _CELLS_IN_TIME), forcing.noise_levels[0]
        if forcing.parts:  # a brief value is as likely as a lasting one
            signals = np.unique(signals, axis=1)
        draws = 1 if forcing.idle else _VALUES_AT_A_COUNT, _CLOUD
        phi: Any = sum(each[:, rng.integers(each.shape[1], size=draws)] for each in (signals, noise))
        for reaction, change in enumerate(kinetics.changes):
            # A burst can land anywhere along its way.
            sizes = rng.choice(lengths, (len(far), 1)) if kinetics.bursts[reaction] else 1
            ends = (far + sizes * change)[fires(kinetics, reaction, far, phi)]
            ends = ends[(ends >= 0).all(axis=1)]
            strays = ((ends < lows) | ((ends > highs) & ~open_ended)).any(axis=1) & ~kinetics.switched(ends)
            if strays.any() or (goal(kinetics.named(ends)) == 1).any():
                return True
        return False

    def _off_lattice(self, goal: Goal, counts: Ints) -> bool:
        """Whether a goal is met near these counts, but only where parity or a conservation law forbids.

        Random walks from them try the points that are allowed, by ever longer multiples of the changes.
        """
        kinetics, rng = self.kinetics, np.random.default_rng(0)
        near = rng.integers(counts.max(axis=0) + 1, size=(_CLOUD, counts.shape[1]))
        if not (goal(kinetics.named(near)) == 1).any():
            return False
        walks = rng.choice(counts, _CLOUD)
        for longest in np.geomspace(4, FAR, 32).astype(np.int64):
            ends = walks + rng.choice(kinetics.changes, _CLOUD) * rng.integers(-longest, longest, (_CLOUD, 1))
            walks = np.where((ends >= 0).all(axis=1, keepdims=True), ends, walks)
            if (goal(kinetics.named(walks)) == 1).any():
                return False
        return True
