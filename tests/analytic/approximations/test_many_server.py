"""The many-server approximation: exact where times are exponential, and near a simulation where they are not."""

import pytest
from support.exact_models import quietly_built
from support.models import BREAKDOWNS, description, one_node

from queuecheck.analytic.methods import solve
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import MEANS, SHARES
from queuecheck.sim import simulate


def two_classes(first, second, **node):
    written = description(**node)
    written["classes"] = {"gold": {"priority": 1}, "other": {"priority": 2}}
    rates = {"gold": first, "other": second}
    written["sources"] = {name: {"to": "a", "class": name, "arrivals": {"rate": rates[name]}} for name in rates}
    return quietly_built(written)


def values(model, method, metrics):
    return dict(solve(model, method, metrics=metrics).table.set_index(["node", "class", "metric"]).value)


@pytest.mark.parametrize(
    "model",
    [
        one_node(3, servers=5, **BREAKDOWNS),
        one_node(2, servers=5, repairers=2, fails="busy", capacity=12, **BREAKDOWNS),
        one_node(260, servers=300, patience={"rate": 0.3}),
        two_classes(1, 1, servers=3, discipline="priority"),
        two_classes(1, 2, servers=3, discipline="priority", patience={"rate": 6}),
        two_classes(0.4, 0.5, servers=2, discipline="preemptive", **BREAKDOWNS),
    ],
)
def test_it_is_exact_for_exponential_times(model):
    metrics = [*MEANS, *SHARES[1:]]
    found, wanted = (values(model, method, metrics) for method in ("many-server", "exact"))
    assert {row: found[row] for row in wanted} == pytest.approx(wanted, rel=1e-6, abs=1e-9)


def test_one_server_gives_the_pollaczek_khinchine_formula():
    model = one_node(0.5, service={"dist": "lognormal", "mean": 1, "scv": 3})
    assert solve(model, "many-server").value("a", "mean_wait") == pytest.approx(2)


def test_the_waits_of_erlangs_delay_system_are_exponential():
    found, wanted = (
        values(one_node(18, servers=20), each, ["wait_within_1", "wait_p90"]) for each in ("many-server", "exact")
    )
    assert found == pytest.approx(wanted, rel=1e-7)


def test_a_call_centre_with_breaks_is_answered_by_default():
    breaks = {"failure": {"mean": 6300}, "repair": {"dist": "deterministic", "value": 900}}
    service = {"dist": "lognormal", "mean": 240, "scv": 0.8}
    model = two_classes(0.3 / 12, 0.7 / 12, servers=26, discipline="priority", service=service, **breaks)
    metrics = ["mean_wait", "wait_probability", "wait_within_20"]
    solution = solve(model, metrics=metrics)
    assert solution.method == "many-server"
    assert "approximation" in solution.notes[0]
    intervals = simulate(model, arrivals=400_000, seed=1, metrics=metrics, engine="compiled", workers=1).intervals(
        0.999
    )
    for row, value in values(model, "many-server", metrics).items():
        assert 0.95 * intervals[row][1] < value < 1.05 * intervals[row][2]


def test_hundreds_of_servers_that_fail():
    model = one_node(465, servers=600, **BREAKDOWNS)
    solution = solve(model, "many-server", metrics=["availability", "utilisation", "wait_probability"])
    assert [solution.value("a", "availability"), solution.value("a", "utilisation")] == pytest.approx([0.8, 0.775])
    assert 0.1 < solution.value("a", "wait_probability") < 0.5


def test_patience_that_differs_by_class_is_refused():
    with pytest.raises(UnsupportedError, match="differs by class"):
        solve(
            two_classes(1, 1, servers=3, discipline="priority", classes={"gold": {"patience": {"mean": 1}}}),
            "many-server",
        )
