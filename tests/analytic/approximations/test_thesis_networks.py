"""The networks of Chakka's chapter 8, against the printed tables and the iterations as he describes them."""

from itertools import groupby

import numpy as np
import pytest
from support.models import BREAKDOWNS, in_series
from support.reference import reference_model, reference_rows
from support.small_queues import SmallQueue, breakdowns, cycle_ipp, side_by_side, three_moment_ipp

import queuecheck as qc
from queuecheck.analytic.chains import SOLVERS

APPROXIMATIONS = ["reduced-work-rate", "poisson", "mmpp", "mmpp-cycle", "joint-state", "modified-joint-state"]
SERVERS = {"a": (3.0, 0.1, 0.4), "b": (2.5, 0.2, 0.9)}  # rates of service, failure and repair


def loop(fails="always"):
    """Jobs go from a to b, and three in ten go back."""
    nodes = {
        name: {"service": {"rate": service}, "failure": {"rate": failure}, "repair": {"rate": repair}, "fails": fails}
        for name, (service, failure, repair) in SERVERS.items()
    }
    nodes["a"]["routing"], nodes["b"]["routing"] = {"b": 1}, {"a": 0.3}
    return qc.Network(sources={"main": {"to": "a", "arrivals": {"rate": 0.7}}}, nodes=nodes)


def values(solution):
    return solution.table.set_index(["node", "class", "metric"])["value"].to_dict()


@pytest.mark.parametrize("method", ["reduced-work-rate", "poisson", "mmpp", "joint-state"])
def test_every_entry_of_the_tables(method):
    rows = reference_rows(method=method)
    assert rows
    for _, of_model in groupby(rows, lambda row: (row["case"], row["set"])):
        of_model = list(of_model)
        solution = qc.solve(reference_model(of_model[0]), method, metrics=[row["metric"] for row in of_model])
        for row in of_model:
            assert solution.value(row["node"], row["metric"]) == pytest.approx(row["value"], abs=row["tolerance"]), row


@pytest.mark.parametrize(("method", "printed"), [("poisson", 1115.2), ("mmpp", 1198.2), ("joint-state", 655.7)])
def test_response_time_of_table_8_2(method, printed):
    assert qc.solve(qc.load("example:loop3"), method).value("all", "mean_response") == pytest.approx(printed, abs=0.1)


@pytest.mark.parametrize("name", ["tandem3", "loop3", "tandem4", "diamond4"])
def test_modified_joint_state_equals_joint_state(name):
    model = qc.load(f"example:{name}")
    full, modified = (values(qc.solve(model, method)) for method in ("joint-state", "modified-joint-state"))
    assert modified == pytest.approx(full, rel=1e-7, abs=0)


def test_a_binary_tree_of_63_nodes_has_the_leaves_of_a_line():
    def node(index, routing):
        return {"service": {"rate": 4 / 2 ** index.bit_length()}, "routing": routing, **BREAKDOWNS}

    children = {index: [child for child in (2 * index, 2 * index + 1) if child < 64] for index in range(1, 64)}
    sources = {"main": {"to": "n1", "arrivals": {"rate": 1}}}
    tree = qc.Network(sources=sources, nodes={f"n{i}": node(i, {f"n{c}": 0.5 for c in children[i]}) for i in children})
    branch = [1, 2, 4, 8, 16, 32]
    line = qc.Network(
        sources=sources, nodes={f"n{i}": node(i, {f"n{c}": 0.5 for c in children[i][:1]}) for i in branch}
    )
    found = qc.solve(tree, "modified-joint-state", metrics="mean_jobs")
    expected = qc.solve(line, "joint-state", metrics="mean_jobs")
    for index in children:
        twin = branch[index.bit_length() - 1]
        assert found.value(f"n{index}", "mean_jobs") == pytest.approx(expected.value(f"n{twin}", "mean_jobs"), rel=1e-8)
    with pytest.raises(qc.UnsupportedError, match=r"2\^63 phases.*use the method modified-joint-state"):
        qc.solve(tree, "joint-state")


@pytest.mark.parametrize("method", ["mmpp", "mmpp-cycle"])
def test_mmpp_model_is_the_iteration_of_section_8_5(method):
    def queue(name, ipp, share, outside):
        rate, to_off, to_on = ipp
        arriving = np.diag([outside + share * rate, outside])
        return SmallQueue.unreliable(breakdowns(to_off, to_on), arriving, *SERVERS[name], levels=200)

    def output(name, solved):
        moments = solved.gap_moments(3)
        return three_moment_ipp(*moments) if method == "mmpp" else cycle_ipp(*moments[:2], *SERVERS[name][1:])

    from_b = (2, 1, 1)
    for _ in range(8):
        a = queue("a", from_b, 0.3, 0.7)
        b = queue("b", output("a", a), 1, 0)
        from_b = output("b", b)
    found = qc.solve(loop(), method)
    assert [found.value(name, "mean_jobs") for name in "ab"] == pytest.approx([a.mean_jobs, b.mean_jobs], rel=1e-8)


def test_joint_state_model_is_the_iteration_of_section_8_6():
    switching = side_by_side(*(breakdowns(*rates[1:]) for rates in SERVERS.values()))
    from_b = np.ones(4)
    for _ in range(18):
        a = SmallQueue(switching, np.diag(0.7 + 0.3 * from_b), [3, 3, 0, 0], levels=200)
        b = SmallQueue(switching, np.diag(a.output_by_phase()), [2.5, 0, 2.5, 0], levels=200)
        from_b = b.output_by_phase()
    found = qc.solve(loop(), "joint-state")
    assert [found.value(name, "mean_jobs") for name in "ab"] == pytest.approx([a.mean_jobs, b.mean_jobs], rel=1e-7)


@pytest.mark.parametrize("method", APPROXIMATIONS)
def test_servers_that_fail_only_when_busy(method):
    found = qc.solve(loop("busy"), method)
    for name, (service, failure, repair) in SERVERS.items():
        assert found.value(name, "throughput") == pytest.approx(1, rel=1e-12)
        assert found.value(name, "utilisation") == pytest.approx(1 / service, rel=1e-12)
        assert found.value(name, "availability") == pytest.approx(1 - failure / repair / service, rel=1e-12)


@pytest.mark.parametrize("method", APPROXIMATIONS)
def test_reliable_nodes_add_no_phases_and_form_a_jackson_network(method):
    found = qc.solve(in_series(0.25, *[{}] * 39, {"routing": {"n0": 0.5}}), method, metrics="mean_jobs")
    assert found.table["value"].tolist() == pytest.approx([1] * 40 + [40], rel=1e-9)


@pytest.mark.parametrize("method", APPROXIMATIONS)
def test_the_unit_of_time_does_not_matter(method):
    def jobs(unit):
        node = {"service": {"mean": unit}, "failure": {"mean": 10 * unit}, "repair": {"mean": 2.5 * unit}}
        model = in_series(0.3 / unit, node, node | {"routing": {"n0": 0.5}})
        return qc.solve(model, method, metrics=["mean_jobs", "jobs_p95"]).table["value"].tolist()

    assert jobs(1e-9) == pytest.approx(jobs(1e9), rel=1e-8)


@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "direct"])
@pytest.mark.parametrize("method", ["poisson", "mmpp", "joint-state"])
def test_the_solver_asked_for_is_used(method, solver):
    found = qc.solve(loop(), method, solver=solver)
    assert found.solver == solver
    assert values(found) == pytest.approx(values(qc.solve(loop(), method)), rel=1e-6, abs=0)
