"""The coverage of each window of a day with a peak and shifts, against its birth-and-death equations."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
from scipy.linalg import expm

import queuecheck as qc

RATES, SERVERS, EVERY, WINDOW, SERVICE = (2, 9, 4), (3, 8, 5), 4, 2, 1.0
METRICS = ("mean_jobs", "mean_wait", "wait_probability", "throughput")
_DAY, _MOST, _STEPS = EVERY * len(RATES), 120, 100  # jobs; steps in a unit of time
_FEWEST_JUDGED = 100
_RUNS = {
    "40 days from empty": {"duration": _DAY, "replications": 40},
    "The long run, 60,000 jobs": {"arrivals": 60_000},
    "The long run, 100,000 jobs": {"arrivals": 100_000},
    "The long run, 200,000 jobs": {"arrivals": 200_000},
}


def day() -> qc.Network:
    """The peak is an overload. A job whose shift ends waits for another server, so the jobs alone are the state."""
    desk = {"servers": {"counts": SERVERS, "every": EVERY}, "service": {"mean": SERVICE}, "shift_end": "resume"}
    return qc.Network(sources={"s": {"to": "q", "arrivals": {"rates": RATES, "every": EVERY}}}, nodes={"q": desk})


def truth(long_run: bool) -> np.ndarray:
    """By metric and window, by the trapezoidal rule."""
    jobs, part = np.arange(_MOST), np.repeat(np.arange(len(RATES)), EVERY * _STEPS)
    forward, backward = [], []
    for rate, servers in zip(RATES, SERVERS, strict=True):
        moves = np.diag(np.full(_MOST - 1, float(rate)), 1) + np.diag(np.minimum(jobs[1:], servers) / SERVICE, -1)
        forward.append(expm((moves - np.diag(moves.sum(axis=1))) / _STEPS))
        # A job with k ahead of it is served while k is below the servers. The last state gathers its wait.
        tagged = np.zeros((_MOST + 1, _MOST + 1))
        tagged[jobs[1:], jobs[:-1]] = np.minimum(jobs[1:], servers) / SERVICE
        tagged[jobs, jobs], tagged[jobs, -1] = -np.minimum(jobs + 1, servers) / SERVICE, jobs >= servers
        backward.append(expm(tagged / _STEPS))
    chances, waits = [np.eye(_MOST)[0]], [np.eye(_MOST + 1)[-1]]
    for index in np.tile(part, 30 if long_run else 1):
        chances.append(chances[-1] @ forward[index])
    for index in np.tile(part, 10)[::-1]:
        waits.append(backward[index] @ waits[-1])
    at, ahead = np.array(chances[-len(part) - 1 :]), np.array(waits[::-1][: len(part) + 1])[:, :-1]
    duty = np.array(SERVERS)[part, None]
    ends = [
        [p @ jobs, (p * w).sum(axis=1), (p * (jobs >= duty)).sum(axis=1), (p * np.minimum(jobs, duty)).sum(1) / SERVICE]
        for p, w in ((at[:-1], ahead[:-1]), (at[1:], ahead[1:]))
    ]
    return np.mean(ends, axis=0).reshape(len(METRICS), -1, WINDOW * _STEPS).mean(axis=2)


def held(options: dict, exact: np.ndarray, seed: int) -> np.ndarray | None:
    run = qc.simulate(day(), window=WINDOW, metrics=METRICS, seed=seed, engine="compiled", workers=1, **options)
    rows = run.table[(run.table["node"] == "q") & run.table["start"].notna()]
    inside = (rows["low"] <= exact.ravel()) & (exact.ravel() <= rows["high"])
    return inside.to_numpy().reshape(exact.shape) if run.trustworthy else None


def study(executor: Executor, seeds: range, least: float) -> bool:
    starts, met = range(0, _DAY, WINDOW), True
    print(f"| Run | Trusted | Metric | {' | '.join(f'{start} to {start + WINDOW}' for start in starts)} |")
    print("|---|--:|---|" + "--:|" * len(starts))
    for title, options in _RUNS.items():
        some = seeds[: len(seeds) * 100_000 // max(options.get("arrivals", 0), 100_000) or 1]
        found = executor.map(partial(held, options, truth("arrivals" in options)), some)
        trusted = [each for each in found if each is not None]
        if len(trusted) < _FEWEST_JUDGED:
            print(f"| {title} | {len(trusted):,} of {len(some):,} | |" + " |" * len(starts))
            continue
        for metric, shares in zip(METRICS, np.mean(trusted, axis=0), strict=True):
            cells = [title, f"{len(trusted):,} of {len(some):,}", f"`{metric}`", *(f"{each:.1%}" for each in shares)]
            print("|", " | ".join(cells), "|" if shares.min() >= least else "| MISSED", flush=True)
            met &= bool(shares.min() >= least)
    return met
