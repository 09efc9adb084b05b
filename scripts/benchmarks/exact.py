"""The exact method on two unreliable nodes in series, against the CTMC solver of PyPI's line-solver."""

import json
import math
import resource
import subprocess
import sys
from collections.abc import Iterator

import queuecheck as qc
from benchmarks._measure import Figure, peak_megabytes, seconds
from queuecheck.model.results.metrics import MEANS

SECOND_NODE = 2.583975305978
"""Its mean jobs, from tests/data/reference.csv."""
PEER_SECONDS = 60
PEER_BYTES = 3 * 2**30

# The peer truncates both queues at `cutoff`. Its own Python code runs, so nothing is downloaded.
PEER = """
import json, sys, time
from line_solver import Exp, Network, OpenClass, Queue, SchedStrategy, Sink, SolverCTMC, Source

def solve(cutoff):
    model = Network("pair")
    source, queues = Source(model, "source"), [Queue(model, name, SchedStrategy.FCFS) for name in "ab"]
    sink, jobs = Sink(model, "sink"), OpenClass(model, "jobs")
    source.set_arrival(jobs, Exp(0.5))
    for queue in queues:
        queue.set_service(jobs, Exp(1.0))
        queue.set_breakdown(Exp(0.1), Exp(0.4))
    model.link(Network.serial_routing(source, *queues, sink))
    return float(SolverCTMC(model, cutoff=cutoff, lang="python").getAvgQLen().ravel()[2])

solve(2)
start = time.process_time()
mean = solve(int(sys.argv[1]))
print(json.dumps([mean, time.process_time() - start]))
"""


def peer(cutoff: int) -> tuple[float, float] | None:
    """The relative error and the processor time, or None if the run fails or passes its minute."""

    def confine() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (PEER_SECONDS + 10,) * 2)  # the import is not counted
        resource.setrlimit(resource.RLIMIT_AS, (PEER_BYTES,) * 2)

    done = subprocess.run([sys.executable, "-c", PEER, str(cutoff)], capture_output=True, text=True, preexec_fn=confine)
    if done.returncode:
        return None
    mean, spent = json.loads(done.stdout.splitlines()[-1])
    return (abs(mean / SECOND_NODE - 1), spent) if spent <= PEER_SECONDS else None


def run() -> Iterator[Figure]:
    model = qc.load("example:pair")
    table = qc.solve(model, "exact", metrics="mean_jobs").table
    error = abs(table[table.node == "b"].value.iloc[0] / SECOND_NODE - 1)
    own = seconds(lambda: qc.solve(model, "exact", metrics=MEANS))
    best, cutoff = None, 12
    while (best is None or best[1] > error) and (result := peer(cutoff)):
        best, cutoff = (cutoff, *result), math.ceil(cutoff * 1.3)
    if best is None:
        raise RuntimeError("the CTMC solver of line-solver did not run; scripts/benchmark installs it")
    yield Figure(
        "exact on pair, times faster than line-solver's CTMC solver",
        best[2] / own,
        f"{own:.2f} s at a relative error of {error:.0e}; line-solver {best[2]:.1f} s at {best[1]:.0e} (cutoff "
        f"{best[0]}), the first to match it or else its best within {PEER_SECONDS} s and {PEER_BYTES / 2**30:.0f} GB",
        at_least=10,
    )
    large = qc.load("example:multiprocessor", n=200, load=120)
    yield Figure(
        "exact on 200 unreliable processors, seconds", seconds(lambda: qc.solve(large, "exact", metrics=MEANS))
    )
    refusal = (
        "import contextlib, queuecheck as qc\n"
        "with contextlib.suppress(qc.UnsupportedError):\n"
        "    qc.solve(qc.load('example:pair', {'sources.main.arrivals.rate': 0.799}), 'exact')"
    )
    yield Figure("refusing pair at a load of 0.999, megabytes", peak_megabytes(refusal), at_most=2000)
