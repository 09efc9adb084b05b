"""Plots and reports of one solution or simulation show its own numbers."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from support.commands import refusal, run
from support.sweeps import MODEL_FILE, SHORT, queue

import queuecheck as qc
from queuecheck.validation.report.command import command_for


def bars(axes):
    """Where each part of the first bar begins and ends."""
    return {part.get_label(): (part[0].get_x(), part[0].get_x() + part[0].get_width()) for part in axes.containers}


def test_a_solution_shows_load_jobs_and_the_tails():
    load, jobs, response, jobs_tail, response_tail = qc.plot(qc.solve(queue())).axes
    assert bars(load) == {"serving": pytest.approx((0, 0.5))}
    assert bars(jobs) == {"serving": pytest.approx((0, 0.5)), "waiting": pytest.approx((0.5, 1))}
    assert bars(response)["waiting"] == pytest.approx((1, 2))
    x, tail = jobs_tail.lines[0].get_data()
    assert tail == pytest.approx(0.5 ** (x + 1))
    x, tail = response_tail.lines[0].get_data()
    assert tail == pytest.approx(np.exp(-0.5 * x), rel=1e-6)


def test_a_sample_path_shades_the_outages_where_they_are():
    model = queue(outages=[{"start": 20, "end": 35}])
    simulation = qc.simulate(model, duration=60, replications=2, engine="simpy")
    (axes,) = qc.plot(simulation, kind="path").axes
    (down, edges, _), (jobs, _, _) = (patch.get_data() for patch in axes.patches)
    assert down == pytest.approx(((edges[:-1] > 19.99) & (edges[1:] < 35.01)).astype(float), abs=1e-9)
    assert (np.diff(jobs[down > 0.5]) > -1e-9).all()
    assert jobs[down > 0.5][-1] > 0


@pytest.mark.parametrize("example", ["machine", "slots", "timetable"])
def test_a_simulation_has_its_path_below_the_bars(example):
    options = {} if example == "timetable" else SHORT
    figure = qc.plot(qc.simulate(qc.load(f"example:{example}"), **options))
    assert "No sample path" not in figure.get_suptitle()
    assert figure.axes[-1].get_xlabel() == "Time"


@pytest.mark.parametrize("words", [["solve"], ["simulate", "--arrivals", 2000, "--engine", "simpy"]])
def test_the_commands_plot_and_report(words):
    Path("model.toml").write_text(MODEL_FILE)
    assert run(words[0], "model.toml", *words[1:], "--plot", "p.svg", "--report", "r.html").status == 0
    page = Path("r.html").read_text()
    assert page.index("Main figures") < page.index("<svg") < page.index("Each node at a glance")
    assert "Mean response time" in Path("p.svg").read_text()
    assert "no known format" in refusal(run(words[0], "model.toml", "--plot", "p.gif"))


def test_the_command_of_a_report_gives_the_result_again():
    Path("model.toml").write_text(MODEL_FILE)
    for result in (qc.solve(queue(), "poisson", metrics="mean_wait"), qc.simulate(queue(), seed=4, **SHORT)):
        again = run(*shlex.split(command_for(result))[1:], "--format", "json")
        assert [row["value"] for row in again.rows()] == result.table["value"].tolist()


def test_what_has_no_plot_is_refused():
    with pytest.raises(qc.RequestError, match="no plot"):
        qc.plot(qc.repair_strategies(qc.load("example:crew")))
    with pytest.raises(qc.RequestError, match="no distribution"):
        qc.plot(qc.solve(queue()), kind="distribution", metric="wait_p90")
