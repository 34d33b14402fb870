"""What every part uses: argument checks, refusals, records, compilation, progress, threads and stopping."""

from .checks import distinct_times, finite_array, fits_in_memory, nearest_name, number, require_among, whole
from .functions import Function, Rate, RateLike, as_rate
from .progress import in_notebook, ipython_shell, progress_bar, quiet, warn_caller, without_bars
from .records import Bools, Floats, Ints, Keyed, Record
from .refusal import Refusal, exponential
from .threads import Stopped, checkpoint, stoppable, thread_count
