"""A run is trusted only when it has met the rare things that the model states, and its intervals allow for the rest."""

import numpy as np
import pytest
from scipy import stats
from support.models import description, in_series, one_node

from queuecheck import Network, UnstableError, simulate
from queuecheck.model.features import Feature
from queuecheck.model.files.reading import build
from queuecheck.sim.statistics import trust
from queuecheck.sim.statistics.unseen.at_nodes import in_pools
from queuecheck.sim.statistics.unseen.fluid import fluid_nodes
from queuecheck.sim.statistics.unseen.survey import Survey

JOBS = ("all", "all", "mean_jobs")


def run(model, arrivals=100_000, **options):
    return simulate(
        model, **{"arrivals": arrivals, "engine": "compiled", "metrics": "mean_jobs", "workers": 1} | options
    )


def fed_by(node=None, **source):
    model = description(**node or {})
    model["sources"]["main"] |= source
    return build(model)


def mixture(rare, usual, long):
    return {"dist": "hyperexponential", "probabilities": [1 - rare, rare], "means": [usual, long]}


def breakdowns(up, down):
    return {"failure": {"mean": up}, "repair": {"mean": down}}


BURST = {"dist": "mmpp", "rates": [0.5, 2], "switching": [[0, 1e-7], [1e-4, 0]]}
TWO_PHASE_BURST = {"dist": "mmpp", "rates": [0.5, 4, 0], "switching": [[0, 1e-7, 0], [2e-4, 0, 50], [0, 50, 0]]}
SLOTS = {0: [[0.5 - 1e-7, 1e-7], [0, 0]], 1: [[0.5, 0], [0, 0]], 2: [[0, 0], [1e-4, 1 - 1e-4]]}

# The means are those of the exact method, of Pollaczek and Khinchine's formula, or of the formula for batches.
UNMET = {
    "server": (one_node(1.2, servers=[breakdowns(100, 1), breakdowns(1e7, 2e4)]), 12.5219, "outages of server 2"),
    "repair": (one_node(failure={"mean": 100}, repair=mixture(1e-5, 1, 1e4)), 11.0335, "outages of node 'a'"),
    "phase": (fed_by(arrivals=BURST), 31.0381, "stays in phase 2 of source 'main'"),
    "phases": (fed_by(arrivals=TWO_PHASE_BURST), None, "stays in phase"),
    "storm": (fed_by({"capacity": 100}, arrivals={"rate_by_jobs": [0.5] * 25 + [2]}), 99.0, "times with 25 jobs"),
    "service": (one_node(service=mixture(1e-8, 1, 3e4)), 5.5033, "long services at node 'a'"),
    "batch": (fed_by(batch={1: 1 - 1e-7, 5000: 1e-7}), 2.2514, "large batches from source 'main'"),
    "all down": (one_node(0.1, servers=2, service={"mean": 0.01}, **breakdowns(1e4, 100)), None, "outages"),
    "pause": (fed_by(arrivals=mixture(1e-7, 2, 2e7)), None, "long pauses of source 'main'"),
    "slots": (
        build(
            {
                "kind": "slotted",
                "sources": {"main": {"to": "a", "arrivals": {"dist": "markov", "transitions": SLOTS}}},
                "nodes": {"a": {}},
            }
        ),
        None,
        "stays in phase 2",
    ),
}


@pytest.mark.parametrize("controls", [False, True])
@pytest.mark.parametrize("kind", UNMET)
def test_a_run_that_has_not_met_a_weighty_rare_thing_names_it(kind, controls):
    model, mean, words = UNMET[kind]
    found = run(model, controls=controls)
    assert not found.trustworthy
    assert any(words in note for note in found.notes), found.notes
    assert not any("bug" in note for note in found.notes)
    assert mean is None or found.intervals()[JOBS][2] > mean


def test_a_burst_that_passes_a_fast_node_is_felt_at_a_slow_one():
    model = in_series(0.5, {"service": {"mean": 1e-6}, "servers": "unlimited"}, {}).with_settings(
        {"sources.main.arrivals": BURST}
    )
    assert run(model).intervals()["n1", "all", "mean_jobs"][2] > 31


def test_a_loop_that_few_jobs_enter_is_not_trusted_for_its_many_visits():
    model = in_series(0.5, {"routing": {"n1": 1e-4}}, {"service": {"mean": 0.1}, "routing": {"n1": 0.999}})
    assert not run(model).trustworthy


def test_the_empty_regime_counts_when_the_run_has_left_it():
    """The queue spends 1% of its time near empty, and comes back there once in 200,000 jobs."""
    model = fed_by({"capacity": 20}, arrivals={"rate_by_jobs": [0.3] * 7 + [2.7]})
    weights = np.cumprod([1, *[0.3] * 7, *[2.7] * 13])
    _, low, high = run(model, 200_000).intervals()[JOBS]
    assert low < weights @ np.arange(21) / weights.sum() < high


@pytest.mark.parametrize(
    "model",
    [
        one_node(service=mixture(1e-9, 1, 100)),
        fed_by(arrivals={"dist": "mmpp", "rates": [0.5, 0.6], "switching": [[0, 1e-9], [1, 0]]}),
        fed_by(batch={1: 1 - 1e-9, 20: 1e-9}),
        fed_by({"capacity": 60}, arrivals={"rate_by_jobs": [0.5] * 50 + [1.2]}),
        one_node(capacity=10**6),
    ],
)
def test_a_harmless_rare_thing_costs_neither_trust_nor_width(model):
    found, (_, least, most) = run(model), run(one_node(), controls=False).intervals()[JOBS]
    assert found.trustworthy, found.notes
    assert np.ptp(found.intervals(controls=False)[JOBS]) < 1.5 * (most - least)


def test_a_run_to_a_precision_goes_on_until_it_has_met_the_long_services():
    found = simulate(one_node(service=mixture(1e-5, 1, 300)), precision=0.2, metrics="mean_jobs", workers=1)
    _, low, high = found.intervals(0.999)[JOBS]
    assert found.trustworthy
    assert found.arrivals > 1e6
    assert low < 0.5015 + 0.25 * 3.8 / (2 * 0.4985) < high


@pytest.mark.parametrize(("load", "capacity"), [(0.9, 70), (1 / 0.9, 70)])
def test_control_variates_allow_for_an_end_of_the_buffer_that_is_seldom_reached(load, capacity):
    weights = load ** np.arange(capacity + 1)
    exact, runs = weights @ np.arange(capacity + 1) / weights.sum(), 100
    found = [run(one_node(load, capacity=capacity), 200_000, seed=seed).intervals()[JOBS] for seed in range(runs)]
    assert stats.binom.cdf(sum(low <= exact <= high for _, low, high in found), runs, 0.95) > 1e-3
    assert np.median([high - low for _, low, high in found]) < 0.5


def test_a_wait_that_was_seen_a_few_times_has_an_honest_bound():
    runs = 30
    found = [run(one_node(10, servers=24), 30_000, seed=seed, metrics="mean_wait") for seed in range(runs)]
    held = sum(
        low <= 8.95988e-6 <= high for _, low, high in (each.intervals()["a", "all", "mean_wait"] for each in found)
    )
    assert stats.binom.cdf(held, runs, 0.95) > 1e-3


def test_a_server_that_was_never_idle_may_yet_be():
    value, low, _ = run(one_node(3, capacity=20), 20_000, metrics="utilisation").intervals()["a", "all", "utilisation"]
    assert low < 1 - 3.0**-21 < value


def test_a_percentile_allows_for_the_time_in_states_that_were_not_met():
    """A thousandth of the time passes in bursts, and twice as much in their backlogs."""
    assert run(fed_by(arrivals=BURST), metrics="jobs_p99.8").intervals()["a", "all", "jobs_p99.8"][2] == np.inf


def test_a_start_from_full_shows_a_regime_that_the_run_never_entered():
    def retry_when_swamped(job, network):
        return "a" if network.nodes["a"].jobs > 25 else None

    found = run(Network(**description(0.4, capacity=60, routing=retry_when_swamped)), 10_000, engine="simpy")
    assert not found.trustworthy
    assert "second regime" in found.notes[0]


def test_a_start_from_full_that_drains_costs_no_trust():
    orbit = {"service": {"mean": 3}, "servers": "unlimited", "routing": {"n0": 1}}
    model = in_series(0.4, {"capacity": 2, "routing": {}, "lost_routing": {"n1": 1}}, orbit)
    assert run(model, 20_000, engine="auto").trustworthy


def test_outages_that_overlap_at_nodes_which_stand_in_for_each_other_count():
    replica = {"service": {"mean": 0.1}, **breakdowns(1e4, 10)}
    source = {"to": ["a", "b"], "skip_down": True, "arrivals": {"rate": 0.01}}
    found = run(build({"sources": {"main": source}, "nodes": {"a": replica, "b": replica}}), 10_000, engine="auto")
    batches = found.findings.estimates.batches
    both = list(in_pools(Survey(batches, fluid_nodes(batches)), found.model))
    assert [(each.node, each.stopped) for each in both] == [("a", 1), ("b", 1)]
    assert both[0].frequency.sum() == pytest.approx(2 * 10 / 1e4**2, rel=0.01)


def test_a_silent_source_costs_neither_trust_nor_precision():
    model = description()
    model["nodes"]["spare"] = {"service": {"rate": 1}, **breakdowns(1e9, 1)}
    model["sources"]["silent"] = {"to": "spare", "arrivals": {"rate": 0}}
    found = simulate(build(model), precision=0.05, budget=50_000, workers=1)
    assert (found.trustworthy, found.notes) == (True, ())
    assert found.intervals()["spare", "all", "mean_jobs"] == (0, 0, 0)


def test_a_feature_that_the_tests_do_not_know_is_never_trusted(monkeypatch):
    monkeypatch.setattr(trust.SUPPORT, "features", trust.SUPPORT.features - {Feature.CAPACITY})
    assert "do not know finite capacities" in run(one_node(capacity=5)).notes[0]


@pytest.mark.parametrize(
    ("node", "words"),
    [
        ({"service": stats.pareto(1.9, scale=0.3)}, "service time has an infinite variance"),
        ({"service": stats.pareto(1.4, scale=0.1), "servers": 2}, "moment of order 1.5"),
        ({"failure": {"mean": 100}, "repair": stats.pareto(1.5)}, "repair time has an infinite variance"),
        (
            {"service": {"rate": 10}, "failure": {"rate": 6}, "repair": {"mean": 0.01}, "interrupted": "restart"},
            "restarts",
        ),
    ],
)
def test_an_infinite_mean_is_refused_and_the_other_metrics_are_not(node, words):
    model = Network(**description(**node))
    with pytest.raises(UnstableError, match=f"infinite, because .*{words}"):
        simulate(model, arrivals=1000)
    assert simulate(model, arrivals=1000, metrics="throughput").value("a", "throughput") > 0


@pytest.mark.parametrize(
    "node", [{"capacity": 10}, {"servers": "unlimited"}, {"discipline": "processor-sharing"}, {"servers": 2}]
)
def test_an_infinite_variance_of_service_need_not_make_the_mean_infinite(node):
    model = Network(**description(service=stats.pareto(1.9, scale=0.3), **node))
    assert simulate(model, arrivals=1000).value("a", "mean_jobs") > 0


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_endless_restarts_are_refused(engine):
    node = {"service": {"dist": "lognormal", "mean": 1, "scv": 1}, **breakdowns(100, 1), "interrupted": "restart"}
    with pytest.raises(UnstableError, match="restart"):
        simulate(one_node(0.3, **node), engine=engine)
