"""Validation by window, on unlimited servers fed by a timetable, whose mean number of jobs has a closed form."""

import math
from pathlib import Path

import pandas as pd
import pytest
from support.commands import run
from support.sweeps import assert_same, queue

import queuecheck as qc

RATES, MEAN = [40, 200, 90], 0.5
MODEL_FILE = f"""
sources.calls = {{ to = "desk", arrivals = {{ rates = {RATES}, every = 3 }} }}
nodes.desk = {{ servers = "unlimited", service = {{ mean = {MEAN} }} }}
"""
RUN = {"duration": 9, "window": 1, "replications": 400, "engine": "compiled", "workers": 1}


def table(values):
    rows = [("desk", "mean_jobs", value, hour, hour + 1) for hour, value in enumerate(values)]
    return pd.DataFrame(rows, columns=["node", "metric", "value", "start", "end"])


def closed_form(model, duration):
    """m' = rate - m / MEAN, averaged over each hour."""
    jobs, means = 0, []
    for hour in range(int(duration)):
        level = RATES[hour // 3] * MEAN
        means.append(level + (jobs - level) * MEAN * -math.expm1(-1 / MEAN))
        jobs = level + (jobs - level) * math.exp(-1 / MEAN)
    return table(means)


def at_once(model):
    """As if each hour were in its own steady state."""
    return table([RATES[hour // 3] * MEAN for hour in range(9)])


@pytest.fixture(scope="module")
def validation(tmp_path_factory):
    (file := tmp_path_factory.mktemp("day") / "day.toml").write_text(MODEL_FILE)
    return qc.validate(qc.load(file), [closed_form, at_once], tolerance=0.15, **RUN)


def test_the_conclusion_says_in_which_hours_each_method_holds(validation):
    # In the hour after each step, `at_once` is off by +76%, +53% and -35%; in the next by +6%, +5% and -7%.
    first, second, hours = validation.conclusion.splitlines()
    assert first.startswith("Trust within 15% (worst error): closed_form")
    assert second.startswith("Do not trust: at_once (+")
    assert hours == "at_once holds from 1 to 3, 4 to 6 and 7 to 9, and fails from 0 to 1, 3 to 4 and 6 to 7."
    assert validation.table.query("method == 'closed_form'")["inside"].all()


def test_the_methods_for_time_are_the_default(validation):
    result = qc.validate(validation.model, metrics="mean_jobs", tolerance=0.15, **RUN)
    rows = result.table.query("node == 'desk' and start >= 0").groupby("method")["value"].agg(list)
    assert rows["exact"] == pytest.approx(closed_form(None, 9)["value"].tolist(), rel=1e-6)
    assert rows["pointwise-stationary"] == pytest.approx(at_once(None)["value"].tolist())
    assert "pointwise-stationary holds from 1 to 3, 4 to 6 and 7 to 9" in result.conclusion
    assert not result.skipped


def test_windows_are_saved_and_drawn_with_the_timetable(validation):
    validation.save("v.json")
    loaded = qc.load_results("v.json")
    assert_same(loaded.table, validation.table)
    jobs, rates = qc.plot(loaded).axes
    (line,) = (line for line in jobs.lines if line.get_label() == "closed_form")
    assert list(line.get_xdata()) == [hour + 0.5 for hour in range(9)]
    assert list(line.get_ydata()) == pytest.approx(closed_form(None, 9)["value"].tolist())
    assert [list(values) for values in rates.lines[0].get_data()] == [[0, 3, 6, 9], [*RATES, 90]]
    loaded.report("r.html")
    assert all(part in Path("r.html").read_text() for part in ("at_once holds from 1 to 3", "Over time", "By window"))


def test_the_command_takes_windows_from_a_file():
    Path("day.toml").write_text(MODEL_FILE)
    at_once(None).to_csv("hourly.csv", index=False)
    words = ["--duration", 9, "--window", 1, "--replications", 400, "--tolerance", "15%", "--engine", "compiled"]
    finished = run("validate", "day.toml", "--method", "hourly.csv", *words, "--strict")
    assert finished.status == 1
    assert "hourly holds from 1 to 3, 4 to 6 and 7 to 9" in finished.out


def test_windows_that_the_run_lacks_are_refused_or_named(validation):
    with pytest.raises(qc.RequestError, match="give the duration and the window"):
        qc.validate(queue("desk"), at_once)
    other = qc.validate(validation.model, at_once, **RUN | {"window": 3, "replications": 2})
    assert set(other.table["verdict"]) == {"inconclusive"}
    assert any("no window from 0 to 1" in note for note in other.notes)
