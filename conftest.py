"""As nbval runs each cell of the course, compare what it shows with what is stored."""

import os
from pathlib import Path

import pytest
from stored_outputs import differences, warnings_in

os.environ.pop("POPSWITCH_PROGRESS", None)  # tests of the progress bars set it themselves
NOTEBOOKS = Path(__file__).parent / "notebooks"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if item.path.parent == NOTEBOOKS and not hasattr(item.parent, "stamping"):
        from stamps import IN_KERNEL  # only here, since it loads matplotlib

        item.parent.stamping = item.parent.kernel.kc.execute_interactive(IN_KERNEL, silent=True)
        assert item.parent.stamping["content"]["status"] == "ok"
    yield
    if item.path.parent == NOTEBOOKS and hasattr(item, "test_outputs"):
        if warned := warnings_in(item.test_outputs):
            item.raise_cell_error("A student would see a warning", "\n".join(warned))
        varies = "nbval-ignore-output" in item.cell.metadata.get("tags", [])
        if not varies and (found := differences(item.cell.outputs, item.test_outputs)):
            advice = (
                f"The stored output is stale; run: python tools/refresh_notebooks.py {item.path.name[:2]}"
            )
            item.raise_cell_error(advice, "\n".join(found))
