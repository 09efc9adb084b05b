import math

import ciw
import numpy as np
import pytest
from ciw import dists, routing
from scipy import stats

import queuecheck as qc

pytestmark = pytest.mark.filterwarnings("ignore::queuecheck.QueuecheckWarning")
Exp = dists.Exponential


def blocking():
    return ciw.create_network(
        arrival_distributions=[Exp(0.8), None],
        service_distributions=[dists.Erlang(4, 3), dists.Uniform(0.5, 2.5)],
        number_of_servers=[1, 2],
        queue_capacities=[3, 1],
        routing=[[0.0, 0.9], [0.0, 0.0]],
    )


def priorities():
    return ciw.create_network(
        arrival_distributions={"urgent": [Exp(0.3)], "routine": [Exp(0.3)]},
        service_distributions={"urgent": [dists.Gamma(2, 0.4)], "routine": [dists.Lognormal(0, 0.5)]},
        number_of_servers=[1],
        priority_classes=({"urgent": 0, "routine": 1}, ["resume"]),
    )


def class_changes():
    stay, redo = {"new": 1.0, "redo": 0.0}, {"new": 0.0, "redo": 1.0}
    return ciw.create_network(
        arrival_distributions={"new": [Exp(0.5), None], "redo": [None, None]},
        service_distributions={"new": [Exp(2), dists.Normal(0.5, 0.4)], "redo": [dists.Triangular(0.2, 1, 2), Exp(2)]},
        number_of_servers=[1, 1],
        routing={"new": [[0.0, 1.0], [0.0, 0.0]], "redo": [[0.0, 0.5], [0.8, 0.0]]},
        class_change_matrices=[{"new": stay, "redo": redo}, {"new": {"new": 0.6, "redo": 0.4}, "redo": redo}],
    )


def impatient_batches():
    return ciw.create_network(
        arrival_distributions=[dists.HyperExponential([0.5, 3.0], [0.4, 0.6])],
        service_distributions=[dists.Coxian([2.0, 1.0], [0.5, 1.0])],
        number_of_servers=[2],
        batching_distributions=[dists.Pmf([1, 3], [0.6, 0.4])],
        reneging_time_distributions=[dists.Weibull(2, 1.5)],
        service_disciplines=[ciw.disciplines.LIFO],
    )


def balancer():
    routers = [routing.LoadBalancing([2, 3]), routing.Cycle([4, -1]), routing.Leave(), routing.Leave()]
    return ciw.create_network(
        arrival_distributions=[Exp(1.5), None, None, None],
        service_distributions=[dists.Deterministic(0.3), Exp(1), Exp(1.4), dists.Empirical([1, 1, 3])],
        number_of_servers=[math.inf, 1, 1, 1],
        routing=routing.NetworkRouting(routers),
    )


def test_a_queue_capacity_leaves_out_the_servers_and_blocks():
    nodes = qc.from_ciw(blocking()).description()["nodes"]
    assert nodes["Node 1"] == {
        "capacity": 4,
        "service": {"dist": "erlang", "phases": 3, "mean": 0.75},
        "routing": {"Node 2": 0.9},
    }
    assert (nodes["Node 2"]["capacity"], nodes["Node 2"]["when_full"]) == (3, "block-after")


def test_routing_follows_the_new_class():
    route = qc.from_ciw(class_changes()).stations["Node 2"].classes["new"].route
    assert route.shares == pytest.approx({("Node 1", "redo"): 0.4 * 0.8})


def test_a_schedule_is_a_timetable_with_a_warning():
    theirs = ciw.create_network(
        [Exp(1)], service_distributions=[Exp(1)], number_of_servers=[ciw.Schedule([2, 3], [8, 24])]
    )
    with pytest.warns(qc.QueuecheckWarning, match="Ciw replaces all"):
        assert qc.from_ciw(theirs).stations["Node 1"].shifts.starts == (0, 8)


def test_all_that_cannot_be_expressed_is_listed_together():
    class Exponential(Exp):
        pass

    theirs = ciw.create_network(
        arrival_distributions=[Exponential(1), None],
        service_distributions=[dists.Sequential([1, 2]), Exp(1)],
        number_of_servers=[1, 1],
        baulking_functions=[lambda *_, **__: 0.5, None],
        routing=routing.NetworkRouting([routing.JoinShortestQueue([1, 2]), routing.Leave()]),
        system_capacity=9,
    )
    with pytest.raises(qc.ModelError) as error:
        qc.from_ciw(theirs)
    for words in ("system capacity", "Node 1: a baulking", "your own Exponential", "Sequential", "JoinShortestQueue"):
        assert words in str(error.value)
    with pytest.raises(qc.RequestError, match="not a network of Ciw"):
        qc.from_ciw("model.toml")


def jobs_by_ciw(network, seed, start=200, end=4200):
    ciw.seed(seed)
    simulation = ciw.Simulation(network(), tracker=ciw.trackers.NodePopulation())
    simulation.simulate_until_max_time(end)
    shares = simulation.statetracker.state_probabilities(observation_period=(start, end))
    return sum(share * np.array(state) for state, share in shares.items())


@pytest.mark.slow
@pytest.mark.parametrize("network", [blocking, priorities, class_changes, impatient_batches, balancer])
def test_ciw_and_the_simulator_agree(network):
    theirs = np.array([jobs_by_ciw(network, seed) for seed in range(16)])
    table = qc.simulate(qc.from_ciw(network()), arrivals=1e6, metrics="mean_jobs").table
    ours = table[(table["class"] == "all") & table.node.str.startswith("Node")]
    error = np.hypot(stats.sem(theirs), (ours.high - ours.low) / 4)
    assert np.all(abs(theirs.mean(axis=0) - ours.value) < stats.t.isf(1e-4, 15) * error)
