"""Failures and repairs with constant times, step by step."""

import pytest
from support.engines import Run, constant, on_both_engines, scripted

pytestmark = on_both_engines

LATE = {"job": ([1000], 1)}


def breaking(up, repair, **others):
    return {"failure": constant(up), "repair": constant(repair), **others}


def repair_instants(run):
    """When the number of operative servers rose."""
    steps = [step / 4 for step in range(int(4 * run.clock))]
    counts = run.operative_at(*steps)
    return [time for time, now, before in zip(steps[1:], counts[1:], counts, strict=False) if now > before]


@pytest.mark.parametrize(
    ("order", "instants"),
    [
        ("fcfs", [108, 110, 111]),
        ("priority", [108, 109, 111]),
        ("preemptive", [103, 104, 111]),
        ("shared", [105, 106, 111]),
    ],
)
def test_repair_orders(engine, order, instants):
    """Servers 3, 2 and 1 fail at 100, 101 and 102, and need 8, 2 and 1 from the one repairer."""
    servers = [breaking(102, 1), breaking(101, 2), breaking(100, 8)]
    run = Run(engine, scripted(LATE, a={"servers": servers, "repairers": 1, "repair_order": order}), until=120)
    assert repair_instants(run) == instants


def test_two_repairers_work_side_by_side(engine):
    run = Run(engine, scripted(LATE, a=breaking(10, 2, servers=3, repairers=2)), until=20)
    assert run.operative_at(9, 11, 13, 15) == [3, 0, 2, 3]
    assert (run.node_total("operative"), run.node_total("outages")) == (52, 3)


@pytest.mark.parametrize(("fails", "left", "operative"), [("always", [2, 7], [0, 1]), ("busy", [2, 8], [1, 0])])
def test_when_the_up_time_runs(engine, fails, left, operative):
    """It lasts 3: until time 3 on the clock, or until time 6 in service."""
    run = Run(engine, scripted({"job": ([0, 5], 2)}, a=breaking(3, 1, fails=fails)))
    assert (run.left(), run.operative_at(3.5, 6.5)) == (left, operative)


def test_an_up_time_that_ends_with_a_service_waits_for_the_next(engine):
    run = Run(engine, scripted({"job": ([0, 5], 2)}, a=breaking(2, 1, fails="busy")))
    assert (run.left(), run.operative_at(3, 5.5)) == ([2, 8], [1, 0])


@pytest.mark.parametrize("when_full", ["block-after", "block-before"])
def test_a_held_up_server_does_not_wear(engine, when_full):
    first = breaking(3, 1, fails="busy", routing={"b": 1})
    second = {"service": 10, "capacity": 1, "when_full": when_full}
    assert Run(engine, scripted({"job": ([0, 0], 1)}, a=first, b=second)).node_total("outages") == 0


@pytest.mark.parametrize(("sharing", "outages"), [({"discipline": "processor-sharing"}, 1), ({"pooled": True}, 2)])
def test_only_shared_servers_in_use_wear(engine, sharing, outages):
    node = breaking(2, 50, fails="busy", servers=2)
    node |= {"classes": {"job": sharing}} if "pooled" in sharing else sharing
    assert Run(engine, scripted({"job": ([1], 8)}, a=node), until=4).node_total("outages") == outages


def test_the_global_failure_clock_starts_with_the_first_repair(engine):
    """All fail at 10 and are repaired as listed, at 11 and 14; the next global failure is at 21."""
    servers = [{"repair": constant(1)}, {"repair": constant(3)}]
    run = Run(engine, scripted(LATE, a={"servers": servers, "repairers": 1, "global_failure": constant(10)}), until=22)
    assert run.operative_at(9, 10.5, 12, 15, 20.5, 21.5) == [2, 0, 1, 2, 2, 0]
    assert run.node_total("outages") == 2


def test_a_global_repair_discards_the_repairs_in_progress(engine):
    """Its clock starts with the failure at 10. At 13 both come up, with new up times."""
    node = {"servers": [breaking(10, 5), breaking(12, 5)], "global_repair": constant(3)}
    run = Run(engine, scripted(LATE, a=node), until=30)
    assert run.operative_at(11, 12.5, 13.5, 22.5, 23.5, 25.5, 26.5) == [1, 0, 2, 2, 1, 0, 2]


def test_the_global_repair_clock_is_discarded_when_nothing_is_broken(engine):
    run = Run(engine, scripted(LATE, a=breaking(1, 2, global_repair=constant(3.5))), until=9)
    assert repair_instants(run) == [3, 6]


def test_a_server_without_its_own_repair_takes_no_repairer(engine):
    node = {"servers": [{"failure": constant(10)}, breaking(11, 1), {}], "repairers": 1, "global_repair": constant(8)}
    assert repair_instants(Run(engine, scripted(LATE, a=node), until=20)) == [12, 18]


def test_a_global_failure_ignores_whether_servers_are_busy(engine):
    node = breaking(50, 1, fails="busy", global_failure=constant(2))
    assert Run(engine, scripted(LATE, a=node), until=3).operative_at(2.5) == [0]


def test_a_server_stops_wearing_when_a_stalled_job_takes_it_from_a_pool(engine):
    classes = {"stalled": {"routing": {"b": 1}}, "pool": {"pooled": True}}
    first = breaking(3, 1, fails="busy", discipline="preemptive", classes=classes)
    jobs = {"filler": ([0], 9, "b"), "stalled": ([1], 1), "pool": ([0], 2)}
    run = Run(engine, scripted(jobs, a=first, b={"capacity": 1, "when_full": "block-before"}), until=8)
    assert run.node_total("outages") == 0
