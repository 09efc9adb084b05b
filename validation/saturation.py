"""The mean total speed of a node's operative servers, by simulation."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from queuecheck.analytic.repair import Order, Pool
from queuecheck.model.fields import ALL
from queuecheck.model.metrics import Quantity
from queuecheck.model.network import Network
from queuecheck.model.node import RepairOrder
from queuecheck.model.station import Station

if TYPE_CHECKING:
    from queuecheck.sim import Simulation

Interval = tuple[float, float, float]


def saturated(station: Station, rule: RepairOrder, order: Order) -> tuple[Network, float]:
    """A model in which the servers never lack work, and the work in each of its jobs.

    All operative servers share one job of constant size at a time, and jobs come as fast as the whole pool could do
    them. The throughput then measures the integral of the operative speed, and only breakdowns are random. Jobs come
    about as often as failures, however fast the real jobs are.
    """
    pool = Pool.of(station)
    cycles = 1 / (pool.failures + pool.global_failure)[pool.competing] + 1 / pool.repairs[pool.competing]
    gap = 1 / math.fsum(1 / cycles)
    work = gap * math.fsum(pool.speeds)
    node: dict[str, Any] = {
        "servers": [_server(station, server) for server in order],
        "service": {"dist": "deterministic", "value": work},
        "repairers": station.repairers,
        "repair_order": rule,
        "capacity": 3,
        "classes": {"work": {"pooled": True}},
    }
    node |= {key: time for key in ("global_failure", "global_repair") if (time := getattr(station, key))}
    source = {"to": station.name, "arrivals": {"dist": "deterministic", "value": gap}}
    return Network.from_description(
        {"classes": {"work": {}}, "sources": {"work": source}, "nodes": {station.name: node}}
    ), work


def _server(station: Station, number: int) -> dict[str, object]:
    server = station.servers[number]
    times = {"failure": server.failure, "repair": server.repair if server.failure or station.global_failure else None}
    return {"speed": server.speed, **{key: time for key, time in times.items() if time}}


class SpeedMeter:
    """Simulates each strategy once, with the given options of `simulate`, and gathers the evidence of all the runs."""

    def __init__(self, **options: Any) -> None:
        self._options = options
        self._intervals: dict[tuple[str, RepairOrder, Order], Interval] = {}
        self.runs: list[Simulation] = []

    def measure(self, station: Station, rule: RepairOrder, order: Order) -> Interval | None:
        """The speed and the ends of its interval; None once a run has been interrupted."""
        key = (station.name, rule, order)
        if key not in self._intervals and not any(run.interrupted for run in self.runs):
            from queuecheck.sim import simulate

            model, work = saturated(station, rule, order)
            target = Quantity(station.name, ALL, "throughput")
            self.runs.append(
                simulate(model, metrics=[target.metric], targets=[target], controls=False, **self._options)
            )
            value, low, high = self.runs[-1].intervals(0.95)[target]
            self._intervals[key] = (work * value, work * low, work * high)
        return self._intervals.get(key)

    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for run in self.runs for note in run.notes))

    def evidence(self) -> dict[str, Any]:
        if not self.runs:
            return {}
        return {
            "engine": self.runs[0].engine,
            "seed": self.runs[0].seed,
            "trustworthy": all(run.trustworthy for run in self.runs),
            "interrupted": self.runs[-1].interrupted or None,
        }
