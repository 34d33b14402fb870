"""Writing files so that a failure leaves the old ones whole, and knowing later which ones were changed."""

import hashlib
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write each file beside its place, in a new folder if need be, and move them once all are written."""
    drafts: dict[Path, Path] = {}
    try:
        for given, content in contents.items():
            path = given.resolve()  # a link stays a link
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists():
                path.open("ab").close()  # a read-only file stays so
            drafts[path] = path.with_name(f".popswitch-{os.getpid()}-{len(drafts)}.tmp")
            drafts[path].write_bytes(content)
            if path.exists():
                shutil.copymode(path, drafts[path])
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_record(path: Path) -> dict[str, Any]:
    """The JSON object in which a command noted what it wrote; empty if that is missing or damaged."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}
