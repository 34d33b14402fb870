"""The WKB theory: the paper's formulas, their forms for any model, and the optimal path for any drive.

All of it follows from one Hamiltonian (jumps.py). The way out of a constant environment is a barrier for one
species (barrier.py), and a route for several (routes.py). A drive is then weak (linear.py), slow
(adiabatic.py), fast (fast.py), a pulse (pulse.py), or anything (optimal.py). times.py turns actions into
mean times, and checks them against conditions.py.
"""

# What it imports is what it offers.
# ruff: noqa: F401
from .adiabatic import adiabatic_action, adiabatic_margin, instantaneous_rate, weak_adiabatic_action
from .constant import (
    action,
    escape_path,
    fokker_planck_action,
    hamilton_equations,
    hamiltonian,
    momentum,
    quasi_stationary,
)
from .fast import fast_correction
from .linear import best_t0, fast_linear_correction, linear_correction, slow_linear_correction, susceptibility
from .optimal import optimal_path
from .pulse import (
    bifurcation_action,
    bifurcation_energy,
    critical_amplitude,
    critical_duration,
    pulse_duration,
    pulse_max_energy,
    pulse_momentum,
    pulse_path,
)
from .times import (
    added_probability,
    adiabatic_mean_time,
    linear_mean_time,
    log_mean_time,
    mean_time,
    phase_averaged_mean_time,
    saddle_point_mean_time,
)

__all__ = sorted(name for name, value in globals().items() if callable(value))
