"""Published values and chains solved directly, through the method as users call it."""

from itertools import groupby

import pytest
from support.reference import reference_model, reference_rows

from queuecheck.analytic.chains import SOLVERS
from queuecheck.analytic.exact import solve_exact
from queuecheck.analytic.methods import solve
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.files.reading import load
from queuecheck.model.results.metrics import MEANS

CASES = {
    name: list(rows)
    for name, rows in groupby(reference_rows(method="exact"), lambda row: f"{row['case']} {row['set']}")
}


@pytest.mark.parametrize("rows", CASES.values(), ids=CASES)
def test_reference_values(rows):
    values = solve_exact(reference_model(rows[0]), MEANS).values
    for row in rows:
        found = values[row["node"], row["class"], row["metric"]]
        assert found == pytest.approx(row["value"], rel=0, abs=row["tolerance"])


@pytest.mark.parametrize("name", ["multipath", "finite-multiprocessor", "blocking", "everything", "slots", "machine"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_is_used_or_refused(name, solver):
    model = load(f"example:{name}")
    try:
        solution = solve(model, "exact", solver=solver, metrics="mean_jobs")
    except UnsupportedError as refusal:
        outcome = str(refusal)
    else:
        outcome = solution.solver
        wanted = solve(model, "exact", metrics="mean_jobs").table.value
        assert list(solution.table.value) == pytest.approx(list(wanted), rel=1e-8)
    assert solver in outcome


@pytest.mark.parametrize("name", ["finite-multiprocessor", "blocking"])
@pytest.mark.parametrize("solver", ["spectral", "logarithmic-reduction"])
def test_repeating_levels_reach_the_solver(name, solver):
    assert solve_exact(load(f"example:{name}"), MEANS, solver).solver == solver


def test_a_solver_turns_a_closed_form_into_a_chain():
    model = load("example:mm1", {"nodes.server.service": {"mean": 1, "scv": 0.5}})
    formula, chain = (solve_exact(model, MEANS, solver) for solver in ("auto", "cyclic-reduction"))
    assert (formula.solver, chain.solver) == ("closed-form", "cyclic-reduction")
    assert chain.values == pytest.approx(formula.values, rel=1e-10)
