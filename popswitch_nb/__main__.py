"""The command `popswitch-nb`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from . import __version__
from .course.copying import copy_notebooks
from .course.lab import open_lab

DEFAULT_FOLDER = "popswitch-course"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    """Each subcommand names, as `run`, the function that carries it out."""
    parser = _Parser(
        prog="popswitch-nb", description="Population switching under a time-varying environment."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    lab = commands.add_parser(
        "lab",
        help="copy the notebooks if they are not there, and open JupyterLab",
        epilog="Further options, after DIR, go to JupyterLab: popswitch-nb lab course --port 8890",
        allow_abbrev=False,
    )
    lab.add_argument("folder", metavar="DIR", nargs="?", default=DEFAULT_FOLDER, help="default: %(default)s")
    lab.set_defaults(run=_lab)

    copy = commands.add_parser("copy", help="copy the notebooks; one that you changed is never overwritten")
    copy.add_argument("folder", metavar="DIR", help="the folder to copy to")
    copy.set_defaults(run=_copy)

    for command in (lab, copy):
        command.add_argument("--no-solutions", action="store_true", help="leave the worked solutions out")
    return parser


def _copy(options: argparse.Namespace) -> None:
    folder = Path(options.folder).expanduser()
    copied = copy_notebooks(folder, solutions=not options.no_solutions)
    count = len(copied.written)
    print(
        f"Copied {count} file{'s' * (count > 1)} to {folder}." if count else f"Nothing to copy to {folder}."
    )
    if copied.kept:
        warning = ", with any solutions in them" if options.no_solutions else ""
        print(f"Kept your changed files{warning}: {', '.join(copied.kept)}. Remove one to get it afresh.")


def _lab(options: argparse.Namespace) -> None:
    _copy(options)
    open_lab(Path(options.folder).expanduser(), options.for_jupyter)


def _split(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Our arguments and JupyterLab's. argparse alone would take the 8890 of `lab --port 8890` for DIR."""
    if arguments[:1] == ["lab"]:
        ours = ("--no-solutions", "--help", "-h")
        for i, argument in enumerate(arguments):
            if argument.startswith("-") and argument not in ours:
                rest = arguments[i:]
                return arguments[:i] + [a for a in rest if a in ours], [
                    a for a in rest if a not in (*ours, "--")
                ]
    return arguments, []


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    ours, for_jupyter = _split(list(sys.argv[1:] if arguments is None else arguments))
    options = _parser().parse_args(ours)
    options.for_jupyter = for_jupyter
    try:
        options.run(options)
    except (OSError, ValueError) as error:
        print(f"popswitch-nb: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
