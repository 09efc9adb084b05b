"""`repair_strategies` and its command, against the exact method and the simulators."""

import numpy as np
import pytest
from support.commands import refusal, run
from support.models import one_node

import queuecheck as qc

CREW = qc.load("example:crew")
SERVERS = CREW.description()["nodes"]["pool"]["servers"]
GLOBAL_EVENTS = {"nodes.pool.global_failure": {"rate": 0.2}, "nodes.pool.global_repair": {"rate": 0.1}}
# Four standard errors, so that a right answer fails about once in 16,000 rows.
WIDENING = 4 / 1.96


def by_strategy(result, method="exact"):
    return result.table[result.table["method"] == method].set_index(["repair_order", "ranking"])


def assert_simulation_holds_exact(result):
    exact, simulated = by_strategy(result), by_strategy(result, "simulation")
    half_width = (simulated["high"] - simulated["low"]) / 2
    assert result.trustworthy
    assert len(exact) > 0
    assert (abs(simulated["value"] - exact["value"]).loc[exact.index] < WIDENING * half_width.loc[exact.index]).all()
    return half_width / simulated["value"]


@pytest.mark.parametrize("settings", [{}, GLOBAL_EVENTS, {"nodes.pool.repairers": 2, "nodes.pool.service.rate": 3}])
def test_the_capacity_is_the_throughput_of_a_flooded_pool(settings):
    table = qc.repair_strategies(CREW.with_settings(settings), orders=[[3, 1]]).table
    for row in table[table["ranking"].isin(["", "given 1"])].itertuples():
        flooded = {
            "nodes.pool.servers": [SERVERS[int(number) - 1] for number in row.servers.split()] or SERVERS,
            "nodes.pool.repair_order": row.repair_order,
            "nodes.pool.capacity": 8,
            "sources.main.arrivals.rate": 1e5,
        }
        solution = qc.solve(CREW.with_settings(settings | flooded), "exact", metrics="throughput")
        assert row.value == pytest.approx(solution.value("pool", "throughput"), rel=1e-9)


@pytest.mark.parametrize("settings", [{}, GLOBAL_EVENTS])
def test_simulated_capacities_hold_the_exact_ones(settings):
    result = qc.repair_strategies(CREW.with_settings(settings), simulate=True, precision=0.01, workers=1)
    assert assert_simulation_holds_exact(result).max() <= 0.01


def test_shared_repair_depends_on_mean_times_alone_and_the_rest_is_simulated():
    uneven = [{**server, "repair": {"mean": 1 / server["repair"]["rate"], "scv": 0}} for server in SERVERS]
    model = CREW.with_settings({"nodes.pool.servers": uneven})
    result = qc.repair_strategies(model, simulate=True, precision=0.01, workers=1)
    assert list(by_strategy(result).index) == [("shared", "")]
    assert_simulation_holds_exact(result)
    assert "was not sought" in result.notes[0]


@pytest.mark.slow
def test_a_pool_of_100_is_simulated_with_intervals():
    rates = np.random.default_rng(1).uniform([1000, 0.01, 1], [100000, 0.4, 39], (100, 3)).tolist()
    servers = [{"speed": mu, "failure": {"rate": xi}, "repair": {"rate": eta}} for mu, xi, eta in rates]
    result = qc.repair_strategies(one_node(servers=servers, repairers=1), simulate=True, precision=0.01, workers=1)
    assert set(by_strategy(result).index.get_level_values(0)) == {"shared", "preemptive"}
    assert assert_simulation_holds_exact(result).max() <= 0.01
    simulated = by_strategy(result, "simulation")
    assert simulated.loc[("priority", "heuristic 1"), "low"] > simulated.loc[("fcfs", ""), "high"]


def test_identical_servers_are_counted_and_have_no_ranking():
    result = qc.repair_strategies(qc.load("example:multiprocessor", {"nodes.pool.repairers": 3}, n=200))
    assert list(result.table["repair_order"]) == ["fcfs", "shared", "priority", "preemptive"]
    assert set(result.table["method"]) == {"exact"}
    assert set(result.table["gain"]) == {0}
    assert "alike" in result.notes[0]


def test_the_capacity_counts_batches_and_the_mix_of_classes():
    plain = qc.repair_strategies(CREW).table["value"]
    description = CREW.description()
    description["classes"] = {"short": {}, "long": {}}
    description["sources"] = {
        name: {"to": "pool", "class": name, "arrivals": {"rate": rate}} for name, rate in (("short", 3), ("long", 1))
    }
    description["nodes"]["pool"] |= {"classes": {"long": {"service": {"mean": 5}}}, "service_batch": 3}
    mixed = qc.repair_strategies(qc.Network(**description))
    assert list(mixed.table["value"]) == pytest.approx(list(plain * 3 / 2), rel=1e-13)
    assert "mix of classes" in mixed.notes[0]


def test_lost_work_and_idle_options_are_noted():
    result = qc.repair_strategies(CREW.with_settings({"nodes.pool.interrupted": "restart"}), seed=7)
    assert "restart can change it" in result.notes[0]
    assert "no effect" in result.notes[1]
    assert qc.repair_strategies(CREW).notes == ()


def test_ctrl_c_keeps_the_exact_rows(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("queuecheck.planning.speed_meter.run_simulation", interrupted)
    finished = run("repair", "example:crew", "--simulate", "--format", "json")
    assert finished.status == 130
    assert [row["value"] for row in finished.rows()] == list(qc.repair_strategies(CREW).table["value"])
    assert "interrupted" in finished.err


def test_the_command_lists_every_order():
    rows = run("repair", "example:crew", "--order", "all", "--format", "json").rows()
    ranked = {row["servers"]: row for row in rows if row["repair_order"] == "preemptive"}
    from_best = sorted(ranked.values(), key=lambda row: -row["value"])
    assert [row["better_orders"] for row in from_best] == list(range(6))
    assert from_best[0]["ranking"] == "best"
    assert from_best[0]["gain"] == pytest.approx(from_best[0]["value"] / rows[0]["value"] - 1, rel=1e-12)


def test_the_command_takes_settings_and_an_overloaded_model():
    finished = run("repair", "example:crew", "--set", "sources.main.arrivals.rate=50", "nodes.pool.service.rate=2")
    assert finished.status == 0
    assert f"{2 * qc.repair_strategies(CREW).table['value'][0]:.6g}" in finished.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["example:mm1"], "no order of repair"),
        (["example:slots"], "never fail"),
        (["example:multiprocessor"], "nodes.pool.repairers"),
        (["example:multiprocessor", "--set", "nodes.pool.repairers=1", "n=5000"], "at most 1,000"),
        (["example:crew", "--node", "pol"], "did you mean 'pool'"),
        (["example:crew", "--order", "1,1"], "each at most once"),
        (["example:crew", "--order", "4"], "from 1 to 3"),
        (["example:crew", "--order", "first"], "such as 3,1,2"),
        (["example:multiprocessor", "--set", "nodes.pool.repairers=1", "--order", "all"], "at most 6"),
    ],
)
def test_refusals_name_the_remedy(words, message):
    assert message in refusal(run("repair", *words))
