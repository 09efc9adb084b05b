"""Elasticities and bottlenecks, against derivatives of closed forms."""

import json

import pytest
from support.commands import run
from support.exact_models import quietly_built
from support.models import BREAKDOWNS, in_series, one_node

import queuecheck as qc


def by_input(found, column="value"):
    return dict(zip(found.table["input"], found.table[column], strict=True))


def test_mm1():
    found = qc.sensitivities(one_node(0.8))
    two_servers = 1 / (1 - 0.4**2)
    wanted = {"nodes.a.service rate": -5, "sources.main.arrivals rate": 4, "nodes.a.servers": two_servers / 5 - 1}
    assert list(by_input(found)) == list(wanted)
    assert by_input(found) == pytest.approx(wanted, rel=1e-4)
    assert by_input(found, "with_one_more")["nodes.a.servers"] == pytest.approx(two_servers)


@pytest.mark.parametrize(
    "service",
    [
        {"mean": "2 / 2", "sd": 0.5},
        {"dist": "uniform", "low": 0.5, "high": 1.5},
        {"dist": "hyperexponential", "probabilities": [0.5, 0.5], "rates": [1, 3]},
        {"dist": "phase-type", "initial": [1, 0], "generator": [[-3, 2], [0, -2]]},
        {"dist": "pareto", "shape": 4, "minimum": 0.5},
        {"dist": "normal", "mean": 1, "sd": 0.2},
        {"dist": "triangular", "low": 0, "mode": 1, "high": 2},
        {"dist": "empirical", "values": [0.5, 1.5]},
        {"dist": "gamma", "shape": 1.5, "scale": 0.5},
    ],
)
def test_speeding_up_every_clock_shortens_every_time_alike(service):
    found = qc.sensitivities(one_node(0.4, service=service, **BREAKDOWNS), "a.mean_wait")
    assert sum(value for name, value in by_input(found).items() if name.endswith(" rate")) == pytest.approx(
        -1, abs=1e-4
    )


def test_the_bottleneck_counts_its_outages():
    found = qc.sensitivities(in_series(0.5, {"service": {"rate": 0.9}}, BREAKDOWNS), "n1.mean_jobs")
    assert (found.bottleneck, found.load, found.saturation_throughput) == (
        "n1",
        pytest.approx(0.625),
        pytest.approx(0.8),
    )


def test_a_closed_network_is_judged_by_its_throughput():
    nodes = {"a": {"service": {"mean": 1}, "routing": "b"}, "b": {"service": {"mean": 2}, "routing": "a"}}
    found = qc.sensitivities(quietly_built({"classes": {"c": {"population": 1, "reference": "a"}}, "nodes": nodes}))
    assert (found.result, found.bottleneck, found.saturation_throughput) == ("all.throughput", "b", pytest.approx(0.5))
    assert by_input(found, "with_one_more")["classes.c.population"] == pytest.approx(3 / 7)


def test_simulation_gives_intervals_that_hold_the_exact_values():
    model = one_node(0.5)
    found, wanted = (
        qc.sensitivities(model, method="simulation", arrivals=60_000, engine="compiled", workers=1),
        qc.sensitivities(model),
    )
    for name, low, value, high in found.table[["input", "low", "value", "high"]].itertuples(index=False):
        # A step of 3% each way leaves an error of 0.4% on this curve.
        assert value == pytest.approx(by_input(wanted)[name], abs=high - low + 0.005 * abs(value))


def test_the_command(tmp_path):
    finished = run(
        "sensitivities", "example:mm1", "--metric", "mean_jobs", "--format", "json", "--plot", str(tmp_path / "s.pdf")
    )
    assert json.loads(finished.out)["load"] == pytest.approx(0.8)
    assert "is 0, so it has no relative change" in run("sensitivities", "example:mm1", "--metric", "blocked").err
