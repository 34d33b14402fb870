"""In a notebook, a slip shows the reader's own lines and one sentence, and not the package's frames."""

import dis
import sys
from types import TracebackType
from typing import Any

from .progress import ipython_shell

_PACKAGE = __name__.partition(".")[0]


def shorten_in_notebooks() -> None:
    """IPython has room for one handler of exceptions, so one that is there already stays."""
    shell = ipython_shell()
    if shell is not None and not shell.custom_exceptions:
        shell.set_custom_exc((TypeError, ValueError, FileNotFoundError), _show)


def _show(shell: Any, kind: type, error: Exception, whole: TracebackType, tb_offset: Any = None) -> None:
    """Only an error that the package raises on purpose is cut short; `%xmode Verbose` shows all."""
    steps = [whole]
    while steps[-1].tb_next is not None:
        steps.append(steps[-1].tb_next)
    last, shown = steps[-1], None
    on_purpose = last.tb_frame.f_code.co_code[last.tb_lasti] == dis.opmap["RAISE_VARARGS"]
    cut = on_purpose and _is_ours(last) and shell.InteractiveTB.mode != "Verbose"
    for step in reversed(steps):
        if not (cut and _is_ours(step)):
            shown = TracebackType(shown, step.tb_frame, step.tb_lasti, step.tb_lineno)
    shell.showtraceback((kind, error, shown), tb_offset=tb_offset)
    sys.last_traceback = whole  # for %debug


def _is_ours(step: TracebackType) -> bool:
    return str(step.tb_frame.f_globals.get("__name__")).partition(".")[0] == _PACKAGE
