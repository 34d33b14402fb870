"""The warm-up reaches every kernel that is kept on disk, so that a student's first cells compile nothing."""

import re
import subprocess
import sys
from pathlib import Path

import popswitch_nb as ps

SCRIPT = """
import importlib, sys
from popswitch_nb.course import warm_up

warm_up.main()
for module, name in zip(sys.argv[1::2], sys.argv[2::2]):
    if not getattr(importlib.import_module(module), name).signatures:
        print(module, name)
"""


def test_the_warm_up_calls_every_cached_kernel():
    root, kernels = Path(ps.__file__).parents[1], []
    for path in (root / "popswitch_nb").rglob("*.py"):
        for name in re.findall(r"^@jit\ndef (\w+)", path.read_text(encoding="utf-8"), re.MULTILINE):
            kernels += [".".join(path.relative_to(root).with_suffix("").parts), name]
    assert kernels
    # In a process of its own, since other tests call the kernels too.
    missed = subprocess.check_output([sys.executable, "-c", SCRIPT, *kernels], text=True)
    assert not missed
