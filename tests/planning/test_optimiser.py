"""`optimise`, against Erlang's formulas, published optima and exhaustive search."""

import itertools
import json
import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy.optimize import brentq
from support.commands import run
from support.exact_models import quietly_built

import queuecheck as qc
from queuecheck.planning.optimiser import stages

CALLS = """
parameters = { n = 80 }
sources.calls = { to = "agents", arrivals = { rate = 0.31 } }
nodes.agents = { servers = "n", service = { mean = 200 } }
"""
SERVICE_LEVEL = "agents.wait_within_10 >= 0.8"


@pytest.fixture
def calls(tmp_path):
    (file := tmp_path / "calls.toml").write_text(CALLS)
    return file


def model(parameters, rate, **nodes):
    source = {"to": next(iter(nodes)), "arrivals": rate if isinstance(rate, dict | str) else {"rate": rate}}
    return quietly_built({"parameters": parameters, "sources": {"s": source}, "nodes": nodes})


def test_seventy_agents_as_erlang_c_says(calls, tmp_path):
    options = ["--choose", "n=50:90", "--require", SERVICE_LEVEL, "--minimise", "n", "--precision", "0.02"]
    finished = run("optimise", str(calls), *options, "--format", "json", "--plot", str(tmp_path / "n.png"))
    found = json.loads(finished.out)
    assert (found["best"], found["method"], found["search"]) == ({"n": 70}, "exact", "exhaustive")
    assert {row["n"] for row in found["rows"] if row["method"] == "simulation"} == {69, 70, 71}
    assert (tmp_path / "n.png").stat().st_size


def test_a_long_range_is_searched_in_few_steps(calls):
    found = qc.optimise(qc.load(calls), {"n": "1:5000"}, SERVICE_LEVEL, minimise="n", simulate=False)
    assert (found.best, found.verdict) == ({"n": 70}, "exact")
    assert found.designs < 40


@pytest.mark.parametrize(("rate", "servers"), [(7, 11), (8, 12), (8.5, 13)])
def test_the_cheapest_pool_of_unreliable_servers(rate, servers):
    up = {"dist": "hyperexponential", "probabilities": [0.7246, 0.2754], "rates": [0.1663, 0.0091]}
    pool = model({"n": 10}, rate, pool={"servers": "n", "service": {"rate": 1}, "failure": up, "repair": {"rate": 25}})
    with ThreadPoolExecutor(2) as executor:
        found = qc.optimise(pool, {"n": (8, 14)}, minimise="4 * all.mean_jobs + n", simulate=False, executor=executor)
    assert found.best == {"n": servers}


def line(total):
    nodes = {
        f"m{index}": {
            "service": {"rate": rate},
            "routing": f"m{index + 1}",
            "capacity": f"b{index}",
            "when_full": "block-after",
        }
        for index, rate in enumerate([1.1, 1, 0.8, 1.3, 1])
    }
    del nodes["m0"]["capacity"], nodes["m0"]["when_full"], nodes["m4"]["routing"]
    return model({f"b{index}": total for index in range(1, 5)}, "saturated", **nodes)


@pytest.mark.parametrize("total", [6, pytest.param(10, marks=pytest.mark.slow)])
def test_the_buffers_of_a_line_against_exhaustive_search(total, monkeypatch):
    monkeypatch.setattr(stages, "_MOST_EXHAUSTED", 0)
    names, machines = ["b1", "b2", "b3", "b4"], line(total)
    every = [
        dict(zip(names, sizes, strict=True))
        for sizes in itertools.product(range(1, total), repeat=4)
        if sum(sizes) == total
    ]
    best = max(
        every,
        key=lambda sizes: qc.solve(machines.with_settings(sizes), "exact", metrics="throughput").value(
            "all", "throughput"
        ),
    )
    found = qc.optimise(
        machines,
        dict.fromkeys(names, (1, total - 3)),
        f"b1 + b2 + b3 + b4 == {total}",
        maximise="all.throughput",
        simulate=False,
    )
    assert (found.best, found.search, found.method) == (best, "local", "exact")


def test_continuous_choices_under_an_equality_follow_kleinrocks_square_roots():
    tandem = model(
        {"x": 2, "y": 2}, 1, a={"service": {"rate": "x"}, "routing": {"b": 0.25}}, b={"service": {"rate": "y"}}
    )
    found = qc.optimise(
        tandem, {"x": "0.5:6.0", "y": (0.1, 3.0)}, "x + y == 4.25", minimise="all.mean_response", simulate=False
    )
    assert found.best == pytest.approx({"x": 3, "y": 1.25}, rel=1e-4)


def test_a_whole_choice_beside_a_continuous_one():
    def least_rate(servers):
        def queue(rate):
            return qc.solve(pool.with_settings(n=servers, mu=rate), metrics="mean_queue").value("a", "mean_queue")

        return brentq(lambda rate: queue(rate) - 1 / 3, 1.01 / servers, 5, xtol=1e-8)

    pool = model({"n": 1, "mu": 2}, 1, a={"servers": "n", "service": {"rate": "mu"}})
    found = qc.optimise(
        pool, {"n": (1, 6), "mu": (0.1, 5.0)}, "a.mean_queue <= 1 / 3", minimise="n * (mu + 0.1)", simulate=False
    )
    rates = {servers: least_rate(servers) for servers in range(1, 7)}
    servers = min(rates, key=lambda count: count * (rates[count] + 0.1))
    assert found.best == {"n": servers, "mu": pytest.approx(rates[servers], rel=1e-5)}


def test_when_nothing_is_feasible_the_closest_is_named(calls):
    arguments = ["--choose", "n=50:66", "--require", SERVICE_LEVEL, "--minimise", "n", "--no-simulate", "--strict"]
    finished = run("optimise", str(calls), *arguments)
    assert finished.status == 1
    assert "Closest: n = 66" in " ".join(finished.out.split())


def test_simulation_overrules_a_method_that_errs():
    """The reduced work rate misses the queues that outages build, so it settles for too slow a server."""
    failing = model({"mu": 2}, 1, a={"service": {"rate": "mu"}, "failure": {"mean": 40}, "repair": {"mean": 4}})
    request = {"choose": {"mu": [1.5, 2, 2.5, 3, 4, 6]}, "require": "a.mean_jobs <= 1.4", "minimise": "mu"}
    found = qc.optimise(failing, method="reduced-work-rate", precision=0.03, workers=1, **request)
    assert found.best == qc.optimise(failing, simulate=False, **request).best == {"mu": 3}
    assert (found.method, found.verdict) == ("simulation", "confirmed")
    assert "chose mu = 2, but simulation disagreed" in found.notes[0]


def test_a_model_that_no_method_takes_is_searched_by_simulation():
    pool = model({"n": 1}, 2.5, a={"servers": "n", "service": lambda generator: generator.exponential()})
    found = qc.optimise(pool, {"n": (3, 6)}, "a.mean_wait < 0.1", minimise="n", arrivals=8_000, workers=1)
    assert (found.best, found.method) == ({"n": 5}, "simulation")


def test_names_with_hyphens_paths_and_decimals_in_metrics():
    desk = model({}, 1, **{"front-desk": {"service": {"rate": 2}}})
    required = ["front-desk.response_p99.9 <= 2", '0 < "front-desk".all.mean_jobs < 9']
    found = qc.optimise(
        desk, {(key := "nodes.front-desk.service.rate"): (1.0, 9.0)}, required, minimise=key, simulate=False
    )
    assert found.best == {key: pytest.approx(1 + math.log(1000) / 2, rel=1e-6)}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"require": "agents.wait_withn_10 >= 0.8"}, "is not a metric; did you mean"),
        ({"require": "agent.mean_wait < 1"}, "did you mean 'agents'"),
        ({"require": "mean_wait < 1"}, "write all.mean_wait"),
        ({"require": "all.wait_p90 < 1"}, "it exists as agents.wait_p90"),
        ({"require": "agents.mean_wait"}, "is not a requirement"),
        ({"require": "agents.mean_wait + < 3"}, "'agents.mean_wait \\+' is neither"),
        ({"require": "n > 100"}, "no values in the ranges"),
        ({"choose": {"n": "10:60"}}, "has a steady state.*At n = 60, nodes.agents is overloaded"),
        ({"choose": {"n": "90:50"}}, "a lower end and then a higher"),
        ({"choose": {"m": "1:5"}}, "not a parameter"),
        ({"maximise": "n"}, "give one objective"),
        ({"simulate": False, "seed": 2}, "seed has no effect"),
        ({"method": "mmpp"}, "mmpp does not apply"),
    ],
)
def test_bad_input_gets_one_clear_error(calls, changes, words):
    with pytest.raises(qc.QueuecheckError, match=words):
        qc.optimise(qc.load(calls), **{"choose": {"n": "50:90"}, "minimise": "n"} | changes)
