"""What control variates gain on loop3 with load = 2.1 and wear = 0.1, alone and against LDES.

LDES gives no usable variance for one run, and enough runs of it would take hours. It simulates the same process and
takes crude averages, so its variance for each job is that of this package's run without controls.
"""

from collections.abc import Iterator
from statistics import NormalDist

import queuecheck as qc
from benchmarks._ldes import run_ldes
from benchmarks._measure import Figure, processor_clock
from benchmarks._peer import visits_per_job
from queuecheck.model.results.metrics import Quantity

ARRIVALS = 50_000_000
LDES_ARRIVALS = 1_000_000
RESPONSE = Quantity("all", "all", "mean_response")
# Near this level an interval is one standard error each way, and its stretch for skewness is slight.
ONE_ERROR = 2 * NormalDist().cdf(1) - 1


def run() -> Iterator[Figure]:
    model = qc.load("example:loop3", load=2.1, wear=0.1)
    options = {"engine": "compiled", "workers": 1, "metrics": ["mean_jobs", "mean_response"]}
    qc.simulate(model, arrivals=1_000, **options)
    start = processor_clock()
    simulation = qc.simulate(model, arrivals=ARRIVALS, **options)
    speed = ARRIVALS / (processor_clock() - start)

    def variance(quantity: Quantity, controls: bool) -> float:
        """Relative to the square of the mean."""
        _, low, high = simulation.intervals(ONE_ERROR, controls=controls)[quantity]
        return ((high - low) / 2 / simulation.intervals()[quantity][0]) ** 2

    for node in model.nodes:
        crude, controlled = (variance(Quantity(node, "all", "mean_jobs"), controls) for controls in (False, True))
        yield Figure(f"variance of the mean jobs at {node}, without controls over with", crude / controlled, at_least=8)

    def seconds(controls: bool, jobs_per_second: float) -> float:
        return ARRIVALS * variance(RESPONSE, controls) * (1.96 / 0.01) ** 2 / jobs_per_second

    peer_speed = run_ldes(model, round(LDES_ARRIVALS * visits_per_job(model))).speed / visits_per_job(model)
    ours, theirs = seconds(True, speed), seconds(False, peer_speed)
    yield Figure(
        "time to ±1% on the network's mean response, LDES over queuecheck",
        theirs / ours,
        f"{theirs:,.0f} s at {peer_speed:,.0f} jobs/s against {ours:.1f} s at {speed:,.0f} jobs/s",
        at_least=100,
    )
    # So short a run has seen too few outages to be trusted, and a real one goes on until it has.
    start = processor_clock()
    trusted = qc.simulate(model, precision=0.01, targets=[RESPONSE], **options)
    taken = processor_clock() - start
    detail = f"{taken:.1f} s for {trusted.arrivals:,} jobs"
    yield Figure(
        "the same, for a run that goes on until it is trusted", theirs / taken * trusted.trustworthy, detail, 100
    )
