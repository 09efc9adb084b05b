import math
import re
from pathlib import Path

import pytest
from support.models import one_node
from support.sweeps import SHORT, assert_same, doubled, formula, queue

import queuecheck as qc


def marks(result, column="load"):
    rows = result.table[result.table["value"].isna()]
    return list(rows[[column, "method", "status"]].itertuples(index=False, name=None))


def test_values_follow_the_closed_form_over_two_parameters():
    vary = {"load": [0.2, 0.6], "nodes.a.service.rate": "1:4:3:log"}
    table = qc.sweep(queue(), vary, "exact", simulate=False, metrics="mean_response").table
    assert list(table.columns) == [*vary, "node", "class", "metric", "method", "value", "status", "reason"]
    expected = [1 / (rate - load) for load in (0.2, 0.6) for rate in (1, 2, 4)]
    assert table.query("node == 'a'")["value"].tolist() == pytest.approx(expected, rel=1e-10)


def test_a_point_is_what_validate_gives_there():
    result = qc.sweep(queue(), {"load": [0.3, 0.6]}, [formula, doubled], seed=7, workers=1, **SHORT)
    alone = qc.validate(queue().with_settings(load=0.6), [formula, doubled], seed=7, **SHORT).table
    rows = result.table.query("load == 0.6 and method != 'simulation'").reset_index(drop=True)
    # A sweep's columns must also hold the empty cells of marked rows, so their types are wider.
    assert_same(rows[alone.columns].astype(alone.dtypes), alone)
    assert (result.seed, result.engine, result.points) == (7, "simpy", 2)
    assert result.runs.query("method == 'simulation'")["arrivals"].tolist() == [2000, 2000]


def test_the_simulation_alone_covers_the_truth():
    table = qc.sweep(queue(), {"load": [0.2, 0.4]}, [], metrics="mean_jobs", workers=1, **SHORT).table
    assert set(table["method"]) == {"simulation"}
    for row in table.itertuples():
        assert abs(row.value - row.load / (1 - row.load)) < row.high - row.low  # over four standard errors


def test_unstable_and_invalid_points_are_marked_and_the_sweep_goes_on():
    result = qc.sweep(queue(), {"load": [-1, 1.5, 0.25]}, formula, workers=1, **SHORT)
    assert marks(result) == [
        (load, method, status)
        for load, status in [(-1, "invalid"), (1.5, "unstable")]
        for method in ("formula", "simulation")
    ]
    assert result.table.query("load == 0.25 and method == 'formula'")["value"].tolist() == [1 / 3, 4 / 3]
    assert any("load = 1.5" in note and "overloaded" in note for note in result.notes)


def test_a_method_is_marked_where_it_does_not_apply_and_dropped_if_it_never_does():
    result = qc.sweep(queue(), {"nodes.a.servers": [1, 2]}, simulate=False, metrics="mean_jobs")
    assert (2, "mmpp", "unsupported") in marks(result, "nodes.a.servers")
    never = qc.sweep(queue(servers=2), {"load": [0.5, 2.5]}, simulate=False, metrics="mean_jobs")
    assert "mmpp" not in set(never.table["method"])
    assert any(re.search(r"\bmmpp[, ].*not apply", note) for note in never.notes)
    named = qc.sweep(queue(servers=2), {"load": [0.5]}, ["exact", "mmpp"], simulate=False)
    assert marks(named) == [(0.5, "mmpp", "unsupported")]


def test_a_function_that_fails_at_one_point_spoils_only_that_row():
    def fragile(model):
        return {("a", "mean_jobs"): math.sqrt(0.5 - model.parameters["load"])}

    result = qc.sweep(queue(), {"load": [0.25, 0.75]}, [fragile, formula], simulate=False)
    assert marks(result) == [(0.75, "fragile", "failed")]
    assert "ValueError" in result.table["reason"].dropna().item()


def test_a_short_run_is_marked_and_decides_nothing():
    table = qc.sweep(queue(), {"load": [0.99]}, doubled, arrivals=200, engine="simpy").table
    assert set(table.query("method == 'simulation'")["status"]) == {"untrusted"}
    assert set(table["verdict"].dropna()) == {"inconclusive"}


def test_a_parameter_may_have_the_name_of_a_column():
    model = qc.Network(
        parameters={"value": 0.5, "seed": 1},
        sources={"main": {"to": "a", "arrivals": {"rate": "value"}}},
        nodes={"a": {"service": {"rate": "seed"}}},
    )
    result = qc.sweep(model, {"value": [0.75], "seed": [3]}, "exact", metrics="mean_jobs", **SHORT)
    row = result.table.query("method == 'exact'").iloc[0]
    assert (row["parameters.value"], row["seed"], row["value"]) == (0.75, 3, pytest.approx(1 / 3, rel=1e-10))
    assert result.runs[["parameters.seed", "seed"]].iloc[-1].tolist() == [3, 1]


def test_a_table_of_values_follows_the_sweep_or_is_refused():
    Path("paper.csv").write_text("load,node,mean_jobs\n0.2,a,0.25\n0.5,a,1\n")
    result = qc.sweep(queue(), {"parameters.load": [0.2, 0.5, 0.8]}, "paper.csv", simulate=False)
    assert result.table["value"].dropna().tolist() == [0.25, 1]
    assert marks(result, "parameters.load") == [(0.8, "paper", "unsupported")]
    with pytest.raises(qc.RequestError, match=r"no column for nodes\.a\.servers"):
        qc.sweep(queue(), {"load": [0.2], "nodes.a.servers": [1, 2]}, "paper.csv")
    Path("flat.csv").write_text("node,mean_jobs\na,1\n")
    with pytest.raises(qc.RequestError, match="no column for load"):
        qc.sweep(queue(), {"load": [0.2, 0.5]}, "flat.csv")


@pytest.mark.parametrize(
    ("vary", "options", "complaint"),
    [
        ({"laod": [1]}, {}, "did you mean 'load'"),
        ({"nodes.a.capasity": [1, 2]}, {}, "valid at no point"),
        ({"load": [0.1], "parameters.load": [0.2]}, {}, "the same thing"),
        ([0.1], {}, "cannot vary"),
        ({"load": [0.1]}, {"simulate": False, "arrivals": 10}, "arrivals has no effect"),
        ({"load": [0.1]}, {"simulate": False, "methods": []}, "nothing to sweep"),
        ({"load": [0.1]}, {"metrics": "jobs_p95_given_3_operative"}, "exists only"),
        ({"load": [0.1]}, {"workers": 0}, "workers"),
        ({"load": [0.1]}, {"executor": "here"}, "give a concurrent.futures executor"),
        ({"load": [0.1, 0.2]}, {"engine": "steam"}, "engine"),
        ({"load": [1.1, 1.2]}, {"precision": 7}, "precision"),
        ({"load": [0.1]}, {"save": "no/folder.json"}, "cannot write"),
    ],
)
def test_a_wrong_request_is_refused(vary, options, complaint):
    with pytest.raises(qc.QueuecheckError, match=complaint):
        qc.sweep(queue(), vary, **options)


def test_slotted_queues_and_python_distributions_can_be_swept():
    slots = qc.sweep(qc.load("example:slots"), {"room": [2, 8]}, "exact", simulate=False)
    small, large = slots.table.query("node == 'port' and metric == 'loss_probability'")["value"]
    assert small > large
    model = one_node(service=lambda generator: generator.uniform(0, 1))
    result = qc.sweep(model, {"sources.main.arrivals.rate": [0.2]}, [], save="s.json", **SHORT)
    assert_same(qc.load_results("s.json").table, result.table)
