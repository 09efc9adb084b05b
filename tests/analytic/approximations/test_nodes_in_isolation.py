"""The Poisson and reduced-work-rate approximations on nodes that are more than one exponential server."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support.models import BREAKDOWNS, description, in_series, one_node

import queuecheck as qc
from queuecheck.model.files.reading import build
from queuecheck.model.results.metrics import MEANS

ALONE = ["poisson", "reduced-work-rate"]


def values(model, method):
    table = qc.solve(model, method, metrics=MEANS).table
    return table.set_index(["node", "class", "metric"])["value"].to_dict()


def birth_death(births, deaths):
    weights = np.cumprod([1, *np.divide(births, deaths)])
    return weights / weights.sum()


def finite_queue(rate, capacity):
    return birth_death([rate] * capacity, 1)


def many_servers(rate, servers, speed=1):
    shares = birth_death([rate] * 600, speed * np.arange(1, 601).clip(max=servers))
    return shares @ np.arange(601)


@pytest.mark.parametrize("method", ALONE)
def test_a_jackson_network_is_solved_exactly(method):
    model = in_series(0.6, {"servers": 3}, {"servers": "unlimited"}, {"servers": 2, "routing": {"n0": 0.5, "n2": 0.1}})
    flow = 0.6 / (1 - 0.5 / 0.9)
    jobs = [many_servers(flow, 3), flow, many_servers(flow / 0.9, 2)]
    found = qc.solve(model, method)
    assert [found.value(f"n{index}", "mean_jobs") for index in range(3)] == pytest.approx(jobs, rel=1e-9)
    assert found.value("all", "mean_response") == pytest.approx(sum(jobs) / 0.6, rel=1e-9)
    assert found.value("n2", "mean_response") == pytest.approx(jobs[2] / (flow / 0.9), rel=1e-9)
    assert found.value("all", "throughput") == pytest.approx(0.6, rel=1e-9)


@pytest.mark.parametrize("name", ["crew", "everything", "clinic", "call-centre", "state-dependent", "diffserv"])
def test_one_node_with_poisson_batches_is_solved_exactly(name):
    model = qc.load(f"example:{name}")
    assert values(model, "poisson") == pytest.approx(values(model, "exact"), rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("method", ALONE)
def test_loss_thins_the_flow_round_a_loop(method):
    def output(rate, capacity):
        return 1 - finite_queue(rate, capacity)[0]

    back = brentq(lambda back: 0.6 * output(output(1.5 + back, 3), 2) - back, 0, 1, xtol=1e-14)
    first, second = finite_queue(1.5 + back, 3), finite_queue(output(1.5 + back, 3), 2)
    found = qc.solve(in_series(1.5, {"capacity": 3}, {"capacity": 2, "routing": {"n0": 0.6}}), method)
    jobs = first @ range(4) + second @ range(3)
    expected = {
        ("n0", "loss_probability"): first[-1],
        ("n1", "loss_probability"): second[-1],
        ("all", "throughput"): back / 0.6 * 0.4,
        ("all", "loss_probability"): 1 - back / 0.6 * 0.4 / 1.5,
        ("all", "batch_loss_probability"): first[-1],
        ("all", "mean_response"): jobs / (1.5 * (1 - first[-1])),
    }
    assert {key: found.value(*key) for key in expected} == pytest.approx(expected, rel=1e-8)
    assert found.iterations > 1


def test_batches_from_outside_and_routed_jobs_are_lost_at_different_rates():
    written = description(0.5, routing={"b": 1})
    written["nodes"]["b"] = {"service": {"rate": 1}, "capacity": 2, "admission": "whole"}
    written["sources"]["pairs"] = {"to": "b", "arrivals": {"rate": 0.25}, "batch": 2}
    shares = np.array([1, 0.75, 0.5 * 0.75 + 0.25]) / 2.375  # from the flows across each cut
    found = qc.solve(build(written), "poisson")
    assert found.value("b", "loss_probability") == pytest.approx(0.5 * shares[2] + 0.5 * (1 - shares[0]), rel=1e-9)
    assert found.value("all", "batch_loss_probability") == pytest.approx(0.25 * (1 - shares[0]) / 0.75, rel=1e-9)
    entered = 0.5 + 0.5 * shares[0]
    assert found.value("all", "mean_response") == pytest.approx((1 + shares @ range(3)) / entered, rel=1e-9)


def test_priorities_downstream_follow_cobham():
    rates = {"high": 0.2, "low": 0.5}
    model = qc.Network(
        classes={"high": {"priority": 1}, "low": {"priority": 2}},
        sources={name: {"to": "a", "class": name, "arrivals": {"rate": rate}} for name, rate in rates.items()},
        nodes={
            "a": {
                "service": {"rate": 2},
                "discipline": "fcfs",
                "routing": {"b": 1},
                "classes": {"low": {"routing": {"b": 0.8}}},
            },
            "b": {"service": {"dist": "deterministic", "value": 1}, "discipline": "priority"},
        },
    )
    found = qc.solve(model, "poisson")
    assert found.value("b", "mean_wait", "high") == pytest.approx(0.3 / 0.8, rel=1e-9)
    assert found.value("b", "mean_wait", "low") == pytest.approx(0.3 / (0.8 * 0.4), rel=1e-9)
    assert found.value("all", "throughput", "low") == pytest.approx(0.5, rel=1e-9)


def test_arrivals_that_depend_on_the_queue_set_the_flow_downstream():
    written = description(routing={"b": 1})
    written["nodes"]["b"] = {"service": {"rate": 2}}
    written["sources"]["main"]["arrivals"] = {"rate_by_jobs": [2, 1, 0]}
    found, flow = qc.solve(build(written), "poisson"), 0.8
    assert found.value("b", "mean_jobs") == pytest.approx(flow / (2 - flow), rel=1e-9)
    assert found.value("all", "mean_response") == pytest.approx((1.2 + flow / (2 - flow)) / flow, rel=1e-9)


def test_a_modulated_source_is_kept_with_its_batches():
    written = description()
    arrivals = {"dist": "mmpp", "rates": [0.1, 0.3], "switching": [[0, 1], [1, 0]]}
    written["sources"]["main"] |= {"arrivals": arrivals, "batch": {"by_phase": [1, 3]}}
    assert values(build(written), "poisson") == pytest.approx(values(build(written), "exact"), rel=1e-9)


def test_times_out_of_reach_are_fitted_and_noted():
    lognormal, fit = ({"mean": 1, "scv": 0.5} | extra for extra in ({"dist": "lognormal"}, {}))
    found = qc.solve(one_node(1.2, servers=2, service=lognormal), "poisson")
    exact = qc.solve(one_node(1.2, servers=2, service=fit), "exact")
    assert found.value("a", "mean_jobs") == pytest.approx(exact.value("a", "mean_jobs"), rel=1e-8)
    assert "service times are taken as phase-type" in found.notes[0]


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        (BREAKDOWNS, 0.8),
        ({"failure": {"dist": "weibull", "shape": 2, "mean": 9}, "repair": {"mean": 1, "scv": 0}}, 0.9),
        (BREAKDOWNS | {"repairers": 1}, birth_death([0.2, 0.1], 0.4) @ [1, 0.5, 0]),
        # Two machines and one repairer work 1 / (repair + L(failure) / (2 failure)) times per mean up time.
        (BREAKDOWNS | {"repairers": 1, "repair": {"mean": 2.5, "scv": 0.5}}, 5 / (2.5 + 5 / 1.125**2)),
        ({"global_failure": {"mean": 7}, "global_repair": {"mean": 3}}, 0.7),
    ],
)
def test_reduced_work_rate_slows_each_server_to_its_availability(settings, share):
    found = qc.solve(one_node(1, servers=2, **settings), "reduced-work-rate")
    assert found.value("a", "mean_jobs") == pytest.approx(many_servers(1, 2, share), rel=1e-8)
    assert found.value("a", "availability") == pytest.approx(share, rel=1e-8)
    assert found.value("a", "utilisation") == pytest.approx(0.5, rel=1e-8)


def test_reduced_work_rate_keeps_the_capacity_of_different_servers_with_one_repairer():
    servers = [
        {"speed": 3, "failure": {"rate": 0.3}, "repair": {"rate": 0.7}},
        {"speed": 2, "failure": {"rate": 0.5}, "repair": {"rate": 1.1}},
    ]
    found = qc.solve(one_node(1e3, servers=servers, repairers=1, capacity=9), "reduced-work-rate")
    assert found.value("a", "throughput") == pytest.approx(3.18920, abs=1e-5)  # from the chain of five states


def test_reduced_work_rate_with_unlimited_servers():
    model = one_node(2, servers="unlimited", global_failure={"mean": 8}, global_repair={"mean": 2})
    found = qc.solve(model, "reduced-work-rate")
    assert [found.value("a", metric) for metric in ("mean_jobs", "mean_queue")] == pytest.approx([2.5, 0.5], rel=1e-8)


def test_reduced_work_rate_averages_arrivals_that_depend_on_the_servers():
    written = description(**BREAKDOWNS)
    written["sources"]["main"]["arrivals"] = {"rate_by_operative": [0, 0.5]}
    found = qc.solve(build(written), "reduced-work-rate")
    assert found.value("a", "mean_jobs") == pytest.approx(1, rel=1e-9)
    assert "long-run rate" in found.notes[0]


def test_a_general_node_has_distributions_and_percentiles():
    found = qc.solve(in_series(0.5, {}, {"capacity": 3}), "poisson", metrics=["jobs_p90", "response_p50"])
    shares = finite_queue(0.5, 3)
    assert found.distribution("n1", at=range(4))["probability"].tolist() == pytest.approx(np.cumsum(shares), rel=1e-9)
    assert found.value("n1", "jobs_p90") == 2
    time = found.value("n1", "response_p50")
    later = math.exp(-time) * np.cumsum([1, time, time**2 / 2])
    assert later @ shares[:3] / shares[:3].sum() == pytest.approx(0.5, abs=1e-7)


@pytest.mark.parametrize(
    "source", [{"batch": {1: 0.5, 3: 0.5}}, {"arrivals": {"rate_by_jobs": [0.7, 0.2]}, "batch": 2}, {"batch": 5}]
)
@pytest.mark.parametrize(
    "limits", [{"capacity": 4, "admission": "whole"}, BREAKDOWNS | {"capacity": 3, "interrupted": "lost"}]
)
def test_every_row_is_exact_behind_a_node_whose_output_is_poisson(source, limits):
    written = description(0.4, routing={"b": 0.8})
    written["nodes"]["b"] = {"service": {"rate": 1}, "servers": 2, "routing": {"b": 0.2}, **limits}
    written["sources"]["side"] = {"to": "b", "arrivals": {"rate": 0.3}} | source
    model = build(written)
    assert values(model, "poisson") == pytest.approx(values(model, "exact"), rel=1e-8, abs=1e-13)


def test_many_general_nodes_leave_out_the_response_percentile_that_nobody_named():
    found = qc.solve(in_series(0.5, {}, *[{"servers": 2}] * 31), "poisson")
    assert found.table.query("metric == 'response_p95'")["node"].tolist() == ["n0"]
    assert len(found.table.query("metric == 'jobs_p95'")) == 32
    assert "response_p95 is slow" in found.notes[0]


def test_a_loss_that_truncation_hides_has_no_row():
    node = {"service": {"rate": 1}, "servers": 2, "discipline": "preemptive", "classes": {"high": {"capacity": 10**5}}}
    classes = {"high": {"priority": 1}, "low": {"priority": 2}}
    sources = {name: {"to": "a", "class": name, "arrivals": {"rate": 0.3}} for name in classes}
    found = values(qc.Network(classes=classes, sources=sources, nodes={"a": node}), "poisson")
    assert {job_class for _, job_class, metric in found if metric == "loss_probability"} == {"low"}


@pytest.mark.parametrize(
    "keys",
    [
        {"servers": 2, "patience": {"mean": 2}},
        {"bulk": {"least": 2, "most": 3}},
        BREAKDOWNS | {"interrupted": "finish"},
        BREAKDOWNS | {"servers": [{"speed": 1}, {"speed": 0.3}], "migrate": False},
        BREAKDOWNS | {"discipline": "lcfs"},
    ],
    ids=["patience", "bulk", "finish", "no migration", "lcfs"],
)
def test_the_first_node_is_exact_and_the_next_gets_what_it_serves(keys):
    found, alone = qc.solve(in_series(0.5, keys, {}), "poisson"), qc.solve(one_node(**keys), "exact")
    first = found.table.query("node == 'n0'").set_index("metric")["value"].to_dict()
    exact = alone.table.query("node == 'a' and not metric.str.contains('_p95')").set_index("metric")["value"].to_dict()
    assert {metric: first[metric] for metric in exact} == pytest.approx(exact, rel=1e-6)
    flow = exact["throughput"]
    assert found.value("n1", "mean_jobs") == pytest.approx(flow / (1 - flow), rel=1e-6)
    assert found.value("all", "loss_probability") == pytest.approx(1 - flow / 0.5, abs=1e-6)


@pytest.mark.parametrize("method", ["poisson", "mmpp", "projection"])
def test_another_order_of_service_keeps_the_queue_but_not_the_distribution_of_times(method):
    found = qc.solve(one_node(0.5, discipline="random"), method)
    assert found.value("a", "mean_jobs") == pytest.approx(1, rel=1e-3)
    assert "response_p95" not in set(found.table["metric"])


@pytest.mark.parametrize("method", ["poisson", "projection"])
def test_a_list_of_destinations_splits_the_flow_evenly(method):
    pair = {"service": {"rate": 1}, "servers": 2}
    nodes = {"a": pair | {"routing": ["a", "b"]}, "b": {"service": {"rate": 1}}}
    found = qc.solve(qc.Network(sources={"s": {"to": ["a", "b"], "arrivals": {"rate": 0.6}}}, nodes=nodes), method)
    assert found.value("a", "mean_jobs") == pytest.approx(0.6 / (1 - 0.3**2), rel=1e-3)
    assert found.value("b", "mean_jobs") == pytest.approx(1.5, rel=1e-3)
