"""Every shipped example is validated, and the exact method stands up to the simulation."""

import pytest
from support.commands import refusal, run

import queuecheck as qc
from queuecheck import examples

STEADY = [name for name in examples.files() if not getattr(qc.load(f"example:{name}"), "scripted", False)]
BEYOND_EXACT = {"diamond4", "loop3", "tandem3", "tandem4"}
QUICK = ["concentrator", "crew", "everything", "multipath-batches", "production-line"]


def validated(name, *words):
    finished = run("validate", f"example:{name}", "--workers", 1, "--format", "json", *words)
    assert finished.status == 0, finished.err
    assert "warning" not in finished.err
    return finished.rows()


def exact_rows(rows, verdict):
    return [row for row in rows if (row["method"], row["verdict"]) == ("exact", verdict)]


def assert_exact_stands(rows):
    assert exact_rows(rows, "differs") == []
    assert [row for row in exact_rows(rows, "inconclusive") if row["metric"] == "mean_jobs"] == []


@pytest.mark.parametrize("name", QUICK)
def test_exact_agrees_with_a_short_run(name):
    rows = validated(name, "--method", "exact", "--arrivals", 2e6)
    assert exact_rows(rows, "agrees")
    assert_exact_stands(rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", STEADY)
def test_exact_agrees_with_a_long_run(name):
    rows = validated(name, "--engine", "compiled")
    assert ("exact" in {row["method"] for row in rows}) == (name not in BEYOND_EXACT)
    assert exact_rows(rows, "differs") == []
    if any(row["metric"] == "mean_jobs" for row in exact_rows(rows, "inconclusive")):
        # The default budget ends too soon where rare, long excursions make up the mean.
        longer = ["--method", "exact", "--metric", "mean_jobs", "--precision", 0.015, "--budget", 3e9]
        rows = validated(name, "--engine", "compiled", *longer)
    assert_exact_stands(rows)


def test_the_scripted_example_is_simulated_and_not_validated():
    assert set(examples.files()) - set(STEADY) == {"timetable"}
    assert "simulate it instead" in refusal(run("validate", "example:timetable"))
    assert run("simulate", "example:timetable").status == 0


@pytest.mark.parametrize("name", ["independent-failures", "global-failures", "multiprocessor", "state-dependent"])
def test_chakkas_environments_have_the_printed_capacity(name):
    solution = qc.solve(qc.load(f"example:{name}"), "exact", metrics="availability")
    assert 10 * solution.value("pool", "availability") == pytest.approx(6.66667, abs=5e-6)
