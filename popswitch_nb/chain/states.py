"""Which counts a table lists: those below the ceilings that a run can reach, and that have not switched.

A search outward from the start finds them, whatever lattice, caps or conservation laws shape them. It pays
for each layer in Python, so a long, well-filled region is quicker to take whole, as a dense box, from which
`assembly` then drops what is not reached. The search goes first, for about as long as the box would take.
"""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._support import Bools, Floats, Ints, Refusal, checkpoint
from ..model import Kinetics

MAX_STATES = 4_000_000
_THINNING = 3  # a box may have this many points for each state allowed: thresholds and laws cut off corners
_POINTS_PER_LAYER = 4000  # of a box, which cost about as much as one layer of the search
_MOST_LAYERS, _MOST_SEARCHED = 1500, 500_000  # either takes about a second
_WIDEST_CUT = 10_000  # states in a cut across a box: no solver takes more, in a box too large to search
_SAMPLE = 1009  # one point in so many tells how much of a box is cut off; a prime, so as to hit every column


class TooManyStates(Refusal):
    """No table can hold the problem."""


def too_many(kinetics: Kinetics, count: float, what: str = "states", limit: float = MAX_STATES) -> Refusal:
    theory = " or ps.theory" if len(kinetics.species) == 1 else ""
    return TooManyStates(
        f"This problem needs {count:,.0f} {what}, and the limit is {limit:,.0f}; choose a smaller system or "
        "a nearer threshold. For large counts use the runs of ps.simulate, which need no table of states; "
        f"or ps.deterministic{theory}.{kinetics.model._units_hint}"
    )


def spacing(kinetics: Kinetics) -> Ints:
    """Each count moves only by multiples of this."""
    return np.asarray(np.maximum(np.gcd.reduce(kinetics.changes, axis=0), 1))


class Box:
    """A list of `counts[point, species]` between `lows` and `tops`, with neighbours near each other."""

    def __init__(self, counts: Ints, lows: Ints, tops: Ints) -> None:
        self.counts, self.lows, self.tops = counts, lows, tops
        self._strides = _strides(lows, tops)
        keys = counts @ self._strides
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def holds(self, counts: Ints) -> Bools:
        return np.asarray(((counts >= self.lows) & (counts <= self.tops)).all(axis=-1))

    def locate(self, counts: Ints) -> Ints:
        """The point of each counts[..., species]; −1 if it is not here."""
        keys = counts @ self._strides
        place = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        return np.where((self._keys[place] == keys) & self.holds(counts), self._order[place], -1)


def _strides(lows: Ints | int, tops: Ints) -> Ints:
    """counts @ strides numbers the points. Past 2⁶⁴ it wraps round, and with odd widths is then a hash."""
    return np.append(np.cumprod(((tops - lows + 1) | 1)[:0:-1])[::-1], 1)


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Of rows of counts: the place of one of each kind, and which kind each row is."""
    keys = rows @ _strides(0, rows.max(axis=0, initial=0))
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def states_within(kinetics: Kinetics, lows: Ints, tops: Ints, most: int, levels: int) -> Box:
    """At least the states between these counts that the start leads to.

    Each will stand for so many `levels` of the noise, and there may be `most` states in all.
    """
    step = spacing(kinetics)
    lows = lows + (kinetics.start - lows) % step
    widths = (tops - lows) // step + 1
    free, laws = free_species(kinetics.changes, widths)
    points = math.prod(widths[free].tolist())
    room, cut = most // levels, points / widths[free[0]]
    most_points = room * (_THINNING if len(widths) > 1 else 1)
    fits = points <= most_points and (points < _MOST_SEARCHED or cut < _WIDEST_CUT)
    layers = min((points if fits else 10 * most) // _POINTS_PER_LAYER, _MOST_LAYERS)
    if layers and len(free) > 1:
        start = Box(kinetics.start[None], lows, tops)
        counts, complete = _searched(kinetics, start, layers, min(room, _MOST_SEARCHED))
        if complete:
            return _in_good_order(Box(counts, lows, tops), kinetics)
        fits &= len(counts) <= room

    def dense(places: Ints) -> Ints:
        own = np.column_stack(np.unravel_index(places, widths[free])) * step[free] + lows[free]
        exact = kinetics.start + (own - kinetics.start[free]) @ laws
        counts = exact.round().astype(np.int64)
        counts = counts[((np.abs(exact - counts) < 1e-6) & (counts >= lows) & (counts <= tops)).all(axis=1)]
        return np.asarray(counts[~kinetics.switched(counts)])

    if fits and (points <= room or _SAMPLE * len(dense(np.arange(0, points, _SAMPLE))) <= room):
        return Box(dense(np.arange(points)), lows, tops)
    limit = most if cut < _WIDEST_CUT else min(most, _MOST_SEARCHED)
    raise too_many(kinetics, points * levels, f"states to reach {kinetics.describe(tops)}", limit)


def _in_good_order(box: Box, kinetics: Kinetics) -> Box:
    """Solvers work on a band. Rows and columns keep it regular, but Cuthill and McKee's can be narrower."""
    counts = box.counts
    after = np.concatenate([box.locate(counts + change) for change in kinetics.changes])
    before, after = np.flatnonzero(after >= 0) % len(counts), after[after >= 0]
    graph = csr_array((np.ones(len(after), np.bool_), (before, after)), shape=(len(counts),) * 2)
    rows = np.lexsort(counts.T[np.argsort(np.ptp(counts, axis=0) // spacing(kinetics), kind="stable")])
    fronts = reverse_cuthill_mckee(graph).astype(np.int64)

    def band(order: Ints) -> int:
        place = np.argsort(order)
        return int(np.abs(place[after] - place[before]).max(initial=0))

    return Box(counts[fronts if 2 * band(fronts) < band(rows) else rows], box.lows, box.tops)


def free_species(changes: Ints, sizes: Ints | Floats) -> tuple[list[int], Floats]:
    """The species of the least `sizes` that fix the others by conservation laws, the largest of them first.

    And those laws, as the change of all species for a change of one in each that is free.
    """
    free: list[int] = []
    for species in np.argsort(sizes, kind="stable").tolist():
        if np.linalg.matrix_rank(changes[:, [species, *free]]) > len(free):
            free.insert(0, species)
    return free, np.linalg.lstsq(changes[:, free], changes)[0]


def fires(kinetics: Kinetics, reaction: int, counts: Ints, phi: Floats) -> Bools:
    """Where a reaction has a rate at any φ[influence, sample, count]."""
    rates = kinetics.rate(reaction, counts[None], phi if kinetics.felt_by(reaction) else ())
    return np.asarray((rates > 0).any(axis=0))


def _searched(kinetics: Kinetics, start: Box, layers: int, most: int) -> tuple[Ints, bool]:
    """The states that a breadth-first search finds, and whether they are all.

    A driven reaction is taken to have a rate everywhere, and so is a single step of a burst, which then
    leads to wherever the burst can land.
    """
    strides, found = _strides(start.lows, start.tops), [start.counts]
    seen = start.counts @ strides
    while len(found[-1]) and len(found) <= layers and len(seen) <= most:
        checkpoint()
        front, ends = found[-1], []
        for r, change in enumerate(kinetics.changes):
            always = kinetics.bursts[r] or kinetics.felt_by(r)
            ends.append(change + (front if always else front[kinetics.rate(r, front) > 0]))
        steps = np.vstack(ends)
        steps = steps[start.holds(steps)]
        keys, firsts = np.unique(steps @ strides, return_index=True)
        places = seen.searchsorted(keys)
        new = seen[np.minimum(places, len(seen) - 1)] != keys
        new[new] = ~kinetics.switched(steps[firsts[new]])
        seen = np.insert(seen, places[new], keys[new])
        found.append(steps[firsts[new]])
    return np.vstack(found), not len(found[-1])
