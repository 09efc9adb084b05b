"""Run a network in LDES, the C++ simulator in PyPI's line-solver.

The binary is called directly, so nothing is downloaded and no import time is counted.
"""

import importlib.util
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from benchmarks._measure import processor_clock
from benchmarks._peer import Run, erlang_form
from queuecheck.model.network import Network
from queuecheck.model.station import Station

_SCHEDULING = {"fcfs": "FCFS", "priority": "HOL", "preemptive": "FCFSPRPRIO", "processor-sharing": "PS"}


def run_ldes(network: Network, completions: int, seed: int = 1) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        model, result = Path(folder, "model.json"), Path(folder, "result.json")
        model.write_text(json.dumps(_described(network)))
        start = processor_clock()
        command = [_binary(), "solve", model, "-o", result, "--samples", str(completions), "--seed", str(seed)]
        subprocess.run(command, check=True, capture_output=True, timeout=600)
        seconds = processor_clock() - start
        found = json.loads(result.read_text())
    jobs = dict(zip(found["dimensions"]["stationNames"], found["metrics"]["QN"], strict=True))
    return Run(found["totalSimulatedEvents"], seconds, {name: sum(jobs[name]) for name in network.nodes})


def _binary() -> Path:
    package = importlib.util.find_spec("line_solver")
    if package is None or package.origin is None:
        raise FileNotFoundError("line-solver is not installed; scripts/benchmark installs it")
    return Path(package.origin).parent / "bin" / "ldes"


def _time(time: object) -> dict[str, Any]:
    phases, rate = erlang_form(time)
    if phases == 1:
        return {"type": "Exp", "params": {"lambda": rate}}
    return {"type": "Erlang", "params": {"lambda": rate, "k": phases}}


def _queue(network: Network, station: Station) -> dict[str, Any]:
    queue = {"name": station.name, "service": {name: _time(own.service) for name, own in station.classes.items()}}
    if station.unlimited_servers:
        return queue | {"type": "Delay", "scheduling": "INF"}
    queue |= {"type": "Queue", "scheduling": _SCHEDULING[station.discipline], "servers": len(station.servers)}
    if (server := station.servers[0]).failure:
        queue["breakdown"] = {"failure": _time(server.failure), "repair": _time(server.repair)}
    if station.capacity:
        queue["buffer"] = station.capacity
    # LINE states blocking at the node whose jobs are held up.
    held = [
        name for name, own in station.classes.items() if any(network.stations[to].blocks(name) for to in own.routing)
    ]
    return queue | ({"dropRule": dict.fromkeys(held, "blockingAfterService")} if held else {})


def _described(network: Network) -> dict[str, Any]:
    """No node's name holds a slash, so the source and the sink are named with one."""
    sources = {network.class_of(source): source for source in network.sources.values()}
    nodes, classes, matrix = [_queue(network, station) for station in network.stations.values()], [], {}
    if sources:
        arrivals = {name: _time(source.arrivals) for name, source in sources.items()}
        nodes = [{"name": "/source", "type": "Source", "service": arrivals}, *nodes, {"name": "/sink", "type": "Sink"}]
    for name in network.class_names:
        given = network.classes.get(name)
        closed = given and given.population and {"population": given.population, "refNode": given.reference}
        priority = int(given.priority) if given else 0
        classes.append({"name": name, "type": "Closed" if closed else "Open", "priority": priority, **(closed or {})})
        routes = matrix[f"{name},{name}"] = {} if closed else {"/source": dict(sources[name].to)}
        for station in network.stations.values():
            own = station.classes[name]
            routes[station.name] = dict(own.routing) | ({"/sink": own.exit_probability} if own.exit_probability else {})
    routing = {"type": "matrix", "matrix": matrix}
    model = {"type": "Network", "name": "benchmark", "nodes": nodes, "classes": classes, "routing": routing}
    return {"format": "line-model", "version": "1.0", "model": model}
