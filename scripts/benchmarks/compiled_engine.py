"""The compiled engine: how its cost per event grows with the nodes and the servers, and its memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks._measure import Figure, peak_megabytes, seconds
from benchmarks._models import BREAKDOWNS, in_series
from queuecheck.model.network import Network
from queuecheck.sim.engines.compiled import open_replication

EVENTS, ROUNDS = 500_000, 3
SERVERS = 10, 1_000, 100_000
MIGRATING = "two speeds, with migration"
"""Each event there matches all jobs to the servers again, so its cost is linear, and the largest size is left out."""


def nanoseconds_per_event(model: Network, filled: float, events_per_time: float) -> float:
    """Timed from when the network has `filled`."""
    replication, clock, events = open_replication(model, 1, 0), filled, []
    replication.run(np.array([clock]), "time")

    def go_on() -> None:
        nonlocal clock
        clock += EVENTS / events_per_time
        events.append(replication.run(np.array([clock]), "time").events)

    return float(1e9 * seconds(go_on, ROUNDS) / np.mean(events))


def growth_with_nodes() -> Figure:
    small, large = (nanoseconds_per_event(in_series(*[BREAKDOWNS] * n), 3.0 * n, n / 4) for n in (10, 1000))
    detail = f"{large:.0f} and {small:.0f} ns"
    return Figure("cost of an event at 1,000 nodes over 10", large / small, detail, at_most=3)


def many_servers(servers: int) -> dict[str, Network]:
    """Each server fails once in ten services, and seven in ten are busy."""
    failing: dict[str, Any] = {"servers": servers, "service": {"rate": 1}, **BREAKDOWNS}
    crew = {"repairers": max(servers // 8, 2)}
    speeds = {"servers": [{"speed": 1.5}, {"speed": 0.5}] * (servers // 2)}
    nodes = {
        "failing": failing,
        "preemptive crew": failing | crew | {"repair_order": "preemptive"},
        "shared crew": failing | crew | {"repair_order": "shared"},
        "processor sharing": failing | {"discipline": "processor-sharing"},
        "two speeds": failing | speeds | {"migrate": False},
        MIGRATING: failing | speeds,
    }
    models = {name: in_series(node, rates=(0.7 * servers,)) for name, node in nodes.items()}
    return models | {"preemption": in_series(failing | {"discipline": "preemptive"}, rates=(0.35 * servers,) * 2)}


def growth_with_servers() -> Iterator[Figure]:
    """The logarithm grows fivefold over this range, and the state outgrows the processor's caches."""
    models = {servers: many_servers(servers) for servers in SERVERS}
    for name in models[SERVERS[0]]:
        sizes = SERVERS[:2] if name == MIGRATING else SERVERS
        costs = [nanoseconds_per_event(models[servers][name], 3.0, 1.6 * servers) for servers in sizes]
        detail = ", ".join(f"{cost:.0f} ns at {servers:,}" for cost, servers in zip(costs, sizes, strict=True))
        title = f"cost of an event at {sizes[-1]:,} servers over 10, {name}"
        yield Figure(title, costs[-1] / costs[0], detail, at_most=None if name == MIGRATING else 25)


def memory(power: int = 9) -> Figure:
    program = (
        "import queuecheck as qc\nfrom benchmarks._models import MODELS\n"
        "qc.simulate(MODELS['breakdowns'], engine='compiled', workers=1, arrivals=10**"
    )
    short, long = peak_megabytes(f"{program}7)"), peak_megabytes(f"{program}{power})")
    detail = f"{long:.0f} MB and {short:.0f} MB"
    return Figure(f"peak memory at 10^{power} jobs over 10^7", long / short, detail, at_most=1.1)


def run() -> Iterator[Figure]:
    yield growth_with_nodes()
    yield from growth_with_servers()
    yield memory()
