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


ITERATIVE = set(SOLVERS) - {"direct"}
SUITED = {
    "multipath": ITERATIVE,
    "finite-multiprocessor": set(SOLVERS),
    "blocking": ITERATIVE,
    "everything": {"direct"},
    "slots": {"direct"},
    "machine": set(),
}
"""The solvers that have a part in each example's chain: `direct` needs a last level, the others levels that repeat."""


@pytest.mark.parametrize("name", SUITED)
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_is_used_where_it_suits_and_refused_elsewhere(name, solver):
    model = load(f"example:{name}")
    if solver not in SUITED[name]:
        with pytest.raises(
            UnsupportedError, match=f"{solver}( needs a last level| has no part|; leave the solver out)"
        ):
            solve(model, "exact", solver=solver, metrics="mean_jobs")
        return
    named, chosen = (solve(model, "exact", solver=each, metrics="mean_jobs") for each in (solver, "auto"))
    assert named.solver == solver
    assert list(named.table.value) == pytest.approx(list(chosen.table.value), rel=1e-8)


def test_a_solver_turns_a_closed_form_into_a_chain():
    model = load("example:mm1", {"nodes.server.service": {"mean": 1, "scv": 0.5}})
    formula, chain = (solve_exact(model, MEANS, solver) for solver in ("auto", "cyclic-reduction"))
    assert (formula.solver, chain.solver) == ("closed-form", "cyclic-reduction")
    assert chain.values == pytest.approx(formula.values, rel=1e-10)
