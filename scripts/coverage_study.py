"""How often the 95% interval holds the exact value. Prints a Markdown table, and exits 1 if a target is missed."""

import argparse
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np

import queuecheck as qc
from queuecheck.model.results.metrics import Model, Quantity
from queuecheck.sim.runs.executors import local_executor

LEAST_COVERAGE = 0.93
LEAST_TRUSTED = 0.9  # of the runs to a precision
FEWEST_JUDGED = 30  # a cell with fewer trusted runs is printed, but says nothing about their coverage
SEEDS_PER_TASK = 50


@dataclass(frozen=True)
class Case:
    title: str
    model: Model
    quantity: Quantity
    lengths: tuple[int, ...]
    """From too short, through the edge of trust, to long enough."""
    precision: float


def cases() -> dict[str, Case]:
    node = {"service": {"rate": 1}, "failure": {"mean": 1000}, "repair": {"mean": 50}}
    rare = qc.Network(sources={"main": {"to": "server", "arrivals": {"rate": 0.5}}}, nodes={"server": node})
    jobs, second = Quantity("server", "all", "mean_jobs"), Quantity("b", "all", "mean_jobs")
    loss = Quantity("desk", "urgent", "loss_probability")
    return {
        "mm1": Case("M/M/1, load 0.9", qc.load("example:mm1", load=0.9), jobs, (10_000, 100_000, 300_000), 0.08),
        "outages": Case("Rare long outages", rare, jobs, (20_000, 300_000), 0.2),
        "pair": Case("`pair`, jobs at b", qc.load("example:pair"), second, (10_000, 50_000), 0.05),
        "everything": Case("`everything`, urgent loss", qc.load("example:everything"), loss, (5_000, 30_000), 0.1),
    }


def outcomes(case: Case, exact: float, options: dict, seeds: range) -> list[list[tuple[float, ...]]]:
    """For each seed, without and with controls: trusted, covered, the relative half-width, and the jobs."""

    def outcome(run: qc.Simulation, controls: bool) -> tuple[float, ...]:
        _, low, high = run.intervals(controls=controls)[case.quantity]
        return run.trustworthy, low <= exact <= high, (high - low) / 2 / exact, run.arrivals

    simulate = partial(qc.simulate, case.model, metrics=case.quantity.metric, engine="compiled", workers=1, **options)
    if "arrivals" in options:  # controls do not change the path, so one run serves both
        return [[outcome(run, False), outcome(run, True)] for run in (simulate(seed=seed) for seed in seeds)]
    return [[outcome(simulate(seed=seed, controls=on), on) for on in (False, True)] for seed in seeds]


def row(cell: np.ndarray, to_precision: bool) -> tuple[list[str], bool]:
    trusted = cell[cell[:, 0] > 0]
    coverage = trusted[:, 1].mean() if len(trusted) else np.nan
    met = len(trusted) < FEWEST_JUDGED or coverage >= LEAST_COVERAGE
    met &= not to_precision or len(trusted) >= LEAST_TRUSTED * len(cell)
    held = f"{coverage:.1%}" if len(trusted) >= FEWEST_JUDGED else f"{trusted[:, 1].sum():.0f} of {len(trusted)}"
    width, jobs = np.median(cell[:, 2]), np.median(cell[:, 3])
    texts = [
        f"{jobs:,.0f}",
        f"{len(trusted):,}",
        held if len(trusted) else "",
        f"{cell[:, 1].mean():.1%}",
        f"{width:.1%}",
    ]
    return texts, bool(met)


def main() -> int:
    known = cases()
    parser = argparse.ArgumentParser(prog="scripts/coverage", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="MODEL", help=", ".join(known))
    parser.add_argument("--seeds", type=int, default=2000, help="runs in each cell")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if unknown := set(given.names) - set(known):
        parser.error(f"no model named {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    if given.seeds < 1:
        parser.error("--seeds must be 1 or more")
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    tasks = [seeds[first : first + SEEDS_PER_TASK] for first in range(0, len(seeds), SEEDS_PER_TASK)]
    print("| Model | Run | Controls | Jobs | Trusted runs | Coverage, trusted | Coverage, all | Half-width |")
    print("|---|---|---|--:|--:|--:|--:|--:|")
    missed = 0
    with local_executor(given.workers) as executor:
        for case in (known[name] for name in given.names or known):
            node, job_class, metric = case.quantity
            exact = qc.solve(case.model, "exact", metrics=metric).value(node, metric, job_class)
            runs = [("fixed", {"arrivals": length}) for length in case.lengths]
            runs.append((f"to ±{case.precision:.0%}", {"precision": case.precision, "targets": [case.quantity]}))
            for label, options in runs:
                found = np.concatenate(list(executor.map(partial(outcomes, case, exact, options), tasks)))
                for index, controls in enumerate(("no", "yes")):
                    texts, met = row(found[:, index], "precision" in options)
                    print(
                        "|", " | ".join([case.title, label, controls, *texts]), "|" if met else "| MISSED", flush=True
                    )
                    missed += not met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
