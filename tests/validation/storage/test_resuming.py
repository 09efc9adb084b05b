"""Finished points are saved as they come, and are reused for the same request and for no other."""

import json
import os
import signal
import sys
from pathlib import Path

import pytest
from support.commands import run, run_process
from support.sweeps import MODEL_FILE, SHORT, assert_same, calls, formula, queue, watched

import queuecheck as qc
from queuecheck.validation.storage.fingerprint import fingerprint

LOADS = {"load": [0.1, 0.2, 0.3, 0.4]}
TESTS = str(Path(__file__).parents[2])


def sweep(model=None, vary=LOADS, methods=watched, **options):
    return qc.sweep(model or queue(), vary, methods, **{"simulate": False, "save": "s.json", **options})


@pytest.mark.parametrize("save", [(), pytest.param(("--save", "s.json"), marks=pytest.mark.slow)])
def test_a_killed_command_resumes_to_the_same_table(log, save):
    Path("queue.toml").write_text(MODEL_FILE)
    words = ["sweep", "queue.toml", "--vary", "load=0.1:0.4:4", "--method", "support.sweeps:watched"]
    words += ["--arrivals", 2000, "--workers", 1, "--format", "csv"]
    environment = os.environ | {"PYTHONPATH": TESTS, "STOP_AT": "0.3", "STOP_BY": "SIGKILL"}
    assert run_process(*words, *save, env=environment).status == -signal.SIGKILL
    resumed = run_process(*words, *save, env=environment)
    assert calls(log) == ["0.1", "0.2", "0.3", "0.3", "0.4"]
    assert "2 of 4 points were finished before" in resumed.err
    assert not list(Path("cache").rglob("*.json"))
    never_stopped = run(*words)
    assert len(calls(log)) == 9
    assert (resumed.status, resumed.out) == (0, never_stopped.out)


def test_ctrl_c_gives_what_is_finished(log, monkeypatch):
    monkeypatch.setenv("STOP_AT", "0.3")
    monkeypatch.setenv("STOP_BY", "SIGINT")
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    try:
        stopped = sweep()
    finally:
        signal.signal(signal.SIGINT, handler)
    assert stopped.interrupted
    assert stopped.table.query("status == 'not run'")["load"].tolist() == [0.3, 0.4]
    assert_same(qc.load_results("s.json").table, stopped.table)
    resumed = sweep()
    assert (resumed.reused, resumed.interrupted) == (2, False)
    assert_same(resumed.table, sweep(save=None).table)


def test_a_file_cut_at_any_byte_after_its_header_loses_only_the_last_point(log):
    whole, data = sweep(), Path("s.json").read_bytes()
    assert len(json.loads(data)["points"]) == 4
    header = data.index(b"\n") + 1
    for length in range(header, len(data), 173):
        Path("s.json").write_bytes(data[:length])
        resumed = sweep()
        assert resumed.reused >= data[header:length].count(b"\n")
        assert_same(resumed.table, whole.table)
        assert len(json.loads(Path("s.json").read_bytes())["points"]) == 4


def test_a_wider_grid_runs_only_its_new_points(log):
    sweep(vary={"load": [0.1, 0.3]})
    assert sweep().reused == 2
    assert sweep(vary={"load": [0.2]}).reused == 1
    assert sweep().reused == 4
    assert calls(log) == ["0.1", "0.3", "0.2", "0.4"]


@pytest.mark.parametrize(
    "change",
    [
        {"model": queue(capacity=9)},
        {"methods": "exact"},
        {"seed": 2},
        {"arrivals": 300},
        {"controls": False},
        {"tolerance": 0.1},
        {"metrics": "mean_jobs"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_changed_request_reuses_nothing_and_loses_nothing(change):
    request = {"vary": {"load": [0.1]}, "methods": formula, "simulate": True, **SHORT, "arrivals": 200}
    first = sweep(**request)
    assert sweep(**request).reused == 1
    with pytest.warns(qc.QueuecheckWarning, match=r"s\.1\.json"):
        assert sweep(**request | change).reused == 0
    assert_same(qc.load_results("s.1.json").table, first.table)


def test_an_edit_to_a_helper_of_a_users_function_is_noticed(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("own_outer.py").write_text("import own_inner\ndef guess(m): return {('a', 'mean_jobs'): own_inner.level()}")

    def values(level):
        Path("own_inner.py").write_text(f"def level(): return {level}")
        try:
            result = sweep(methods="own_outer:guess")
        finally:
            del sys.modules["own_outer"], sys.modules["own_inner"]
        return result.reused, set(result.table["value"])

    assert [values(1), values(1)] == [(0, {1}), (4, {1})]
    with pytest.warns(qc.QueuecheckWarning):
        assert values(2) == (0, {2})


def test_python_distributions_are_told_apart():
    from scipy import stats

    def drawing(top):
        return lambda generator: generator.uniform(0, top)

    prints = [fingerprint(time) for time in (drawing(1), drawing(1), drawing(2), *map(stats.gamma, (1, 1, 2)))]
    assert [prints.index(each) for each in prints] == [0, 0, 2, 3, 3, 5]


def test_a_failure_of_a_users_function_is_tried_again():
    def reading(model):
        return {("a", "mean_jobs"): float(Path("number").read_text())}

    assert set(sweep(methods=reading).table["status"]) == {"failed"}
    Path("number").write_text("3")
    assert set(sweep(methods=reading).table["value"]) == {3}


def test_a_file_that_holds_something_else_is_left_alone(log):
    Path("s.json").write_text('{"thesis": "chapter 1"}')
    with pytest.raises(qc.RequestError, match="left as it is"):
        sweep()
    assert (Path("s.json").read_text(), calls(log)) == ('{"thesis": "chapter 1"}', [])
