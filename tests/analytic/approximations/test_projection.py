"""The projection method against exact chains, long simulations, and its equations written out in full."""

from functools import reduce
from itertools import groupby

import numpy as np
import pytest
from support.models import BREAKDOWNS, in_series, one_node
from support.reference import reference_model, reference_rows

import queuecheck as qc
from queuecheck.analytic.approximations.projection import krylov
from queuecheck.analytic.approximations.projection.galerkin import GalerkinSystem, Operators, Products, Route

OUTAGES = {"failure": {"rate": 0.03}, "repair": {"rate": 0.2}}
BURSTS = {"dist": "mmpp", "rates": [0.3, 1.8], "switching": [[0, 0.05], [0.1, 0]]}
BATCHES = {"arrivals": {"rate": 0.2}, "batch": {1: 0.5, 7: 0.5}}


def node(rate, **keys):
    return {"service": {"rate": rate}, **OUTAGES, **keys}


def pair(first, second, **source):
    first = first | {"routing": first.get("routing", {}) | {"b": 0.7}}
    return qc.Network(sources={"s": {"to": "a", "arrivals": {"rate": 0.8}} | source}, nodes={"a": first, "b": second})


def rows(solution, column="value"):
    return solution.table.set_index(["node", "metric"])[column]


PAIRS = {
    "loop with loss": pair(node(1.5, capacity=12), node(1, routing={"a": 0.2})),
    "overloaded with loss": pair(node(0.7, capacity=12), node(0.5, capacity=30)),
    "self-loop": pair(node(2.5, routing={"a": 0.3}, fails="busy"), node(1, capacity=8)),
    "several servers": pair(node(0.5, servers=3, repairers=1), node(0.5, servers=2, fails="busy", capacity=8)),
    "modulated source": pair(node(1.5), node(1, capacity=8), arrivals=BURSTS),
    "phase-type repairs": pair(
        node(1.5, repair={"mean": 5, "scv": 4}), node(0.6, servers=2, repair={"mean": 5, "scv": 0.5}, capacity=6)
    ),
    "batches": pair(node(1.5), node(1, capacity=8), **BATCHES),
    "whole batches": pair(node(1.5, capacity=12, admission="whole"), node(1), **BATCHES),
    "phase-type times": pair(
        node(1, service={"mean": 0.7, "scv": 0.5}),
        node(1, service={"mean": 1, "scv": 4}, interrupted="resample", capacity=6),
        arrivals={"mean": 1.25, "scv": 0.5},
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_two_nodes_are_within_one_percent_of_their_chain(name):
    found, exact = rows(qc.solve(PAIRS[name], "projection")), rows(qc.solve(PAIRS[name], "exact"))
    assert {key for key in exact.index if "_p95" not in key[1]} <= set(found.index)
    for key, value in found.items():
        if key in exact:
            assert value == pytest.approx(exact[key], rel=0.01, abs=1 if key[1] == "jobs_p95" else 1e-9), key


@pytest.mark.parametrize("keys", [{}, {"routing": {"a": 0.2}, "fails": "busy"}])
def test_one_node_has_the_rows_of_the_closed_form(keys):
    metrics = ["mean_jobs", "starved", "wait_probability", "wait_p90", "wait_within_2", "response_p99"]
    metrics += ["response_within_5", "jobs_p90_given_0_operative"]
    found, closed = (
        rows(qc.solve(one_node(**BREAKDOWNS, **keys), m, metrics=metrics)) for m in ("projection", "poisson")
    )
    assert found["a"].to_dict() == pytest.approx(closed["a"].to_dict(), rel=2e-3)
    assert len(found["a"]) == len(metrics)


def test_a_jackson_network_has_its_product_form():
    found = qc.solve(in_series(0.3, {}, {"servers": 2}, {"routing": {"n0": 0.5}}), "projection")
    expected = {"n0": 0.6 / 0.4, "n1": 0.6 / (1 - 0.3**2), "n2": 0.6 / 0.4}
    assert {name: found.value(name, "mean_jobs") for name in expected} == pytest.approx(expected, rel=1e-3)


def simulated_networks():
    simulated = [row for row in reference_rows(metric="mean_jobs") if row["method"] == "long-run"]
    chosen = [("tandem4", "load=0.7"), ("loop3", "load=0.5 wear=0.1"), ("diamond4", "load=4.0")]
    return [list(each) for key, each in groupby(simulated, lambda row: (row["case"], row["set"])) if key in chosen]


@pytest.mark.parametrize("truths", simulated_networks(), ids=lambda truths: truths[0]["case"])
def test_the_networks_of_the_thesis_are_within_two_percent_of_long_simulations(truths):
    found = qc.solve(reference_model(truths[0]), metrics="mean_jobs")
    assert found.method == "projection"
    for truth in truths:
        assert found.value(truth["node"], "mean_jobs") == pytest.approx(truth["value"], rel=0.02)


def test_the_start_of_a_long_line_is_as_if_the_rest_were_not_there():
    long, short = (qc.solve(in_series(0.4, *[BREAKDOWNS] * size), "projection") for size in (14, 4))
    assert rows(long)["n3", "mean_jobs"] == pytest.approx(rows(short)["n3", "mean_jobs"], rel=5e-3)
    assert rows(long, "estimated_error").between(0, 0.05).all()


def test_the_matrix_free_product_is_that_of_the_kronecker_sum_cut_down():
    generator, size = np.random.default_rng(1), 4
    operators = [
        Operators(*generator.normal(size=(2, size, size)), generator.normal(size=(2, size, size))) for _ in "abc"
    ]
    for each in operators:
        each.own[0] = each.receiving[:, 0] = 0
    routes = [Route(0, 1, 0.7), Route(1, 2, 0.4, 1), Route(2, 0, 0.9), Route(1, 0, 0.5)]

    def lifted(factors):
        return reduce(np.kron, [factors.get(position, np.eye(size)) for position in range(3)])

    whole = sum(lifted({position: each.own}) for position, each in enumerate(operators))
    whole += sum(p * lifted({i: operators[i].sending, j: operators[j].receiving[k]}) for i, j, p, k in routes)
    shapes = {(0,): [3], (1,): [3], (2,): [3], (0, 1): [3, 2], (0, 2): [2, 2], (1, 2): [1, 3], (0, 1, 2): [2, 1, 1]}
    kept = [0] + [
        sum((function + 1) * size ** (2 - member) for member, function in zip(cluster, functions, strict=True))
        for cluster, shape in shapes.items()
        for functions in np.ndindex(*shape)
    ]
    vector = generator.normal(size=len(kept))
    found = GalerkinSystem(operators, routes, Products(shapes)).apply(vector)
    assert found == pytest.approx(whole[np.ix_(kept, kept)] @ vector)


def test_equations_that_do_not_converge_are_refused_and_the_next_method_is_taken(monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_ITERATIONS", 2)
    model = qc.load("example:loop3")
    with pytest.raises(qc.UnsupportedError, match="not converged"):
        qc.solve(model, "projection")
    assert qc.solve(model).method == "modified-joint-state"


def test_an_overload_that_only_the_losses_upstream_decide_is_refused():
    with pytest.raises(qc.UnsupportedError, match=r"nodes\.n1 .*overloaded"):
        qc.solve(in_series(0.9, {"capacity": 5}, {"service": {"rate": 0.7}}), "projection")


def test_a_node_that_the_losses_upstream_keep_stable_is_solved():
    model = in_series(0.9, {"capacity": 1}, {"service": {"rate": 0.7}})
    found, exact = (qc.solve(model, method).value("n1", "mean_jobs") for method in ("projection", "exact"))
    assert found == pytest.approx(exact, rel=0.01)


def test_a_loss_too_rare_to_resolve_has_no_row():
    found = qc.solve(in_series(0.3, BREAKDOWNS | {"capacity": 60}, {}), "projection")
    assert ("n0", "loss_probability") not in rows(found)
    assert rows(found)["n1", "loss_probability"] == 0
    assert "cannot resolve" in found.notes[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"servers": 2, "service": {"mean": 1, "scv": 2}}, "several servers only with exponential service"),
        (BREAKDOWNS | {"servers": 20}, "21 phases"),
        (BREAKDOWNS | {"servers": 2, "repairers": 1, "repair": {"mean": 1, "scv": 2}}, "exponential repairs"),
    ],
)
def test_a_node_beyond_its_limits_is_named(keys, words):
    with pytest.raises(qc.UnsupportedError, match=words):
        qc.solve(one_node(**keys), "projection")


def test_a_queue_too_rare_to_resolve_has_no_row():
    found = rows(qc.solve(one_node(2e-5, servers=2), "projection"))
    assert found["a", "mean_jobs"] == pytest.approx(2e-5, rel=1e-3)
    assert ("a", "mean_queue") not in found
