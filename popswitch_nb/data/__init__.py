"""A user's measurements: tables from files, and switching times."""

from .observed import Observed
from .reader import read_table
