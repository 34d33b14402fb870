"""Questions put to the engines: every method on one problem, one function on many, and fits to data."""

from .comparison import compare
from .drives import best_drive
from .fitting import fit
from .likelihood import log_likelihood
from .planning import information
from .sensitivities import sensitivity
from .sweeps import sweep
