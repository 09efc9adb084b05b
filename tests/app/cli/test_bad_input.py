"""A model or request that cannot be served gets one message and exit status 2."""

import pytest
import tomli_w
from support.commands import refusal, run
from support.models import BREAKDOWNS, description


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(tmp_path, written):
    (tmp_path / "model.toml").write_text(tomli_w.dumps(written), encoding="utf-8")
    return "model.toml"


@pytest.mark.parametrize("command", ["solve", "simulate", "validate"])
@pytest.mark.parametrize(
    ("written", "words"),
    [
        (description(0.9, **BREAKDOWNS), ["nodes.a", "0.9", "0.8"]),
        (description(routing={"a": 1}), ["nodes.a.routing", "never leave"]),
        (description(routing={"aa": 0.5}), ["nodes.a.routing", "did you mean 'a'"]),
        (description(capasity=3), ["nodes.a.capasity", "did you mean 'capacity'"]),
        (description(-1), ["sources.main.arrivals.rate", "-1", "positive"]),
        (description(service=2), ["nodes.a.service", "a rate or a mean"]),
    ],
    ids=["overload", "loop", "node", "key", "negative", "bare"],
)
def test_a_faulty_model(tmp_path, command, written, words):
    message = refusal(run(command, saved(tmp_path, written)))
    assert [word for word in words if word not in message] == []


def fanning_out(*shares):
    written = description(routing=dict(zip("bcd", shares, strict=True)))
    written["nodes"] |= {name: {"service": {"rate": 1}} for name in "bcd"}
    return written


def test_a_routing_row_may_pass_one_by_rounding_only(tmp_path):
    assert "sum to 1.01" in refusal(run("solve", saved(tmp_path, fanning_out(0.33, 0.56, 0.12))))
    assert 0.33 + 0.56 + 0.11 > 1
    assert run("solve", saved(tmp_path, fanning_out(0.33, 0.56, 0.11))).status == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve nowhere.toml", "cannot read nowhere.toml"),
        ("solve example:pear", "did you mean 'pair'"),
        ("solve example:pair --method poison", "did you mean 'poisson'"),
        ("solve example:pair --solver spectrum", "did you mean 'spectral'"),
        ("solve example:pair --metric mean_job", "did you mean 'mean_jobs'"),
        ("solve example:loop3 --set lode=1", "did you mean 'load'"),
        ("solve example:loop3 --set load=1 --set load=2", "two values"),
        ("solve example:loop3 --method exact", "use the method"),
        ("solve example:timetable", "simulate it instead"),
        ("simulate example:pair --engine compile", "did you mean 'compiled'"),
        ("simulate example:pair --arrivals 1000 --precision 0.1", "precision"),
        ("simulate example:pair --arrivals 0", "arrivals"),
        ("simulate example:pair --precision nan", "precision"),
        ("simulate example:pair --workers 0", "workers"),
        ("validate example:pair --tolerance 5", "a share below 1"),
        ("validate example:pair --plot figure.bmpx", "png"),
    ],
)
def test_a_faulty_request(words, cause):
    assert cause.lower() in refusal(run(*words.split())).lower()


@pytest.mark.parametrize("option", ["--output", "--plot", "--report", "--save"])
def test_an_unwritable_path_is_found_before_the_run(option, monkeypatch):
    monkeypatch.setattr("queuecheck.validation.validating.validate", pytest.fail)
    assert "folder does not exist" in refusal(run("validate", "example:pair", option, "missing/out.png"))


def test_the_model_is_never_overwritten(tmp_path):
    before = (tmp_path / saved(tmp_path, description())).read_bytes()
    assert "also an input" in refusal(run("solve", "model.toml", "--output", "./model.toml"))
    assert "exists already" in refusal(run("examples", "pair", "model.toml"))
    assert (tmp_path / "model.toml").read_bytes() == before


def test_a_failed_command_leaves_an_old_output_as_it_was(tmp_path):
    (tmp_path / "out.csv").write_text("kept")
    refusal(run("solve", "example:timetable", "--output", "out.csv"))
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "kept")]
