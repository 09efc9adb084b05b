import csv
import io
from pathlib import Path

import pytest
from support.commands import refusal, run
from support.sweeps import MODEL_FILE, calls

QUICK = ("--arrivals", 2000, "--workers", 1)


@pytest.fixture(autouse=True)
def _model_file(_in_an_empty_folder):
    Path("queue.toml").write_text(MODEL_FILE)


def sweep(*words):
    return run("sweep", "queue.toml", *words)


def test_json_has_a_row_for_a_marked_point():
    rows = sweep("--vary", "load=0.5,2", "--method", "exact", "--no-simulate", "--format", "json").rows()
    assert (rows[0]["load"], rows[0]["metric"], rows[0]["value"]) == (0.5, "mean_jobs", pytest.approx(1, rel=1e-10))
    assert (rows[-1]["load"], rows[-1]["value"], rows[-1]["status"]) == (2, None, "unstable")


def test_names_stay_text_in_the_terminal_and_in_csv():
    Path("queue.toml").write_text(MODEL_FILE.replace('"a"', '"=1+1"').replace("nodes.a", 'nodes."=1+1"'))
    words = ("--vary", "load=0.5", "--set", 'name="[bold]x\\u001b[2J"', "--method", "exact", "--no-simulate")
    assert "[bold]x\\x1b[2J" in sweep(*words).out
    assert {row["node"] for row in csv.DictReader(io.StringIO(sweep(*words, "--format", "csv").out))} == {
        "'=1+1",
        "all",
    }


def test_the_table_shows_verdicts_marks_and_the_simulation_alone():
    lines = sweep("--vary", "load=0.2,0.99,2", "--method", "exact", "--metric", "mean_jobs", *QUICK).out.splitlines()
    assert next(line for line in lines if line.startswith("0.99")).split()[-2:] == ["inconclusive", "untrusted"]
    assert next(line for line in lines if line.startswith("2 ")).endswith("unstable")
    assert "exact" not in sweep("--vary", "load=0.2", "--method", "simulation", *QUICK).out


@pytest.mark.parametrize(
    ("method", "loads", "status"), [("formula", "0.2", 0), ("doubled", "0.2", 1), ("formula", "1.2", 3)]
)
def test_strict_passes_only_what_was_judged(method, loads, status):
    words = ("--vary", f"load={loads}", "--method", f"support.sweeps:{method}", "--tolerance", "25%", "--strict")
    assert sweep(*words, "--arrivals", 20_000, "--workers", 1).status == status


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--vary", "load"], "write it like load=0.3:1.1:5"),
        (["--vary", "load=0.3"], "twice"),
        (["--set", "parameters.load=0.3"], "--set has no effect"),
        (["--no-simulate", "--strict"], "needs the simulation"),
        (["--no-simulate", "--seed", "2"], "seed has no effect"),
        (["--kind", "map"], "without --plot"),
        (["--kind", "map", "--plot", "p.png"], "two parameters"),
        (["--kind", "errors", "--plot", "p.png", "--no-simulate"], "a method and a simulation"),
        (["--kind", "curve", "--plot", "p.png"], "did you mean 'curves'"),
        (["--plot", "p.gif"], ".png, .svg or .pdf"),
        (["--report", "no/r.html"], "folder does not exist"),
        (["--save", "queue.toml"], "an input"),
    ],
)
def test_a_mistake_is_found_before_any_point_is_run(log, words, complaint):
    assert complaint in refusal(sweep("--vary", "load=0.1,0.2", "--method", "support.sweeps:watched", *words))
    assert calls(log) == []


def test_a_cache_that_cannot_be_written_does_not_stop_the_sweep(monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", "queue.toml")
    finished = sweep("--vary", "load=0.5", "--method", "exact", "--no-simulate")
    assert finished.status == 0
    assert "cannot be resumed" in finished.err


def test_saved_results_are_plotted_without_running(log):
    sweep("--vary", "load=0.2,0.4", "--method", "support.sweeps:watched", "--no-simulate", "--save", "s.json")
    assert run("plot", "s.json", "p.svg", "--node", "a").status == 0
    assert "watched" in Path("p.svg").read_text()
    assert len(calls(log)) == 2
    assert "no file to plot to" in refusal(run("plot", "s.json"))
    assert "choose from a, all" in refusal(run("plot", "s.json", "p.svg", "--node", "b"))
    assert "saved with --save" in refusal(run("plot", "queue.toml", "p.svg"))
