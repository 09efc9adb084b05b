"""The cache on disk. A two-line kernel stands in for the engine, which takes half a minute to compile."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

from queuecheck.sim.engines.compiled import machine_code

ENTRY = """
from pathlib import Path
from helper import store
from queuecheck.sim.engines.compiled.machine_code import compile_cached
from queuecheck.sim.engines.compiled.numba_extension import record_at
from queuecheck.sim.engines.compiled.records.memory import Memory
from queuecheck.sim.engines.compiled.records.state import Entry

entry_at = record_at(Entry)

def advance(address):
    store(entry_at(address))

memory = Memory()
compile_cached(advance, [Path(__file__).with_name("helper.py")])(memory.base)
print(Entry(memory, 0).key)
"""
HELPER = """
from queuecheck.sim.engines.compiled.numba_extension import kernel

@kernel
def store(entry):
    entry.key = {}
"""


@pytest.fixture
def run(tmp_path):
    """Returns what the kernel stored, and the standard error."""
    (tmp_path / "entry.py").write_text(ENTRY)
    (tmp_path / "helper.py").write_text(HELPER.format(1))
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(tmp_path / "home"))

    def run():
        command = [sys.executable, "-c", "import entry"]
        done = subprocess.run(command, cwd=tmp_path, env=inherited | home, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr

    return run


def test_the_code_is_kept_until_any_file_changes(run, tmp_path):
    stored, notice = run()
    assert (stored, notice.count("Compiling")) == (1, 1)
    assert run() == (1, "")
    (tmp_path / "helper.py").write_text(HELPER.format(22))
    assert run() == (22, notice)


@pytest.mark.slow
def test_a_package_that_cannot_be_written_uses_the_cache_of_the_user(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even the superuser
    assert "this is done once" in run()[1]
    assert run() == (1, "")
    assert list((tmp_path / "home").rglob("*.nbc"))


@pytest.mark.slow
def test_it_runs_with_nowhere_to_keep_the_code(run, tmp_path):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    stored, notice = run()
    assert stored == 1
    assert "set NUMBA_CACHE_DIR" in notice


def test_the_digest_covers_every_file_with_a_kernel():
    modules = [module for name, module in sys.modules.items() if name.startswith("queuecheck.sim")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)]
    assert len(kernels) > 50
    assert {Path(kernel.py_func.__code__.co_filename) for kernel in kernels} <= set(machine_code.sources())
