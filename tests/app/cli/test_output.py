import csv
import io
import json
import subprocess
import sys

import pytest
import tomli_w
from support.commands import run, run_process
from support.models import description

import queuecheck as qc

SHORT = ("--arrivals", "2e5", "--workers", "1")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def mm1(tmp_path):
    """M/M/1 at load 1/3: half a job on average."""
    (tmp_path / "mm1.toml").write_text(tomli_w.dumps(description("1 / 3")))
    return "mm1.toml"


def test_json_and_csv_hold_the_same_rows_at_full_precision(mm1):
    document = json.loads(run("solve", mm1, "--format", "json").out)
    rows = list(csv.DictReader(io.StringIO(run("solve", mm1, "--format", "csv").out)))
    assert (document["version"], document["method"]) == (1, "exact")
    assert list(rows[0]) == ["node", "class", "metric", "method", "value"]
    assert [row | {"value": float(row["value"])} for row in rows] == document["rows"]
    assert next(float(row["value"]) for row in rows if row["metric"] == "mean_queue") == pytest.approx(1 / 6, rel=1e-13)


def test_the_suffix_of_the_output_chooses_the_format(mm1, tmp_path):
    assert run("solve", mm1, "-o", "out.json").out == ""
    assert json.loads((tmp_path / "out.json").read_text())["rows"] == run("solve", mm1, "--format", "json").rows()


def test_settings_reach_the_model(mm1):
    words = ["--set", "nodes.a.capacity=1", "--set", "sources.main.arrivals.rate=3/2", "--metric", "loss_probability"]
    assert run("solve", mm1, *words, "--format", "json").rows()[0]["value"] == pytest.approx(1.5 / 2.5, rel=1e-12)


def test_a_simulation_names_its_evidence_and_repeats(mm1):
    first, again, other = (run("simulate", mm1, *SHORT, "--seed", seed, "--format", "json") for seed in (5, 5, 6))
    document = json.loads(first.out)
    assert (document["seed"], document["trustworthy"]) == (5, True)
    assert document["engine"] in ("simpy", "compiled")
    assert all(row["low"] <= row["value"] <= row["high"] for row in document["rows"])
    assert first == again
    assert first.rows() != other.rows()


@pytest.mark.parametrize(
    ("value", "verdict", "status"), [(0.5, "agrees", 0), (0.6, "differs", 1), (0.525, "inconclusive", 3)]
)
def test_the_exit_status_under_strict(mm1, tmp_path, value, verdict, status):
    (tmp_path / "own.csv").write_text(f"node,mean_jobs\na,{value}\n")
    words = ["validate", mm1, "--method", "own.csv", *SHORT, "--no-controls", "--format", "json"]
    lenient, strict = run(*words), run(*words, "--strict")
    assert [row["verdict"] for row in strict.rows()] == [verdict]
    assert (lenient.status, strict.status) == (0, status)


@pytest.mark.parametrize("name", ["[bold]x[red]", "=1+1", "$a^$"])
def test_names_stay_text(tmp_path, name):
    written = {
        "name": name,
        "sources": {"s": {"to": name, "arrivals": {"rate": 1}}},
        "nodes": {name: {"service": {"rate": 2}}},
    }
    (tmp_path / "odd.json").write_text(json.dumps(written))
    assert run("solve", "odd.json").out.count(name) == 2
    assert run("solve", "odd.json", "--format", "json").rows()[0]["node"] == name
    assert run("solve", "odd.json", "--format", "csv").out.splitlines()[1].startswith(name.replace("=", "'="))


def test_warnings_go_to_standard_error(mm1):
    finished = run("solve", mm1, "--set", "nodes.a.admission=whole", "--format", "json")
    assert finished.rows()
    assert finished.err.startswith("warning: nodes.a.admission has no effect")


def test_a_copied_example_is_the_example():
    assert "loop3" in run("examples").out
    assert run("examples", "loop3").status == 0
    assert qc.load("loop3.toml") == qc.load("example:loop3")


@pytest.mark.parametrize("words", [["--help"], ["validate", "--help"], ["sweep", "--help"], ["examples"]])
def test_help_loads_nothing_heavy(words):
    finished = run_process(*words, program=[sys.executable, "-X", "importtime", "-m", "queuecheck"])
    loaded = {line.rpartition("|")[2].strip() for line in finished.err.splitlines()}
    assert finished.status == 0
    assert "typer" in loaded
    assert not loaded & {"seaborn", "matplotlib", "numba", "scipy", "pandas", "simpy"}


def test_a_result_shows_itself_in_a_notebook():
    written = description() | {"name": "<b>desk</b>"}
    page = qc.solve(qc.Network(**written))._repr_html_()
    assert "<table" in page
    assert "method: exact" in page
    assert "&lt;b&gt;desk" in page


def test_the_files_are_written_when_the_reader_leaves_early(mm1, tmp_path):
    words = [sys.executable, "-m", "queuecheck", "validate", mm1, "--arrivals", "2e4", "--save", "kept.json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        assert "Error" not in process.stderr.read()
    assert process.returncode == 0
    assert qc.load_results(tmp_path / "kept.json").model == qc.load(mm1)
