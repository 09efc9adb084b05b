"""One unreliable server, for which the methods that keep the source as it is must be exact."""

import math

import numpy as np
import pytest
from support.models import BREAKDOWNS, description, in_series, one_node
from support.small_queues import SmallQueue, cycle_ipp, three_moment_ipp

import queuecheck as qc
from queuecheck.analytic.approximations.mmpp.departures import departure_process
from queuecheck.model.files.reading import build

POISSON = np.zeros((1, 1)), np.array([[0.4]])
SWITCHING = [[0, 0.2], [0.3, 0]]
SOURCES = {
    "poisson": ({"rate": 0.4}, POISSON),
    "mmpp": ({"dist": "mmpp", "rates": [0.1, 0.8], "switching": SWITCHING}, (SWITCHING, np.diag([0.1, 0.8]))),
    "erlang": ({"dist": "erlang", "phases": 2, "mean": 2.5}, ([[0, 0.8], [0, 0]], [[0, 0], [0.8, 0]])),
    "map": (
        {"dist": "map", "switching": SWITCHING, "arriving": [[0.5, 0.1], [0.05, 0]]},
        (SWITCHING, [[0.5, 0.1], [0.05, 0]]),
    ),
}


def fed_by(source, **node):
    written = description(**node)
    written["sources"]["main"]["arrivals"] = SOURCES[source][0]
    return build(written)


def directly(source, service=1, fails="always"):
    return SmallQueue.unreliable(*map(np.array, SOURCES[source][1]), service, 0.1, 0.4, fails)


@pytest.mark.parametrize("method", ["mmpp", "joint-state"])
@pytest.mark.parametrize(("fails", "self_loop"), [("always", 0), ("busy", 0.2)])
@pytest.mark.parametrize("source", SOURCES)
def test_means_distributions_and_percentiles(source, fails, self_loop, method):
    model = fed_by(source, **BREAKDOWNS, fails=fails, routing={"a": self_loop} if self_loop else {})
    metrics = ["mean_jobs", "mean_queue", "availability", "jobs_p99", "jobs_p90_given_0_operative", "response_p90"]
    found, queue = qc.solve(model, method, metrics=metrics), directly(source, 1 - self_loop, fails)
    up, down = queue.p[:, ::2].sum(axis=1), queue.p[:, 1::2].sum(axis=1)
    assert found.value("a", "mean_jobs") == pytest.approx(queue.mean_jobs, rel=1e-9)
    assert found.value("a", "mean_queue") == pytest.approx(queue.mean_jobs - up[1:].sum(), rel=1e-9)
    assert found.value("a", "availability") == pytest.approx(up.sum(), rel=1e-9)
    jobs = found.distribution("a", at=range(30))["probability"]
    assert jobs.tolist() == pytest.approx(np.cumsum(up + down)[:30], abs=1e-10)
    assert found.value("a", "jobs_p99") == np.searchsorted(np.cumsum(up + down), 0.99)
    assert found.value("a", "jobs_p90_given_0_operative") == np.searchsorted(np.cumsum(down) / down.sum(), 0.9)
    returning = self_loop / (1 - self_loop)
    assert queue.response_cdf(found.value("a", "response_p90"), returning) == pytest.approx(0.9, abs=1e-8)
    early = found.distribution("a", "response", at=[0, 0.3])["probability"]
    assert early.tolist() == pytest.approx([0, queue.response_cdf(0.3, returning)], abs=1e-8)


@pytest.mark.parametrize("method", ["poisson", "mmpp", "projection"])
def test_the_waits_of_an_mm1_queue_are_exponential_after_an_atom_at_zero(method):
    expected = {
        "wait_probability": 0.6,
        "wait_within_2": 1 - 0.6 * math.exp(-0.8),
        "wait_within_0": 0.4,
        "starved": 0.4,
    }
    expected |= {"wait_p90": math.log(6) / 0.4, "wait_p30": 0, "response_within_3": 1 - math.exp(-1.2)}
    found = qc.solve(one_node(0.6), method, metrics=expected)
    assert {metric: found.value("a", metric) for metric in expected} == pytest.approx(expected, rel=1e-3)


def test_reduced_work_rate_is_a_slower_queue_with_the_real_servers_shares():
    found = qc.solve(one_node(0.5, **BREAKDOWNS), "reduced-work-rate")
    expected = {"mean_jobs": 5 / 3, "utilisation": 0.5, "availability": 0.8, "mean_queue": 5 / 3 - 0.5}
    expected["response_p95"] = math.log(20) / 0.3
    assert {metric: found.value("a", metric) for metric in expected} == pytest.approx(expected, rel=1e-8)


def test_a_shared_server_waits_only_while_it_is_down():
    found = qc.solve(one_node(0.4, **BREAKDOWNS, discipline="processor-sharing"), "joint-state")
    down = directly("poisson").p[:, 1]
    assert found.value("a", "mean_queue") == pytest.approx(np.arange(len(down)) @ down, rel=1e-9)
    assert "response_p95" not in set(found.table["metric"])


def test_speed_and_global_events_count():
    model = one_node(0.4, servers=[{"speed": 2}], global_failure={"rate": 0.1}, global_repair={"rate": 0.4})
    assert qc.solve(model, "mmpp").value("a", "mean_jobs") == pytest.approx(directly("poisson", 2).mean_jobs, rel=1e-9)


def test_classes_that_are_served_alike_share_the_queue_by_their_flows():
    sources = {name: {"to": "a", "class": name, "arrivals": {"rate": rate}} for name, rate in [("x", 0.1), ("y", 0.4)]}
    model = qc.Network(classes={"x": {}, "y": {}}, sources=sources, nodes={"a": {"service": {"rate": 1}}})
    found = qc.solve(model, "poisson")
    assert found.value("a", "mean_jobs", "x") == pytest.approx(0.2, rel=1e-12)
    geometric = [1 - (1 / 6) ** (jobs + 1) for jobs in range(4)]
    assert found.distribution("a", job_class="x", at=range(4))["probability"].tolist() == pytest.approx(
        geometric, rel=1e-12
    )


def test_a_network_has_distributions_only_node_by_node():
    found = qc.solve(in_series(0.5, {}, {}), "poisson")
    assert set(found.table.query("metric == 'jobs_p95'")["node"]) == {"n0", "n1"}
    with pytest.raises(qc.UnsupportedError, match="node by node"):
        found.distribution("all")


@pytest.mark.parametrize("fails", ["always", "busy"])
@pytest.mark.parametrize("source", SOURCES)
def test_moments_of_the_output(source, fails):
    found = departure_process(fed_by(source, **BREAKDOWNS, fails=fails), moments=5)
    moments = directly(source, fails=fails).gap_moments(5)
    assert found.table.query("method == 'exact'")["value"].tolist() == pytest.approx(moments, rel=1e-9)
    assert found.scv == pytest.approx(moments[1] / moments[0] ** 2 - 1, rel=1e-9)


def test_fits_and_their_errors_follow_the_printed_formulas():
    found, moments = departure_process(fed_by("mmpp", **BREAKDOWNS)), directly("mmpp").gap_moments(4)
    for method, fit in {
        "mmpp": three_moment_ipp(*moments[:3]),
        "mmpp-cycle": cycle_ipp(*moments[:2], 0.1, 0.4),
    }.items():
        assert tuple(found.fits[method]) == pytest.approx(fit, rel=1e-7)
        rate, off, on = fit
        fourth = (
            (off + on) ** 4 + 3 * off * rate * (off + on) ** 2 + off * rate**2 * (3 * off + 2 * on + rate)
        )  # (7.43)
        errors = found.table.query("method == @method")["error"].tolist()
        assert errors[:2] == pytest.approx([0, 0], abs=1e-12)
        assert errors[3] == pytest.approx(24 * fourth / (on * rate) ** 4 / moments[3] - 1, rel=1e-6)


def test_the_output_of_a_reliable_server_is_poisson():
    found = departure_process(one_node(0.5))
    assert found.table["value"].tolist() == pytest.approx([2, 8, 48, 384] * 3, rel=1e-12)


def test_an_output_too_regular_for_an_ipp_has_no_fit():
    found = departure_process(fed_by("erlang"))
    assert found.scv < 1
    assert not found.fits
    assert len(found.notes) == 2


@pytest.mark.parametrize(
    ("second", "options", "error", "words"),
    [
        ({}, {"node": "n1"}, qc.UnsupportedError, "gets jobs from nodes.n0"),
        ({}, {"node": "n00"}, qc.RequestError, "did you mean 'n0'"),
        ({}, {"moments": 0}, qc.RequestError, "from 1 to 20"),
        ({"capacity": 2, "when_full": "block-after"}, {}, qc.UnsupportedError, "blocking after service .nodes.n1"),
    ],
)
def test_departure_process_refuses_what_it_cannot_give_exactly(second, options, error, words):
    with pytest.raises(error, match=words):
        departure_process(in_series(0.3, BREAKDOWNS, second), **options)
