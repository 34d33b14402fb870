"""Run the course's notebooks and store their outputs: python tools/refresh_notebooks.py [03 05 ...]"""

import argparse
import runpy
import sys
import time
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from popswitch_nb.course.documents import strip_widgets

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = ROOT / "notebooks"
STAMPS = runpy.run_path(str(ROOT / "tests" / "stamps.py"))
KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}


class Client(NotebookClient):
    def _update_display_id(self, display_id: str, msg: dict[str, Any]) -> None:
        # An explorer keeps its first picture, which the text describes, though a later cell moves it.
        if not display_id.startswith("popswitch-"):
            super()._update_display_id(display_id, msg)


def refresh(path: Path) -> list[str]:
    """Run a notebook, and save it with only what a reader needs. Return the warnings that were dropped."""
    notebook = nbformat.read(path, as_version=4)
    options = {"record_timing": False, "store_widget_state": False, "coalesce_streams": True, "timeout": 600}
    arguments = ["--log-level=ERROR", f"--IPKernelApp.exec_lines={STAMPS['IN_KERNEL']}"]
    client = Client(notebook, kernel_name="python3", extra_arguments=arguments, **options)
    client.execute(cwd=str(path.parent))
    strip_widgets(notebook)
    warnings = [line for cell in notebook.cells for line in _tidy(cell)]
    notebook.metadata = {
        "kernelspec": KERNEL,
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
        "popswitch": {"source_hash": STAMPS["source_hash"](notebook)},
    }
    with path.open("w", encoding="utf-8", newline="\n") as file:
        nbformat.write(nbformat.from_dict(notebook), file)
    return warnings


def _tidy(cell: Any) -> list[str]:
    cell.metadata = {name: value for name, value in cell.metadata.items() if name in ("tags", "jupyter")}
    if cell.cell_type != "code":
        return []
    noise = [output for output in cell.outputs if output.get("name") == "stderr"]
    # A finished progress bar leaves an output with no data.
    cell.outputs = [output for output in cell.outputs if output not in noise and output.get("data") != {}]
    return [line for output in noise for line in output.text.splitlines() if "Warning" in line]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="paths, or the first characters of names; default: all")
    paths = []
    for name in parser.parse_args().names or [""]:
        found = [Path(name)] if Path(name).is_file() else sorted(NOTEBOOKS.glob(f"{Path(name).name}*.ipynb"))
        if not found:
            parser.error(f"no notebook's name starts with {name!r}")
        paths += found
    failed = False
    for path in paths:
        started = time.perf_counter()
        try:
            warnings = refresh(path)
        except CellExecutionError as error:
            print(f"{path.name} failed, and is unchanged:\n{error}", file=sys.stderr)
            failed = True
            continue
        print(f"{path.name}: {time.perf_counter() - started:.0f} s, {path.stat().st_size / 1000:.0f} kB")
        for warning in warnings:
            print(f"  a student will see: {warning}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
