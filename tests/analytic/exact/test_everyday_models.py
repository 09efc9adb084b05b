"""Closed classes, dispatch, patience, bulks and the like in the general chain, against small chains and formulas."""

import math

import numpy as np
import pytest
from support.exact_models import general, quietly_built, stationary
from support.models import BREAKDOWNS, description, one_node

from queuecheck.analytic.exact import solve_exact
from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.markov_chain import chain_route
from queuecheck.analytic.methods import solve
from queuecheck.analytic.totals import numbering
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import MEANS

RATE_1 = {"service": {"rate": 1}}
NO_TIME = {"dist": "deterministic", "value": 0}


def means(written):
    model = quietly_built(written)
    totals, (nodes, classes) = general(model).totals, numbering(model)
    return lambda node, metric, job_class="all": totals.mean(metric, nodes.get(node), classes.get(job_class))


def network(source, classes=None, **nodes):
    return {"classes": classes or {}, "sources": {"s": source} if source else {}, "nodes": nodes}


def close(value):
    return pytest.approx(value, rel=1e-8)


def test_pallets_between_two_machines_of_which_one_fails():
    def moves(jobs, up):
        return {(jobs - 1, up): up * (jobs > 0), (jobs + 1, up): 1.2 * (jobs < 4), (jobs, 1 - up): 0.1 if up else 0.4}

    average = stationary(moves, (4, 1))
    a, b = {**RATE_1, **BREAKDOWNS, "routing": "b"}, {"service": {"rate": 1.2}, "routing": "a"}
    mean = means(network(None, {"pallets": {"population": 4, "reference": "a"}}, a=a, b=b))
    assert mean("all", "throughput") == close(throughput := average(lambda jobs, up: up and jobs > 0))
    assert mean("all", "mean_response", "pallets") == close(4 / throughput)
    assert mean("a", "starved") == close(average(lambda jobs, up: up and not jobs))


def test_the_cycle_of_a_lone_closed_job_is_the_sum_of_its_services():
    a, b = {**RATE_1, "routing": "b"}, {**RATE_1, "routing": "a"}
    chain = general(quietly_built(network(None, {"job": {"population": 1, "reference": "a"}}, a=a, b=b)))
    assert chain.response(None, 0, Budget.full()).tail(1.5) == close(2.5 * math.exp(-1.5))


def test_a_job_counts_for_the_network_in_the_class_in_which_it_entered():
    make = {**RATE_1, "servers": "unlimited", "classes": {"new": {"routing": {"make/redo": 0.3}}, "redo": {}}}
    mean = means(network({"to": "make", "class": "new", "arrivals": {"rate": 0.5}}, {"new": {}, "redo": {}}, make=make))
    assert mean("all", "mean_response", "new") == close(1.3)
    assert mean("make", "throughput", "redo") == close(0.15)


def test_two_classes_that_switch_to_one_are_told_apart():
    own = {"a": {"routing": {"make/redo": 0.3}}, "b": {"routing": {"make/redo": 0.6}}, "redo": {}}
    written = network(None, {name: {} for name in own}, make={**RATE_1, "capacity": 1, "classes": own})
    written["sources"] = {name: {"to": "make", "class": name, "arrivals": {"rate": 1}} for name in "ab"}
    mean, free = means(written), 1 / (1 + 1.3 + 1.6)
    assert [mean("all", "mean_response", name) for name in "ab"] == close([1.3, 1.6])
    assert [mean("all", "throughput", "a"), mean("all", "loss_probability", "b")] == close([free, 1 - free])


def test_closed_classes_that_switch_into_each_other_share_the_cycles_by_population():
    classes = {"a": {"population": 1, "reference": "think"}, "b": {"population": 2, "reference": "think"}}
    own = {"a": {"routing": "think/b"}, "b": {"routing": "think/a"}}
    mean = means(network(None, classes, think={**RATE_1, "servers": "unlimited", "classes": own}))
    assert [mean("all", "throughput", name) for name in ("a", "b", "all")] == close([1, 2, 3])


def test_a_saturated_line_of_two_machines():
    second = {**RATE_1, "capacity": 3, "when_full": "block-after"}
    mean = means(network({"to": "a", "arrivals": "saturated"}, a={**RATE_1, "routing": "b"}, b=second))
    # The jobs past the first machine are 0 to 4 with equal chance.
    assert [mean("all", "throughput"), mean("a", "blocked"), mean("b", "starved")] == close([0.8, 0.2, 0.2])
    assert mean("a", "starved") == mean("a", "wait_probability") == 0


@pytest.mark.parametrize(("dispatch", "to_longer"), [("shortest-queue", 0), ({"shortest_of": 1}, 0.5)])
def test_the_shorter_of_two_queues(dispatch, to_longer):
    def moves(a, b):
        share = 0.5 if a == b else to_longer if a > b else 1 - to_longer
        arrivals = {(a + 1, b): 1.9 * share * (a < 4), (a, b + 1): 1.9 * (1 - share) * (b < 4)}
        return arrivals | {(a - 1, b): a > 0, (a, b - 1): 1.3 * (b > 0)}

    source = {"to": ["a", "b"], "dispatch": dispatch, "arrivals": {"rate": 1.9}}
    mean = means(network(source, a={**RATE_1, "capacity": 4}, b={"service": {"rate": 1.3}, "capacity": 4}))
    assert mean("a", "mean_jobs") == close(stationary(moves, (0, 0))(lambda a, b: a))


@pytest.mark.parametrize("switch", [{"service": "none"}, {"service": NO_TIME}])
def test_a_round_robin_that_takes_no_time_makes_erlang_arrivals(switch):
    switch |= {"routing": ["left", "right"], "dispatch": "round-robin"}
    mean = means(network({"to": "switch", "arrivals": {"rate": 1}}, switch=switch, left=RATE_1, right=RATE_1))
    root = (3 - math.sqrt(5)) / 2  # of σ = 1 / (2 − σ)²
    assert [mean("left", "mean_response"), mean("left", "wait_probability")] == close([1 / (1 - root), root])
    assert [mean("switch", "throughput"), mean("switch", "mean_jobs")] == close([1, 0])


def test_jobs_that_take_no_time_wait_only_for_repairs():
    mean = means(description(2, service=NO_TIME, **BREAKDOWNS))
    assert [mean("a", "wait_probability"), mean("a", "mean_wait")] == close([0.2, 0.2 * 2.5])


def test_dispatch_skips_a_node_while_it_is_down():
    source = {"to": ["a", "b"], "skip_down": True, "arrivals": {"rate": 0.5}}
    assert means(network(source, a={**RATE_1, **BREAKDOWNS}, b=RATE_1))("a", "throughput") == close(0.25 * 0.8)


def test_an_impatient_job_is_late_if_it_gives_up():
    chain = general(one_node(1, capacity=2, patience={"rate": 3}))
    # The admitted jobs find 0 or 1 with equal chance, and the wait then ends at rate 4, by service one time in four.
    wait = chain.wait(0, 0, Budget.full())
    assert [wait.tail(0.2), wait.late(0.2)] == close([math.exp(-0.8) / 2, (0.75 + 0.25 * math.exp(-0.8)) / 2])
    assert chain.totals.mean("abandon_probability", 0, 0) == close(3 * 0.25 / 2.25)


@pytest.mark.parametrize("discipline", ["fcfs", "processor-sharing"])
def test_a_job_that_has_been_served_no_longer_gives_up(discipline):
    def moves(served, fresh, up):
        arrival = {(1, 0, 1) if up else (0, 1, 0): not served + fresh}
        return arrival | {(0, 0, up): up * served + 3 * fresh, (served + fresh, 0, 1 - up): 0.1 if up else 0.4}

    mean = means(description(1, capacity=1, patience={"rate": 3}, discipline=discipline, **BREAKDOWNS))
    assert mean("a", "abandon_probability") == close(stationary(moves, (0, 0, 1))(lambda _, fresh, up: 3 * fresh))


def test_patience_may_have_phases_or_be_zero():
    erlang = means(description(1, capacity=2, patience={"dist": "erlang", "phases": 2, "mean": 1}))
    gives_up, waits = (2 / 3) ** 2, 1 - (2 / 3) ** 2  # before a service at rate 1 ends; and the mean of the lesser
    assert erlang("a", "abandon_probability") == close(gives_up / (2 + waits))
    assert means(description(1, patience=NO_TIME))("a", "abandon_probability") == close(0.5)


def test_retrials_follow_their_formula():
    later = {"servers": "unlimited", "service": {"rate": 0.5}, "routing": "line"}
    line = {**RATE_1, "capacity": 1, "lost_routing": "later"}
    mean = means(network({"to": "line", "arrivals": {"rate": 0.6}}, line=line, later=later))
    assert mean("later", "mean_jobs") == pytest.approx(0.6**2 / 0.4 + 0.6**2 / (0.5 * 0.4), rel=1e-7)
    assert mean("all", "loss_probability") == 0


def erlang_b(servers, load):
    terms = [load**jobs / math.factorial(jobs) for jobs in range(servers + 1)]
    return terms[-1] / sum(terms)


def test_overflow_is_lost_to_the_network_only_when_every_server_is_busy():
    ward, annex = {**RATE_1, "servers": 3, "capacity": 3, "lost_routing": "annex"}, {**RATE_1, "capacity": 1}
    mean = means(network({"to": "ward", "arrivals": {"rate": 2}}, ward=ward, annex=annex))
    assert [mean("ward", "loss_probability"), mean("all", "loss_probability")] == close(
        [erlang_b(3, 2), erlang_b(4, 2)]
    )
    assert mean("all", "mean_response") == close(1)
    written = network(
        {"to": ["ward", "apart"], "arrivals": {"rate": 4}}, ward=ward, annex=annex, apart={"service": {"rate": 9}}
    )
    assert solve_exact(quietly_built(written), MEANS).values["all", "all", "loss_probability"] == close(
        erlang_b(4, 2) / 2
    )


@pytest.mark.parametrize("discipline", ["priority", "lcfs", "processor-sharing"])
def test_a_class_that_pushes_out_is_lost_as_if_it_were_alone(discipline):
    written = description(servers=2, capacity=2, discipline=discipline, push_out=True)
    written["classes"] = {"urgent": {"priority": 1}, "routine": {"priority": 2}}
    rates = {"urgent": 0.5, "routine": 2}
    written["sources"] = {name: {"to": "a", "class": name, "arrivals": {"rate": rates[name]}} for name in rates}
    mean = means(written)
    assert mean("a", "loss_probability", "urgent") == close(erlang_b(2, 0.5))
    assert mean("a", "loss_probability") == close(erlang_b(2, 2.5))


def test_a_bulk_starts_with_enough_jobs_and_takes_no_later_ones():
    def moves(waiting, served):
        def started(jobs):
            return (jobs - min(jobs, 3), min(jobs, 3)) if jobs >= 2 else (jobs, 0)

        arrival = (waiting + 1, served) if served else started(waiting + 1)
        return {arrival: 1.5 * (waiting + served < 30), started(waiting): served > 0}

    mean, average = means(description(1.5, capacity=30, bulk={"least": 2, "most": 3})), stationary(moves, (0, 0))
    assert mean("a", "mean_queue") == close(average(lambda waiting, _: waiting))
    assert mean("a", "utilisation") == close(average(lambda _, served: served > 0))


def test_the_members_of_a_large_bulk_are_routed_without_listing_every_order():
    kiln = {**RATE_1, "capacity": 18, "bulk": {"most": 18}, "routing": {"mend": 0.1}}
    mean = means(network({"to": "kiln", "arrivals": {"rate": 5}}, kiln=kiln, mend={**RATE_1, "capacity": 1}))
    assert mean("mend", "throughput") / (1 - mean("mend", "loss_probability")) == close(mean("kiln", "throughput") / 10)


def test_the_order_of_service_changes_the_waits_but_not_their_mean():
    fcfs, random, lcfs = (general(one_node(2, capacity=3, discipline=name)) for name in ("fcfs", "random", "lcfs"))
    tails = [chain.wait(0, 0, Budget.full()).tail for chain in (fcfs, random, lcfs)]
    points, weights = np.polynomial.laguerre.laggauss(60)
    for tail in tails:
        assert weights @ [tail(x) * math.exp(x) for x in points] == pytest.approx(10 / 7, rel=1e-4)
    assert tails[0](8) < tails[1](8) < tails[2](8)


def test_a_break_that_waits_for_the_end_of_a_service():
    def moves(jobs, status):
        arrival = {(jobs + 1, status): 0.5 * (jobs < 6)}
        if status == "down":
            return arrival | {(jobs, "up"): 0.4}
        if status == "due":
            return arrival | {(jobs - 1, "down"): 1}
        return arrival | {(jobs - 1, "up"): jobs > 0, (jobs, "due" if jobs else "down"): 0.1}

    mean, average = means(description(capacity=6, interrupted="finish", **BREAKDOWNS)), stationary(moves, (0, "up"))
    assert mean("a", "mean_jobs") == close(average(lambda jobs, _: jobs))
    assert mean("a", "availability") == close(average(lambda _, status: status != "down"))


def test_a_job_that_stays_with_the_slower_server():
    def moves(waiting, fast, slow):
        arrival = (0, 1, slow) if not fast else (0, 1, 1) if not slow else (min(waiting + 1, 3), 1, 1)
        if waiting:
            return {arrival: 2, (waiting - 1, 1, 1): 3}
        return {arrival: 2, (0, 0, slow): 2 * fast, (0, fast, 0): slow}

    mean = means(description(2, capacity=5, servers=[{"speed": 1}, {"speed": 2}], migrate=False))
    assert mean("a", "mean_jobs") == close(stationary(moves, (0, 0, 0))(lambda *jobs: sum(jobs)))


@pytest.mark.parametrize("order", ["fcfs", "priority", "preemptive", "shared"])
def test_a_crew_repairs_the_servers_of_two_nodes_as_if_they_stood_at_one(order):
    first, second = BREAKDOWNS, {"failure": {"mean": 4}, "repair": {"mean": 1, "scv": 0.5}}
    together = means(description(0.1, capacity=1, servers=[first, second, second], repairers=1, repair_order=order))
    shared = {**RATE_1, "capacity": 1, "crew": "mechanic"}
    written = network(
        {"to": ["a", "b"], "arrivals": {"rate": 0.1}}, a=shared | first, b=shared | second | {"servers": 2}
    )
    apart = means(written | {"crews": {"mechanic": {"repair_order": order}}})
    assert apart("all", "availability") == close(together("a", "availability"))


def test_empty_batches_and_silent_sources_bring_nothing():
    written = description(1)
    written["sources"]["main"]["batch"] = {0: 0.5, 1: 0.5}
    written["sources"]["off"] = {"to": "a", "arrivals": {"rate": 0}}
    assert means(written)("a", "mean_jobs") == close(1)
    del written["sources"]["main"]
    assert means(written)("a", "mean_jobs") == 0


def test_the_single_node_chain_counts_who_waits():
    model = one_node(1.2, servers=2, **BREAKDOWNS)
    quick, followed = chain_route(model, "auto")(), general(model).wait(0, 0, Budget.full())
    assert quick.totals.mean("wait_probability", 0, 0) == pytest.approx(followed.tail(0), rel=1e-7)


def test_a_closed_loop_that_can_deadlock_is_refused():
    node = {**RATE_1, "capacity": 2, "when_full": "block-after"}
    loop = network(
        None, {"c": {"population": 4, "reference": "a"}}, a=node | {"routing": "b"}, b=node | {"routing": "a"}
    )
    with pytest.raises(UnsupportedError, match=r"deadlock at nodes.a, nodes.b"):
        solve_exact(quietly_built(loop), ["throughput"])


@pytest.mark.parametrize("duration", [None, 5])
def test_a_node_without_jobs_that_keeps_the_crew_busy_is_not_left_out_in_silence(duration):
    machine = {**RATE_1, **BREAKDOWNS, "capacity": 3, "crew": "fitter"}
    written = network({"to": "a", "arrivals": {"rate": 0.5}}, a=machine, idle=machine) | {"crews": {"fitter": {}}}
    with pytest.raises(UnsupportedError, match=r"no job reaches nodes\.idle"):
        solve(quietly_built(written), "exact", duration=duration)


def test_a_saturated_source_takes_the_servers_of_a_worse_pool():
    node = {**RATE_1, "servers": 2, "discipline": "priority", "capacity": 3, "classes": {"spare": {"pooled": True}}}
    written = network(
        {"to": "a", "class": "stock", "arrivals": "saturated"}, {"stock": {}, "spare": {"priority": 1}}, a=node
    )
    written["sources"]["other"] = {"to": "a", "class": "spare", "arrivals": {"rate": 1}}
    written["nodes"]["a"] |= {"classes": {"spare": {"pooled": True, "patience": {"rate": 1}}}}
    assert means(written)("a", "throughput", "stock") == pytest.approx(2)
