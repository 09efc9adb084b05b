"""The variants of the machine code and their cache on disk. A two-line kernel stands in for the engine."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from queuecheck.sim.engines.compiled import machine_code
from queuecheck.sim.engines.compiled.numba_extension import Kernel, dispatcher, kernel
from queuecheck.sim.engines.compiled.records.codes import EVERY_PART, FAST_PARTS, Has
from queuecheck.sim.engines.compiled.records.memory import Memory
from queuecheck.sim.engines.compiled.records.state import Net, Turn

ENTRY = """
from pathlib import Path
from helper import store
from queuecheck.sim.engines.compiled.machine_code import Variants
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.memory import Memory
from queuecheck.sim.engines.compiled.records.state import Turn

turn = Memory().new(Turn)
Variants(store, [Path(__file__).with_name("helper.py")]).serving(Has.SPEEDS)(turn.memory.base)
print(turn.next)
"""
HELPER = """
from queuecheck.sim.engines.compiled.numba_extension import kernel
from queuecheck.sim.engines.compiled.records.state import Turn

@kernel
def store(turn: Turn) -> None:
    turn.next = {}
"""


@pytest.fixture
def run(tmp_path):
    """Returns what the kernel stored, and the standard error."""
    (tmp_path / "entry.py").write_text(ENTRY)
    (tmp_path / "helper.py").write_text(HELPER.format(1))
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(**more):
        command, env = [sys.executable, "-c", "import entry"], os.environ | settings | more
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr

    return run


@pytest.mark.slow
def test_the_code_is_kept_until_any_file_changes(run, tmp_path):
    stored, notice = run()
    assert (stored, notice.count("Compiling")) == (1, 1)
    assert run() == (1, "")
    (tmp_path / "helper.py").write_text(HELPER.format(22))
    assert run() == (22, notice)


def unreadable(path):
    path.unlink()
    path.mkdir()  # which stops even the superuser


DAMAGES = {
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "garbled": lambda path: path.write_bytes(b"not a pickle"),
    "unreadable": unreadable,
}


@kernel
def count(turn: Turn) -> None:
    turn.next += 1
    if Has.SPEEDS:
        turn.next += 10


def counted(variants, needs):
    turn = Memory().new(Turn)
    variants.serving(needs)(turn.memory.base)
    return turn.next


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes what a new process would have, with a cache of its own."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "source").write_text("first")
    return lambda: machine_code.Variants(count, [tmp_path / "source"])


def test_a_changed_source_is_compiled_again(fresh, tmp_path, capsys):
    for text, compiles in (("first", 1), ("first", 0), ("second", 1)):
        (tmp_path / "source").write_text(text)
        assert (counted(fresh(), Has(0)), capsys.readouterr().err.count("Compiling")) == (1, compiles)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_cache_is_compiled_again(fresh, tmp_path, capsys, suffix, damage):
    assert counted(fresh(), Has(0)) == 1
    (path,) = tmp_path.rglob(f"*.{suffix}")
    DAMAGES[damage](path)
    assert counted(fresh(), Has(0)) == 1
    assert capsys.readouterr().err.count("Compiling") == 2
    assert counted(fresh(), Has(0)) == 1
    assert capsys.readouterr().err.count("Compiling") == (damage == "unreadable")


def test_a_variant_has_only_its_parts(fresh, capsys):
    for variants in (fresh(), fresh()):
        assert (counted(variants, Has.SPEEDS | Has.DISPATCH), counted(variants, Has.DISPATCH)) == (11, 1)
    assert capsys.readouterr().err.count("Compiling") == 2


def test_any_series_of_models_needs_twenty_variants_at_most():
    known = set()
    for value in range(0, EVERY_PART.value, 1237):
        for needs in (Has(value) & FAST_PARTS, Has(value)):
            known.add(chosen := machine_code.choose_variant(needs, known))
            assert needs in chosen
            assert (needs in FAST_PARTS) == (chosen in FAST_PARTS)
    assert len(known) == 20


@pytest.mark.slow
def test_it_runs_with_nowhere_to_keep_the_code(run):
    stored, notice = run(NUMBA_CACHE_DIR=os.devnull, NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator")
    assert stored == 1
    assert "set NUMBA_CACHE_DIR" in notice


def test_the_digest_covers_every_file_with_a_kernel():
    modules = [module for name, module in sys.modules.items() if name.startswith("queuecheck.sim")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Kernel)]
    assert len(kernels) > 50
    assert {Path(each.function.__code__.co_filename) for each in kernels} <= set(machine_code.sources())


@kernel
def stray(net: Net) -> None:
    net.tickets = net.calendar[net.offered] + net.scratch.number


@pytest.mark.parametrize(
    ("index", "fault"), [(-1, "an index outside"), (2, "an index outside"), (1, "number of no Job")]
)
def test_bounds_checks_catch_an_index_or_a_link_that_leads_nowhere(index, fault):
    net = Memory().new(Net)
    net.calendar.allocate(2)
    net.offered = index
    with pytest.raises(IndexError, match=fault):
        dispatcher(stray, Has.BOUNDS_CHECKS, f"stray_{index + 1}")(net.memory.base)


@pytest.mark.slow
def test_the_properties_and_timelines_hold_with_bounds_checks():
    here = Path(__file__).parent
    command = [sys.executable, "-m", "pytest", "-qx", "-k", "compiled", here.parent, f"--ignore={__file__}"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
