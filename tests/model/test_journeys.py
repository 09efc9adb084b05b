"""The keys that say where jobs go, and the errors and warnings that they can earn."""

import warnings

import pytest
from support.models import BREAKDOWNS, description

import queuecheck as qc
from queuecheck.model.files.reading import build
from queuecheck.model.flows.overload import require_stable
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.results.metrics import quantities

QUEUE = {"service": {"rate": 1}}
BLOCKING = {**QUEUE, "capacity": 2, "when_full": "block-after"}


def open_model(rate=0.5, to="a", source=None, **nodes):
    return build({"sources": {"s": {"to": to, "arrivals": {"rate": rate}, **(source or {})}}, "nodes": nodes})


def closed_model(population=3, **nodes):
    return build({"classes": {"c": {"population": population, "reference": "a"}}, "nodes": nodes})


def forked(**left):
    return {
        "a": {"fork": {"left": 2, "right": 1}},
        "left": {**QUEUE, "routing": "j", **left},
        "right": {**QUEUE, "routing": "j"},
        "j": {"join": "a"},
    }


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: closed_model(a={**QUEUE, "routing": {"a": 0.9}}), "nodes.a.routing: .* can leave"),
        (lambda: closed_model(a={**QUEUE, "routing": "b"}, b={**QUEUE, "capacity": 2, "routing": "a"}), "can be lost"),
        (lambda: closed_model(a={**QUEUE, "routing": "a", "patience": {"mean": 1}}), "can be lost"),
        (lambda: closed_model(a={**QUEUE, "routing": "b"}, b={**QUEUE, "routing": "b"}), "back to their reference"),
        (
            lambda: closed_model(5, a={**BLOCKING, "routing": "b"}, b={**BLOCKING, "routing": "a"}),
            "room for 4 of its 5",
        ),
        (lambda: open_model(**forked(routing={"j": 0.5})), "can leave the network here, and so miss its join"),
        (lambda: open_model(**forked(capacity=9)), "can be lost here, and so miss its join"),
        (lambda: open_model(**forked(routing={"j": 0.5, "a": 0.5})), "its own tasks can come back"),
        (lambda: open_model(to=["a", "left"], **forked()), "nodes.j.join: a job that is no task"),
        (lambda: open_model(a={"fork": {"b": 2}}, b=QUEUE), "0 nodes gather its tasks"),
        (lambda: open_model(a={"service": "none", "routing": {"a": 0.5}}), "a → a in no time"),
        (lambda: open_model(a={"service": {"mean": 0}, "routing": {"a": 0.5}}), "in no time"),
        (
            lambda: open_model(
                a={**QUEUE, "capacity": 1, "lost_routing": "b"}, b={**QUEUE, "capacity": 1, "lost_routing": "a"}
            ),
            "in no time",
        ),
        (lambda: open_model(source={"arrivals": "saturated"}, a={**QUEUE, "servers": "unlimited"}), "without end"),
        (lambda: open_model(source={"arrivals": "saturatd"}, a=QUEUE), 'did you mean "saturated"'),
        (lambda: open_model(source={"arrivals": {"mean": 0}}, a=QUEUE), "never lets the clock advance"),
        (lambda: build({**description(), "crews": {"idle": {}}}), "crews.idle: no node uses"),
        (lambda: build(description(crew="mechanic", **BREAKDOWNS)), "'mechanic' is not a crew"),
        (lambda: open_model(a={"service": "none", "capacity": 3}), "nodes.a.capacity: a router"),
        (lambda: open_model(a={**QUEUE, "routing": {"b": 0.7}, "dispatch": "round-robin"}, b=QUEUE), "a list of nodes"),
        (
            lambda: open_model(to=["a", "b"], source={"dispatch": {"shortest_of": 3}}, a=QUEUE, b=QUEUE),
            "3 nodes cannot",
        ),
        (lambda: open_model(a={**QUEUE, "routing": {"a/x": 0.5}}), "'x' is not a class"),
        (lambda: build(description(bulk={"least": 5}, capacity=4)), "holds only 4"),
        (lambda: build(description(bulk={"least": 5, "most": 4})), "below least"),
        (lambda: build(description(initial_jobs=5, capacity=4)), "5 jobs start here"),
        (lambda: build(description(initially_down=1)), "never repaired"),
        (lambda: build(description(servers={"counts": [1, 2], "lengths": [8]})), "2 values for 1 steps"),
        (lambda: build(description(servers={"counts": [1, 2], "starts": [0, 8]})), "period goes with starts"),
        (lambda: build({"nodes": {"a": QUEUE}}), "no job ever comes"),
    ],
)
def test_a_fault_gets_one_clear_error(model, words):
    with pytest.raises(qc.ModelError, match=words) as error:
        model()
    assert "\n" not in str(error.value)


def two_classes(**node):
    sources = {name: {"to": "a", "class": name, "arrivals": {"rate": 0.1}} for name in "xy"}
    return build({"classes": {"x": {}, "y": {"priority": 1}}, "sources": sources, "nodes": {"a": {**QUEUE, **node}}})


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: two_classes(discipline="preemptive", capacity=1), "no waiting room.*push_out"),
        (lambda: build(description(push_out=True, capacity=3)), "push_out has no effect"),
        (lambda: build(description(migrate=False, servers=2)), "migrate has no effect"),
        (lambda: build(description(shift_end="resume")), "shift_end has no effect"),
        (lambda: build(description(patience={"mean": 1}, servers="unlimited")), "patience has no effect"),
        (lambda: build(description(dispatch="random")), "dispatch has no effect"),
        (lambda: build(description(lost_routing="a")), "lost_routing has no effect"),
        (lambda: open_model(to=["a", "b"], source={"skip_down": True}, a=QUEUE, b=QUEUE), "skip_down has no effect"),
        (lambda: build(description(0.1, service={"dist": "normal", "mean": 1, "sd": 0.5})), "mean of 1 to 1.028"),
        (lambda: open_model(a={**BLOCKING, "routing": "b"}, b={**BLOCKING, "routing": {"a": 0.1}}), "can deadlock"),
        (lambda: closed_model(4, a={**BLOCKING, "routing": "b"}, b={**BLOCKING, "routing": "a"}), "can deadlock"),
    ],
)
def test_what_is_seldom_meant_gets_one_warning(model, words):
    with pytest.warns(qc.QueuecheckWarning, match=words) as caught:
        model()
    assert len(caught) == 1


def test_a_closed_loop_with_a_free_place_cannot_deadlock_and_spills_over_at_the_start():
    with warnings.catch_warnings(action="error"):
        model = closed_model(3, a={**BLOCKING, "routing": "b"}, b={**BLOCKING, "routing": "a"})
    assert {stay.at.node: jobs for stay, jobs in model.initial_jobs.items()} == {"a": 2, "b": 1}


def test_a_join_passes_on_one_job_for_all_its_tasks():
    nodes = forked() | {"j": {"join": "a", "routing": {"a": 0.5}}}
    rates = offered_rates(open_model(0.1, **nodes))
    assert list(rates.values()) == pytest.approx([0.2, 0.4, 0.2, 0.2])


def test_the_network_has_rows_for_the_classes_in_which_jobs_enter():
    nodes = {"a": {**QUEUE, "classes": {"new": {"routing": {"a/redo": 0.25}}}}}
    sources = {"s": {"to": "a", "class": "new", "arrivals": {"rate": 0.4}}}
    model = build({"classes": {"new": {}, "redo": {}}, "sources": sources, "nodes": nodes})
    assert offered_rates(model) == pytest.approx({("a", "new"): 0.4, ("a", "redo"): 0.1})
    rows = [row[:2] for row in quantities(model, ["mean_jobs"])]
    assert rows == [("a", "new"), ("a", "redo"), ("a", "all"), ("all", "new"), ("all", "all")]


def test_the_new_metrics_appear_only_where_they_say_something():
    def metrics(**node):
        return {row.metric for row in quantities(build(description(**node)))}

    assert metrics(patience={"mean": 1}) - metrics() == {"wait_probability", "abandon_probability"}


def test_timetables_have_a_common_cycle_and_decimal_steps():
    model = build(
        {
            "sources": {"s": {"to": "a", "arrivals": {"rates": [1, 0, 2], "every": 0.1}}},
            "nodes": {"a": {**QUEUE, "outages": [{"start": 0.05, "end": 0.15, "every": 0.4}]}},
        }
    )
    assert (model.cycle, model.scripted) == (1.2, False)
    assert model.change_times(0.6) == [0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.45, 0.5, 0.55]


@pytest.mark.parametrize(
    ("model", "most"),
    [
        (lambda rate: build(description(rate, bulk={"most": 4})), 4),
        (lambda rate: build(description(rate, servers={"counts": [1, 4], "lengths": [2, 1]}, shift_end="resume")), 2),
        (lambda rate: build(description(rate, outages=[{"start": 0, "end": 1, "every": 4}])), 0.75),
        # Up for a mean of 10, and then for the rest of a service, which is 1.
        (lambda rate: build(description(rate, interrupted="finish", **BREAKDOWNS)), 11 / 13.5),
        # An exponential job of rate 1 that restarts at rate 0.1 needs 1 / 0.9 of work.
        (lambda rate: build(description(rate, interrupted="restart", **BREAKDOWNS)), 0.8 * 0.9),
        (
            lambda rate: open_model(
                rate, ["a", "b"], {"dispatch": "shortest-queue"}, a=QUEUE, b={"service": {"rate": 3}}
            ),
            4,
        ),
        (lambda rate: open_model(rate, **forked()), 0.5),
        (
            lambda rate: open_model(
                source={"arrivals": "saturated"}, a={"service": {"rate": rate}, "routing": "b"}, b=QUEUE
            ),
            1,
        ),
        (lambda rate: open_model(source={"arrivals": {"rates": [0, 2 * rate], "every": 5}}, a=QUEUE), 1),
    ],
)
def test_overload_begins_at_the_capacity(model, most):
    require_stable(model(most * (1 - 1e-7)))
    with pytest.raises(qc.UnstableError, match="is overloaded"):
        require_stable(model(most * (1 + 1e-7)))


@pytest.mark.parametrize(
    ("node", "words"),
    [
        ({"service": {"dist": "pareto", "shape": 1, "minimum": 1}}, "mean service time is infinite"),
        ({"service": {"dist": "pareto", "shape": 0.9, "minimum": 1}, "servers": "unlimited"}, "mean service time"),
        ({**BREAKDOWNS, "repair": {"dist": "pareto", "shape": 0.9, "minimum": 1}}, "mean repair time is infinite"),
        ({**BREAKDOWNS, "service": {"dist": "lognormal", "mean": 1, "scv": 1}, "interrupted": "restart"}, "restart"),
        ({**BREAKDOWNS, "failure": {"mean": 9, "scv": 0}, "interrupted": "restart"}, "restart"),
    ],
)
def test_an_infinite_mean_is_an_overload_at_any_rate(node, words):
    with pytest.raises(qc.UnstableError, match=words):
        require_stable(build(description(1e-6, **node)))
