"""The files in tests/data/saved-results were written by the first release. They must open for ever: never edit them."""

import json
from pathlib import Path

import pytest
from support.sweeps import SHORT, assert_same, doubled, queue

import queuecheck as qc
from queuecheck import examples
from queuecheck.validation.storage.values import as_saved, saved_model

SAMPLES = Path(__file__).parents[2] / "data" / "saved-results"


def test_a_sweep_of_version_1_opens():
    result = qc.load_results(SAMPLES / "sweep-1.json")
    assert (result.vary, result.seed, result.model) == ({"load": (0.2, 0.5, 1.5)}, 3, queue())
    exact = result.table.query("method == 'exact' and node == 'a'")
    assert exact["value"].tolist() == pytest.approx([0.25, 1], rel=1e-10)
    assert (exact["low"] < exact["simulated"]).all()
    assert set(result.table.query("load == 1.5")["status"]) == {"unstable"}
    assert len(result.plot().axes) == 2


def test_a_validation_of_version_1_opens():
    result = qc.load_results(SAMPLES / "validation-1.json")
    assert result.solutions["exact"].value("a", "mean_jobs") == pytest.approx(1, rel=1e-10)
    assert (result.simulation.seed, result.simulation.arrivals, result.tolerance) == (3, 2000, 0.05)
    assert sum(result.counts().values()) == 2
    assert result.plot(kind="distribution").axes[0].lines[1].get_ydata()[:2] == pytest.approx([0.5, 0.25], rel=1e-9)
    assert result.plot(kind="convergence").axes[0].lines[0].get_xdata()[-1] == 2000


def test_a_study_of_version_1_opens():
    result = qc.load_results(SAMPLES / "study-1.json")
    assert result.summary()[["size", "networks"]].to_numpy().tolist() == [[1, 1], [2, 1]]
    assert list(result.network(2, 1).nodes) == ["n1", "n2"]
    assert [axes.get_xlabel()[:4] for axes in result.plot().axes] == ["Node", "Load", "Mean"]


def test_a_validation_reads_back_exactly_and_saves_again_the_same():
    validation = qc.validate(queue(), ["exact", doubled], **SHORT)
    validation.save("v.json")
    loaded = qc.load_results("v.json")
    assert_same(loaded.table, validation.table)
    assert_same(loaded.simulation.table, validation.simulation.table)
    assert (loaded.evidence(), loaded.notes) == (validation.evidence(), validation.notes)
    loaded.save("again.json")
    assert json.loads(Path("again.json").read_text()) == json.loads(Path("v.json").read_text())
    with pytest.raises(qc.RequestError, match="response_p95"):
        loaded.plot(kind="distribution", metric="mean_response")


def test_every_shipped_model_reads_back_the_same():
    for file in examples.files().values():
        model = qc.load(file)
        assert saved_model(json.loads(json.dumps(as_saved(model.description()), allow_nan=False))) == model


def test_the_header_names_the_format_the_model_the_seed_and_the_package():
    qc.sweep(queue(), {"load": [0.1]}, [], seed=4, save="s.json", **SHORT)
    saved = json.loads(Path("s.json").read_text())
    assert [saved[key] for key in ("format", "version", "kind", "package", "seed", "model")] == [
        "queuecheck-results",
        1,
        "sweep",
        qc.__version__,
        4,
        queue().description(),
    ]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [({"version": 2}, "upgrade queuecheck"), ({"options": {}}, "damaged"), ({"kind": 5}, "damaged")],
)
def test_a_newer_or_damaged_file_is_refused(change, complaint):
    Path("s.json").write_text(json.dumps(json.loads((SAMPLES / "sweep-1.json").read_text()) | change))
    with pytest.raises(qc.RequestError, match=complaint):
        qc.load_results("s.json")
