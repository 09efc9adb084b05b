"""`qna` against Whitt's formulas worked out step by step, and `approximate-mva` against exact answers."""

import math

import pytest
from support.exact_models import quietly_built
from support.models import BREAKDOWNS, one_node

import queuecheck as qc
from queuecheck.model.results.metrics import MEANS

DELAY = {"servers": "unlimited"}


def network(sources, **nodes):
    return quietly_built({"sources": {f"s{index}": each for index, each in enumerate(sources)}, "nodes": nodes})


def test_qna_on_a_tandem():
    model = network(
        [{"to": "a", "arrivals": {"mean": 1, "scv": 2}}],
        a={"service": {"mean": 0.8, "scv": 0.1}, "routing": "b"},
        b={"service": {"mean": 1.4, "scv": 0.5}, "servers": 2, "routing": {"c": 0.5}},
        c={"service": {"mean": 1.2, "scv": 3}},
    )
    into_b = 0.64 * 0.2 + 0.36 * 2
    out_of_b = 1 + 0.51 * (into_b - 1) + 0.49 * (0.5 - 1) / math.sqrt(2)
    into_c = 0.5 * out_of_b + 0.5
    correction = math.exp(-2 * 0.4 * (1 - into_c) ** 2 / (3 * 0.6 * (into_c + 3)))
    wanted = {
        "a": 0.8 * 0.8 / 0.2 * (2 + 0.1) / 2,
        "b": 1.4 * 0.49 / 0.51 * (into_b + 0.5) / 2,
        "c": 1.2 * 0.6 / 0.4 * (into_c + 3) / 2 * correction,
    }
    solution = qc.solve(model, "qna")
    assert {node: solution.value(node, "mean_wait") for node in wanted} == pytest.approx(wanted, rel=1e-12)


def test_qna_blends_merged_flows_with_poisson():
    model = network(
        [{"to": "a", "arrivals": {"mean": 4, "scv": 5}}, {"to": "b", "arrivals": {"mean": 4, "scv": 3}}],
        a=DELAY | {"service": {"mean": 1}, "routing": "b"},
        b={"service": {"mean": 1}},
    )
    assert qc.solve(model, "qna").value("b", "mean_wait") == pytest.approx((1 + 0.5 * (4 - 1) + 1) / 2)


def test_qna_is_exact_on_a_jackson_network():
    model = network(
        [{"to": {"a": 0.7, "b": 0.3}, "arrivals": {"rate": 1}}],
        a={"service": {"mean": 0.4}, "routing": {"a": 0.2, "b": 0.6}},
        b={"service": {"mean": 1.5}, "servers": 3, "routing": {"a": 0.3, "c": 0.2}},
        c=DELAY | {"service": {"mean": 7}},
    )
    found, wanted = (qc.solve(model, method, metrics=MEANS).table["value"] for method in ("qna", "exact"))
    assert found.tolist() == pytest.approx(wanted.tolist(), rel=1e-12)


def test_qna_is_exact_on_mg1_that_fails_only_while_busy():
    model = one_node(
        0.4, service={"mean": 1, "scv": 0.3}, fails="busy", failure={"mean": 9}, repair={"mean": 2, "scv": 4}
    )
    found, wanted = (qc.solve(model, method, metrics=MEANS).table["value"] for method in ("qna", "exact"))
    assert found.tolist() == pytest.approx(wanted.tolist(), rel=1e-12)


def computer(populations, open_rate=0, **disk):
    names = list(populations)
    written = {
        "classes": {name: {"population": count, "reference": "think"} for name, count in populations.items()},
        "nodes": {
            "think": DELAY | {"service": {"mean": 6}, "routing": "cpu"},
            "cpu": {"discipline": "processor-sharing", "service": {"mean": 0.2}, "routing": "disk"},
            "disk": {"service": {"mean": 0.9}, "servers": 3, "routing": {"think": 0.6, "cpu": 0.4}, **disk},
        },
    }
    written["nodes"]["cpu"]["classes"] = {names[0]: {"service": {"mean": 0.5, "scv": 3}}}
    if open_rate:
        written["classes"]["open"] = {}
        written["sources"] = {"s": {"to": "cpu", "class": "open", "arrivals": {"rate": open_rate}}}
        written["nodes"]["disk"]["classes"] = {"open": {"routing": {"cpu": 0.1}}}
    return quietly_built(written)


@pytest.mark.parametrize(
    "model",
    [computer({"x": 1}), computer({"x": 4, "y": 9}), computer({"x": 3, "y": 5}, 1.0), computer({"x": 200, "y": 300})],
)
def test_approximate_mva_is_close_on_product_forms(model):
    for metric, tolerance in (("throughput", 0.02), ("mean_jobs", 0.05)):
        found, wanted = (qc.solve(model, each, metrics=metric).table["value"] for each in ("approximate-mva", "exact"))
        assert found.tolist() == pytest.approx(wanted.tolist(), rel=tolerance)


@pytest.mark.parametrize("disk", [{"service": {"mean": 2, "scv": 0}}, {"service": {"mean": 2}, **BREAKDOWNS}])
@pytest.mark.parametrize("servers", [1, 3])
def test_approximate_mva_keeps_the_jobs_and_saturates_at_the_capacity(disk, servers):
    solution = qc.solve(computer({"x": 400, "y": 400}, servers=servers, **disk))
    assert solution.method == "approximate-mva"
    assert solution.value("all", "mean_jobs") == pytest.approx(800)
    capacity = servers / 2 * solution.value("disk", "availability")
    assert 0.995 * capacity < solution.value("disk", "throughput") <= capacity * (1 + 1e-8)


def test_many_classes_are_left_to_approximate_mva():
    solution = qc.solve(computer({f"c{index}": 20 for index in range(15)}), metrics="mean_jobs")
    assert solution.method == "approximate-mva"
    assert solution.value("all", "mean_jobs", "c3") == pytest.approx(20)
