"""Plain runs with no table of states: Gillespie's direct method, for 32 runs side by side.

Each step works out every rate from the counts (see `program`). Under a drive it thins (Lewis & Shedler 1979):
proposals come at a rate that bounds the total over a window of time, and each becomes an event or nothing, by
the rates at its own time. A wait that passes the window's end is dropped, which is exact because waiting has
no memory. Windows double in length until they waste many proposals, and end with each piece of a signal.
They depend on the run's own past alone, so the output times never touch its random numbers.

Every step checks that the rates are defined, not negative and within their bound, and that no count is
negative. A burst's size comes from the inverse of its distribution. If that depends on the state or the
environment, the lane waits while Python evaluates the user's own law, for many lanes at once.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Ints, Refusal
from ..._support.jit import jit, lean
from ...environment.forcing import Forcing
from ...model.kinetics import Kinetics
from ..sampler import Report
from ..signals import BEYOND, END, FIRST, LEVEL, PERIOD, SLOPE, START, Packed, packed
from ..streams import draw, draw_uniform, load_streams, open_stream, store_streams
from ..vector import (
    LANES,
    Vector,
    aligned_zeros,
    gather4,
    lanes_of,
    load,
    lowest_bit,
    multiply_add,
    spread,
    store,
    where,
)
from .cohort import Cohort, close_run, end_of, first_output, output_time, take_run
from .program import COUNTS, NOW, PROPOSED, WINDOW_END, Program, check_program, evaluated, run_program

_OPERATIONS_PER_CALL = 5_000_000  # some hundredths of a second
_SECONDS_PER_OPERATION, _SECONDS_PER_CALL = 6e-9, 1e-3  # nominal; a call is mostly a burst's law
_TRACE = 1e-12  # of a run's greatest total rate: rounding leaves this where a rate ends, as in 1 − q/0.7
_MOST_WASTE = 16  # rejected proposals, past one for four events, that cost as much as some new windows
_INSTANT, _MOST_INSTANTS = 1e-14, 1000  # of the time: a run steps over so much where a rate has no bound
_LARGEST_BURST, _ROUNDING = 2**22, 1e-9  # sizes that are summed in a tenth of a second; the error of a sum
_NEVER = 1e300

# What a lane holds beside its registers.
_ACTIVE, _LATER, _ALARM, _DEFICIT, _SCALE, _CHOICE, _SIZE, _CHANCE, _EVENTS = range(9)
_OPENED, _SPAN, _WASTE, _INSTANTS = range(9, 13)


class Reactions(NamedTuple):
    """A model in an environment, for the kernel. A noise's level counts as a species."""

    program: Program
    changes: Floats
    """[group of four species, reaction, species in the group], with a last reaction that changes nothing."""
    bursty: Ints
    laws: Floats
    """For each of those reactions the cumulative chances of its sizes; −1 if they are not fixed."""
    signals: Packed
    """All but the sines, which the program works out itself."""
    first_span: float
    """The length of a run's first window; 0 if nothing changes in time."""


def reactions_of(program: Program, kinetics: Kinetics, forcing: Forcing) -> Reactions:
    (count, species), noises = kinetics.changes.shape, len(forcing.noises)
    changes = np.zeros((count + 2 * noises + 1, 4 * math.ceil((species + noises) / 4)))
    changes[:count, :species] = kinetics.changes
    changes[count:-1, species : species + noises] = np.kron(np.eye(noises), [[1], [-1]])
    bursty = [reaction for reaction in range(count) if kinetics.has_burst(reaction)]
    moving = {*kinetics.species, *(on for on, _ in kinetics.influences)}
    laws = [np.array([-1.0])] * len(bursty)
    for i, reaction in enumerate(bursty):
        if not moving & set(kinetics.bursts[reaction].names):  # type: ignore[union-attr]
            laws[i] = _cumulative(kinetics, reaction, kinetics.start[None], np.zeros((0, 1)), 1).ravel()
    longest = max(map(len, laws), default=0)
    signals = [signal.shifted(delay) for _, signal, delay in forcing.parts if not signal.amplitude]
    return Reactions(
        program=program,
        changes=changes.reshape(len(changes), -1, 4).swapaxes(0, 1).copy(),
        bursty=np.array(bursty, np.int64),
        laws=np.array([np.pad(law, (0, longest - len(law)), "edge") for law in laws], ndmin=2),
        signals=packed(signals),
        first_span=min(forcing.shortest_sine, 1e100) if forcing.parts else 0.0,
    )


def _cumulative(kinetics: Kinetics, reaction: int, counts: Ints, phi: Floats, sizes: int) -> Floats:
    """[size, state] for counts[state, species] and φ[influence, state]. A heavy tail ends below 1."""
    law = kinetics.burst(reaction, counts, phi, sizes)
    assert law is not None
    if not law.valid.all():
        law.require_valid()
    sums = law.chances.reshape(len(law.chances), -1).cumsum(axis=0)
    return np.where(sums[-1] > 1 - _ROUNDING, sums / sums[-1], sums)


class _FreeLanes(NamedTuple):
    x: Floats
    """The program's registers."""
    own: Floats
    sums: Floats
    """The rates, added up to each reaction."""
    streams: Ints
    held: Ints
    """The stream of a lane that waits for the size of a burst, and then its reaction."""
    run: Ints
    """−1 in an idle lane."""
    output: Ints
    fired: Ints
    piece: Ints
    """[signal, lane], counted on through the periods."""
    steps: Ints


def simulate_share(reactions: Reactions, kinetics: Kinetics, cohort: Cohort) -> Iterator[Report]:
    """Simulate runs of a cohort until none is left, and report often. Its `states` end as outcomes, or −1."""
    program, cohort = reactions.program, cohort._replace(tally=np.zeros(2))
    lanes = _FreeLanes(
        x=aligned_zeros(program.registers.shape, np.float64),
        own=aligned_zeros((_INSTANTS + 1, LANES), np.float64),
        sums=aligned_zeros((len(program.rates), LANES), np.float64),
        **{name: aligned_zeros((5, LANES), np.int64) for name in ("streams", "held")},
        **{name: aligned_zeros(LANES, np.int64) for name in ("run", "output", "fired")},
        piece=np.zeros((len(reactions.signals.rows), LANES), np.int64),
        steps=np.zeros(1, np.int64),
    )
    lanes.x[:] = program.registers
    work = 15 + len(program.before) + len(program.after) + 2 * len(program.rates)  # of a step, in operations
    for call in itertools.count(1):
        if (lane := _advance(reactions, cohort, lanes, 1 + _OPERATIONS_PER_CALL // work)) >= 0:
            raise _fault(reactions, kinetics, lanes, lane)
        busy = lanes.run >= 0
        if (waiting := np.flatnonzero(busy & (lanes.own[_ACTIVE] == 0))).size:
            _finish_bursts(reactions, kinetics, lanes, waiting)
        if call & (call - 1) == 0 and busy.any():  # a power of two
            check_program(program, kinetics, lanes.x[:, np.resize(np.flatnonzero(busy), LANES)])
        under_way = float((lanes.x[NOW, busy] - cohort.clocks[lanes.run[busy]]).sum())
        seconds = _SECONDS_PER_OPERATION * work * int(lanes.steps[0]) + _SECONDS_PER_CALL * call
        yield Report(cohort.tally[0], int(lanes.own[_EVENTS].sum()), seconds, cohort.tally[1] + under_way)
        if not busy.any():
            return


def _finish_bursts(reactions: Reactions, kinetics: Kinetics, lanes: _FreeLanes, waiting: Ints) -> None:
    lanes.x[PROPOSED] = lanes.x[NOW]
    _, counts, phi = evaluated(reactions.program, kinetics, lanes.x)
    for reaction in set(lanes.held[4, waiting].tolist()):
        these = waiting[lanes.held[4, waiting] == reaction]
        chances = lanes.own[_CHANCE, these]
        sums = _cumulative(kinetics, reaction, counts[these], phi[:, these], 1)
        sizes = (sums < chances).sum(axis=0)
        for i in np.flatnonzero(sizes == len(sums)):
            sizes[i] = _far_size(kinetics, reaction, counts[these[[i]]], phi[:, these[[i]]], chances[i])
        landed = counts[these] + np.outer(sizes, kinetics.changes[reaction])
        for lane in these[(landed < 0).any(axis=1)][:1]:
            raise kinetics.negative_count(reaction, counts[lane])
        lanes.x[COUNTS : COUNTS + landed.shape[1], these] = landed.T
        lanes.own[_EVENTS, these] += sizes > 0
    lanes.streams[:, waiting], lanes.own[_ACTIVE, waiting] = lanes.held[:, waiting], 1


def _far_size(kinetics: Kinetics, reaction: int, counts: Ints, phi: Floats, chance: float) -> int:
    """A burst from far out in a heavy tail. One that is too long to sum may yet be known to end the run."""
    sums = _cumulative(kinetics, reaction, counts, phi, _LARGEST_BURST).ravel()
    size = int(sums.searchsorted(chance))
    if size == len(sums) and not kinetics.switched(counts[0] + _LARGEST_BURST * kinetics.changes[reaction]):
        raise Refusal(
            f'"{kinetics.equations[reaction]}" has drawn a burst of over {_LARGEST_BURST:,}; give its law a '
            "lighter tail and a sum of 1, or give the model a threshold."
        )
    return size if size < len(sums) else _LARGEST_BURST


def _fault(reactions: Reactions, kinetics: Kinetics, lanes: _FreeLanes, lane: int) -> Exception:
    """Why the kernel stopped at a lane, in the words that a table would have."""
    program = reactions.program
    x, counts, phi = evaluated(program, kinetics, lanes.x)
    if (counts[lane] < 0).any():
        reaction, size = lanes.fired[lane], int(lanes.own[_SIZE, lane])
        return kinetics.negative_count(reaction, counts[lane] - size * kinetics.changes[reaction])
    kinetics.outcome(counts[lane])
    check_program(program, kinetics, lanes.x[:, [lane] * LANES])
    rates, bounds = x[program.rates, lane], x[program.bounds, lane]
    for reaction in np.flatnonzero(~np.isfinite(rates) | (rates < -_TRACE * lanes.own[_SCALE, lane]))[:1]:
        return kinetics.bad_rate(reaction, counts, lane, phi[:, lane])
    return Refusal(
        f"{kinetics.rate_name(int(np.argmin(np.isfinite(bounds) & (rates <= bounds))))} has no bound near "
        f"t={x[NOW, lane]:g}, at {kinetics.describe(counts[lane])}; keep the environment away from its pole."
    )


@jit
def _advance(reactions: Reactions, cohort: Cohort, lanes: _FreeLanes, steps: int) -> int:
    """Take up to so many steps. Returns a lane in which something is wrong, or else −1."""
    return _take_steps(reactions, cohort, lanes, steps)


@lean
def _take_steps(reactions: Reactions, cohort: Cohort, lanes: _FreeLanes, steps: int) -> int:
    x, own, program = lanes.x, lanes.own, reactions.program
    for lane in range(0 if lanes.steps[0] else LANES):
        _begin_run(reactions, cohort, lanes, lane)
    waiting = 0
    for _ in range(steps):
        active = lanes_of(load(own, _ACTIVE) > 0.0)
        if not active or 2 * waiting >= LANES:
            break
        lanes.steps[0] += 1
        due = active & ~_propose(reactions, lanes)
        still = active & lanes_of(load(lanes.sums, program.last_reaction) <= 0.0)  # but for noise
        if still:
            run_program(program.at_rest, x)
            due |= still & lanes_of(load(x, program.ever) <= 0.0)
        while due:
            if not _attend(reactions, cohort, lanes, lowest_bit(due)):
                return int(lowest_bit(due))
            due &= due - 1

        store(x, NOW, where(load(own, _ACTIVE) > 0.0, load(own, _LATER), load(x, NOW)))
        choice, fired = where(load(own, _ACTIVE) > 0.0, load(own, _CHOICE), math.inf), spread(0)
        for reaction in range(len(lanes.sums)):
            fired = fired + where(load(lanes.sums, reaction) <= choice, 1, 0)
        size = where(fired != len(lanes.sums), 1.0, 0.0)
        store(own, _SIZE, size)
        store(lanes.fired, 0, fired)
        if reactions.first_span:
            waste = load(own, _WASTE) + load(own, _ACTIVE) * (1.0 - 1.25 * size)
            store(own, _WASTE, where(waste > 0.0, waste, 0.0))
        for law in range(len(reactions.bursty)):
            due = active & ~lanes_of(load(lanes.fired, 0) != reactions.bursty[law])
            while due:
                waiting += _draw_size(reactions.laws, law, lanes, lowest_bit(due))
                due &= due - 1
        negative = _change_counts(reactions, lanes)
        if negative:
            return int(lowest_bit(negative))
    return -1


@lean
def _propose(reactions: Reactions, lanes: _FreeLanes) -> int:
    """Draw each lane's next time and choice. Returns the lanes that need no further look."""
    x, own, program = lanes.x, lanes.own, reactions.program
    run_program(program.before, x)
    bound, deficit = _add_up(x, program.bounds, lanes.sums)
    wait, chance, stream = draw(load_streams(lanes.streams))
    if len(reactions.bursty):
        for_size, stream = draw_uniform(stream)
        store(own, _CHANCE, where(load(own, _ACTIVE) > 0.0, for_size, load(own, _CHANCE)))
    store_streams(lanes.streams, stream)
    later, total, fine = load(x, NOW) + wait / bound, bound, lanes_of(load(x, program.met) <= 0.0)
    if reactions.first_span:
        later = later + 0.0 * deficit  # NaN where the bound is unknown
        store(x, PROPOSED, where(later < load(x, WINDOW_END), later, load(x, WINDOW_END)))
        run_program(program.after, x)
        total, deficit = _add_up(x, program.rates, lanes.sums)
        deficit = deficit + where(total > bound, total - bound, 0.0)
        fine &= lanes_of(load(own, _WASTE) <= _MOST_WASTE)
    scale = where(total > load(own, _SCALE), total, load(own, _SCALE))
    store(own, _SCALE, scale)
    store(own, _DEFICIT, deficit)
    store(own, _LATER, later)
    store(own, _CHOICE, chance * bound)
    return int(fine & lanes_of(later <= load(own, _ALARM)) & lanes_of(deficit <= _TRACE * scale))


@lean
def _add_up(x: Floats, rates: Ints, sums: Floats) -> tuple[Vector, Vector]:
    """The total of the positive rates, and that of the negative ones, which is NaN if any is not finite."""
    positive = signed = spread(0.0)
    for reaction in range(len(rates)):  # in two loops, since two sums do not fit into a processor's registers
        signed = signed + load(x, rates[reaction])
    for reaction in range(len(rates)):
        rate = load(x, rates[reaction])
        positive = positive + where(rate > 0.0, rate, 0.0)
        store(sums, reaction, positive)
    return positive, positive - signed


@lean
def _draw_size(laws: Floats, law: int, lanes: _FreeLanes, lane: int) -> bool:
    """Set the size of a lane's burst, or make it wait for one. Returns whether it waits."""
    size, width = 0, laws.shape[1]
    while width > 1:
        size += width // 2 * (laws[law, size + width // 2 - 1] < lanes.own[_CHANCE, lane])
        width -= width // 2
    lanes.own[_SIZE, lane], waits = size, laws[law, size] < lanes.own[_CHANCE, lane]
    if waits:
        lanes.own[_SIZE, lane], lanes.own[_ACTIVE, lane], lanes.held[4, lane] = 0, 0, lanes.fired[lane]
        for word in range(4):
            lanes.held[word, lane] = lanes.streams[word, lane]
    return bool(waits)


@lean
def _change_counts(reactions: Reactions, lanes: _FreeLanes) -> int:
    """Returns the lanes in which a count has become negative."""
    x, own, negative = lanes.x, lanes.own, 0
    store(own, _EVENTS, load(own, _EVENTS) + where(load(own, _SIZE) > 0.0, 1.0, 0.0))
    for group in range(len(reactions.changes)):
        a, b, c, d = gather4(reactions.changes[group], load(lanes.fired, 0))
        row = COUNTS + 4 * group
        negative |= _add(x, row, a, own) | _add(x, row + 1, b, own)
        negative |= _add(x, row + 2, c, own) | _add(x, row + 3, d, own)
    return negative


@lean
def _add(x: Floats, row: int, change: Vector, own: Floats) -> int:
    count = multiply_add(change, load(own, _SIZE), load(x, row))
    store(x, row, count)
    return int(lanes_of(count < 0.0))


@lean
def _attend(reactions: Reactions, cohort: Cohort, lanes: _FreeLanes, lane: int) -> bool:
    """Record a lane's outputs, and end its window or its run if that is due. False if something is wrong."""
    x, own, program, run = lanes.x, lanes.own, reactions.program, lanes.run[lane]
    now, later, window_end, end = x[NOW, lane], own[_LATER, lane], x[WINDOW_END, lane], end_of(cohort, run)
    met, stop = x[program.met, lane], min(end, window_end)
    driven = reactions.first_span > 0
    if not met and driven and (math.isnan(later) or own[_WASTE, lane] > _MOST_WASTE):
        own[_SPAN, lane] = (window_end - now if math.isnan(later) else now - own[_OPENED, lane]) / 2
        if now == own[_OPENED, lane] and window_end - now <= 2 * _INSTANT * now:  # as at the 0 of x/(e^x − 1)
            now, own[_INSTANTS, lane] = window_end, own[_INSTANTS, lane] + 1
        _open_window(reactions, lanes, lane, now)
        return bool(own[_INSTANTS, lane] < _MOST_INSTANTS)
    if met > 1 or not (met or own[_DEFICIT, lane] <= _TRACE * own[_SCALE, lane] or x[PROPOSED, lane] > end):
        return False
    resting = met > 0 or (lanes.sums[program.last_reaction, lane] == 0 and x[program.ever, lane] <= 0)
    over = resting or (later > stop and window_end >= min(end, _NEVER))
    when = output_time(cohort, run, lanes.output[lane])
    while when < (math.inf if over else later) and (over or when <= stop):
        for species in range(cohort.n.shape[2]):
            cohort.n[run, lanes.output[lane], species] = x[COUNTS + species, lane]
        lanes.output[lane] += 1
        when = output_time(cohort, run, lanes.output[lane])
    own[_ALARM, lane] = min(when, stop)
    if over:
        close_run(cohort, run, int(x[program.outcome, lane]) if met else -1, now, resting)
        _begin_run(reactions, cohort, lanes, lane)
    elif later > stop:
        own[_SPAN, lane], own[_INSTANTS, lane] = min(2 * own[_SPAN, lane], _NEVER), 0
        _open_window(reactions, lanes, lane, window_end)
    return True


@lean
def _begin_run(reactions: Reactions, cohort: Cohort, lanes: _FreeLanes, lane: int) -> None:
    run = lanes.run[lane] = take_run(cohort)
    lanes.own[_ACTIVE, lane] = run >= 0
    if run < 0:
        return
    open_stream(lanes.streams, lane, cohort.key, run)
    lanes.output[lane], now = first_output(cohort, run), cohort.clocks[run]
    for species in range(cohort.counts.shape[1]):
        lanes.x[COUNTS + species, lane] = cohort.counts[cohort.states[run], species]
    rows = reactions.signals.rows
    for m in range(len(rows)):
        lanes.piece[m, lane] = max(0, int(now / rows[m, PERIOD]) - 1) * (rows[m, BEYOND] - rows[m, FIRST])
    lanes.own[_SPAN, lane] = reactions.first_span or math.inf
    lanes.own[_SCALE, lane] = lanes.own[_INSTANTS, lane] = 0
    _open_window(reactions, lanes, lane, now)


@lean
def _open_window(reactions: Reactions, lanes: _FreeLanes, lane: int, now: float) -> None:
    """Move a lane to the start of a new window, with no event."""
    x, own = lanes.x, lanes.own
    own[_SPAN, lane] = max(own[_SPAN, lane], _INSTANT * now, 1 / _NEVER)
    end, (rows, pieces, _, _) = now + own[_SPAN, lane], reactions.signals
    for m in range(len(rows)):
        while True:
            turns, k = divmod(lanes.piece[m, lane], int(rows[m, BEYOND] - rows[m, FIRST]))
            k, past = k + int(rows[m, FIRST]), turns * rows[m, PERIOD] if turns else 0.0
            if past + pieces[k, END] > now:
                break
            lanes.piece[m, lane] += 1
        end, register = min(end, past + pieces[k, END]), reactions.program.pieces + 3 * m
        x[register, lane] = past + pieces[k, START]
        x[register + 1, lane], x[register + 2, lane] = pieces[k, LEVEL], pieces[k, SLOPE]
    x[NOW, lane] = own[_LATER, lane] = own[_OPENED, lane] = now
    x[WINDOW_END, lane], own[_CHOICE, lane], own[_WASTE, lane], own[_ALARM, lane] = end, math.inf, 0, -1
