"""How often the 95% interval holds the exact value. Prints Markdown tables, and exits 1 if a target is missed."""

import argparse
import sys
from concurrent.futures import Executor
from functools import partial

import numpy as np

import queuecheck as qc
from coverage_study import wide, windows
from coverage_study.cases import Case, cases
from queuecheck.sim.runs.executors import local_executor

LEAST_COVERAGE = 0.93
LEAST_TRUSTED = 0.9  # of the runs to a precision
FEWEST_JUDGED = 30  # a cell with fewer trusted runs is judged only on its misses
MOST_MISSES_OF_A_FEW = 4
SEEDS_PER_TASK = 25


def outcomes(case: Case, exact: float, options: dict, seeds: range) -> list[list[tuple[float, ...]]]:
    """For each seed, without and with control variates: trusted, covered, the relative half-width, and the jobs."""

    def outcome(run: qc.Simulation, controls: bool) -> tuple[float, ...]:
        _, low, high = run.intervals(controls=controls)[case.quantity]
        return run.trustworthy, low <= exact <= high, (high - low) / 2 / exact, run.arrivals

    simulate = partial(qc.simulate, case.model, metrics=case.quantity.metric, engine="compiled", workers=1, **options)
    if "arrivals" in options or not case.either_way:  # control variates do not change a path of a given length
        return [[outcome(run, False), outcome(run, True)] for run in (simulate(seed=seed) for seed in seeds)]
    return [[outcome(simulate(seed=seed, controls=on), on) for on in (False, True)] for seed in seeds]


def row(cell: np.ndarray, must_trust: bool) -> tuple[list[str], bool]:
    trusted = cell[cell[:, 0] > 0]
    held = int(trusted[:, 1].sum())
    if len(trusted) >= FEWEST_JUDGED:
        met, coverage = held >= LEAST_COVERAGE * len(trusted), f"{held / len(trusted):.1%}"
    else:
        met, coverage = len(trusted) - held <= MOST_MISSES_OF_A_FEW, f"{held} of {len(trusted)}" * bool(len(trusted))
    met &= not must_trust or len(trusted) >= LEAST_TRUSTED * len(cell)
    width, jobs = np.median(cell[:, 2]), np.median(cell[:, 3])
    return [
        f"{jobs:,.0f}",
        f"{len(trusted):,} of {len(cell):,}",
        coverage,
        f"{cell[:, 1].mean():.1%}",
        f"{width:.1%}",
    ], met


def study(executor: Executor, case: Case, first_seed: int, count: int) -> bool:
    seeds = range(first_seed, first_seed + max(count // case.cost, 1))
    tasks = [seeds[first : first + SEEDS_PER_TASK] for first in range(0, len(seeds), SEEDS_PER_TASK)]
    (node, job_class, metric), all_met = case.quantity, True
    exact = qc.solve(case.model, "exact", metrics=metric).value(node, metric, job_class)
    for options in case.runs:
        fixed = "arrivals" in options
        label = "fixed" if fixed else f"to ±{options.get('precision', 0.01):.0%}"
        found = np.concatenate(list(executor.map(partial(outcomes, case, exact, options), tasks)))
        for index, controls in list(enumerate(("no", "yes")))[not case.either_way :]:
            texts, met = row(found[:, index], not fixed)
            print("|", " | ".join([case.title, label, controls, *texts]), "|" if met else "| MISSED", flush=True)
            all_met &= met
    return all_met


def main() -> int:
    known = cases()
    names = [*known, "windows", "random"]
    parser = argparse.ArgumentParser(prog="scripts/coverage", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=", ".join(names))
    parser.add_argument("--seeds", type=int, default=2000, help="runs in each cell; fewer for the costly models")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--models", type=int, default=300, help="random models")
    parser.add_argument("--budget", type=int, default=2_000_000, help="jobs for each random model")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if unknown := set(given.names) - set(names):
        parser.error(f"no study named {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
    if min(given.seeds, given.models, given.budget) < 1:
        parser.error("--seeds, --models and --budget must be 1 or more")
    chosen, met = given.names or names, []
    with local_executor(given.workers) as executor:
        if tabled := [known[name] for name in chosen if name in known]:
            print("| Model | Run | Controls | Jobs | Trusted runs | Coverage, trusted | Coverage, all | Half-width |")
            print("|---|---|---|--:|--:|--:|--:|--:|")
            met += [study(executor, case, given.first_seed, given.seeds) for case in tabled]
        if "windows" in chosen:
            met.append(windows.study(executor, range(given.first_seed, given.first_seed + given.seeds), LEAST_COVERAGE))
        if "random" in chosen:
            met.append(wide.study(executor, given.models, given.first_seed, given.budget))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
