"""The node `all` where it is not a sum over the nodes, and models that set their own pace or have none."""

import math

import pytest
from support.models import BREAKDOWNS, one_node

import queuecheck as qc

ENGINES = pytest.mark.parametrize("engine", ["simpy", "compiled"])
CLOSED = {
    "classes": {"users": {"population": 3, "reference": "think"}},
    "nodes": {
        "think": {"servers": "unlimited", "service": {"mean": 2}, "routing": {"cpu": 1}},
        "cpu": {"service": {"mean": 1}, "routing": {"think": 1}},
    },
}
SWITCHING = {
    "classes": {"new": {}, "redo": {}},
    "sources": {"s": {"to": "a", "class": "new", "arrivals": {"rate": 0.4}}},
    "nodes": {"a": {"service": {"mean": 1}, "classes": {"new": {"routing": {"a/redo": 0.25}}, "redo": {}}}},
}
FORK = {
    "sources": {"s": {"to": "split", "arrivals": {"rate": 0.5}}},
    "nodes": {
        "split": {"fork": {"a": 2}},
        "a": {"servers": "unlimited", "service": {"mean": 1}, "routing": {"merge": 1}},
        "merge": {"join": "split"},
    },
}
OVERFLOW = {
    "sources": {"s": {"to": "a", "arrivals": {"rate": 1}}},
    "nodes": {
        "a": {"service": {"mean": 1}, "capacity": 1, "lost_routing": {"b": 1}},
        "b": {"service": {"mean": 1}, "capacity": 1},
    },
}
# Erlang's loss formula gives the share of time that the cpu is idle, 4/19, and the loss of both beds together, 1/5.
TRUTHS = [
    (CLOSED, "users", {"throughput": 15 / 19, "mean_response": 3.8, "mean_jobs": 3, "mean_wait": 0.8}),
    (SWITCHING, "new", {"throughput": 0.4, "mean_jobs": 1, "mean_response": 2.5, "mean_wait": 1.25}),
    (FORK, "all", {"throughput": 0.5, "mean_jobs": 0.75, "response_within_1": (1 - math.exp(-1)) ** 2, "jobs_p90": 2}),
    (OVERFLOW, "all", {"loss_probability": 0.2, "batch_loss_probability": 0.2, "throughput": 0.8, "mean_response": 1}),
]


@pytest.mark.parametrize(("description", "job_class", "truths"), TRUTHS, ids=["closed", "switch", "fork", "overflow"])
@pytest.mark.parametrize(
    "length",
    [
        {"arrivals": 6_000, "engine": "simpy"},
        {"arrivals": 200_000, "engine": "compiled"},
        {"duration": 100_000, "engine": "compiled"},
        {"duration": 2_000, "replications": 40, "engine": "compiled"},
    ],
)
def test_the_totals_follow_each_job(description, job_class, truths, length):
    run = qc.simulate(qc.Network(**description), metrics=truths, **length)
    for metric, truth in truths.items():
        _, low, high = run.intervals(0.9999)["all", job_class, metric]
        # A start from empty lowers a mean by a few of its times over the length of a replication.
        slack = 5 * truth / length["duration"] if "duration" in length else 1e-9
        assert low - slack <= truth <= high + slack, metric
        assert high - low < truth or metric == "jobs_p90", metric
    assert run.arrivals == length.get("arrivals", run.arrivals)


@ENGINES
def test_a_saturated_source_counts_its_jobs(engine):
    model = qc.Network(sources={"s": {"to": "a", "arrivals": "saturated"}}, nodes={"a": {"service": {"mean": 1e-3}}})
    run = qc.simulate(model, arrivals=5_000, engine=engine)
    assert run.arrivals == 5_000
    assert run.value("a", "throughput") == pytest.approx(1_000, rel=4 / math.sqrt(4_500))
    assert run.value("a", "starved") == 0


@pytest.mark.parametrize("length", [{}, {"arrivals": 1_000}, {"duration": 3_000, "replications": 32}])
def test_a_model_to_which_no_job_comes(length):
    run = qc.simulate(one_node(0, **BREAKDOWNS), engine="compiled", **length)
    assert (run.arrivals, run.trustworthy) == (0, True)
    assert run.intervals()["a", "all", "mean_jobs"] == (0, 0, 0)
    assert math.isnan(run.value("a", "mean_response"))
    _, low, high = run.intervals(0.9999)["a", "all", "availability"]
    assert 0.75 < low < 0.8 < high < 0.85


def test_a_silent_class_does_not_hold_up_a_run():
    sources = {name: {"to": "a", "class": name, "arrivals": {"rate": rate}} for name, rate in (("x", 0.3), ("y", 0))}
    model = qc.Network(classes={"x": {}, "y": {}}, sources=sources, nodes={"a": {"service": {"mean": 1}}})
    run = qc.simulate(model, precision=0.1, budget=40_000, engine="compiled")
    assert (run.trustworthy, run.notes) == (True, ())
