"""An infinite mean is a value like any other: it is judged, written, saved and named in plots."""

import json
import math
from pathlib import Path

import pytest
from support.sweeps import SHORT, assert_same, queue

import queuecheck as qc
from queuecheck.cli.output import to_json
from queuecheck.validation.verdicts import relative_error, verdict


def unbounded(model):
    return {("a", "mean_jobs"): math.inf, ("all", "mean_response"): math.inf if model.parameters["load"] > 0.3 else 1}


@pytest.mark.parametrize(
    ("value", "low", "high", "expected"),
    [
        (math.inf, 1, 2, "differs"),
        (math.inf, 1, math.inf, "inconclusive"),
        (math.inf, math.inf, math.inf, "agrees"),
        (5, math.inf, math.inf, "differs"),
    ],
)
def test_verdicts(value, low, high, expected):
    assert verdict(value, low, high, 0.05) == expected


def test_errors():
    assert [relative_error(*pair) for pair in [(math.inf, math.inf), (math.inf, 2), (2, math.inf)]] == [0, math.inf, -1]


@pytest.mark.parametrize("kind", ["validation", "sweep"])
def test_they_are_saved_written_and_named_in_plots(kind):
    if kind == "sweep":
        result = qc.sweep(queue(), {"load": [0.2, 0.5]}, unbounded, workers=1, **SHORT)
    else:
        result = qc.validate(queue(), unbounded, **SHORT)
    result.save("s.json")
    assert_same(qc.load_results("s.json").table, result.table)
    rows = json.loads(to_json(result, {}), parse_constant=pytest.fail)["rows"]
    row = next(row for row in rows if row["method"] == "unbounded")
    assert (row["value"], row["infinite"], row["inside"]) == (None, ["value", "error"], False)
    assert "Infinite, so not drawn: mean_jobs, mean_response by unbounded" in " ".join(
        result.plot().get_suptitle().split()
    )
    result.report("r.html")
    assert ">inf<" in Path("r.html").read_text()
