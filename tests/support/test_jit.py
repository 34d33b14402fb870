"""Compiling: the note about it, and what happens when numba is not as we expect."""

import errno
import importlib
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel
from numba.core.caching import IndexDataCacheFile

import popswitch_nb
from popswitch_nb._support.jit import NOTE, jit, kernel_files

COMPILE_WHILE_MUFFLED = """
from popswitch_nb._support.jit import subroutine
from popswitch_nb._support.progress import quiet

def double(x):
    return 2 * x

double.__module__ = "popswitch_nb.chain"
with quiet():  # as in an explorer
    subroutine(double)(1)
    subroutine(double)(1.0)
"""


def test_in_a_cell_the_note_shows_while_compiling_then_vanishes_and_is_never_on_stderr():
    manager, client = start_new_kernel()
    messages = []
    try:
        reply = client.execute_interactive(COMPILE_WHILE_MUFFLED, output_hook=messages.append, timeout=120)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok"
    outputs = [m for m in messages if m["msg_type"] not in ("status", "execute_input")]
    assert [m["msg_type"] for m in outputs] == ["display_data"] + 3 * ["update_display_data"]
    assert [m["content"]["data"] for m in outputs] == 2 * [{"text/plain": NOTE}, {}]


def test_with_the_compiler_off_the_exact_solver_works_and_the_simulator_says_why_it_cannot():
    script = (
        "import popswitch_nb as ps\n"
        "arrivals = ps.BirthDeath(1, 1, lambda q: 0 * q, start=0, threshold=1)\n"
        "print(ps.exact.probability(arrivals, ps.Sinusoid(amplitude=1, omega=1), t=1))\n"
        "ps.simulate.paths(arrivals, t=1)"
    )
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    result = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert float(result.stdout) == pytest.approx(0.767693, rel=1e-4)  # 1 − exp(−∫(1 + sin t) dt)
    assert "NUMBA_DISABLE_JIT" in result.stderr.splitlines()[-1]


def test_a_numba_whose_cache_has_another_name_is_used_as_it_is(monkeypatch):
    def double(x):
        return 2 * x

    monkeypatch.setattr(numba, "njit", lambda function, **_: function)
    assert jit(double)(2) == 4


@pytest.mark.parametrize("index", ["whole", "damaged"])
def test_a_full_disk_costs_only_a_compilation(tmp_path, monkeypatch, index):
    def new_start():
        sys.modules.pop("a_kernel", None)
        return importlib.import_module("a_kernel").first

    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    source = "from popswitch_nb._support.jit import jit\n@jit\ndef first(x): return x[0]"
    (tmp_path / "a_kernel.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    whole, real = np.array([3]), np.array([0.5])
    assert new_start()(whole) == 3
    if index == "damaged":
        next(tmp_path.rglob("*.nbi")).write_bytes(b"half")
    with monkeypatch.context() as full:  # the small index still fits, and the code does not
        full.setattr(IndexDataCacheFile, "_save_data", no_room)
        assert new_start()(real) == 0.5
    for compilations in (1 + (index == "damaged"), 0):
        first = new_start()
        assert (first(real), first(whole)) == (0.5, 3)
        assert first.stats.cache_misses.total() == compilations


def source_files(compiled, found):
    """The files of a compiled function and of the package's compiled functions that it calls."""
    function = getattr(compiled, "py_func", None) or getattr(compiled, "_defn", None)  # or an intrinsic
    if function is not None and function not in found and function.__module__.startswith("popswitch_nb"):
        found[function] = Path(function.__code__.co_filename)
        names = function.__code__.co_names
        for value in map(function.__globals__.get, names):
            for callee in map(vars(value).get, names) if isinstance(value, type(sys)) else [value]:
                source_files(callee, found)
    return set(found.values())


def test_the_name_of_each_cached_kernel_depends_on_every_file_that_it_is_compiled_from():
    modules = [
        importlib.import_module(module.name)
        for module in pkgutil.walk_packages(popswitch_nb.__path__, "popswitch_nb.")
    ]
    kernels = {
        v for m in modules for v in vars(m).values() if isinstance(v, numba.core.dispatcher.Dispatcher)
    }
    cached = [kernel for kernel in kernels if kernel.py_func.__qualname__ != kernel.py_func.__name__]
    watched = set(kernel_files())
    assert all(source_files(kernel, {}) <= watched for kernel in cached)
    assert len(cached) > 2


def test_the_digest_covers_constants_and_stages_that_the_kernels_take_from_other_files():
    names = {path.name for path in kernel_files()}
    assert {"symbols.py", "arrays.py", "wells.py", "tridiagonal.py", "diagonals.py"} <= names
