"""The shares and percentiles of waits, and what a user's processes record, against closed forms."""

import math

import pytest
from support.executors import Relay
from support.models import one_node

from queuecheck import RequestError, UnsupportedError, simulate
from queuecheck.sim.runs import plan

LEVEL = 0.9999


def assert_holds(run, truths, node="a", width=0.2):
    intervals = run.intervals(LEVEL)
    for metric, truth in truths.items():
        _, low, high = intervals[node, "all", metric]
        assert low <= truth <= high, metric
        assert high - low < 2 * width * abs(truth), metric


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_the_waits_of_two_servers(engine):
    # M/M/2 at a load of 1/2: a third of the jobs wait, for a time that is exponential with rate 1.
    truths = {
        "wait_probability": 1 / 3,
        "wait_within_0.5": 1 - math.exp(-0.5) / 3,
        "wait_p90": math.log(10 / 3),
        "response_within_1": 1 - (4 / 3) * math.exp(-1),
        "starved": 0.5,
    }
    run = simulate(one_node(1, servers=2), arrivals=40_000, metrics=[*truths, "wait_p50"], engine=engine)
    assert_holds(run, truths)
    assert run.value("a", "wait_p50") == 0
    assert run.distribution("a", "wait").probability[0] == pytest.approx(2 / 3, abs=0.03)


def test_a_limit_that_no_job_or_every_job_met_has_a_bound():
    run = simulate(one_node(), arrivals=3_000, metrics=["wait_within_500", "response_within_1e-9"])
    value, low, high = run.intervals()["a", "all", "wait_within_500"]
    assert 0.9 < low < value == high == 1
    value, low, high = run.intervals()["a", "all", "response_within_1e-9"]
    assert 0 == value == low < high < 0.1


def accounts(env, network):
    while True:
        yield network.nodes["a"].departure()
        network.record("profit", network.random.normal(-1, 1))
        network.count("sales")
        network.track("busy", min(network.nodes["a"].jobs, 1))


def test_a_users_quantities_get_intervals():
    run = simulate(one_node(), arrivals=6_000, processes=[accounts], metrics=["throughput", "sales", "sails"])
    assert_holds(run, {"profit": -1, "sales": 0.5}, "all")
    assert run.table.metric.tolist() == ["throughput", "throughput", "sales", "busy", "profit"]
    assert (run.engine, run.controls) == ("simpy", 0)
    assert run.notes == ("'sails' is not a metric, and no process recorded it.",)


def test_a_users_quantity_can_be_the_target_and_has_windows():
    target = ("all", "all", "profit")
    run = simulate(one_node(), precision=0.04, budget=20_000, targets=[target], processes=accounts)
    assert run.intervals()[target][2] < -0.92
    by_window = simulate(one_node(), duration=20, window=10, replications=40, processes=accounts, metrics="sales")
    assert by_window.value("all", "sales", at=15) == pytest.approx(0.5, abs=4 * math.sqrt(0.5 / 400))


def test_processes_give_the_same_numbers_when_replications_start_again(monkeypatch):
    monkeypatch.setitem(plan._ROUND, "simpy", 800)
    options = {"arrivals": 1_000, "processes": [accounts]}
    assert simulate(one_node(), executor=Relay(), **options).table.equals(simulate(one_node(), **options).table)


def test_with_a_process_the_model_no_longer_tells_all():
    def more_servers(env, network):
        network.nodes["a"].set_servers(4)
        yield env.timeout(0)

    run = simulate(one_node(2), arrivals=10_000, processes=[more_servers])
    assert_holds(run, {"utilisation": 0.5})
    assert run.notes[-1].startswith("Without the processes, nodes.a is overloaded")
    assert run.intervals()["a", "all", "loss_probability"][2] > 0


def test_processes_are_checked():
    with pytest.raises(RequestError, match="not yet called"):
        simulate(one_node(), processes=[accounts(None, None)])
    with pytest.raises(UnsupportedError, match="use the engine simpy"):
        simulate(one_node(), processes=[accounts], engine="compiled")
