"""Tran's estimates and the bounds, against sums over a long buffer that is solved directly."""

import numpy as np
import pytest
from support.commands import refusal, run

import queuecheck as qc
from queuecheck.analytic import concentrator
from queuecheck.analytic.concentrator import buffer_estimates

LONG = 150


def slotted(arrivals, **node):
    return qc.SlottedQueue(sources={"main": {"to": "port", "arrivals": arrivals}}, nodes={"port": node})


def values(model, capacities=None):
    return buffer_estimates(model, capacities).table.pivot(
        index=["metric", "capacity"], columns="method", values="value"
    )


def meetings(model):
    """P(j jobs are present and a batch of k comes next), in a buffer too long to matter."""
    matrices, servers = model.arrivals.matrices(), model.node.servers
    moves = sum(
        np.kron(np.eye(LONG)[np.minimum((np.arange(LONG) - servers).clip(min=0) + size, LONG - 1)], matrix)
        for size, matrix in matrices.items()
    )
    equations = np.vstack([(moves.T - np.eye(len(moves)))[1:], np.ones(len(moves))])
    shares = np.linalg.solve(equations, np.eye(len(moves))[-1]).reshape(LONG, -1)
    return {(j, k): shares[j] @ matrix.sum(axis=1) for k, matrix in matrices.items() if k for j in range(LONG)}


@pytest.mark.parametrize("admission", ["partial", "whole"])
@pytest.mark.parametrize(("servers", "capacity"), [(2, 1), (2, 2), (2, 7), (3, 4), (4, 3)])
def test_estimates_and_bounds_follow_their_formulas(admission, servers, capacity):
    arrivals = {"dist": "on-off", "lines": 4, "mean_on": 2, "mean_off": 5}
    model = slotted(arrivals, servers=servers, capacity=capacity, admission=admission)
    met, found = meetings(model), values(model).droplevel("capacity")

    def per_batch(function):
        return sum(chance * function(j, k) for (j, k), chance in met.items()) / sum(met.values())

    def lost(ahead, k):
        return 0 if ahead + k <= capacity else k if admission == "whole" else ahead + k - capacity

    wait = per_batch(lambda j, k: (k + max(0, j - servers)) // (servers + 1))
    loss = per_batch(lambda j, k: lost(j, k) / k if j <= capacity else 0)
    bound = per_batch(lambda j, k: lost(max(0, min(j, capacity) - servers), k)) / per_batch(lambda j, k: k)
    assert list(found["tran"]) == pytest.approx([loss, wait], rel=1e-9, abs=1e-13)
    assert found.loc["loss_probability", "upper-bound"] == pytest.approx(bound, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_are_never_below_the_exact_values(seed):
    generator = np.random.default_rng(seed)
    servers, sizes = int(generator.integers(1, 4)), generator.choice(np.arange(1, 9), 3, replace=False).tolist()
    weights = generator.random((3, 2, 2)) ** 3
    weights *= generator.uniform(0.3, 0.95) * min(1, servers / max(sizes)) / weights.sum(axis=(0, 2)).max()
    transitions = {0: np.diag(1 - weights.sum(axis=(0, 2))).tolist(), **dict(zip(sizes, weights.tolist(), strict=True))}
    admission = "whole" if seed % 2 else "partial"
    model = slotted({"dist": "markov", "transitions": transitions}, servers=servers, capacity=9, admission=admission)
    found = values(model, [min(sizes), 9, 14, 40])
    assert (found["upper-bound"] >= found["exact"] * (1 - 1e-9)).all()
    assert (found.loc["loss_probability", "upper-bound"] <= 1).all()


def test_the_bound_on_the_wait_is_tight_for_a_long_buffer():
    found = values(qc.load("example:concentrator"), 300).loc["mean_wait", 300]
    assert found["upper-bound"] == pytest.approx(found["exact"], rel=1e-9)


def test_a_note_says_where_the_printed_estimates_are_no_bounds():
    model = slotted({"dist": "bernoulli", "probability": 0.1, "batch": {1: 0.9, 30: 0.1}}, capacity=29)
    found = values(model).droplevel("capacity")
    assert (found["tran"] < found["exact"]).all()
    assert [note.split()[5] for note in buffer_estimates(model).notes] == ["mean_wait", "loss_probability"]


def test_the_far_levels_of_a_heavy_load_are_summed_in_closed_form(monkeypatch):
    model = slotted({"dist": "bernoulli", "probability": 0.495, "batch": 4}, servers=2, capacity=5)
    whole_sum = values(model).loc[("mean_wait", 5), "tran"]
    monkeypatch.setattr(concentrator, "_MOST_LEVELS_SUMMED", 100)
    assert values(model).loc[("mean_wait", 5), "tran"] == pytest.approx(whole_sum, rel=1e-4)


def test_the_command_gives_the_exact_values_of_solve():
    rows = run("buffer", "example:concentrator", "--capacity", "6,12", "--set", "lines=6", "--format", "json").rows()
    assert len(rows) == 12
    for row in (row for row in rows if row["method"] == "exact"):
        solution = qc.solve(qc.load("example:concentrator", lines=6, buffer=row["capacity"] - 2), "exact")
        assert row["value"] == pytest.approx(solution.value("output", row["metric"]), rel=1e-12)


def test_the_table_sets_the_methods_side_by_side():
    finished = run("buffer", "example:concentrator")
    assert finished.status == 0
    assert "warning" not in finished.err
    assert ["node", "metric", "capacity", "exact", "tran", "upper-bound"] in map(str.split, finished.out.splitlines())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["example:mm1"], "slotted"),
        (["example:packet-source"], "nodes.link.capacity"),
        (["example:concentrator", "--capacity", "0"], "from 1"),
        (["example:concentrator", "--capacity", "5,x"], "whole number"),
        (["example:concentrator", "--set", "lines=20"], "no steady state"),
    ],
)
def test_refusals_name_the_remedy(words, message):
    assert message in refusal(run("buffer", *words))
