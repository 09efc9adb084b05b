"""No run overwrites an input or a saved result, reuses a stale one, or loses another run's."""

import json
import os
import sys
import threading
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from pathlib import Path

import pytest
from support.commands import refusal, run, run_process
from support.sweeps import MODEL_FILE, SHORT, formula, queue

import queuecheck as qc
from queuecheck.sim.runs import packing

LOADS = {"load": [0.1, 0.2]}
SWEEP = ["sweep", "queue.toml", "--vary", "load=0.1,0.2", "--no-simulate"]
GUESS = "\ndef guess(model): return {('a', 'mean_jobs'): level()}\n"


@pytest.fixture(autouse=True)
def _users_files(monkeypatch):
    Path("queue.toml").write_text(MODEL_FILE)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    forget()


def forget():
    for name in [name for name in sys.modules if name.startswith("mine")]:
        del sys.modules[name]


def sweep(methods, vary=LOADS, **options):
    return qc.sweep(queue(), vary, methods, simulate=False, save="s.json", **options)


@pytest.mark.parametrize(
    "files",
    [
        {"mine.py": "import functools\n@functools.cache\ndef level(): return LEVEL"},
        {
            "mine.py": "import functools\nclass K:\n @staticmethod\n @functools.lru_cache(2)\n def f(): return LEVEL\n"
            "def level(): return K.f()"
        },
        {
            "mine.py": "def level():\n from mine_a import f\n return f()",
            "mine_a.py": "from mine_b import f",
            "mine_b.py": "def f(): return LEVEL",
        },
        {"mine.py": "def level():\n with open('level.txt') as f: return float(f.read())", "level.txt": "LEVEL"},
        {"mine.py": "import numpy\ndef level(): return float(numpy.loadtxt('level.txt'))", "level.txt": "LEVEL"},
    ],
    ids=["cache", "cached method", "late import", "data file", "data file through a library"],
)
def test_an_edit_behind_a_users_function_is_noticed(files):
    def values(level):
        forget()
        for name, text in files.items():
            Path(name).write_text(text.replace("LEVEL", str(level)) + GUESS * (name == "mine.py"))
        result = sweep("mine:guess")
        return result.reused, set(result.table["value"])

    assert [values(1), values(1)] == [(0, {1}), (2, {1})]
    with pytest.warns(qc.QueuecheckWarning, match="not reused"):
        assert values(22) == (0, {22})
    assert values(22) == (2, {22})


def test_what_can_only_be_named_is_never_reused():
    source = "class Opaque:\n def __call__(self): return 1\n def __reduce__(self): return 'level'\nlevel = Opaque()"
    Path("mine.py").write_text(source + GUESS)
    sweep("mine:guess")
    with pytest.warns(qc.QueuecheckWarning, match="not reused"):
        assert sweep("mine:guess").reused == 0


def test_a_cached_helper_reaches_a_worker_that_cannot_import_it():
    Path("mine.py").write_text(
        "import functools\n@functools.cache\ndef level(n=9): return n and n + level(n - 1)" + GUESS
    )
    sweep("mine:guess")
    (packed,) = packing.pack(sys.modules["mine"].guess)
    forget()
    Path("mine.py").unlink()
    assert packing.unpack(packed)(None) == {("a", "mean_jobs"): 45}


@pytest.mark.slow
def test_a_package_with_a_cached_helper_runs_on_local_workers():
    Path("far/mine").mkdir(parents=True)
    Path("far/mine/__init__.py").write_text("import functools\n@functools.cache\ndef level(): return 3")
    Path("far/mine_top.py").write_text("from mine import level" + GUESS)
    assert set(sweep("far/mine_top.py:guess", workers=2).table["value"]) == {3}


def test_a_worker_with_other_code_is_refused(monkeypatch):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *task):
            monkeypatch.setattr(packing, "code_digest", lambda: b"other code")
            return super().submit(*task)

    with Elsewhere(1) as executor, pytest.raises(qc.RequestError, match="other code"):
        sweep(formula, executor=executor)


def test_a_worker_lost_in_the_last_point_is_an_error_and_the_point_is_run_again():
    class Lost(Executor):
        def submit(self, *_, **__):
            raise BrokenExecutor

    qc.sweep(queue(), {"load": [0.1]}, formula, save="s.json", **SHORT)
    with pytest.raises(qc.SimulationError, match="workers were lost"):
        qc.sweep(queue(), LOADS, formula, save="s.json", executor=Lost(), **SHORT)
    resumed = qc.sweep(queue(), LOADS, formula, save="s.json", **SHORT)
    assert resumed.reused == 1
    assert "failed" not in set(resumed.table["status"])


def in_step(model):
    threading.current_thread().barrier.wait(30)
    return formula(model)


def at_once(*requests):
    """Sweeps that finish each of their points at the same moment."""
    barrier = threading.Barrier(len(requests))

    def one(request):
        threading.current_thread().barrier = barrier
        return sweep(in_step, workers=1, **request)

    with ThreadPoolExecutor(len(requests)) as threads:
        return list(threads.map(one, requests))


def test_two_sweeps_at_once_keep_every_point():
    at_once({"vary": {"load": "0.1:0.35:6"}}, {"vary": {"load": "0.4:0.65:6"}})
    assert len(json.loads(Path("s.json").read_text())["points"]) == 12
    assert sorted(os.listdir()) == ["queue.toml", "s.json"]


def test_two_different_sweeps_at_once_each_end_with_a_whole_file():
    vary = {"load": "0.1:0.35:6"}
    with pytest.warns(qc.QueuecheckWarning):
        at_once({"vary": vary}, {"vary": vary, "tolerance": 0.1})
    saved = map(qc.load_results, Path().glob("s*.json"))
    assert sorted(result.tolerance for result in saved if not result.interrupted) == [0.05, 0.1]


@pytest.mark.parametrize("flag", ["-o", "--report"])
@pytest.mark.parametrize("name", ["s.json", "mine.py", "mine_a.py", "hard", "soft", "./sub/../queue.toml"])
def test_no_output_takes_the_place_of_an_input_or_of_saved_results(flag, name):
    Path("mine.py").write_text("from mine_a import level" + GUESS)
    Path("mine_a.py").write_text("def level(): return 1")
    Path("sub").mkdir()
    os.link("mine.py", "hard")
    Path("soft").symlink_to("queue.toml")
    sweep(formula)
    before = Path(name).read_bytes()
    assert "cannot write" in refusal(run(*SWEEP, "--method", "mine:guess", flag, name))
    assert Path(name).read_bytes() == before


def test_a_report_from_python_does_not_replace_saved_results():
    with pytest.raises(qc.RequestError, match="holds saved results"):
        sweep(formula).report("s.json")


def test_a_saved_validation_is_set_aside_and_a_foreign_file_is_refused_before_the_run(monkeypatch):
    validation = qc.validate(queue(), formula, **SHORT)
    validation.save("s.json")
    validation.save("s.json")
    with pytest.warns(qc.QueuecheckWarning, match=r"s\.1\.json"):
        sweep(formula)
    assert qc.load_results("s.1.json").counts() == validation.counts()
    Path("other.json").write_text("{}")
    monkeypatch.setattr("queuecheck.validation.validating.validate", pytest.fail)
    assert "left as it is" in refusal(run("validate", "queue.toml", "--save", "other.json"))


def test_an_edited_file_of_a_worst_network_stays():
    study = qc.accuracy_study("poisson", sizes=1, networks=1, **SHORT)
    (file,) = study.write_worst("worst")
    assert study.write_worst("worst") == [file]
    file.write_text("edited")
    with pytest.warns(qc.QueuecheckWarning, match="left as it is"):
        (other,) = study.write_worst("worst")
    assert (file.read_text(), qc.load(other), study.write_worst("worst")) == ("edited", study.network(1, 1), [other])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_standard_output_is_one_error_and_the_files_are_written():
    shell = ("sh", "-c", 'exec "$0" -m queuecheck "$@" >/dev/full', sys.executable)
    assert "standard output: No space" in refusal(run_process("examples", program=shell))
    environment = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    finished = run_process(*SWEEP, "--method", "exact", "--plot", "p.svg", program=shell, env=environment)
    assert "standard output: No space" in refusal(finished)
    assert Path("p.svg").read_text().startswith("<?xml")
    assert "2 of 2 points were finished before" in run(*SWEEP, "--method", "exact").err


def test_saved_results_hold_the_data_of_their_model_and_notice_new_data():
    def swept(second):
        Path("times.csv").write_text(f"time\n0.5\n{second}\n")
        return qc.sweep(qc.load("data.toml"), LOADS, "exact", simulate=False, save="s.json", metrics="utilisation")

    service = '{ dist = "empirical", file = "times.csv", values = "time" }'
    Path("data.toml").write_text(MODEL_FILE.replace("{ rate = 1 }", service))
    assert [swept(1.5).reused, swept(1.5).reused] == [0, 2]
    with pytest.warns(qc.QueuecheckWarning, match="not reused"):
        assert swept(3.5).table["value"].max() == pytest.approx(0.4)
    assert "also an input" in refusal(run("solve", "data.toml", "-o", "times.csv"))
    Path("times.csv").unlink()
    assert qc.load_results("s.1.json").model.nodes["a"].service.mean == 1
