"""The command `popswitch-nb`."""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from . import __version__
from ._support.files import fingerprint, read_record, write_whole
from .course.copying import copy_notebooks
from .course.documents import before_save
from .course.warm_up import start_compiling

DEFAULT_FOLDER = "popswitch-course"
FIRST_NOTEBOOK = "00_start_here.ipynb"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    subject = "Population switching under a time-varying environment."
    parser = _Parser(prog="popswitch-nb", description=subject)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    lab = commands.add_parser(
        "lab",
        help="copy the notebooks if they are not there, and open JupyterLab",
        epilog="Further options, after DIR, go to JupyterLab: popswitch-nb lab course --port 8890",
        allow_abbrev=False,
    )
    lab.add_argument("folder", metavar="DIR", nargs="?", default=DEFAULT_FOLDER, help="default: %(default)s")

    copy = commands.add_parser("copy", help="copy the notebooks; one that you changed is never overwritten")
    copy.add_argument("folder", metavar="DIR", help="the folder to copy to")

    for command in (lab, copy):
        command.add_argument("--no-solutions", action="store_true", help="leave the worked solutions out")

    figures = commands.add_parser(
        "figures",
        help="compute the paper's eight figures, and write each as PNG, PDF and CSV",
        usage="%(prog)s DIR [--only N [N ...]] [--fitted] [--threshold-at-n2] [--seed SEED] [--force]",
    )
    figures.add_argument("folder", metavar="DIR", nargs="?", help="the folder to write fig1 to fig8 in")
    figures.add_argument("--only", metavar="N", nargs="+", action="extend", help="some figures: --only 3 5")
    figures.add_argument("--fitted", action="store_true", help="add the paper's fitted factors (Figs. 3-5)")
    figures.add_argument(
        "--threshold-at-n2", action="store_true", help="count a switch at the barrier, not at 3N (Figs. 2-8)"
    )
    figures.add_argument("--seed", type=int, default=1, help="of the simulations; default: %(default)s")
    figures.add_argument(
        "--force", action="store_true", help="overwrite files that you changed or made yourself"
    )
    return parser


# The notebooks.


def lab_arguments(folder: Path, extra: Sequence[str]) -> list[str]:
    """JupyterLab's command line. A setting that the user gives in `extra` replaces ours."""
    ours = {"ServerApp.root_dir": str(folder.resolve())}
    if (folder / FIRST_NOTEBOOK).exists():
        ours["LabApp.default_url"] = f"/lab/tree/{FIRST_NOTEBOOK}"
    given = {arg.lstrip("-").partition("=")[0].replace("notebook-dir", "ServerApp.root_dir") for arg in extra}
    return [*(f"--{name}={value}" for name, value in ours.items() if name not in given), *extra]


def open_lab(folder: Path, extra: Sequence[str]) -> None:
    """Run JupyterLab on `folder` in this process, until it is shut down."""
    compiling = start_compiling()
    try:
        from jupyterlab import labapp

        app: Any = labapp.LabApp
        server = app.initialize_server(lab_arguments(folder, extra))
        server.contents_manager.register_pre_save_hook(before_save)  # it runs after the user's own
        server.start()
    finally:
        compiling.kill()
        compiling.wait()


# The paper's figures.

_FIGURES = [str(number) for number in range(1, 9)]
# The fingerprint of each file as it was written. Only a file that still has it is replaced unasked.
_RECORD = ".popswitch-figures.json"


def _figures(options: argparse.Namespace) -> None:
    """Compute each figure with its symbols, and write it as PNG, PDF and CSV."""
    from .course.figures import figure

    folder, numbers = _chosen(options)
    paths = {number: [folder / f"fig{number}.{kind}" for kind in ("png", "pdf", "csv")] for number in numbers}
    _prepare(folder, [path for three in paths.values() for path in three], options.force)
    wanted = [name for name in ("fitted", "threshold_at_n2") if getattr(options, name)]
    gaps: list[str] = []
    for number, three in paths.items():
        began = time.perf_counter()
        print(f"Computing Fig. {number}.", flush=True)
        explorer = figure(number, simulation=False)
        explorer.set(**{name: True for name in wanted if name in explorer.values}).simulate(seed=options.seed)
        # All three are made before any is written, so Ctrl-C leaves no picture with an older table.
        title = f"Fig. {number}.  Error bars are one standard error, often smaller than the symbols."
        contents = {path: explorer._file(path.suffix[1:], title=title, figure=number) for path in three}
        record = read_record(folder / _RECORD) | {path.name: fingerprint(contents[path]) for path in three}
        _prepare(folder, three, options.force)  # again, since minutes may have passed
        verb = "Replaced" if any(path.exists() for path in three) else "Wrote"
        write_whole({**contents, folder / _RECORD: json.dumps(record, indent=1).encode()})
        idle = "".join(f"; it has no --{n.replace('_', '-')}" for n in wanted if n not in explorer.values)
        print(f"{verb} fig{number}.png, .pdf and .csv in {time.perf_counter() - began:.0f} s{idle}.")
        gaps += [f"Fig. {number} is incomplete: {note}" for note in explorer.notes]
    if gaps:
        raise ValueError(" ".join(gaps))
    print(f"The figures are in {folder}.")


def _chosen(options: argparse.Namespace) -> tuple[Path, list[int]]:
    """The folder and the figures' numbers, once the options are checked."""
    folder, only = options.folder, options.only or list(_FIGURES)
    if folder is None and len(only) > 1 and not only[-1].replace(",", "").isdigit():
        folder = only.pop()  # argparse takes the DIR of `--only 5 DIR` for a figure
    if not folder:
        raise ValueError("figures needs a folder to write in: popswitch-nb figures DIR")
    chosen = " ".join(only).replace(",", " ").split()
    if not chosen or not set(chosen) <= set(_FIGURES):
        raise ValueError(f"--only {' '.join(only)} is not among the paper's figures; choose from 1 to 8.")
    if not 0 <= options.seed < 2**53:
        raise ValueError(f"--seed {options.seed} is out of range; choose a whole number, 0 <= seed < 2**53.")
    return Path(folder).expanduser(), sorted({int(number) for number in chosen})


def _prepare(folder: Path, paths: list[Path], force: bool) -> None:
    """Make the folder, and find now whatever would stop the writing later."""
    present = [path for path in paths if path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for path in present:
            path.open("ab").close()
    except OSError as error:
        raise ValueError(f"cannot write {error.filename} ({error.strerror}); name another folder.") from None
    record = read_record(folder / _RECORD)
    foreign = [path.name for path in present if record.get(path.name) != fingerprint(path.read_bytes())]
    if foreign and not force:
        raise ValueError(
            f"{folder} holds {', '.join(foreign)}, which this command did not write or which changed since; "
            "name another folder, or pass --force to overwrite."
        )


# The command line as a whole.


def _split(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Our arguments and JupyterLab's. argparse alone would take the 8890 of `lab --port 8890` for DIR."""
    if arguments[:1] == ["lab"]:
        ours = ("--no-solutions", "--help", "-h")
        for i, argument in enumerate(arguments):
            if argument.startswith("-") and argument not in ours:
                theirs = [a for a in arguments[i:] if a not in (*ours, "--")]
                return arguments[:i] + [a for a in arguments[i:] if a in ours], theirs
    return arguments, []


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    ours, for_jupyter = _split(list(sys.argv[1:] if arguments is None else arguments))
    options = _parser().parse_args(ours)
    try:
        if options.command == "figures":
            _figures(options)
        else:
            folder = Path(options.folder).expanduser()
            copy_notebooks(folder, solutions=not options.no_solutions)
            if options.command == "lab":
                open_lab(folder, for_jupyter)
    except (OSError, ValueError) as error:
        print(f"popswitch-nb: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
