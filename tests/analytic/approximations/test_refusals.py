"""What each approximation refuses, and the notes by which it owns up to what it leaves out."""

import numpy as np
import pytest
from support.models import BREAKDOWNS, description, in_series, one_node

import queuecheck as qc
from queuecheck.analytic.approximations.decomposition import fixed_point
from queuecheck.model.files.reading import build

METHODS = ["reduced-work-rate", "poisson", "mmpp", "mmpp-cycle", "joint-state", "modified-joint-state"]


@pytest.mark.parametrize("method", ["mmpp", "mmpp-cycle", "joint-state", "modified-joint-state"])
@pytest.mark.parametrize(
    ("node", "words"),
    [
        ({"servers": 2}, "several servers"),
        ({"servers": "unlimited"}, "unlimited servers"),
        ({"capacity": 5}, "finite capacities"),
        ({"service": {"mean": 1, "scv": 2}}, "phase-type service"),
        (BREAKDOWNS | {"repair": {"mean": 1, "scv": 0}}, "repair times that are not phase-type"),
        (BREAKDOWNS | {"interrupted": "restart"}, "restarting"),
        (BREAKDOWNS | {"interrupted": "lost"}, "loss by failure"),
        ({"service_batch": 2}, "batch departures"),
    ],
)
def test_the_methods_for_mm1_nodes_name_the_obstacle(method, node, words):
    with pytest.raises(qc.UnsupportedError, match=f"{words}.*nodes.a"):
        qc.solve(one_node(**node), method)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"batch": 2}, "batch arrivals"),
        ({"arrivals": {"rate_by_jobs": [0.5, 0.2]}}, "depend on the jobs"),
        ({"arrivals": {"mean": 4, "scv": 0}}, "not phase-type"),
    ],
)
def test_a_source_that_is_not_a_stream_of_single_jobs_is_left_to_other_methods(source, words):
    written = description(0.2)
    written["sources"]["main"] |= source
    with pytest.raises(qc.UnsupportedError, match=f"{words}.*sources.main.*use the method exact"):
        qc.solve(build(written), "mmpp")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "words"), [("slots", "slotted"), ("timetable", "scripted"), ("blocking", "nodes")])
def test_no_approximation_takes_slots_scripts_or_blocking(method, name, words):
    with pytest.raises(qc.UnsupportedError, match=words):
        qc.solve(qc.load(f"example:{name}"), method)


@pytest.mark.parametrize("policy", ["restart", "lost"])
def test_reduced_work_rate_refuses_failures_that_lose_work(policy):
    with pytest.raises(qc.UnsupportedError, match="interrupted"):
        qc.solve(one_node(**BREAKDOWNS, interrupted=policy), "reduced-work-rate")


@pytest.mark.parametrize("method", ["joint-state", "modified-joint-state"])
def test_too_many_phases_are_refused_with_the_methods_that_work(method):
    with pytest.raises(qc.UnsupportedError, match=r"phases.*limit of 1,024.*use the method mmpp"):
        qc.solve(in_series(0.5, *[BREAKDOWNS] * 30), method)


def test_a_flow_that_underflows_is_refused():
    model = in_series(0.5, *({"routing": {f"n{index + 1}": 1e-30}} for index in range(3)), {})
    for method in METHODS:
        with pytest.raises(qc.UnsupportedError, match=r"come to nodes\.n3 per unit time, too few"):
            qc.solve(model, method)


@pytest.mark.parametrize("method", ["mmpp", "joint-state"])
def test_a_fixed_point_that_does_not_converge_is_an_error(method, monkeypatch):
    monkeypatch.setattr(fixed_point, "MOST_SWEEPS", 2)
    with pytest.raises(qc.AccuracyError, match="did not converge"):
        qc.solve(qc.load("example:loop3"), method)


def test_a_map_without_a_fixed_point_is_an_error():
    with pytest.raises(qc.AccuracyError, match="did not converge"):
        fixed_point.fixed_point(lambda point: np.where(point < 1.5, 2.0, 1.0), np.ones(1), ["a"])


def test_an_overload_that_rests_on_an_estimated_loss_is_not_called_certain():
    model = in_series(2, {"capacity": 3}, {"service": {"rate": 0.9}})
    with pytest.raises(qc.UnsupportedError, match=r"nodes\.n1 is overloaded.*may be stable"):
        qc.solve(model, "poisson")


@pytest.mark.parametrize("method", ["poisson", "reduced-work-rate"])
def test_an_overload_that_only_the_chain_shows_is_certain(method):
    # Each server alone is up half of the time, but one repairer cannot keep more than one of them working.
    model = one_node(1.2, servers=4, repairers=1, failure={"rate": 1}, repair={"mean": 1, "scv": 0.5})
    with pytest.raises(qc.UnstableError):
        qc.solve(model, method)


def test_the_cycle_fit_is_refused_where_no_ipp_has_that_cycle():
    written = description(routing={"b": 1}, failure={"rate": 10}, repair={"rate": 90})
    written["nodes"]["b"] = {"service": {"rate": 1}}
    written["sources"]["main"]["arrivals"] = {"dist": "mmpp", "rates": [0, 0.8], "switching": [[0, 0.01], [0.01, 0]]}
    with pytest.raises(qc.UnsupportedError, match=r"departures of nodes\.a have an scv"):
        qc.solve(build(written), "mmpp-cycle")


def test_mmpp_says_when_a_reliable_server_ends_the_bursts():
    found = qc.solve(in_series(0.5, BREAKDOWNS, {}, {}), "mmpp")
    assert found.value("n2", "mean_jobs") == pytest.approx(1, rel=1e-12)
    assert found.notes == ("At 'n1': the output of a reliable server is taken as Poisson, although its input is not.",)
