import json
from dataclasses import replace

import pytest
from support.commands import refusal, run
from support.reference import DATA

import queuecheck as qc
from queuecheck.planning.overlay.checker import checked_costs
from queuecheck.planning.overlay.design import Line

LEAST = [("ring5", {}, 858), ("bursty6", {}, 1738.5), ("bursty6", {"allocation": "peak"}, 1851.5)]


def triangle(**settings):
    """Two users who talk, at the ends of a short span and of a detour through C."""
    spans = {"AB": ("A", "B", 10), "AC": ("A", "C", 20), "CB": ("C", "B", 20)}
    model = qc.Overlay(
        switches={"cost": 5},
        lines={"line": {"rate": 100, "fixed_cost": 1}},
        sites={name: {} for name in "ABC"},
        spans={name: {"between": ends, "length": length} for name, (*ends, length) in spans.items()},
        users={name: {"site": name[0].upper(), "line": "line"} for name in ("a1", "a2", "b1", "b2")},
        demands={f"d{n}": {"between": [f"a{n}", f"b{n}"], "rate": 30} for n in (1, 2)},
    )
    return model.with_settings(settings)


@pytest.mark.parametrize(("name", "settings", "least"), LEAST)
def test_exact_finds_the_least_cost_and_add_mentor_comes_near(name, settings, least):
    model = qc.load(DATA / f"{name}.toml", settings)
    exact, heuristic = qc.plan(model, "exact"), qc.plan(model, "add-mentor")
    assert (exact.cost, exact.gap) == (pytest.approx(least), 0)
    assert heuristic.bound <= least <= heuristic.cost + 1e-9 <= 1.1 * least


def test_effective_bandwidths():
    rates = qc.load(DATA / "bursty6.toml").rates
    assert (rates["a-b"], rates["a-e"]) == pytest.approx((33.508609, 108.010558), abs=1e-6)


@pytest.mark.parametrize("method", ["exact", "add-mentor"])
@pytest.mark.parametrize(
    ("settings", "cost"),
    [
        ({}, 2 * 5 + 4 + 11),  # a switch at each end, and one line between them
        ({"switches.cost": 50}, 50 + 4 + 20),  # one switch, and two long lines from users
        ({"spans.AB.capacity": 0}, 2 * 5 + 4 + 41),  # the link goes round
        ({"switches.cost": 50, "spans.AB.capacity": 100}, 50 + 4 + 10 + 40),  # only one of the two goes straight
        ({"switches.cost": 50, "switches.capacity": 300}, 2 * 50 + 4 + 11),  # one switch is too small
        ({"demands.d1.rate": 0, "demands.d2.rate": 0}, 2 * 5 + 4),
    ],
)
def test_plans_worked_out_by_hand(method, settings, cost):
    assert qc.plan(triangle(**settings), method).cost == pytest.approx(cost)


def test_a_limit_on_the_search_leaves_a_gap():
    found = qc.plan(qc.load(DATA / "ring5.toml"), max_nodes=1)
    assert found.bound <= 858 <= found.cost + 1e-9
    assert found.gap == pytest.approx(1 - found.bound / found.cost)
    assert bool(found.notes) == (found.gap > 0)


def test_with_two_levels_regions_meet_only_at_their_transit_switches():
    found = qc.plan(qc.load(DATA / "ring5.toml"), levels=2)
    transit = dict(zip(found.switches["switch"], found.switches["transit"], strict=True))
    for ends in zip(found.links["from"], found.links["to"], strict=True):
        assert transit[ends[0]] == transit[ends[1]] or all(transit[end] == end for end in ends)
    assert found.cost >= 858


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        ({"cost": 24}, {}, "it costs 25"),
        ({"switches": ("A",), "cost": 20}, {}, "no line of its type from its site to a switch"),
        ({"trunks": (), "cost": 14}, {}, "link .* is overloaded by 60"),
        ({"trunks": (Line(("A", "B"), "line", ("AC",)),)}, {}, "do not lead from A to B"),
        ({"routes": {"d1": ("A",), "d2": ("A", "B")}}, {}, "demand d1 does not join"),
        ({"transit_of": {"A": "A", "B": "C"}}, {}, "joins two regions"),
        ({}, {"switches.capacity": 250}, "switch at A is overloaded by 50"),
        ({}, {"spans.AB.capacity": 99}, "span AB is overloaded by 1"),
        ({}, {"sites.A.candidate": False}, "where none may"),
    ],
)
def test_the_checker_catches_each_broken_rule(change, settings, words):
    design = qc.plan(triangle()).design
    with pytest.raises(qc.AccuracyError, match=words):
        checked_costs(triangle(**settings), replace(design, **change))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"spans.AB.capacity": 0, "spans.AC.capacity": 70},
            "spans are too small. Raise spans.AC.capacity from 70 to 100",
        ),
        ({"switches.capacity": 150}, "switches are too small. Raise switches.capacity from 150 to 200"),
        ({"users.a1.site": "Z"}, "users.a1.site: 'Z' is not a site"),
        ({"sites.D": {}}, r"sites.D: no path of spans leads"),
        ({"demands.d1.rate": 101}, "users.a1: its demands need 101"),
        ({"demands.d1.traffic": "video"}, "rate and traffic are given together"),
    ],
)
def test_what_cannot_be_planned_says_why(settings, words):
    with pytest.raises(qc.ModelError, match=words):
        qc.plan(triangle(**settings))


def test_a_links_queue_carries_its_connections_at_their_bandwidth():
    model = qc.load("example:overlay")
    (queue,) = qc.plan(model).queues().values()
    bandwidth, packet = queue.parameters["bandwidth"], queue.parameters["packet"]
    assert bandwidth == pytest.approx(14 * model.bandwidth("video"))
    assert queue.sources["connections"].job_rate() * packet == pytest.approx(14 * 2)
    assert queue.stations["link"].capacity == int(0.02 * bandwidth / packet)
    tight = queue.with_settings(bandwidth=14 * 2.1)
    losses = [qc.solve(each, metrics="loss_probability").value("link", "loss_probability") for each in (queue, tight)]
    assert losses[0] < 1e-3 < losses[1]


def test_the_command_writes_tables_a_drawing_and_queues(tmp_path):
    done = run("plan", "example:overlay", "--format", "json", "--plot", tmp_path / "plan.png", "--queues", tmp_path)
    document = json.loads(done.out)
    assert [row["value"] for row in document["rows"] if (row["node"], row["metric"]) == ("all", "cost")] == [600]
    assert {row["user"] for row in document["users"]} == set(qc.load("example:overlay").users)
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    assert [qc.load(file).kind for file in tmp_path.glob("*.toml")] == ["network"]
    assert "plan it" in refusal(run("solve", "example:overlay"))
    assert 'kind = "overlay"' in refusal(run("plan", "example:mm1"))
