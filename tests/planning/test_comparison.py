"""`compare`, against differences that are known exactly."""

import json
import math

import numpy as np
import pytest
from support.commands import run
from support.models import BREAKDOWNS, in_series, one_node

import queuecheck as qc

RATE = "nodes.a.service.rate"


def difference(comparison, node="all"):
    return comparison.table.query("node == @node and verdict != ''").iloc[0]


def test_common_random_numbers_tell_apart_what_independent_runs_cannot():
    found = qc.compare(
        one_node(0.7), {RATE: [1, 1.005]}, metrics="mean_response", arrivals=100_000, controls=False, workers=1
    )
    row = difference(found)
    assert row["difference_low"] < 1 / 0.305 - 1 / 0.3 < row["difference_high"] < 0
    assert row["difference_high"] - row["difference_low"] < 0.2 * (row["high"] - row["low"])
    assert "all.mean_response is lower by" in found.conclusion


def test_two_files_to_a_precision(tmp_path):
    for name, servers in (("one", "service = { rate = 2 }"), ("two", "servers = 2, service = { rate = 1 }")):
        (tmp_path / f"{name}.toml").write_text(
            f'sources.s = {{ to = "a", arrivals = {{ rate = 1 }} }}\nnodes.a = {{ {servers} }}'
        )
    files = [str(tmp_path / name) for name in ("one.toml", "two.toml")]
    finished = run(
        "compare",
        *files,
        "--precision",
        "0.03",
        "--workers",
        "1",
        "--format",
        "json",
        "--plot",
        str(tmp_path / "d.svg"),
    )
    rows = {row["metric"]: row for row in json.loads(finished.out)["rows"] if row["node"] == "a" and row["verdict"]}
    assert (rows["mean_response"]["verdict"], rows["mean_wait"]["verdict"]) == ("higher", "lower")
    assert rows["mean_response"]["difference"] == pytest.approx(1 / 3, abs=0.03)
    assert "loss_probability" not in rows


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((one_node(),), "from 2 to 50 designs, and there are 1"),
        ((one_node(), {RATE: [1, 0.4]}), f"{RATE} = 0.4: nodes.a is overloaded"),
        (([one_node(), "other.toml"],), "is not a model"),
    ],
)
def test_bad_input_gets_one_clear_error(arguments, words):
    with pytest.raises(qc.QueuecheckError, match=words):
        qc.compare(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    "designs",
    [
        [one_node(0.7), one_node(0.7, service={"rate": 1.05})],
        [one_node(0.5, **BREAKDOWNS), one_node(0.5, **BREAKDOWNS | {"repair": {"mean": 2}})],
        [in_series(0.6, {}, {"capacity": size}) for size in (4, 5)],
        [one_node(1.5, servers=count) for count in (2, 3)],
    ],
    ids=["speed", "repair", "buffer", "servers"],
)
@pytest.mark.parametrize("controls", [True, False])
def test_the_interval_covers_the_true_difference(designs, controls):
    first, second = (qc.solve(model, "exact", metrics="mean_jobs").value("all", "mean_jobs") for model in designs)
    covered, narrowing, seeds = 0, [], 300
    for seed in range(seeds):
        found = qc.compare(
            designs, metrics="mean_jobs", arrivals=100_000, seed=seed, controls=controls, engine="compiled", workers=1
        )
        row, widths = difference(found), found.table.query("node == 'all'").eval("high - low")
        covered += row["difference_low"] <= second - first <= row["difference_high"]
        narrowing.append((row["difference_high"] - row["difference_low"]) / math.hypot(*widths))
    print(f"covered {covered / seeds:.1%}, width {np.mean(narrowing):.2f} of independent runs'")
    assert covered / seeds >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / seeds)
    assert np.mean(narrowing) < 1
