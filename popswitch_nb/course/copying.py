"""A student's own copy of the notebooks."""

import json
import os
from pathlib import Path
from typing import Any

from .._support.files import fingerprint, read_record, write_whole

# Records what was written, which tells a file that is out of date from one that the student changed.
_RECORD = ".popswitch-nb.json"
_SOLUTION_TAG = b'"solution"'


def originals() -> Path:
    """The folder of the notebooks: inside the installed package, or in the checkout."""
    here = Path(__file__).resolve().parent
    for folder in (here / "notebooks", here.parents[1] / "notebooks"):
        if folder.is_dir():
            return folder
    raise FileNotFoundError("this installation has no notebooks; install popswitch-nb again.")


def copy_notebooks(folder: Path, *, solutions: bool = True) -> None:
    """Copy the notebooks and their data to `folder`, and say what was done. A changed file is never replaced.

    A folder that was once made without solutions stays without them.
    """
    source = originals()
    if folder.resolve().is_relative_to(source):
        raise ValueError(f"{folder} holds the original notebooks; choose another folder.")
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; choose a folder.")
    before = _sound_record(folder)
    with_solutions = solutions and (before["solutions"] if "solutions" in before else _has_solutions(folder))
    hashes, kept, contents = dict(before.get("files", {})), [], {}
    for path in sorted(source.rglob("*")):
        relative = path.relative_to(source)
        if not path.is_file() or any(part.startswith((".", "__")) for part in relative.parts):
            continue
        name, target, content = relative.as_posix(), folder / relative, _content(path, with_solutions)
        present = fingerprint(target.read_bytes()) if target.exists() else None
        if present != fingerprint(content):
            is_ours = present in (hashes.get(name), fingerprint(path.read_bytes()))
            if present and not (is_ours and os.access(target, os.W_OK)):  # changed, or protected by its owner
                kept.append(name)
                continue
            contents[target] = content
        hashes[name] = fingerprint(content)
    count, record = len(contents), {"solutions": with_solutions, "files": hashes}
    if record != before:
        contents[folder / _RECORD] = json.dumps(record, indent=1).encode()
    write_whole(contents)  # half a notebook would pass for one that the student changed

    done = f"Copied {count} file{'s' * (count > 1)}" if count else "Nothing to copy"
    print(f"{done} to {folder}.")
    if kept:
        warning = "" if solutions else ", with any solutions in them"
        print(f"Kept your changed files{warning}: {', '.join(kept)}. Remove one to get it afresh.")
        if "files" not in before:
            print(f"The folder's record, {_RECORD}, was missing or damaged, so some may only be old.")


def _content(path: Path, solutions: bool) -> bytes:
    """The file, or a notebook without its cells tagged "solution"."""
    if solutions or path.suffix != ".ipynb":
        return path.read_bytes()
    notebook = json.loads(path.read_bytes())
    notebook["cells"] = [c for c in notebook["cells"] if "solution" not in c["metadata"].get("tags", [])]
    notebook["metadata"].pop("popswitch", None)
    return (json.dumps(notebook, indent=1, ensure_ascii=False) + "\n").encode()


def _sound_record(folder: Path) -> dict[str, Any]:
    """The record's sound entries. Without "files", whatever differs from the original counts as changed."""
    record = read_record(folder / _RECORD)
    kinds = {"solutions": bool, "files": dict}
    return {name: record[name] for name, kind in kinds.items() if isinstance(record.get(name), kind)}


def _has_solutions(folder: Path) -> bool:
    """What a lost record would say: no, if most of the course's notebooks in `folder` have had theirs cut."""
    solved = (path.name for path in originals().glob("*.ipynb") if _SOLUTION_TAG in path.read_bytes())
    votes = [_SOLUTION_TAG in (folder / name).read_bytes() for name in solved if (folder / name).is_file()]
    return 2 * sum(votes) >= len(votes)
