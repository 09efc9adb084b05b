"""What `simulate` refuses, and which engine it chooses."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from support.models import one_node

from queuecheck import RequestError, UnstableError, UnsupportedError, load, simulate
from queuecheck.sim.runs.options import RunOptions
from queuecheck.sim.runs.plan import plan_run

REFUSED = [
    ({"precision": 0}, "precision: 0 is not allowed"),
    ({"precision": 5}, "such as 0.02"),
    ({"precision": float("nan")}, "precision: nan"),
    ({"precision": "1%"}, "precision: '1%'"),
    ({"arrivals": 0}, "arrivals: 0"),
    ({"arrivals": 10.5}, "whole number"),
    ({"arrivals": True}, "arrivals: true"),
    ({"arrivals": 10**400}, "arrivals: a number of over 60 digits"),
    ({"duration": float("inf")}, "finite time"),
    ({"budget": -1}, "budget: -1"),
    ({"precision": 0.1, "arrivals": 10}, "precision and arrivals both"),
    ({"arrivals": 10, "duration": 10}, "arrivals and duration both"),
    ({"arrivals": 10, "budget": 10}, "budget has no effect"),
    ({"seed": -1}, "seed: -1"),
    ({"seed": 1.5}, "seed: 1.5"),
    ({"engine": "simpi"}, "did you mean 'simpy'"),
    ({"workers": 0}, "workers: 0"),
    ({"executor": "local"}, "give a concurrent.futures executor"),
    ({"executor": ThreadPoolExecutor(), "workers": 2}, "workers has no effect"),
    ({"controls": "no"}, "True or False"),
    ({"metrics": ["jobs_p95_given_0_operative"]}, "servers that fail"),
    ({"targets": [("b", "all", "mean_jobs")]}, "no row"),
    ({"targets": ["mean_jobs"]}, "node, class, metric"),
    ({"targets": []}, "empty"),
    ({"targets": [("a", "all", "mean_jobs")], "arrivals": 10}, "no effect"),
    ({"trace": True, "arrivals": 10**9}, "over the limit"),
]


@pytest.mark.parametrize(("options", "message"), REFUSED)
def test_a_bad_request_is_refused(options, message):
    with pytest.raises(RequestError, match=message):
        simulate(one_node(), **options)


def test_a_script_needs_a_length_that_it_can_have():
    with pytest.raises(RequestError, match="give a duration"):
        simulate(load("example:timetable"), precision=0.1)
    with pytest.raises(RequestError, match="more than the script"):
        simulate(load("example:timetable"), arrivals=1000)
    with pytest.raises(RequestError, match="duration"):
        simulate(one_node(outages=[{"start": 1, "end": 2}]))


def test_an_overload_is_refused_unless_the_run_is_from_empty():
    with pytest.raises(UnstableError, match="overloaded"):
        simulate(one_node(2), arrivals=100)
    flooded = simulate(one_node(2), duration=3000)
    assert not flooded.trustworthy
    assert "a load of 2" in flooded.notes[0]
    assert "longer" not in " ".join(flooded.notes)


def engine_for(model, **options):
    trace = options.pop("trace", False)
    return plan_run(model, RunOptions(**options), trace).engine


def test_the_engine_follows_from_the_request():
    own = one_node(service=lambda generator: generator.uniform(0, 2))
    assert engine_for(one_node()) == engine_for(one_node(), arrivals=10**7) == "compiled"
    assert engine_for(one_node(), arrivals=10**4) == engine_for(one_node(), trace=True) == "simpy"
    assert engine_for(own) == engine_for(load("example:timetable")) == "simpy"
    assert engine_for(one_node(), arrivals=10, engine="Compiled") == "compiled"
    with pytest.raises(UnsupportedError, match=r"Python objects \(nodes.a.service\); use the engine simpy"):
        engine_for(own, engine="compiled")


@pytest.mark.parametrize("arrivals", [1, 7, 300])
def test_a_tiny_run_gives_a_table_and_a_warning(arrivals):
    run = simulate(load("example:everything"), arrivals=arrivals)
    assert arrivals <= run.arrivals <= arrivals + 2
    assert not run.trustworthy
    assert "too few" in run.notes[0]


def test_questions_to_a_result_are_checked():
    run = simulate(one_node(), arrivals=100, metrics="mean_jobs")
    for ask, message in [
        (lambda: run.intervals(95), "confidence: 95"),
        (lambda: run.distribution("b"), "choose from a, all"),
        (lambda: run.distribution("a", "job"), "did you mean 'jobs'"),
        (lambda: run.distribution("a", job_class="gold"), "no class 'gold'"),
        (lambda: run.distribution("a", "response"), "response_p95"),
    ]:
        with pytest.raises(RequestError, match=message):
            ask()
