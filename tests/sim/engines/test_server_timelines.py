"""Crews, jobs that stay with their server, and failures that wait for the end of a service, step by step."""

import pytest
from support.engines import Run, constant, down, ends, on_both_engines, open_replication, scripted

from queuecheck.sim.engines.tallies import NodeTally

pytestmark = on_both_engines

LATE = {"job": ([1000], 1)}
FINISH = {"interrupted": "finish"}


def breaking(up, repair, **others):
    return {"failure": constant(up), "repair": constant(repair), **others}


@pytest.mark.parametrize(
    ("order", "down_times"),
    [("fcfs", [9, 9, 8]), ("priority", [7, 10, 8]), ("preemptive", [1, 3, 11]), ("shared", [3, 5, 11])],
)
def test_nodes_share_a_crew(engine, order, down_times):
    """The nodes c, b and a fail at 100, 101 and 102, and need 8, 2 and 1 from the one repairer."""
    nodes = {"a": breaking(102, 1, routing="b"), "b": breaking(101, 2, routing="c"), "c": breaking(100, 8)}
    nodes = {name: node | {"crew": "fitter"} for name, node in nodes.items()}
    run = Run(engine, scripted(LATE, {"crews": {"fitter": {"repair_order": order}}}, **nodes), until=120)
    assert [120 - run.node_total("operative", name) for name in nodes] == down_times


def test_without_migration_a_job_stays_on_the_slow_server(engine):
    node = {"servers": [{"speed": 1}, {"speed": 2}], "migrate": False}
    assert Run(engine, scripted({"job": ([0, 0, 3], 4)}, a=node)).left() == [2, 4, 5]


@pytest.mark.parametrize(("policy", "left"), [("resume", 7), ("restart", 8), ("lost", 1)])
def test_without_migration_a_job_waits_at_its_server_for_the_repair(engine, policy, left):
    node = {"servers": 2, "migrate": False, "outages": [down(1, 4, 1)], "interrupted": policy}
    run = Run(engine, scripted({"job": ([0], 4)}, a=node))
    assert (run.left(), run.total("blocked")) == ([left], 0)


def test_a_job_that_waits_for_its_servers_repair_is_not_displaced_until_then(engine):
    node = {"migrate": False, "outages": [down(1, 4)], "discipline": "preemptive", "preempted": "lost"}
    run = Run(engine, scripted({"high": ([2], 1), "low": ([0], 4)}, a=node))
    assert (run.left("low"), run.left("high")) == ([4], [5])


def test_a_job_takes_the_server_of_the_one_that_it_displaces(engine):
    node = {"servers": [{"speed": 2}, {"speed": 1}], "migrate": False, "discipline": "preemptive"}
    assert Run(engine, scripted({"high": ([1], 2), "low": ([0, 0], 20)}, a=node)).left("high") == [3]


def test_a_failure_waits_for_the_end_of_the_service(engine):
    run = Run(engine, scripted({"job": ([0, 0], 3)}, a=breaking(2, 1) | FINISH))
    assert (run.left(), run.operative_at(2.5, 3.5, 4.5), run.node_total("outages")) == ([3, 7], [1, 0, 1], 2)


def test_a_failure_of_an_idle_server_does_not_wait(engine):
    assert Run(engine, scripted({"job": ([2], 1)}, a=breaking(2, 1) | FINISH)).left() == [4]


def test_the_server_goes_down_before_its_job_moves_on(engine):
    first = FINISH | {"outages": [down(1, 9)], "routing": ["a", "b"], "dispatch": "round-robin", "skip_down": True}
    assert Run(engine, scripted({"job": ([0], 2)}, a=first, b={})).left(node="b") == [3]


@pytest.mark.parametrize(("end", "left"), [(2, [3, 6]), (5, [3, 8])])
def test_an_outage_that_ends_within_the_service_is_missed(engine, end, left):
    assert Run(engine, scripted({"job": ([0, 0], 3)}, a=FINISH | {"outages": [down(1, end)]})).left() == left


def test_a_failure_that_was_put_off_takes_effect_at_a_preemption(engine):
    node = breaking(10, 2, discipline="preemptive") | FINISH
    run = Run(engine, scripted({"high": ([11], 1), "low": ([0], 12)}, a=node))
    assert (run.left("high"), run.left("low")) == ([14], [15])


def test_a_failure_that_was_put_off_takes_effect_when_the_job_is_stalled(engine):
    first, second = breaking(10, 2, routing="b") | FINISH, {"capacity": 1, "when_full": "block-before"}
    run = Run(engine, scripted({"filler": ([11], 1, "b"), "job": ([0], 12)}, a=first, b=second))
    assert (run.left("job", "a"), run.operative_at(10.5, 11.5)) == ([14], [1, 0])


def test_a_job_on_a_failing_server_does_not_move_to_a_faster_one(engine):
    node = FINISH | {"servers": [{"speed": 2}, {"speed": 1}], "outages": [down(1, 9, 2)]}
    assert Run(engine, scripted({"job": ([0, 0], 4)}, a=node)).left() == [2, 4]


@pytest.mark.parametrize(
    ("node", "server"),
    [(breaking(100, 50), 0), ({"global_failure": constant(100), "global_repair": constant(50)}, None)],
)
def test_a_failure_can_be_forced_between_calls(engine, node, server):
    replication = open_replication(engine, scripted(LATE, a=node))
    replication.run(ends(1), "time")
    assert replication.fail("a", server, repair=3)
    assert replication.run(ends(2), "time").nodes[0, NodeTally.OUTAGES, 0] == 1
    assert not replication.fail("a", server)
    assert replication.run(ends(10, 160), "time").nodes[:, NodeTally.OPERATIVE, 0].tolist() == [6, 100]
