"""A user's own SimPy processes: step by step, against models that say the same, and when they go wrong."""

import math

import numpy as np
import pytest
import simpy
from support.engines import Run, constant, down, ends, open_replication, quietly, scripted
from support.models import one_node

import queuecheck as qc


def run(model, *processes, until=math.inf):
    return Run("simpy", model, until, processes=processes)


def script(*steps):
    """A process that calls each action with the node `a` at its instant."""

    def process(env, network):
        for instant, action in steps:
            yield env.timeout(instant - env.now)
            action(network.nodes["a"])

    return process


def cycle(env, network):
    while True:
        yield env.timeout(10)
        network.nodes["a"].fail()
        yield env.timeout(2.5)
        network.nodes["a"].repair()


@pytest.mark.parametrize("policy", ["resume", "restart", "lost"])
@pytest.mark.parametrize("arrivals", [{"rate": 0.5}, constant(1.25)])
def test_a_process_gives_the_path_of_the_model_with_those_breakdowns(arrivals, policy):
    def model(**node):
        service = constant(1.25) if "value" in arrivals else {"rate": 1}
        nodes = {"a": {"service": service, "interrupted": policy, "capacity": 9, **node}}
        return quietly({"sources": {"main": {"to": "a", "arrivals": arrivals}}, "nodes": nodes})

    steered = run(model(), cycle, until=500)
    declared = run(model(failure=constant(10), repair=constant(2.5)), until=500)
    for column in steered.visits.dtype.names:
        np.testing.assert_allclose(steered.visits[column], declared.visits[column], rtol=0, atol=1e-6)
    assert (steered.node_total("operative"), steered.node_total("outages")) == (400, 40)


def test_simulate_agrees_with_the_model_that_has_those_breakdowns():
    options = {"arrivals": 20_000, "workers": 1, "metrics": ["mean_jobs", "availability"]}
    steered = qc.simulate(one_node(), processes=[cycle], **options).table.set_index(["node", "metric"])
    model = one_node(failure=constant(10), repair=constant(2.5))
    declared = qc.simulate(model, engine="simpy", seed=7, **options).table.set_index(["node", "metric"])
    ours, theirs = steered.loc["a", "mean_jobs"], declared.loc["a", "mean_jobs"]
    assert abs(ours["value"] - theirs["value"]) < math.hypot(*(row["high"] - row["low"] for row in (ours, theirs)))
    assert steered.loc["a", "availability"]["value"] == pytest.approx(0.8, abs=1e-3)


def test_named_servers_fail_and_are_repaired():
    steps = (1, lambda node: node.fail(2, 3)), (2, lambda node: node.repair(3)), (4, lambda node: node.repair())
    result = run(scripted({"job": ([0, 0, 0], 5)}, a={"servers": 3}), script(*steps))
    assert (result.left(), result.operative_at(0.5, 1.5, 3, 4.5)) == ([5, 6, 8], [3, 1, 2, 3])


def test_a_repair_ends_a_random_failure_and_renews_the_up_time():
    """The up time of 4 starts again at 3, so the server fails at 7; the repair at 8 cuts short the one of 100."""
    model = scripted({"job": ([20], 1)}, a={"failure": constant(4), "repair": constant(100)})
    result = run(model, script((3, lambda node: node.repair()), (8, lambda node: node.repair())), until=14)
    assert result.operative_at(5, 7.5, 11, 12.5) == [1, 0, 1, 0]


def test_a_failure_and_a_repair_in_one_step_interrupt_the_job():
    model = scripted({"job": ([0], 4)}, a={"interrupted": "restart"})
    assert run(model, script((3, lambda node: (node.fail(), node.repair())))).left() == [7]


@pytest.mark.parametrize(
    ("node", "left"), [({}, 3), ({"servers": "unlimited"}, 3), ({"discipline": "processor-sharing"}, 3)]
)
def test_a_change_of_speed_keeps_the_work_done(node, left):
    assert run(scripted({"job": ([0], 6)}, a=node), script((2, lambda node: node.set_speed(4)))).left() == [left]


def test_a_job_moves_to_a_server_that_is_made_faster():
    assert run(
        scripted({"job": ([0], 6)}, a={"servers": 2}), script((2, lambda node: node.set_speed(2, 2)))
    ).left() == [4]


def test_servers_beyond_the_models_are_like_its_last():
    node = {"servers": [{"speed": 1}, {"speed": 2}]}
    result = run(scripted({"job": ([0, 0, 0], 8)}, a=node), script((1, lambda node: node.set_servers(3))))
    assert (result.left(), result.node_total("on_duty")) == ([4, 4.5, 6.5], 2 + 3 * 5.5)


@pytest.mark.parametrize(
    ("shift_end", "left", "on_duty"), [("finish", [4, 4, 8], 12), ("resume", [4, 7, 11], 12), ("lost", [1, 4, 8], 9)]
)
def test_a_server_goes_off_duty(shift_end, left, on_duty):
    result = run(
        scripted({"job": ([0, 0, 0], 4)}, a={"servers": 2}), script((1, lambda n: n.set_servers(1, shift_end)))
    )
    assert (result.left(), result.node_total("on_duty")) == (left, on_duty)


def test_a_server_added_during_a_failure_of_all_is_down_too():
    steps = (1, lambda node: node.fail()), (2, lambda node: node.set_servers(2)), (5, lambda node: node.repair())
    assert run(scripted({"job": ([3], 1)}, a={}), script(*steps)).left() == [6]


def test_a_server_added_during_an_outage_of_all_is_down_too():
    model = scripted({"job": ([3, 11], 1)}, a={"outages": [down(1, 5) | {"every": 10}]})
    assert run(model, script((2, lambda node: node.set_servers(2)))).left() == [6, 16]


def listen(event, heard, view=lambda job: job.number):
    def process(env, network):
        while True:
            value = yield getattr(network.nodes["a"], event)()
            heard.append((env.now, view(value)))

    return process


def test_a_waiting_process_misses_no_job_of_a_batch():
    source = {"to": "a", "arrivals": {"times": [1]}, "batch": 4}
    model = quietly(
        {"sources": {"main": source}, "nodes": {"a": {"service": constant(2), "servers": 3, "capacity": 3}}}
    )
    heard = {"arrival": [], "departure": [], "loss": []}
    run(model, *(listen(event, times) for event, times in heard.items()), until=9)
    assert heard == {"arrival": [(1, 0), (1, 1), (1, 2)], "departure": [(3, 0), (3, 1), (3, 2)], "loss": [(1, 3)]}


def test_a_scripted_run_ends_only_when_the_processes_have_seen_its_last_job():
    def send_again(_, network):
        yield network.nodes["a"].departure()
        network.send("a")

    heard = []
    assert run(scripted({"job": ([0], 2)}, a={}), send_again, listen("departure", heard)).clock == 4
    assert heard == [(2, 0), (4, 1)]


def test_failures_and_recoveries_name_their_servers():
    failures, recoveries = [], []
    model = scripted({"job": ([9], 1)}, a={"servers": 3, "outages": [down(1, 2.5, 2, 3)]})
    run(model, listen("failure", failures, tuple), listen("recovery", recoveries, tuple))
    assert (failures, recoveries) == ([(1, (2, 3))], [(2.5, (2, 3))])


def test_a_process_sees_the_settled_node_after_completions_and_before_arrivals():
    seen = []
    look = script(*((instant, lambda node: seen.append((node.jobs, node.queue, node.operative))) for instant in (1, 2)))
    run(scripted({"job": ([0, 0, 0, 2], 2)}, a={}), look)
    assert seen == [(3, 2, 1), (2, 1, 1)]


def test_simpys_own_tools_work_in_the_models_unit_of_time():
    times = []

    def user(env, tool):
        with tool.request() as turn:
            yield turn
            yield env.timeout(0.1) | env.timeout(math.inf)
            times.append(env.now)

    def process(env, _):
        tool = simpy.Resource(env)
        yield env.all_of([env.process(user(env, tool)) for _ in range(3)])

    run(one_node(), process, until=1)
    assert times == [0.1, 0.2, 0.3]


def test_a_job_that_is_sent_in_carries_its_data():
    heard, admitted = [], []

    def send(env, network):
        yield env.timeout(1)
        admitted.append(network.send("a", count=3, data={"colour": "red"}))

    result = run(
        scripted({"job": ([0], 2)}, a={"capacity": 3}), send, listen("departure", heard, lambda job: job.data), until=9
    )
    assert (admitted, result.total("outside_jobs"), result.total("outside_refused")) == ([2], 4, 1)
    assert heard == [(2, {}), (4, {"colour": "red"}), (6, {"colour": "red"})]
    assert heard[1][1] is not heard[2][1]


def test_each_process_has_a_stream_of_its_own_and_leaves_the_others_alone():
    def draws(seed, number, copies):
        drawn = []

        def process(env, network):
            drawn.append(network.random.random())
            yield env.timeout(1)

        record = open_replication("simpy", one_node(), seed, number, processes=[process] * copies).run(
            ends(9), "arrivals"
        )
        return drawn, record.clock[0]

    (first, second), clock = draws(1, 0, 2)
    assert draws(1, 0, 1) == ([first], clock)
    assert len({first, second, *draws(2, 0, 1)[0], *draws(1, 1, 1)[0]}) == 4
    assert draws(1, 0, 0)[1] == clock


def test_quantities_are_summed_by_segment():
    def process(env, network):
        yield env.timeout(3)
        network.track("level", 2)
        for value in (1, 4):
            network.record("observed", value)
            network.count("counted", value)
            yield env.timeout(2)

    replication = open_replication("simpy", one_node(), processes=[process])
    first, second = replication.run(ends(2, 4), "time").recorded, replication.run(ends(9), "time").recorded
    assert {name: each.totals.tolist() for name, each in first.items()} == {
        "level": [0, 2],
        "observed": [0, 1],
        "counted": [0, 1],
    }
    assert {name: each.totals.tolist() for name, each in second.items()} == {
        "level": [10],
        "observed": [4],
        "counted": [4],
    }
    assert (first["observed"].counts.tolist(), first["level"].counts, first["counted"].counts) == ([0, 1], None, None)


@pytest.mark.parametrize(
    ("action", "complaint"),
    [
        (lambda _: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda network: network.nodes["b"], "'b' is not a node"),
        (lambda network: network.nodes["a"].fail(2), "the server at node 'a' is 2; give a whole number from 1 to 1"),
        (lambda network: network.nodes["a"].set_servers(1.5), "the count of servers is 1.5"),
        (lambda network: network.nodes["a"].set_servers(1, "go"), "shift_end is 'go'"),
        (lambda network: network.nodes["a"].set_speed(0), "the speed is 0"),
        (lambda network: network.nodes["a"].jobs_of("x"), "no class 'x' comes to node 'a'"),
        (lambda network: network.send("a", "x"), "no open job of the class 'x' comes to node 'a'"),
        (lambda network: network.record("mean_jobs", 1), "'mean_jobs' cannot name a quantity"),
        (lambda network: network.record("x", math.nan), "the value of 'x' is nan"),
        (lambda network: (network.record("x", 1), network.track("x", 1)), "'x' is already given to record"),
    ],
)
@pytest.mark.parametrize("nested", [False, True])
def test_an_error_gives_the_users_own_line(action, complaint, nested):
    def process(env, network):
        yield env.timeout(2)
        action(network)

    def parent(env, network):
        yield env.process(process(env, network))

    line = rf"test_user_processes.py, line {action.__code__.co_firstlineno}, in <lambda> \(\(lambda"
    with pytest.raises(qc.SimulationError, match=f"at time 2, {line}.* failed: .*{complaint}"):
        run(one_node(), parent if nested else process, until=5)


@pytest.mark.parametrize(
    ("process", "complaint"),
    [
        (lambda env, _: env.timeout(1), "make it yield events"),
        (lambda _: None, r"must take \(env, network\)"),
        (lambda *_: (each for each in [5]), "yielded something that is not an event"),
    ],
)
def test_what_is_not_a_process(process, complaint):
    with pytest.raises(qc.QueuecheckError, match=complaint):
        run(one_node(), process, until=5)


def test_a_deadlock_is_found_unless_a_process_adds_servers_there():
    def tight(to):
        return {"capacity": 2, "when_full": "block-after", "routing": {to: 1 - 1e-6}}

    model = scripted({"x": ([0, 0], 1), "y": ([0, 0], 2, "b")}, a=tight("b"), b=tight("a"))
    with pytest.raises(qc.SimulationError, match="deadlock at time 2"):
        run(model, script((1, lambda node: node.set_speed(2))), until=5)
    assert run(model, script((1, lambda node: node.set_servers(2))), until=5).clock == 5


def test_a_routing_function_sees_the_job_and_the_network():
    seen = []

    def route(job, network):
        seen.append((network.now, job.number, job.node, job.arrived, network.nodes["b"].jobs))
        job.data["passes"] = job.data.get("passes", 0) + 1
        return None if job.data["passes"] > 1 else "b"

    result = run(scripted({"job": ([0, 0.5], 1)}, a={"routing": route}, b={"service": 2, "routing": "a"}))
    assert seen == [(1, 0, "a", 0, 0), (2, 1, "a", 0.5, 1), (4, 0, "a", 3, 1), (6, 1, "a", 5, 0)]
    assert result.outcomes(node="a") == ["moved", "moved", "exited", "exited"]


def test_a_job_with_a_routing_function_is_blocked_after_service():
    second = {"service": 5, "capacity": 1, "when_full": "block-before"}
    result = run(scripted({"job": ([0, 0], 1)}, a={"routing": lambda *_: "b"}, b=second))
    assert (result.column("started", node="a"), result.left(node="a")) == ([0, 1], [1, 6])


def test_a_routing_function_gives_the_queue_of_the_same_probabilities():
    """Feedback with probability 1/4 makes an M/M/1 queue at load 2/3."""
    model = one_node(routing=lambda _, network: "a" if network.random.random() < 0.25 else None)
    row = qc.simulate(model, arrivals=10_000, workers=1, metrics="mean_jobs").table.iloc[0]
    assert abs(row["value"] - 2) < row["high"] - row["low"]


@pytest.mark.parametrize(
    ("route", "complaint"),
    [
        (lambda *_: "nowhere", "of node 'a' returned 'nowhere'; return None to leave, or one of a"),
        (lambda *_: ["a"], r"returned \['a'\]"),
        (lambda _: None, r"must take \(job, network\)"),
        (lambda job, _: job.colour, r"test_user_processes.py, line \d+.*AttributeError"),
        (lambda _, network: network.nodes["a"].fail(), "a routing function may only look"),
    ],
)
def test_a_routing_function_that_goes_wrong(route, complaint):
    with pytest.raises(qc.QueuecheckError, match=complaint):
        run(one_node(routing=route), until=50)


def test_a_routing_function_cannot_let_a_closed_job_leave_or_go_round_in_no_time():
    closed = {"classes": {"job": {"population": 1, "reference": "a"}}}
    with pytest.raises(qc.SimulationError, match="closed class, which cannot leave"):
        run(scripted({}, closed, a={"routing": lambda *_: None}), until=5)
    with pytest.raises(qc.SimulationError, match="clock stopped advancing"):
        run(scripted({"job": ([0], None)}, a={"service": "none", "routing": lambda *_: "a"}))
