"""The WKB theory: the paper's formulas, their forms for any model, and the optimal path for any drive.

All of it follows from one Hamiltonian (jumps.py). The way out of a constant environment is a barrier for one
species (barrier.py, and formulas.py for the paper's model), and a route for several (routes.py).

A drive is then weak (linear.py), slow (adiabatic.py), fast (fast.py), a pulse (pulse.py), or anything
(optimal.py). times.py turns actions into mean times, and checks them against conditions.py.
"""

from .adiabatic import adiabatic_action as adiabatic_action
from .adiabatic import adiabatic_margin as adiabatic_margin
from .adiabatic import instantaneous_rate as instantaneous_rate
from .adiabatic import weak_adiabatic_action as weak_adiabatic_action
from .constant import action as action
from .constant import escape_path as escape_path
from .constant import fokker_planck_action as fokker_planck_action
from .constant import hamilton_equations as hamilton_equations
from .constant import hamiltonian as hamiltonian
from .constant import momentum as momentum
from .constant import quasi_stationary as quasi_stationary
from .fast import fast_correction as fast_correction
from .linear import best_t0 as best_t0
from .linear import fast_linear_correction as fast_linear_correction
from .linear import linear_correction as linear_correction
from .linear import slow_linear_correction as slow_linear_correction
from .linear import susceptibility as susceptibility
from .optimal import optimal_path as optimal_path
from .pulse import bifurcation_action as bifurcation_action
from .pulse import bifurcation_energy as bifurcation_energy
from .pulse import critical_amplitude as critical_amplitude
from .pulse import critical_duration as critical_duration
from .pulse import pulse_duration as pulse_duration
from .pulse import pulse_max_energy as pulse_max_energy
from .pulse import pulse_momentum as pulse_momentum
from .pulse import pulse_path as pulse_path
from .times import added_probability as added_probability
from .times import adiabatic_mean_time as adiabatic_mean_time
from .times import linear_mean_time as linear_mean_time
from .times import log_mean_time as log_mean_time
from .times import mean_time as mean_time
from .times import phase_averaged_mean_time as phase_averaged_mean_time
from .times import saddle_point_mean_time as saddle_point_mean_time

__all__ = sorted(name for name, value in globals().items() if callable(value))
