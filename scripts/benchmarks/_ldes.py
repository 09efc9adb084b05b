"""Run a network in LDES, the C++ simulator in PyPI's line-solver.

The binary is called directly, so nothing is downloaded and no import time is counted.
"""

import importlib.util
import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks._measure import processor_clock
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.station import Station

CLASS = "jobs"


@dataclass(frozen=True)
class Run:
    arrivals: int
    seconds: float
    """Processor time."""
    mean_jobs: dict[str, float]
    mean_response: float
    """From entry to exit."""

    @property
    def jobs_per_second(self) -> float:
        return self.arrivals / self.seconds


def run_ldes(network: Network, arrivals: int, seed: int = 1) -> Run:
    """Simulate about `arrivals` jobs: one Poisson source, single servers, exponential times, unlimited buffers."""
    (source,) = network.sources.values()
    # LDES counts a run in service completions.
    completions = round(arrivals * sum(offered_rates(network).values()) / _rate(source.arrivals))
    with tempfile.TemporaryDirectory() as folder:
        model, result = Path(folder, "model.json"), Path(folder, "result.json")
        model.write_text(json.dumps(_described(network)))
        start = processor_clock()
        command = [_binary(), "solve", model, "-o", result, "--samples", str(completions), "--seed", str(seed)]
        subprocess.run(command, check=True, capture_output=True)
        seconds = processor_clock() - start
        found = json.loads(result.read_text())
    jobs = dict(zip(found["dimensions"]["stationNames"], found["metrics"]["QN"], strict=True))
    return Run(arrivals, seconds, {name: jobs[name][0] for name in network.nodes}, found["metrics"]["CN"][0][0])


def _binary() -> Path:
    package = importlib.util.find_spec("line_solver")
    if package is None or package.origin is None:
        raise FileNotFoundError("line-solver is not installed; scripts/benchmark installs it")
    return Path(package.origin).parent / "bin" / "ldes"


def _rate(time: object) -> float:
    if not isinstance(time, Distribution) or time.exponential_rate is None:
        raise ValueError(f"only exponential times are passed to LDES, not {time!r}")
    return time.exponential_rate


def _exponential(time: object) -> dict[str, Any]:
    return {"type": "Exp", "params": {"lambda": _rate(time)}}


def _queue(station: Station) -> dict[str, Any]:
    (server,), (visit,) = station.servers, station.classes.values()
    if station.capacity or station.fails != "always" or station.global_failure or server.speed != 1:
        raise ValueError(f"node {station.name} has settings that are not passed to LDES")
    queue = {
        "name": station.name,
        "type": "Queue",
        "scheduling": "FCFS",
        "service": {CLASS: _exponential(visit.service)},
    }
    if server.failure:
        queue["breakdown"] = {"failure": _exponential(server.failure), "repair": _exponential(server.repair)}
    return queue


def _described(network: Network) -> dict[str, Any]:
    (source,) = network.sources.values()
    routes = {"/source": dict(source.to)}  # no node's name holds a slash
    for name, station in network.stations.items():
        (visit,) = station.classes.values()
        routes[name] = dict(visit.routing) | ({"/sink": visit.exit_probability} if visit.exit_probability else {})
    nodes = [
        {"name": "/source", "type": "Source", "service": {CLASS: _exponential(source.arrivals)}},
        *map(_queue, network.stations.values()),
        {"name": "/sink", "type": "Sink"},
    ]
    model = {
        "type": "Network",
        "name": "benchmark",
        "nodes": nodes,
        "classes": [{"name": CLASS, "type": "Open"}],
        "routing": {"type": "matrix", "matrix": {f"{CLASS},{CLASS}": routes}},
    }
    return {"format": "line-model", "version": "1.0", "model": model}
