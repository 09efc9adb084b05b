"""The multiprocessor of Chakka's section 5.3, built from its matrices."""

from fractions import Fraction

import pytest
from support.chains import multiprocessor
from support.reference import reference_rows

from queuecheck.analytic import SOLVERS, solve

ROWS = reference_rows(case="multiprocessor")


def settings_of(row):
    given = dict(setting.split("=") for setting in row["set"].split())
    capacity = given.get("nodes.pool.capacity")
    return int(given.get("n", 10)), float(Fraction(given["load"])), capacity and int(capacity)


def cases():
    for row in ROWS:
        n, _, capacity = settings_of(row)
        for solver in ("auto", *SOLVERS):
            if capacity or solver != "direct":
                marks = [pytest.mark.slow] * (n > 50 and solver not in ("auto", "spectral"))
                yield pytest.param(row, solver, id=f"{row['set']} {row['metric']} {solver}", marks=marks)


@pytest.mark.parametrize(("row", "solver"), list(cases()))
def test_the_reference_values(row, solver):
    n, load, capacity = settings_of(row)
    solution = solve(multiprocessor(n, load, capacity), solver)
    value = solution.mean() if row["metric"] == "mean_jobs" else solution.probability(capacity)
    assert value == pytest.approx(row["value"], rel=0, abs=row["tolerance"])


def test_the_two_eigenvalues_that_the_thesis_saw_meet():
    eigenvalues = solve(multiprocessor(30, 14.6128383), "spectral").eigenvalues
    pair = sorted(eigenvalues, key=lambda value: abs(value - 0.649106))[:2]
    assert sorted(value.real for value in pair) == pytest.approx([0.649104533666, 0.649107441313], rel=0, abs=1e-8)


@pytest.mark.parametrize("solver", ["auto", "cyclic-reduction"])
def test_the_steps_do_not_grow_near_saturation(solver):
    moderate, saturated = (solve(multiprocessor(10, load), solver).iterations for load in (6, 6.666666))
    assert saturated <= moderate + 1


@pytest.mark.slow
def test_500_processors_serve_what_arrives():
    solution, operative = solve(multiprocessor(500, 300)), range(501)
    below = sum(
        vector @ [min(jobs, count) for count in operative] for jobs, vector in enumerate(solution.levels(0, 499))
    )
    assert below + solution.phase_sum(500) @ operative == pytest.approx(300, rel=1e-11)
