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
from scipy.linalg import block_diag

from ..._support import Floats, Ints, Refusal
from ..._support.jit import lean, lean_jit
from ...chain import ALIVE
from ...environment import Forcing
from ...model import Kinetics
from .. import vector
from ..sampler import Report
from ..signals import Packed, packed, read
from ..streams import draw, load_streams, next_uniform, store_streams
from ..vector import LANES, Vector, aligned_zeros, lanes_of, load, lowest_bit, spread, store, where
from .cohort import AT_REST, NEVER, Cohort, begin_run, end_of, end_run, output_time, record
from .program import COUNTS, NOW, PROPOSED, WINDOW_END, Program, compile_program, run_program

_OPERATIONS_PER_CALL = 5_000_000  # some hundredths of a second
_SECONDS_PER_OPERATION, _SECONDS_PER_CALL = 6e-9, 1e-3  # nominal; a call is mostly a burst's law
_TRACE = 1e-12  # of a run's greatest total rate: rounding leaves this where a rate ends, as in 1 − q/0.7
_MOST_WASTE = 16  # rejected proposals, past one for four events, that cost as much as some new windows
_INSTANT, _MOST_INSTANTS = 1e-14, 1000  # of the time: a run steps over so much where a rate has no bound
_LARGEST_BURST, _ROUNDING = 2**22, 1e-9  # sizes that are summed in a tenth of a second; the error of a sum
_JUST_PAST = 1 + 4e-16  # a time that rounding has left at the very end of a piece must read the next one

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
    """The length of a run's first window."""


def reactions_of(kinetics: Kinetics, forcing: Forcing) -> Reactions:
    program = compile_program(kinetics, forcing)
    flips = [np.array([[1.0], [-1.0]])] * len(forcing.noises)
    changes = np.pad(block_diag(kinetics.changes.astype(float), *flips), [(0, 1), (0, 0)])
    bursty = [reaction for reaction, burst in enumerate(kinetics.bursts) if burst]
    moving = {*kinetics.species, *(on for on, _ in kinetics.influences)}
    laws = [np.array([-1.0])] * len(bursty)
    for i, reaction in enumerate(bursty):
        if not moving & set(kinetics.bursts[reaction].names):  # type: ignore[union-attr]
            laws[i] = _cumulative(kinetics, reaction, kinetics.start[None], np.zeros((0, 1)), 1).ravel()
    longest = max(map(len, laws), default=0)
    signals = [signal.shifted(delay) for _, signal, delay in forcing.parts if not signal.amplitude]
    return Reactions(
        program=program,
        changes=vector.in_fours(changes.T),
        bursty=np.array(bursty, np.int64),
        laws=np.array([np.pad(law, (0, longest - len(law)), "edge") for law in laws], ndmin=2),
        signals=packed(signals),
        first_span=min(forcing.shortest_sine, 1e100),
    )


def _cumulative(kinetics: Kinetics, reaction: int, counts: Ints, phi: Floats, sizes: int) -> Floats:
    """[size, state] for counts[state, species] and φ[influence, state]. A heavy tail ends below 1."""
    law = kinetics.burst(reaction, counts, phi, sizes)
    assert law is not None
    if not law.valid.all():  # a valid law would repeat its warnings at every burst
        law.require_valid()
    sums = law.chances.reshape(len(law.chances), -1).cumsum(axis=0)
    return np.where(sums[-1] > 1 - _ROUNDING, sums / sums[-1], sums)


class _FreeLanes(NamedTuple):
    x: Floats
    """The program's registers."""
    own: Floats
    sums: Floats
    """The rates, added up to each reaction."""
    held: Ints
    """The stream of a lane that waits for the size of a burst, and then its reaction."""
    fired: Ints
    steps: Ints


def simulate_share(reactions: Reactions, kinetics: Kinetics, cohort: Cohort) -> Iterator[Report]:
    """Simulate runs of a cohort until none is left, and report often."""
    program = reactions.program
    lanes = _FreeLanes(
        x=aligned_zeros(program.registers.shape, np.float64),
        own=aligned_zeros((_INSTANTS + 1, LANES), np.float64),
        sums=aligned_zeros((len(program.rates), LANES), np.float64),
        held=aligned_zeros((5, LANES), np.int64),
        fired=aligned_zeros(LANES, np.int64),
        steps=np.zeros(1, np.int64),
    )
    lanes.x[:] = program.registers
    work = 15 + len(program.before) + len(program.after) + 2 * len(program.rates)  # of a step, in operations
    for call in itertools.count(1):
        if (lane := _advance(reactions, cohort, lanes, 1 + _OPERATIONS_PER_CALL // work)) >= 0:
            raise _fault(program, kinetics, lanes, lane)
        busy = cohort.run >= 0
        if (waiting := np.flatnonzero(busy & (lanes.own[_ACTIVE] == 0))).size:
            _finish_bursts(program, kinetics, lanes, waiting)
            cohort.streams[:, waiting], lanes.own[_ACTIVE, waiting] = lanes.held[:4, waiting], 1
        if call & (call - 1) == 0 and busy.any():  # a power of two
            program.check(kinetics, lanes.x[:, np.resize(np.flatnonzero(busy), LANES)])
        cohort.note_progress(lanes.x[NOW])
        seconds = _SECONDS_PER_OPERATION * work * int(lanes.steps[0]) + _SECONDS_PER_CALL * call
        yield Report(events=int(lanes.own[_EVENTS].sum()), seconds=seconds)
        if cohort.finished:
            return


def _finish_bursts(program: Program, kinetics: Kinetics, lanes: _FreeLanes, waiting: Ints) -> None:
    lanes.x[PROPOSED] = lanes.x[NOW]
    _, counts, phi = program.evaluated(kinetics, lanes.x)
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


def _fault(program: Program, kinetics: Kinetics, lanes: _FreeLanes, lane: int) -> Exception:
    """Why the kernel stopped at a lane, in the words that a table would have."""
    x, counts, phi = program.evaluated(kinetics, lanes.x)
    if (counts[lane] < 0).any():
        reaction, size = lanes.fired[lane], int(lanes.own[_SIZE, lane])
        return kinetics.negative_count(reaction, counts[lane] - size * kinetics.changes[reaction])
    kinetics.outcome(counts[lane])
    program.check(kinetics, lanes.x[:, [lane] * LANES])
    rates, bounds = x[program.rates, lane], x[program.bounds, lane]
    for reaction in np.flatnonzero(~np.isfinite(rates) | (rates < -_TRACE * lanes.own[_SCALE, lane]))[:1]:
        return kinetics.bad_rate(reaction, counts, lane, phi[:, lane])
    return Refusal(
        f"{kinetics.rate_name(int(np.argmin(np.isfinite(bounds) & (rates <= bounds))))} has no bound near "
        f"t={x[NOW, lane]:g}, at {kinetics.describe(counts[lane])}; keep the environment away from its pole."
    )


@lean_jit
def _advance(reactions: Reactions, cohort: Cohort, lanes: _FreeLanes, steps: int) -> int:
    """Take up to so many steps. Returns a lane in which something is wrong, or else −1."""
    x, own, program = lanes.x, lanes.own, reactions.program
    for lane in range(0 if lanes.steps[0] else LANES):
        _fill_lane(reactions, cohort, lanes, lane)
    waiting = 0
    for _ in range(steps):
        active = lanes_of(load(own, _ACTIVE) > 0.0)
        if not active or 2 * waiting >= LANES:
            break
        lanes.steps[0] += 1
        due = active & ~_propose(reactions, lanes, cohort.streams)
        still = active & lanes_of(load(lanes.sums, program.last_reaction) <= 0.0)  # but for noise
        if still:
            run_program(program.at_rest, x)
            due |= still & lanes_of(load(x, program.ever) <= 0.0)
        while due:
            if not _attend(reactions, cohort, lanes, lowest_bit(due)):
                return int(lowest_bit(due))
            due &= due - 1

        store(x, NOW, load(own, _LATER))
        choice, fired = where(load(own, _ACTIVE) > 0.0, load(own, _CHOICE), math.inf), spread(0)
        for reaction in range(len(lanes.sums)):
            fired = fired + where(load(lanes.sums, reaction) <= choice, 1, 0)
        size = where(fired != len(lanes.sums), 1.0, 0.0)
        store(own, _SIZE, size)
        store(lanes.fired, 0, fired)
        if len(program.after):
            waste = load(own, _WASTE) + load(own, _ACTIVE) * (1.0 - 1.25 * size)
            store(own, _WASTE, where(waste > 0.0, waste, 0.0))
        for law in range(len(reactions.bursty)):
            due = active & ~lanes_of(load(lanes.fired, 0) != reactions.bursty[law])
            while due:
                waiting += _draw_size(reactions.laws[law], lanes, cohort.streams, lowest_bit(due))
                due &= due - 1
        negative = _change_counts(reactions, lanes)
        if negative:
            return int(lowest_bit(negative))
    return -1


@lean
def _propose(reactions: Reactions, lanes: _FreeLanes, streams: Ints) -> int:
    """Draw each lane's next time and choice. Returns the lanes that need no further look."""
    x, own, program = lanes.x, lanes.own, reactions.program
    run_program(program.before, x)
    bound, deficit = _add_up(x, program.bounds, lanes.sums)
    wait, chance, stream = draw(load_streams(streams))
    store_streams(streams, stream)
    later, total, fine = load(x, NOW) + wait / bound, bound, lanes_of(load(x, program.met) <= 0.0)
    if len(program.after):  # otherwise the rates are their own bounds, until the window ends
        later = later + 0.0 * deficit  # NaN where the bound is unknown
        store(x, PROPOSED, where(later < load(x, WINDOW_END), later, load(x, WINDOW_END)))
        run_program(program.after, x)
        total, deficit = _add_up(x, program.rates, lanes.sums)
        deficit = deficit + where(total > bound, total - bound, 0.0)
        fine &= lanes_of(load(own, _WASTE) <= _MOST_WASTE)
    scale = where(total > load(own, _SCALE), total, load(own, _SCALE))
    store(own, _SCALE, scale)
    store(own, _DEFICIT, deficit)
    store(own, _LATER, where(load(own, _ACTIVE) > 0.0, later, load(x, NOW)))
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
def _draw_size(law: Floats, lanes: _FreeLanes, streams: Ints, lane: int) -> bool:
    """Set the size of a lane's burst, or make it wait for one. Returns whether it waits."""
    lanes.own[_CHANCE, lane] = next_uniform(streams[:, lane:])
    size = np.searchsorted(law, lanes.own[_CHANCE, lane])
    if size < len(law):
        lanes.own[_SIZE, lane] = size
        return False
    lanes.own[_SIZE, lane], lanes.own[_ACTIVE, lane], lanes.held[4, lane] = 0, 0, lanes.fired[lane]
    for word in range(4):
        lanes.held[word, lane] = streams[word, lane]
    return True


@lean
def _change_counts(reactions: Reactions, lanes: _FreeLanes) -> int:
    """Returns the lanes in which a count has become negative."""
    x, own, signs = lanes.x, lanes.own, spread(0)
    store(own, _EVENTS, load(own, _EVENTS) + where(load(own, _SIZE) > 0.0, 1.0, 0.0))
    for group in range(len(reactions.changes)):
        for i, change in enumerate(vector.gather4(reactions.changes[group], load(lanes.fired, 0))):
            count = vector.multiply_add(change, load(own, _SIZE), load(x, COUNTS + 4 * group + i))
            store(x, COUNTS + 4 * group + i, count)
            signs = signs | vector.reinterpret(count)  # so that one test serves the signs of all counts
    return int(lanes_of(signs < 0))


@lean
def _attend(reactions: Reactions, cohort: Cohort, lanes: _FreeLanes, lane: int) -> bool:
    """Record a lane's outputs, and end its window or its run if that is due. False if something is wrong."""
    x, own, program = lanes.x, lanes.own, reactions.program
    now, later, window_end, end = x[NOW, lane], own[_LATER, lane], x[WINDOW_END, lane], end_of(cohort, lane)
    met, stop = x[program.met, lane], min(end, window_end)
    if not met and (math.isnan(later) or own[_WASTE, lane] > _MOST_WASTE):
        own[_SPAN, lane] = (window_end - now if math.isnan(later) else now - own[_OPENED, lane]) / 2
        if now == own[_OPENED, lane] and window_end - now <= 2 * _INSTANT * now:  # as at the 0 of x/(e^x − 1)
            now, own[_INSTANTS, lane] = window_end, own[_INSTANTS, lane] + 1
        _open_window(reactions, lanes, lane, now)
        return bool(own[_INSTANTS, lane] < _MOST_INSTANTS)
    if met > 1 or not (met or own[_DEFICIT, lane] <= _TRACE * own[_SCALE, lane] or x[PROPOSED, lane] > end):
        return False
    resting = met > 0 or (lanes.sums[program.last_reaction, lane] == 0 and x[program.ever, lane] <= 0)
    if resting or (later > stop and window_end >= min(end, NEVER)):
        outcome = int(x[program.outcome, lane]) if met else AT_REST if resting else ALIVE
        end_run(cohort, lane, x[COUNTS:, lane], now, outcome)
        _fill_lane(reactions, cohort, lanes, lane)
        return True
    while output_time(cohort, lane) < later and output_time(cohort, lane) <= stop:
        record(cohort, lane, x[COUNTS:, lane])
    own[_ALARM, lane] = min(output_time(cohort, lane), stop)
    if later > stop:
        own[_SPAN, lane], own[_INSTANTS, lane] = min(2 * own[_SPAN, lane], NEVER), 0
        _open_window(reactions, lanes, lane, window_end)
    return True


@lean
def _fill_lane(reactions: Reactions, cohort: Cohort, lanes: _FreeLanes, lane: int) -> None:
    """Begin the next run, if any is left."""
    run = begin_run(cohort, lane)
    lanes.own[_ACTIVE, lane] = run >= 0
    if run < 0:
        return
    for species in range(cohort.counts.shape[1]):
        lanes.x[COUNTS + species, lane] = cohort.counts[cohort.states[run], species]
    lanes.own[_SPAN, lane] = reactions.first_span
    lanes.own[_SCALE, lane] = lanes.own[_INSTANTS, lane] = 0
    _open_window(reactions, lanes, lane, cohort.clocks[run])


@lean
def _open_window(reactions: Reactions, lanes: _FreeLanes, lane: int, now: float) -> None:
    """Move a lane to the start of a new window, with no event."""
    x, own = lanes.x, lanes.own
    own[_SPAN, lane] = max(own[_SPAN, lane], _INSTANT * now, 1 / NEVER)
    end, inside = now + own[_SPAN, lane], now * _JUST_PAST
    for m in range(len(reactions.signals.rows)):
        _, level, slope, holds = read(reactions.signals, m, inside)
        end, register = min(end, inside + holds), reactions.program.pieces + 3 * m
        x[register, lane], x[register + 1, lane], x[register + 2, lane] = inside, level, slope
    x[NOW, lane] = own[_LATER, lane] = own[_OPENED, lane] = now
    x[WINDOW_END, lane], own[_CHOICE, lane], own[_WASTE, lane], own[_ALARM, lane] = end, math.inf, 0, -1
