"""Changes to a notebook, held as the dict of its JSON."""

import hashlib
import json
from typing import Any

Notebook = dict[str, Any]
WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def tags(cell: dict[str, Any]) -> list[str]:
    return list(cell.get("metadata", {}).get("tags", []))


def strip_widgets(notebook: Notebook) -> None:
    """Leave each explorer's picture in place of its widget, which would reopen as "model not found"."""
    bundles = [out.get("data", {}) for cell in notebook.get("cells", []) for out in cell.get("outputs", [])]
    for data in bundles:
        if "image/png" in data:
            data.pop(WIDGET_VIEW, None)
    if not any(WIDGET_VIEW in data for data in bundles):  # a student's own widgets may need their state
        notebook.get("metadata", {}).pop("widgets", None)


def before_save(model: dict[str, Any], **_: Any) -> None:
    """JupyterLab's pre_save_hook. It changes the file only: the widget in the browser stays live."""
    if model.get("type") == "notebook" and model.get("content"):
        strip_widgets(model["content"])


def strip_solutions(notebook: Notebook) -> None:
    """Remove the cells tagged "solution", with their outputs and metadata."""
    notebook["cells"] = [cell for cell in notebook["cells"] if "solution" not in tags(cell)]
    notebook["metadata"].pop("popswitch", None)


def source_hash(notebook: Notebook) -> str:
    """A fingerprint of the code that the outputs came from."""
    code = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    return hashlib.sha256(json.dumps(code).encode()).hexdigest()[:16]
