"""Default runs on a daily outage and on losses of one in a billion, against their exact values."""

from collections.abc import Iterator

import queuecheck as qc
from benchmarks._measure import Figure, processor_clock
from benchmarks._models import in_series

RATE, SERVICE, UP, DOWN = 100, 0.005, 86_400, 10
_SERVER = {"service": {"dist": "lognormal", "mean": SERVICE, "scv": 0.5}}
DAILY = in_series(_SERVER | {"failure": {"mean": UP}, "repair": {"mean": DOWN}}, rates=(RATE,))
LOSSES = {
    "M/M/1/29 at load 0.5": (in_series({"capacity": 29}), 0.5**30 / (1 - 0.5**30)),
    # An M/M/1 queue's output is Poisson, so the second node is M/M/1/18.
    "a tandem": (in_series({}, {"service": {"rate": 3}, "capacity": 18}), 2 / 3**19 / (1 - 3.0**-19)),
}


def measured(name: str, model: qc.Network, metric: str, exact: float, widest: float) -> tuple[Figure, qc.Simulation]:
    """An untrusted run, or one far from the exact value, counts as infinitely wide."""
    qc.simulate(model, arrivals=1_000, engine="compiled", workers=1)
    start = processor_clock()
    run = qc.simulate(model, workers=1, progress=False)
    seconds, row = processor_clock() - start, ("all", "all", metric)
    (value, low, high), (_, least, most) = run.intervals()[row], run.intervals(0.999)[row]
    width = 50 * (high - low) / value if run.trustworthy and least <= exact <= most else float("inf")
    detail = f"{low:.4g} to {high:.4g}, exact {exact:.4g}; {run.arrivals:,} jobs, {run.rare_events}, {seconds:.1f} s"
    return Figure(f"{name}: half-width of {metric}, %", width, detail, at_most=widest), run


def run() -> Iterator[Figure]:
    exact = qc.solve(DAILY, "exact", metrics="mean_jobs").value("all", "mean_jobs")
    figure, found = measured("a daily outage", DAILY, "mean_jobs", exact, 2)
    yield figure
    # An ordinary run would take hours, so its length is worked out. The backlog's area goes with the square of the
    # repair time, so a Poisson number n of outages gives their share of the mean a relative variance of 6 / n.
    share = RATE * DOWN**2 / (1 - RATE * SERVICE) / UP / exact
    ordinary = 6 * (1.96 * share / (figure.value / 100)) ** 2 * RATE * UP
    yield Figure("jobs that an ordinary run needs for that, over these", ordinary / found.arrivals, at_least=100)
    for name, (model, loss) in LOSSES.items():
        yield measured(name, model, "loss_probability", loss, 10)[0]
