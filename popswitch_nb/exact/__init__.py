"""The master equation, solved numerically to a relative error of 1e-4 or better, however rare the switch.

The questions are in `long_time`, `in_time`, `added` and `response`. To follow one from the call to the
number, read downward:

    long_time    says what one pass computes, on a `chain` that holds the states and their rates
    passes       repeats the pass, with shorter steps and higher ceilings, until the answer stands still
    periodic     follows whole periods until the shape repeats, and sums the rest as a geometric series
    eras         lays out the time steps of one period, and crosses it
    equation     takes those steps with `master.steps`, and tallies how many runs end, how, and when

Under seasons a mean time goes from `long_time._log_mean_time` to `Cycles.to_the_end`, which steps until the
shape repeats. The number itself is then made by `Tally.repeated`, in `equation`: one period, for ever.

`steady` has the answers at constant rates, and `readings` serves the times that a question asks about.

A *run* is one realisation of the population, and `runs` are the `Survivors`: their distribution, or *shape*.
A *pass* is one solve at one resolution. An *era* is a stretch of time that either repeats or does not.
A *tally* says how many runs end in some time, and when. A *look* compares the shape with an earlier one.
"""

from ..chain import Committor, Distribution, QuasiStationary
from .added import added_probability
from .in_time import distribution, outcomes, probability, survival, switching_density
from .long_time import committor, log_mean_time, mean_time, phase_density, quasi_stationary, rate
from .response import response

__all__ = ["committor", "log_mean_time", "mean_time", "phase_density", "quasi_stationary", "rate", "response"]
__all__ += ["added_probability", "distribution", "outcomes", "probability", "survival", "switching_density"]
__all__ += ["Committor", "Distribution", "QuasiStationary"]
