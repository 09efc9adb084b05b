"""What `validate` says first, on an M/M/1 queue whose truth is known."""

from pathlib import Path

import pandas as pd
from support.commands import run
from support.sweeps import MODEL_FILE

import queuecheck as qc
from queuecheck.validation.results.conclusion import conclusion_of, refusal_notes, summary_of, when_each_holds

TRUTH = {"mean_jobs": 1, "mean_queue": 0.5, "mean_response": 2, "mean_wait": 1}
FLOWS = {"throughput": 0.5, "utilisation": 0.5}


def table(*rows):
    columns = ["node", "class", "metric", "method", "error", "inside", "verdict"]
    return pd.DataFrame([("a", "all", *row) for row in rows], columns=columns)


def test_flows_that_every_method_gets_right_are_not_counted():
    rows = table(
        ("mean_jobs", "far", -0.98, False, "differs"),
        ("throughput", "far", 0.0, True, "agrees"),
        ("throughput", "flows only", 0.001, True, "agrees"),
        ("utilisation", "far", 0.0, True, "agrees"),
        ("utilisation", "busy", 0.3, False, "differs"),
    )
    counts = summary_of(rows).set_index("method")[["agrees", "differs"]]
    assert counts.to_numpy().tolist() == [[1, 0], [0, 1], [1, 1]]
    assert conclusion_of(rows, 0.05).splitlines() == [
        "Trust within 5% (worst error): flows only (+0.1%).",
        "Do not trust: busy (+30%), far (-98%).",
    ]


def test_a_method_that_gives_few_of_the_numbers_is_said_to():
    rows = table(
        *((metric, "full", 0.01, True, "agrees") for metric in TRUTH), ("mean_jobs", "one", 0.0, True, "agrees")
    )
    assert conclusion_of(rows, 0.05) == "Trust within 5% (worst error): one (+0.0% on 1 row), full (+1.0%)."


def test_one_open_row_leaves_a_method_undecided_and_noise_is_not_its_worst_error():
    rows = table(("mean_jobs", "m", 0.01, True, "agrees"), ("loss_probability", "m", 3.0, True, "inconclusive"))
    assert (
        conclusion_of(rows, 0.05)
        == "None is shown to be within 5%. Undecided by this run, on loss_probability only: m (+1.0%)."
    )


def test_windows_with_open_waits_are_still_judged_on_their_jobs():
    rows = table(
        ("mean_jobs", "m", 0.01, True, "agrees"),
        ("mean_wait", "m", 0.2, True, "inconclusive"),
        ("mean_jobs", "m", 0.01, True, "agrees"),
        ("mean_wait", "m", 0.5, False, "differs"),
    ).assign(start=[0, 0, 1, 1], end=[1, 1, 2, 2])
    assert when_each_holds(rows) == ["m fails from 1 to 2. On mean_jobs alone, it holds from 0 to 2."]


def test_methods_that_do_not_apply_for_one_reason_share_a_line():
    assert refusal_notes({"a": "why", "b": "other", "c": "why", "d": "why"}) == [
        "a, c and d do not apply: why.",
        "b does not apply: other.",
    ]


def test_ten_methods_fit_one_screen_under_the_conclusion(monkeypatch):
    Path("queue.toml").write_text(MODEL_FILE)
    rows = [
        f"m{number},{node},{metric},{value * (1 + 0.2 * number * (metric in TRUTH))}"
        for number in range(10)
        for node in ("a", "all")
        for metric, value in (TRUTH | FLOWS).items()
    ]
    Path("ten.csv").write_text("\n".join(["method,node,metric,value", *rows]))
    words = ["validate", "queue.toml", "--method", "ten.csv", "--workers", 1]
    monkeypatch.setenv("COLUMNS", "90")
    lines = run(*words, "--save", "v.json").out.splitlines()
    assert lines[0].startswith("Trust within 5% (worst error): m0 (")
    assert lines[1].startswith("Do not trust: m1 (+")
    assert len(lines) <= 32
    assert max(map(len, lines)) <= 100
    saved = qc.load_results("v.json")
    assert saved.summary()["agrees"].tolist() == [8] + [0] * 9
    saved.report("r.html")
    page = Path("r.html").read_text()
    assert page.index(lines[0]) < page.index("<h2>")


def test_messages_wrap_at_the_terminals_width(monkeypatch):
    words = ["solve", "example:mm1", "--set", "nodes.server.service.rate=1e-3"]
    whole = run(*words).err
    monkeypatch.setenv("COLUMNS", "50")
    wrapped = run(*words).err
    assert max(map(len, wrapped.splitlines())) <= 50 < len(whole)
    assert wrapped.split() == whole.split()
