"""The line decomposition against chains, the fluid model and simulation."""

import math

import pytest

import queuecheck as qc
from queuecheck.model.results.metrics import MEANS
from queuecheck.validation.experiments.random_networks import random_network, read_ranges

BUSY = {"failure": {"rate": 0.02}, "repair": {"rate": 0.15}, "fails": "busy"}


def line(*machines, arrivals="saturated", when_full="block-after"):
    nodes = {f"m{number}": dict(machine) for number, machine in enumerate(machines)}
    for number, node in enumerate(nodes.values()):
        node |= {"routing": {f"m{number + 1}": 1}} if number + 1 < len(nodes) else {}
        node |= {"when_full": when_full} if number and "capacity" in node else {}
    return qc.Network(sources={"stock": {"to": "m0", "arrivals": arrivals}}, nodes=nodes)


def machine(rate, scv=1, **keys):
    return {"service": {"mean": 1 / rate, "scv": scv}, **keys}


def rows(model, method="line-decomposition"):
    return qc.solve(model, method, metrics=[*MEANS, "starved"]).table.set_index(["node", "metric"])["value"].to_dict()


def throughput(model):
    return rows(model)["all", "throughput"]


@pytest.mark.parametrize("when_full", ["block-after", "block-before"])
@pytest.mark.parametrize("capacity", [1, 2, 7])
def test_two_exponential_machines_are_a_birth_and_death_chain(when_full, capacity):
    found = rows(line(machine(1), machine(1.25, capacity=capacity), when_full=when_full))
    weights = [0.8**level for level in range(capacity + 1 + (when_full == "block-after"))]
    shares = [weight / sum(weights) for weight in weights]
    assert found["all", "throughput"] == pytest.approx(1 - shares[-1])
    assert found["m0", "blocked"] == pytest.approx(shares[-1])
    assert found["m1", "starved"] == pytest.approx(shares[0])
    assert found["m1", "mean_jobs"] == pytest.approx(sum(min(n, capacity) * share for n, share in enumerate(shares)))


@pytest.mark.parametrize(("phases", "longer"), [(2, 1.375), (4, 1 + 35 / 128), (100, 1.05635)])
def test_two_erlang_machines_with_no_buffer_wait_for_the_slower(phases, longer):
    found = throughput(line(machine(1, 1 / phases), machine(1, 1 / phases, capacity=1)))
    assert found == pytest.approx(1 / longer, rel=0.005)


def test_two_constant_machines_follow_the_fluid_model():
    """With equal speeds and breakdowns, the level is uniform between an atom at each end."""
    fail, repair, room = 0.02, 0.15, 10
    constant = {"service": {"dist": "deterministic", "value": 1}, **BUSY}
    odds, held = fail / repair, room * (fail + repair) / 2
    expected = (1 + held) / (1 + 2 * odds + held * (1 + odds))
    assert throughput(line(constant, constant | {"capacity": room + 1})) == pytest.approx(expected, rel=0.003)


def test_eight_machines_with_no_buffers_are_close_to_their_chain():
    assert throughput(line(machine(1), *[machine(1, capacity=1)] * 7)) == pytest.approx(0.44307, rel=0.02)


def test_three_unreliable_machines_are_close_to_their_chain():
    found = rows(line(machine(1, **BUSY), machine(1.1, capacity=6, **BUSY), machine(0.95, capacity=9, **BUSY)))
    assert found["all", "throughput"] == pytest.approx(0.694989, rel=0.01)
    assert found["m1", "mean_jobs"] == pytest.approx(3.57101, rel=0.03)
    assert found["m1", "blocked"] == pytest.approx(0.128006, abs=0.01)
    assert found["m2", "starved"] == pytest.approx(0.170891, abs=0.01)


@pytest.mark.parametrize("first", [{}, {"capacity": 4}])
@pytest.mark.parametrize("fails", ["busy", "always"])
def test_a_line_that_is_fed_is_close_to_its_chain(first, fails):
    breaks = BUSY | {"fails": fails}
    machines = machine(1, **first, **breaks), machine(1.1, capacity=4, **breaks), machine(1, 0.5, capacity=3)
    model = line(*machines, arrivals={"rate": 0.5})
    found, exact = rows(model), qc.solve(model, "exact", metrics=MEANS)
    assert found["all", "throughput"] == pytest.approx(exact.value("all", "throughput"), rel=0.015)
    assert found["all", "mean_jobs"] == pytest.approx(exact.value("all", "mean_jobs"), rel=0.12)
    assert found["m0", "loss_probability"] == pytest.approx(exact.value("m0", "loss_probability"), abs=0.015)
    assert found["m1", "availability"] == pytest.approx(exact.value("m1", "availability"), abs=0.002)


def test_a_line_read_backwards_has_the_same_throughput():
    machines, capacities = [machine(1 + n / 20, 0.05 * n * n, **BUSY) for n in range(1, 5)], [3, 12, 5]

    def joined(machines, capacities):
        return line(machines[0], *(m | {"capacity": c} for m, c in zip(machines[1:], capacities, strict=True)))

    forwards = throughput(joined(machines, capacities))
    assert throughput(joined(machines[::-1], capacities[::-1])) == pytest.approx(forwards, rel=2e-3)


def test_an_unlimited_buffer_lets_all_through_that_comes():
    start = machine(1, **BUSY), machine(1, 0.1, capacity=3)
    assert throughput(line(*start, machine(2), machine(2, capacity=2))) == pytest.approx(throughput(line(*start)), 1e-2)


def test_a_vast_buffer_passes_what_the_slower_side_can_though_the_faster_fails_while_blocked():
    often_down = machine(1, failure={"mean": 100}, repair={"mean": 150})
    found = throughput(
        line(machine(2), often_down | {"capacity": 5}, machine(0.1, capacity=10**5), machine(9, capacity=9))
    )
    assert found == pytest.approx(0.1, rel=1e-3)


def test_a_line_that_blocking_overloads_is_refused_with_what_it_can_pass():
    model = line(machine(1), machine(1, capacity=1), arrivals={"rate": 0.7})
    with pytest.raises((qc.UnsupportedError, qc.UnstableError), match=r"at most 0\.66[67]"):
        qc.solve(model, "line-decomposition")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: line(machine(1), machine(1, capacity=3), when_full="lose"), "loss only at the first node"),
        (lambda: line(machine(1), machine(1, capacity=3, routing={"m1": 0.1})), "only nodes in series"),
        (lambda: line(machine(1), machine(1), arrivals={"rate": 0.5}), "has neither"),
    ],
)
def test_what_is_not_a_line_with_blocking_is_refused(model, words):
    with pytest.raises(qc.UnsupportedError, match=words):
        qc.solve(model(), "line-decomposition")


def test_solve_takes_it_for_a_line_beyond_exact():
    machines = [machine(1, 0.01, **BUSY), *[machine(1, 0.01, capacity=10, **BUSY)] * 5]
    found = qc.solve(line(*machines))
    assert found.method == "line-decomposition"
    assert 1 / (1 + 6 * 0.02 / 0.15) < found.value("all", "throughput") < 1 / (1 + 0.02 / 0.15)
    assert math.isclose(found.value("m5", "blocked"), 0)


def test_a_line_whose_sweeps_could_swing_for_ever_converges():
    model = random_network(10, 16, read_ranges(None), 2, "production-line").model
    found = qc.solve(model, "line-decomposition", metrics="throughput")
    run = qc.simulate(model, arrivals=200_000, metrics="throughput", engine="compiled", workers=1)
    assert found.iterations < 50
    assert found.value("n10", "throughput") == pytest.approx(run.value("n10", "throughput"), rel=0.05)
