"""The metrics against closed forms and timelines."""

import math

import numpy as np
import pytest
from support.models import description, in_series, one_node

from queuecheck import load, simulate
from queuecheck.model.files.reading import build
from queuecheck.model.results.metrics import quantities

SURE = 0.9999


def missed(run, expected):
    intervals = run.intervals(SURE)
    return {
        key: (value, intervals[key])
        for key, value in expected.items()
        if not intervals[key][1] <= value <= intervals[key][2] or intervals[key][2] - intervals[key][1] > 0.4 * value
    }


def at(node, **values):
    return {(node, "all", metric): value for metric, value in values.items()}


def constant(time):
    return {"dist": "deterministic", "value": time}


def scripted(times, nodes):
    return build({"sources": {"main": {"to": next(iter(nodes)), "arrivals": {"times": times}}}, "nodes": nodes})


@pytest.fixture(scope="module")
def feedback():
    """A Jackson node: 0.25 from outside, half of the jobs return, so the load is 0.5."""
    return simulate(one_node(0.25, routing={"a": 0.5}), arrivals=30_000)


def test_a_visit_and_a_way_through_the_network_differ(feedback):
    node = at("a", mean_jobs=1, mean_queue=0.5, mean_response=2, mean_wait=1, throughput=0.5, utilisation=0.5)
    network = at("all", mean_jobs=1, mean_response=4, mean_wait=2, throughput=0.25, utilisation=0.5)
    assert feedback.trustworthy
    assert not missed(feedback, node | network)


def test_the_table_is_complete_and_matches_the_intervals(feedback):
    assert list(feedback.intervals()) == quantities(feedback.model)
    assert feedback.table[["value", "low", "high"]].to_numpy().tolist() == list(
        map(list, feedback.intervals().values())
    )
    assert (feedback.arrivals, feedback.warm_up) == (30_000, 3_000)
    assert feedback.intervals()["a", "all", "loss_probability"] == (0, 0, 0)
    assert feedback.intervals()["a", "all", "availability"] == (1, 1, 1)


def test_the_convergence_ends_at_the_result(feedback):
    jobs = feedback.convergence.query("node == 'a' and metric == 'mean_jobs'")
    assert jobs["arrivals"].tolist() == list(range(6_000, 30_001, 3_000))
    assert tuple(jobs.iloc[-1][["value", "low", "high"]]) == feedback.intervals()["a", "all", "mean_jobs"]
    assert jobs["high"].iloc[0] - jobs["low"].iloc[0] > jobs["high"].iloc[-1] - jobs["low"].iloc[-1]


def test_losses_of_jobs_and_of_batches():
    # Pairs meet a buffer of 2 at rate 0.5: the balance equations give 0, 1 and 2 jobs the weights 4, 2 and 3.
    model = description(capacity=2)
    model["sources"]["main"]["batch"] = 2
    expected = {"loss_probability": (2 / 9 + 2 * 3 / 9) / 2, "batch_loss_probability": 5 / 9, "mean_response": 8 / 5}
    assert not missed(simulate(build(model), arrivals=30_000), at("a", **expected) | at("all", **expected))


def test_a_routed_job_that_is_lost_is_no_lost_batch_of_the_network():
    # The first node's output is Poisson, so the second is Erlang's loss system with 0.5 / 1.5 lost.
    run = simulate(in_series(0.5, {"servers": "unlimited"}, {"capacity": 1}), arrivals=20_000)
    expected = at("n1", loss_probability=1 / 3, batch_loss_probability=1 / 3, mean_response=1)
    assert not missed(run, expected | at("all", loss_probability=1 / 3, mean_response=5 / 3, utilisation=1 / 3))
    assert run.value("all", "batch_loss_probability") == 0


def test_percentiles_and_distributions_of_mm1():
    run = simulate(one_node(), arrivals=50_000, metrics=["response_p50", "response_p99", "jobs_p90", "jobs_p99.9999"])
    assert not missed(run, at("a", response_p50=2 * math.log(2), response_p99=2 * math.log(100)))
    assert run.intervals()["a", "all", "jobs_p90"] == (3, 3, 3)
    assert run.intervals()["a", "all", "jobs_p99.9999"][2] == math.inf
    for of, cdf in [("jobs", lambda x: 1 - 0.5 ** (x + 1)), ("response", lambda x: -np.expm1(-x / 2))]:
        seen = run.distribution("a", of, confidence=1 - 1e-6)
        assert cdf(seen["x"]).between(seen["low"], seen["high"]).all()
        assert (seen["high"] - seen["low"]).max() < 0.1


def test_a_percentile_given_the_operative_servers():
    # Jobs are served at once while the server is up. Down for a time of mean 5, it gathers a geometric number.
    node = {"service": {"rate": 1e4}, "failure": {"mean": 5}, "repair": {"mean": 5}}
    run = simulate(one_node(1, **node), arrivals=20_000, metrics=[f"jobs_p65_given_{up}_operative" for up in (0, 1)])
    _, low, high = run.intervals(SURE)["a", "all", "jobs_p65_given_0_operative"]
    assert 4 <= low <= math.ceil(math.log(0.35) / math.log(5 / 6)) - 1 <= high <= 7
    assert run.value("a", "jobs_p65_given_1_operative") == 0


def test_a_loss_never_seen_has_a_bound_above_the_rule_of_three():
    run = simulate(one_node(capacity=30), arrivals=20_000)
    value, low, high = run.intervals()["a", "all", "loss_probability"]
    assert value == low == 0
    assert 3.7 / 18_000 < high < 0.005


def test_slots_are_counted_whole():
    arrivals = {"dist": "bernoulli", "probability": 0.1, "batch": 2}
    model = {"kind": "slotted", "sources": {"s": {"to": "a", "arrivals": arrivals}}, "nodes": {"a": {"capacity": 2}}}
    # A pair that comes in the slot after another finds room for one job, which stays for two slots.
    run = simulate(build(model), arrivals=20_000, metrics=["loss_probability", "response_p95", "response_p20"])
    assert not missed(run, at("a", loss_probability=0.05))
    assert [run.intervals()["a", "all", f"response_p{level}"] for level in (20, 95)] == [(1, 1, 1), (2, 2, 2)]


@pytest.mark.parametrize(("duration", "utilisation"), [(5, 0.8), (10, 0.6)])
def test_a_run_over_a_fixed_time_is_exact(duration, utilisation):
    run = simulate(scripted([1], {"a": {"service": constant(6)}}), duration=duration, trace=True)
    assert run.intervals()["a", "all", "utilisation"] == (utilisation,) * 3
    assert run.trace["outcome"].tolist() == ["present" if duration < 7 else "exited"]
    assert run.trustworthy


def test_a_timeline_counts_only_the_jobs_that_left():
    # At a: served 0-1, 1-2, 2-3. At b: 1-3.3, the second job is refused at 2, the third at 3. A fourth is still at a.
    nodes = {"a": {"service": constant(1), "routing": {"b": 1}}, "b": {"service": constant(2.3), "capacity": 1}}
    run = simulate(scripted([0, 0, 0, 3.5], nodes), duration=4)
    expected = at("a", mean_response=2, mean_wait=1) | at("b", mean_response=2.3, loss_probability=2 / 3)
    expected |= at("all", mean_response=8.3 / 3, mean_wait=1, loss_probability=0.5, response_p95=3.3, throughput=0.25)
    assert {key: run.intervals()[key][0] for key in expected} == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_random_script_has_no_intervals():
    run = simulate(one_node(outages=[{"start": 10, "end": 30}]), duration=100)
    assert run.value("a", "availability") == 0.8
    assert run.table["low"].isna().all()
    assert not run.trustworthy


def test_the_trace_agrees_with_the_table_and_changes_nothing():
    model = load("example:pair")
    run = simulate(model, duration=3_000, trace=True)
    assert run.table.equals(simulate(model, duration=3_000).table)
    left = run.trace.query("outcome == 'exited'")
    visits = run.trace[run.trace["job"].isin(left["job"])]
    waits = visits["left"] - visits["arrived"] - visits["served"]
    assert run.value("all", "mean_response") == pytest.approx((left["left"] - left["entered"]).mean(), rel=1e-9)
    assert run.value("all", "mean_wait") == pytest.approx(waits.sum() / len(left), rel=1e-9)
    assert run.trace["job"].nunique() == run.arrivals


def test_a_long_time_after_a_short_script_costs_nothing():
    run = simulate(scripted([0, 1e-9], {"a": {"service": constant(1)}}), duration=1e12)
    assert run.value("a", "utilisation") == pytest.approx(2e-12, rel=1e-9, abs=0)


def test_a_run_from_empty_without_chance_has_exact_percentiles():
    model = description(service=constant(0.7))
    model["sources"]["main"]["arrivals"] = constant(1)
    assert simulate(build(model), duration=100).intervals()["a", "all", "response_p95"] == (0.7, 0.7, 0.7)
