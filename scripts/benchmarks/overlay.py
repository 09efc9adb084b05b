"""add-mentor against the least costs of small networks, and against a bound on a large one."""

from collections.abc import Iterator
from itertools import count

import numpy as np

import queuecheck as qc
from benchmarks._measure import Figure, processor_clock
from benchmarks._overlays import invented

NETWORKS = 30


def excesses(first_seed: int = 1000) -> list[float]:
    """On networks of 4 to 6 sites that have a plan; every third has tight spans."""
    found: list[float] = []
    for seed in count(first_seed):
        model = invented(4 + seed % 3, 5 + seed % 4, 5 + seed % 5, seed, tight=len(found) % 3 == 0)
        try:
            best = qc.plan(model, "exact")
        except qc.ModelError:
            continue
        found.append(qc.plan(model, "add-mentor").cost / best.bound - 1)
        if len(found) == NETWORKS:
            break
    return found


def run() -> Iterator[Figure]:
    found = 100 * np.array(excesses())
    detail = f"worst {found.max():.2f}%; {(found < 1e-6).sum()} at the least cost"
    yield Figure(
        f"add-mentor over the least cost on {NETWORKS} small networks, mean %", found.mean(), detail, at_most=5
    )
    times = []
    for sites, users in ((8, 40), (84, 400)):
        start = processor_clock()
        plan = qc.plan(invented(sites, users, 3 * users // 2, 1), "add-mentor")
        times.append(processor_clock() - start)
        detail = f"cost {plan.cost:.0f}, bound {plan.bound:.0f}, {len(plan.switches)} switches, {times[-1]:.3g} s"
        yield Figure(f"{sites} sites and {users} users: cost over the bound", plan.cost / plan.bound, detail)
    yield Figure("time for ten times the size", times[1] / times[0])
