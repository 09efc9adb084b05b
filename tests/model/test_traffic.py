import pytest
from support.models import BREAKDOWNS, in_series, one_node

import queuecheck as qc
from queuecheck.model.flows.overload import require_stable
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import quantities


def test_feedback_multiplies_the_flow():
    # Half of what leaves c returns to a, so a and c carry twice the load, and b has 0.4 of that.
    rates = offered_rates(qc.load("example:loop3", load=1))
    assert rates == pytest.approx({("a", "all"): 2, ("b", "all"): 0.8, ("c", "all"): 2}, rel=1e-12)


def test_a_large_network_takes_the_sparse_path():
    assert list(offered_rates(in_series(0.5, *[{}] * 300)).values()) == pytest.approx([0.5] * 300, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "most"),
    [
        (lambda rate: one_node(rate, **BREAKDOWNS), 0.8),
        (lambda rate: one_node(rate, servers=3, routing={"a": 0.5}), 1.5),
        (lambda rate: one_node(rate, service_batch={1: 0.5, 3: 0.5}), 2),
        (lambda rate: one_node(rate, servers=2, global_failure={"mean": 3}, global_repair={"mean": 1}), 1.5),
        # Two machines and one repairer, all rates 1: 2, 1 and 0 are up for 1/5, 2/5 and 2/5 of the time.
        (lambda rate: one_node(rate, servers=2, repairers=1, failure={"rate": 1}, repair={"rate": 1}), 0.8),
        (lambda rate: qc.load("example:multiprocessor", load=rate), 20 / 3),
        (lambda rate: in_series(rate, {"servers": 9}, {"capacity": 2, "when_full": "block-after"}), 1),
    ],
)
def test_overload_begins_at_the_capacity(model, most):
    require_stable(model(most * (1 - 1e-7)))
    with pytest.raises(qc.UnstableError, match=r"nodes\.\w+ is overloaded"):
        require_stable(model(most))


@pytest.mark.parametrize(
    "model",
    [
        lambda: one_node(5, capacity=10),
        lambda: one_node(5, servers="unlimited"),
        lambda: one_node(0.9, interrupted="lost", **BREAKDOWNS),
        lambda: in_series(5, {"capacity": 3}, {"service": {"rate": 1.1}}),
        lambda: one_node().with_settings({"sources.main.arrivals": {"rate_by_jobs": [9, 9, 0.5]}}),
        lambda: one_node().with_settings({"sources.main.arrivals": {"rate_by_jobs": [9, 0, 9]}}),
        lambda: one_node(service={"mean": 1, "scv": 0}).with_settings({"sources.main.arrivals": {"mean": 1, "scv": 0}}),
    ],
)
def test_what_sheds_its_load_is_not_refused(model):
    assert require_stable(model()) is None


def test_the_last_rate_by_jobs_decides():
    with pytest.raises(qc.UnstableError):
        require_stable(one_node().with_settings({"sources.main.arrivals": {"rate_by_jobs": [0.1, 1.5]}}))


LOSSES, WAITING = {"loss_probability", "batch_loss_probability"}, {"mean_queue", "mean_wait"}


@pytest.mark.parametrize(
    ("model", "node", "zeros"),
    [
        (lambda: one_node(), "a", {*LOSSES, "blocked"}),
        (lambda: one_node(servers=2, capacity=2), "a", {*WAITING, "blocked"}),
        (lambda: one_node(servers=2, capacity=2, **BREAKDOWNS), "all", {"blocked"}),
        (lambda: one_node(discipline="processor-sharing"), "a", {*LOSSES, *WAITING, "blocked"}),
        (lambda: one_node(interrupted="lost", **BREAKDOWNS), "a", {"batch_loss_probability", "blocked"}),
        (lambda: one_node(0), "a", {"mean_jobs", "mean_queue", "throughput", "utilisation", "blocked"}),
        (lambda: qc.load("example:blocking"), "first", LOSSES),
        (lambda: qc.load("example:blocking"), "second", {*LOSSES, "blocked"}),
    ],
)
def test_structural_zeros(model, node, zeros):
    model = model()
    assert {row.metric for row in structural_zeros(model, quantities(model)) if row.node == node} == zeros
