"""What every part uses: argument checks, refusals, records, compilation, progress, threads and stopping."""

from .checks import distinct_times, finite_array, fits_in_memory, nearest_name, number, require_among, whole
from .progress import progress_bar, quiet, warn_caller, without_bars
from .records import Bools, Floats, Ints, Record
from .refusal import Refusal, exponential
from .threads import Stopped, checkpoint, default_workers, stoppable, thread_count
