"""Past a limit the refusal is clear, in a process that may not take more than 2 GB."""

import json
import sys

import pytest
from support.commands import refusal, run_process
from support.models import BREAKDOWNS, description

from queuecheck.model.spec import limits

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on the address space")


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))


def refused(tmp_path, written, command, *words):
    (tmp_path / "model.json").write_text(written if isinstance(written, str) else json.dumps(written))
    message = refusal(run_process(command, "model.json", *words, cwd=tmp_path, preexec_fn=cap_memory))
    assert "memory ran out" not in message
    return message


def line(length, **node):
    nodes = {f"n{i}": {"service": {"rate": 1}, "routing": {f"n{i + 1}": 1}, **node} for i in range(length)}
    del nodes[f"n{length - 1}"]["routing"]
    return {"sources": {"main": {"to": "n0", "arrivals": {"rate": 0.5}}}, "nodes": nodes}


def test_numbers_out_of_range_are_reported_together(tmp_path):
    written = description(float("nan"), servers=1e9, capacity="9**9**9", service={"mean": float("inf")})
    written["sources"]["main"]["batch"] = 10**9
    written["nodes"]["a"] |= {"failure": {"dist": "erlang", "phases": 10**9, "mean": 1}, "repairers": "-" * 200 + "1"}
    message = refused(tmp_path, written, "simulate")
    keys = ["arrivals.rate", "a.servers", "a.capacity", "service.mean", "main.batch", "failure.phases", "a.repairers"]
    assert [key for key in keys if key not in message] == []


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (lambda: " " * (limits.FILE_BYTES + 1), "larger than the limit"),
        (lambda: '{"nodes": ' + "[" * 100_000, "too deeply"),
        (lambda: line(limits.NODES + 1), "over the limit of 10,000"),
    ],
    ids=["size", "nesting", "nodes"],
)
def test_a_file_past_a_limit(tmp_path, written, cause):
    assert cause in refused(tmp_path, written(), "solve")


@pytest.mark.parametrize(
    ("written", "method"),
    [
        (line(40, **BREAKDOWNS), "joint-state"),
        (line(12, capacity=50, **BREAKDOWNS), "exact"),
        (description(servers=100_000, **BREAKDOWNS), "exact"),
    ],
    ids=["phases", "states", "servers"],
)
def test_a_model_past_a_methods_reach(tmp_path, written, method):
    assert f"{method} does not apply" in refused(tmp_path, written, "solve", "--method", method)


def test_too_many_sweep_points(tmp_path):
    written = description("load") | {"parameters": {"load": 0.5}}
    assert "10,000" in refused(tmp_path, written, "sweep", "--vary", "load=0.1:0.9:1000000000")


def test_a_queue_that_grows_without_bound_is_named(tmp_path):
    # Only the blocking overloads the first node, so the check of the rates cannot see it.
    written = line(2)
    written["sources"]["main"] |= {"arrivals": {"rate": 0.0009}, "batch": 1000}
    written["nodes"]["n1"] |= {"capacity": 1, "when_full": "block-before"}
    assert "nodes.n0 is overloaded" in refused(tmp_path, written, "simulate", "--workers", "2")


def test_a_clock_that_stops_is_named(tmp_path):
    written = description(1e-20, service={"mean": 1e-40}, routing={"a": 1 - 1e-8})
    assert "'a'" in refused(tmp_path, written, "simulate", "--arrivals", "1000", "--engine", "compiled")
