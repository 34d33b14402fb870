"""A model's rates and outcomes in an environment, compiled to a program that runs on vectors.

A program is a list of operations on registers, each of which holds a number for every lane. One kernel
interprets all programs: an operation on 32 runs takes so long that choosing it costs little, and so a new
model or a new value of a parameter is ready in milliseconds.

Time is one more input. Within a piece of each signal, φ(t) is a line or a sine, and so is a part of the
program. Interval arithmetic over a window of time then bounds the rates.
"""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._support import Floats, Ints, Refusal
from ..._support.jit import jit, lean
from ...environment import Forcing
from ...model import Kinetics, Level, PerSize
from ..streams import cos_of_turns
from ..vector import LANES, floor, load, store, where
from . import symbols as op
from .symbols import Symbol, Tape

NOW, WINDOW_END, PROPOSED, COUNTS = range(4)
"""The first registers. After the counts comes each noise's level."""


class Uncompilable(Refusal):
    """A function does something that symbols cannot follow."""


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except (Exception, op.Untraceable) as error:
        cause = re.sub("'?Symbol'?", "a count", str(error))
        raise Uncompilable(
            f"{name} cannot be compiled ({cause}), and these runs have too many states for a table. "
            "Write it with arithmetic, comparisons, if … else, and the usual functions of math or numpy."
        ) from error


class Program(NamedTuple):
    """The lists of operations have rows (operation, the register that it sets, three that it reads)."""

    registers: Floats
    """With the constants in place."""
    before: Ints
    """What a step needs before it proposes a time: `met`, `outcome` and `bounds`."""
    after: Ints
    """What depends on the proposed time: `rates` and `phi`."""
    at_rest: Ints
    """What `ever` needs."""
    rates: Ints
    """The register of each reaction's rate. Two more reactions for each noise raise and lower its level."""
    bounds: Ints
    """Those of their upper bounds from NOW to WINDOW_END."""
    phi: Ints
    met: int
    """The register of the number of outcomes that the state belongs to."""
    outcome: int
    ever: int
    """That of a bound on the model's total rate, at any time and noise. If it is 0, the run is at rest."""
    last_reaction: int
    """Of the model's own."""
    pieces: int
    """From here on, three registers hold a time, the level then, and the slope of each signal's piece."""

    def evaluated(self, kinetics: Kinetics, registers: Floats) -> tuple[Floats, Ints, Floats]:
        """A copy of the registers with all results at the PROPOSED times; counts[lane, species]; and φ."""
        x = registers.copy(order="C")
        run_program(np.vstack([self.before, self.after]), x)
        return x, x[COUNTS : COUNTS + len(kinetics.species)].T.astype(np.int64), x[self.phi]

    def check(self, kinetics: Kinetics, registers: Floats) -> None:
        """Refuse a program that differs from the user's own functions, in a lane where those are defined."""
        x, counts, phi = self.evaluated(kinetics, registers)
        pairs = [("The threshold", 1.0 * kinetics.switched(counts), x[self.met] > 0)]
        for r in range(len(kinetics.changes)):
            pairs.append((kinetics.rate_name(r), kinetics.rate(r, counts, phi), x[self.rates[r]]))
        for name, wanted, got in pairs:
            known = np.isfinite(wanted)
            rounding = 1e-12 * np.median(np.abs(wanted[known])) if known.any() else 0
            for lane in np.flatnonzero(known & ~np.isclose(got, wanted, rtol=1e-7, atol=rounding))[:1]:
                state = kinetics.describe(counts[lane])
                with _blaming(name):
                    raise op.Untraceable(f"at {state} it is {wanted[lane]:g}, but compiled {got[lane]:g}")


def compile_program(kinetics: Kinetics, forcing: Forcing) -> Program:
    """Trace the model's functions, and check the result against them."""
    tape, species, noises = Tape(), len(kinetics.species), len(forcing.noises)
    pieces = COUNTS + 4 * math.ceil((species + noises) / 4)  # the kernel changes four counts at a time
    x = [tape.input() for _ in range(pieces + 3 * len(forcing.parts))]
    counts = x[COUNTS : COUNTS + species]
    phi, flips, any_time = _environment(forcing, x[PROPOSED], x[COUNTS + species :], x[pieces:])

    values: dict[str, Any] = {name: np.float64(value) for name, value in kinetics.parameters.items()}
    values |= {on: values[on] + phi[i] for i, (on, _) in enumerate(kinetics.influences) if on}
    values |= zip(kinetics.species, counts, strict=True)

    found: list[list[Any]] = []
    for reaction, change in enumerate(kinetics.changes):
        with _blaming(kinetics.rate_name(reaction)):
            rate = _rate(tape, kinetics, reaction, values, phi)
            ranges = {PROPOSED: (x[NOW], x[WINDOW_END])}, any_time
            found.append([rate, *(tape.upper_bound(rate, each) for each in ranges)])
        if any(_may_fail(tape, line) for line in tape.needed_by([rate])):
            # Where there is nothing to take, an undefined 0·ln 0 or 0/0 can only mean 0.
            empty = sum(count < -step for count, step in zip(counts, change, strict=True) if step < 0)
            found[-1] = [op.where(empty, op.where(y >= -math.inf, y, 0), y) for y in found[-1]]
    rates, bounds = ([*(each[i] for each in found), *flips] for i in (0, 1))
    ever = sum(op.apply(op.MAXIMUM, at_any_time, 0) for _, _, at_any_time in found)

    tests = []
    for name, goal in kinetics.goals.items():
        with _blaming(f"The threshold for {name!r}"):
            tests.append(goal(values) if isinstance(goal, Level) else _value(tape, goal, values) > 0)
    met, outcome = sum(tests), sum(place * test for place, test in enumerate(tests) if place)

    def places(*results: Any) -> Ints:
        return np.array([tape.symbol(result).line for result in results], np.int64)

    def operations(*results: Any, done: Ints | tuple[()] = ()) -> Ints:
        lines = np.setdiff1d(tape.needed_by(results), done).astype(np.int64)
        rows = [(tape.lines[i][0], i, *tape.lines[i][1:], 0, 0)[:5] for i in lines]
        return np.array(rows, np.int64).reshape(-1, 5)

    before = operations(met, outcome, *bounds)
    program = Program(
        before=before,
        after=operations(*rates, *phi, done=before[:, 1]),
        at_rest=operations(ever, done=before[:, 1]),
        rates=places(*rates),
        bounds=places(*bounds),
        phi=places(*phi),
        met=tape.symbol(met).line,
        outcome=tape.symbol(outcome).line,
        ever=tape.symbol(ever).line,
        last_reaction=len(found) - 1,
        pieces=pieces,
        registers=np.array([[line[1] if line[0] == op.CONSTANT else 0.0] * LANES for line in tape.lines]),
    )
    program.check(kinetics, _probes(program, kinetics, forcing))
    return program


def _environment(
    forcing: Forcing, t: Symbol, levels: list[Symbol], pieces: list[Symbol]
) -> tuple[list[Any], list[Symbol], dict[int, tuple[Any, Any]]]:
    """Each φ; the rates at which each noise rises and falls; and by line, what ranges over all time."""
    phi: list[Any] = [0.0] * len(forcing.influences)
    flips: list[Symbol] = []
    ranges: dict[int, tuple[Any, Any]] = {}
    for (i, noise), level in zip(forcing.noises, levels, strict=False):
        phi[i] += noise.std / math.sqrt(noise.levels - 1) * (2 * level - (noise.levels - 1))
        ranges[level.line] = 0, noise.levels - 1
        flips += [signals * (0.5 / noise.correlation_time) for signals in (noise.levels - 1 - level, level)]
    for i, signal, delay in forcing.parts:
        if signal.amplitude:
            turn = (signal.phase - signal.omega * delay) / (2 * math.pi) - 0.25
            term = signal.amplitude * op.apply(op.WAVE, t * (1 / signal.period) + turn)
        else:
            start, level, slope, *pieces = pieces
            term = level + slope * (t - start) if signal.slopes.any() else level
        phi[i], ranges[term.line] = phi[i] + term, signal.shifted(delay).bounds
    return phi, flips, ranges


def _value(tape: Tape, formula: Any, values: dict[str, Any]) -> Any:
    if isinstance(formula, PerSize):
        return _per_size(tape, formula.function, values)
    return tape.trace(formula.function, *(values[name] for name in formula.names))


def _per_size(tape: Tape, function: Callable[[Any], Any], values: dict[str, Any]) -> Any:
    return values["N"] * tape.trace(function, values["n"] / op.where(values["N"] > 0, values["N"], math.nan))


def _rate(tape: Tape, kinetics: Kinetics, reaction: int, values: dict[str, Any], phi: list[Any]) -> Any:
    """As `Kinetics.rate` has it."""
    rate = _value(tape, kinetics.formulas[reaction], values)
    for gains, offset in zip(kinetics.couplings, phi, strict=False):
        if (gain := gains[reaction]) is not None:
            rate = rate + op.where(offset, offset * _per_size(tape, gain, values), 0)
    return rate


def _may_fail(tape: Tape, line: int) -> bool:
    operation, *reads = tape.lines[line]
    return bool(operation > op.FLOOR or (operation == op.DIVIDE and tape.lines[reads[1]][0] != op.CONSTANT))


def _probes(program: Program, kinetics: Kinetics, forcing: Forcing) -> Floats:
    """Registers with the start, counts from 0 to some times the start, and various φ."""
    rng, registers = np.random.default_rng(0), program.registers.copy()
    counts = np.floor(rng.random((LANES, len(kinetics.start))) ** 3 * (4 * kinetics.start + 40))
    counts[0] = kinetics.start
    rows = [*counts.T, *(rng.integers(noise.levels, size=LANES) for _, noise in forcing.noises)]
    for i, signal in enumerate(part.signal for part in forcing.parts if not part.signal.amplitude):
        registers[program.pieces + 3 * i + 1] = rng.uniform(*signal.bounds, LANES)
    registers[COUNTS : COUNTS + len(rows)] = rows
    registers[PROPOSED] = rng.random(LANES) * forcing.longest_period
    return registers


@jit
def run_program(operations: Ints, x: Floats) -> None:
    for i in range(len(operations)):
        operation, result = operations[i, 0], operations[i, 1]
        first, second = operations[i, 2], operations[i, 3]
        if operation > op.WAVE:
            for lane in range(LANES):
                x[result, lane] = _library_call(operation, x[first, lane], x[second, lane])
            continue
        # Two vectors at once overflow the processor's registers, so each branch loads the second for itself.
        a = load(x, first)
        if operation == op.MULTIPLY:
            value = a * load(x, second)
        elif operation == op.ADD:
            value = a + load(x, second)
        elif operation == op.SUBTRACT:
            value = a - load(x, second)
        elif operation == op.DIVIDE:
            value = a / load(x, second)
        elif operation == op.LESS:
            value = where(a < load(x, second), 1.0, 0.0)
        elif operation == op.AT_MOST:
            value = where(a <= load(x, second), 1.0, 0.0)
        elif operation == op.WHERE:
            value = where(a > 0.0, load(x, second), load(x, operations[i, 4]))
        elif operation == op.MAXIMUM:
            value = where(a > load(x, second), a, where(a <= load(x, second), load(x, second), math.nan))
        elif operation == op.MINIMUM:
            value = where(a < load(x, second), a, where(a >= load(x, second), load(x, second), math.nan))
        elif operation == op.FLOOR:
            value = floor(a)
        else:
            value = cos_of_turns(a)
            value = where(value < 1.0, where(value > -1.0, value, -1.0), 1.0)
        store(x, result, value)


def _library_from(first: int) -> Callable[[int, float, float], float]:
    """The compiled function (operation, a, b): a chain of tests, one for each operation from `first` on."""
    if first not in op.LIBRARY:
        return lean(lambda operation, a, b: a % b if operation == op.REMAINDER else math.pow(a, b))
    function, others = op.LIBRARY[first], _library_from(first + 1)
    return lean(lambda operation, a, b: function(a) if operation == first else others(operation, a, b))


_library_call = _library_from(min(op.LIBRARY))
