from pathlib import Path
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from support.models import BREAKDOWNS, in_series
from support.sweeps import SHORT, doubled, formula, queue

import queuecheck as qc
from queuecheck.analytic.methods import METHODS
from queuecheck.validation.plots.style import looks_of

LOADS = [0.2, 0.4, 0.6]


@pytest.fixture(scope="module")
def swept():
    return qc.sweep(queue(), {"load": [0.6, 0.2, 0.4, 1.2]}, ["exact", doubled], workers=1, **SHORT)


@pytest.fixture(scope="module")
def validation():
    return qc.validate(queue(), ["exact", doubled], metrics=["mean_jobs", "response_p95"], **SHORT)


def line(axes, label):
    (found,) = (each for each in axes.lines if each.get_label().split(":")[0] == label)
    return found


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_curves_show_the_response_time_and_each_nodes_jobs_with_the_band(swept):
    figure = swept.plot()
    response, jobs = figure.axes
    assert [(axes.get_title(), axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes] == [
        ("whole network", "load", "Mean response time"),
        ("node a", "load", "Mean jobs"),
    ]
    assert list(line(jobs, "exact").get_xdata()) == [*LOADS, 1.2]
    expected = [*(load / (1 - load) for load in LOADS), np.nan]
    assert list(line(jobs, "exact").get_ydata()) == pytest.approx(expected, rel=1e-9, nan_ok=True)
    rows = swept.table.query("method == 'simulation' and node == 'all' and metric == 'mean_response'")
    assert set(response.collections[0].get_paths()[0].vertices[:, 1]) == {*rows["low"], *rows["high"]}
    assert legend(figure) == ["simulation, with interval", "tolerance, ±5%", "exact", "doubled", "unstable"]


def test_errors_stand_against_the_tolerance_band(swept):
    axes = swept.plot(kind="errors", metric="mean_jobs", node="a").axes[0]
    rows = swept.table.query("method == 'doubled' and node == 'a'").sort_values("load")
    assert list(line(axes, "doubled").get_ydata())[:3] == rows["error"].tolist()
    assert (axes.patches[0].get_y(), axes.patches[0].get_height()) == (-0.05, 0.1)


def test_the_map_puts_each_error_in_its_cell():
    vary = {"load": [0.4, 0.2], "nodes.a.capacity": [1, 2, "unlimited"]}
    result = qc.sweep(queue(), vary, formula, arrivals=500, workers=1)
    axes = result.plot("map.png", kind="map").axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0.2", "0.4"]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["1", "2", "unlimited"]
    rows = result.table.query("method == 'formula' and node == 'all' and load == 0.4")
    assert {text.get_position(): text.get_text() for text in axes.texts}[1.5, 0.5] == f"{rows['error'].iloc[0]:+.0%}"
    assert len(result.plot().axes) == 4


def test_the_comparison_shows_values_and_errors(validation):
    above, _, below, _ = validation.plot().axes
    rows = validation.table.query("method == 'doubled'")
    assert list(line(above, "doubled").get_ydata()) == [2]
    assert list(line(below, "doubled").get_ydata()) == rows["error"].tolist()


@pytest.mark.parametrize(
    ("metric", "tail"), [("mean_jobs", lambda x: 0.5 ** (x + 1)), ("response_p95", lambda x: np.exp(-x / 2))]
)
def test_the_distribution_is_that_of_the_closed_form(validation, metric, tail):
    x, y = line(validation.plot(kind="distribution", metric=metric, node="a").axes[0], "exact").get_data()
    np.testing.assert_allclose(y, np.maximum(tail(np.asarray(x)), 1e-6), rtol=1e-5)


def test_convergence_ends_at_the_estimate(validation):
    x, y = line(validation.plot(kind="convergence").axes[0], "simulation").get_data()
    assert (x[-1], y[-1]) == (2000, pytest.approx(validation.simulation.value("a", "mean_jobs"), rel=1e-9))


def test_a_method_looks_the_same_everywhere_and_differs_from_the_others_in_grey(swept, validation):
    for method in ("exact", "doubled"):
        found = [line(swept.plot().axes[0], method)]
        found += [each for each in validation.plot().axes[0].lines if each.get_label().startswith(method)]
        assert len({(each.get_color(), each.get_marker()) for each in found}) == 1
    looks = looks_of([*METHODS, *"abcdef"]).values()
    assert len({look.marker for look in looks}) == len({look.dashes for look in looks}) == len(METHODS) + 6


def test_each_format_is_written_and_names_stay_text():
    name, before = r"$\bad{$ <b>&", dict(mpl.rcParams)

    def _hidden(model):
        return formula(model)

    result = qc.sweep(queue(name, name), {"load": LOADS}, _hidden, simulate=False, metrics="mean_jobs")
    for suffix, start in {"PNG": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}.items():
        assert isinstance(result.plot(f"p.{suffix}"), mpl.figure.Figure)
        assert Path(f"p.{suffix}").read_bytes().startswith(start)
    texts = {element.text for element in ElementTree.parse("p.svg").iter()}
    assert {name, f"node {name}", "_hidden"} <= texts
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"kind": "map"}, "not a plot of these results"),
        ({"metric": "throughput"}, "no rows to plot"),
        ({"kind": "distribution", "metric": "throughput"}, "no distribution"),
        ({"file": "plot"}, "no known format"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_refused(validation, options, complaint):
    with pytest.raises(qc.RequestError, match=complaint):
        validation.plot(**options)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("nodes", [1, 30, 60])
@pytest.mark.parametrize("kind", ["comparison", "errors", "distribution", "convergence"])
def test_no_panel_is_squeezed_or_unlabelled(nodes, kind):
    figure = qc.validate(in_series(0.3, *[BREAKDOWNS] * nodes), "poisson", arrivals=1000).plot("p.png", kind=kind)
    for axes in figure.axes:
        assert axes.get_ylabel()
        assert min(axes.get_position().size * figure.get_size_inches()) > 1


def test_names_stay_as_written_and_a_users_own_labels_may_be_mathematics():
    name = r"$\nosuch$ at $5"
    figure = qc.validate(queue(node=name, name=name), formula, **SHORT).plot()
    figure.axes[1].set(yscale="log", ylim=(0.1, 100), ylabel=r"$\lambda$")
    figure.savefig("p.svg")
    texts = ["".join(text.itertext()).strip() for text in ElementTree.parse("p.svg").iterfind(".//{*}text")]
    assert "λ" in texts
    assert name in texts
    assert any(text.startswith(f"{name};") for text in texts)
    assert not any("mathdefault" in text for text in texts)
