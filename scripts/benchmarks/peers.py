"""The compiled engine beside LDES, Ciw and salabim, in services completed a second, on each kind of node.

Ours is the whole of `simulate`, with its warm-up and intervals: once for the crude means that LDES gives, and once with
the defaults, which add control variates and percentiles. Each peer's mean number of jobs is shown beside ours, as a
check that it ran the same model.
"""

from collections.abc import Iterator

from benchmarks._ldes import run_ldes
from benchmarks._measure import Figure, processor_clock
from benchmarks._models import MODELS
from benchmarks._peer import NotExpressibleError, Run, visits_per_job
from benchmarks._python_peers import run_ciw, run_salabim
from queuecheck.model.network import Network
from queuecheck.sim import simulate
from queuecheck.sim.engines.compiled import prepare

COMPLETIONS, LDES_COMPLETIONS, PYTHON_COMPLETIONS = 100_000_000, 4_000_000, 30_000
ROUNDS = 2
MEANS = {"metrics": ["mean_jobs", "mean_response", "utilisation", "throughput"], "controls": False}


def run_queuecheck(network: Network, completions: int, **options: object) -> Run:
    visits, start = visits_per_job(network), processor_clock()
    result = simulate(
        network, arrivals=round(completions / visits), engine="compiled", workers=1, progress=False, **options
    )
    return Run(
        completions, processor_clock() - start, {name: result.value(name, "mean_jobs") for name in network.nodes}
    )


def _figure(name: str, peer: str, ours: Run, theirs: Run, at_least: float | None = None) -> Figure:
    jobs = " and ".join(f"{sum(run.mean_jobs.values()):.3g}" for run in (ours, theirs))
    detail = f"{ours.speed:,.0f} services a second against {theirs.speed:,.0f}; mean jobs {jobs}"
    return Figure(f"speed over {peer}, {name}", ours.speed / theirs.speed, detail, at_least=at_least)


def compare(name: str, network: Network) -> Iterator[Figure]:
    """We and LDES take turns, to share any drift, and the best round of each counts."""
    prepare(network)
    rounds = [
        (
            run_queuecheck(network, COMPLETIONS, **MEANS),
            run_ldes(network, LDES_COMPLETIONS),
            run_queuecheck(network, COMPLETIONS),
        )
        for _ in range(ROUNDS)
    ]
    means, ldes, ours = (max(runs, key=lambda run: run.speed) for runs in zip(*rounds, strict=True))
    yield _figure(f"{name}, means", "LDES", means, ldes, at_least=8)
    yield _figure(f"{name}, defaults", "LDES", ours, ldes)
    rate = visits_per_job(network) * (sum(source.job_rate() for source in network.sources.values()) or 1)
    for peer, run in (("Ciw", run_ciw), ("salabim", run_salabim)):
        try:
            yield _figure(name, peer, ours, run(network, PYTHON_COMPLETIONS / rate))
        except NotExpressibleError:
            continue


def run() -> Iterator[Figure]:
    for name, network in MODELS.items():
        yield from compare(name, network)
