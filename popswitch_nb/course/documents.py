"""What is saved of a notebook's explorers. A notebook is held as the dict of its JSON."""

from typing import Any

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def strip_widgets(notebook: dict[str, Any]) -> None:
    """Leave of each explorer only its picture, since its widget would reopen as "model not found"."""
    bundles = []
    for cell in notebook.get("cells", []):
        if "outputs" in cell:
            cell["outputs"] = [out for out in cell["outputs"] if not _ours(out).get("controls")]
        for output in cell.get("outputs", []):
            bundles.append(data := output.get("data", {}))
            if _ours(output).get("explorer"):
                data.pop("text/html", None)  # the same picture again
    if not any(WIDGET_VIEW in data for data in bundles):  # a student's own widgets may need their state
        notebook.get("metadata", {}).pop("widgets", None)


def _ours(output: dict[str, Any]) -> dict[str, Any]:
    return dict(output.get("metadata", {}).get("popswitch", {}))


def before_save(model: dict[str, Any], **_: Any) -> None:
    """JupyterLab's pre_save_hook. It changes the file only: the widget in the browser stays live."""
    if model.get("type") == "notebook" and model.get("content"):
        strip_widgets(model["content"])
