"""The master equation, solved numerically to a relative error of 1e-4 or better, however rare the switch."""

from ._added import added_probability
from ._in_time import Distribution, distribution, phase_density, probability, switching_density
from ._long_time import QuasiStationary, log_mean_time, mean_time, quasi_stationary, rate

__all__ = [
    "Distribution",
    "QuasiStationary",
    "added_probability",
    "distribution",
    "log_mean_time",
    "mean_time",
    "phase_density",
    "probability",
    "quasi_stationary",
    "rate",
    "switching_density",
]
