"""The mean total speed of a node's operative servers, by simulation."""

import math
from dataclasses import replace
from typing import Any

from queuecheck.analytic.repair import Order, Pool
from queuecheck.model.components.servers import RepairOrder
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.model.station import Station
from queuecheck.sim import Simulation
from queuecheck.sim.runs.options import RunOptions
from queuecheck.sim.simulator import run_simulation

Interval = tuple[float, float, float]


def saturated(station: Station, rule: RepairOrder, order: Order) -> tuple[Network, float]:
    """The pool alone behind a saturated source, and the work in each of its jobs.

    The jobs are of one size, so that only breakdowns are random, and end about as often as servers fail, however fast
    the real jobs are.
    """
    pool = Pool.of(station)
    cycles = 1 / (pool.failures + pool.global_failure)[pool.competing] + 1 / pool.repairs[pool.competing]
    work = math.fsum(pool.speeds) / math.fsum(1 / cycles)
    node: dict[str, Any] = {
        "servers": [_server(station, server) for server in order],
        "service": {"dist": "deterministic", "value": work},
        "repairers": station.repairers,
        "repair_order": rule,
    }
    node |= {key: time for key in ("global_failure", "global_repair") if (time := getattr(station, key))}
    sources = {"work": {"to": station.name, "arrivals": "saturated"}}
    return Network.from_description({"sources": sources, "nodes": {station.name: node}}), work


def _server(station: Station, number: int) -> dict[str, object]:
    server = station.servers[number]
    times = {"failure": server.failure, "repair": server.repair if server.failure or station.global_failure else None}
    return {"speed": server.speed, **{key: time for key, time in times.items() if time}}


class SpeedMeter:
    """Simulates each strategy once, and gathers the evidence of all the runs."""

    def __init__(self, options: RunOptions) -> None:
        self._options = replace(options, controls=False)
        self._intervals: dict[tuple[str, RepairOrder, Order], Interval] = {}
        self.runs: list[Simulation] = []
        self.interrupted = False

    def measure(self, station: Station, rule: RepairOrder, order: Order) -> Interval | None:
        """The speed and the ends of its interval; None if Ctrl-C came before it could be measured."""
        key = (station.name, rule, order)
        if key not in self._intervals and not self.interrupted:
            try:
                self._intervals[key] = self._simulated(station, rule, order)
            except KeyboardInterrupt:
                self.interrupted = True
        return self._intervals.get(key)

    def _simulated(self, station: Station, rule: RepairOrder, order: Order) -> Interval:
        model, work = saturated(station, rule, order)
        target = Quantity(station.name, ALL, "throughput")
        run = run_simulation(model, self._options, metrics=[target.metric], targets=[target])
        self.runs.append(run)
        self.interrupted = run.interrupted
        value, low, high = run.intervals(0.95)[target]
        return work * value, work * low, work * high

    def notes(self) -> list[str]:
        notes = ["The simulation was interrupted, so some strategies may have no row."] * self.interrupted
        if noted := [run for run in self.runs if run.notes and not run.interrupted]:
            notes.append(
                f"{len(noted)} of {len(self.runs)} simulations, in which a job stands for about one failure and the "
                f"throughput for the capacity, left notes. The first: {' '.join(noted[0].notes)}"
            )
        return notes

    def evidence(self) -> dict[str, Any]:
        evidence: dict[str, Any] = {"interrupted": self.interrupted or None}
        if self.runs:
            trustworthy = all(run.trustworthy for run in self.runs)
            evidence |= {"engine": self.runs[0].engine, "seed": self.runs[0].seed, "trustworthy": trustworthy}
        return evidence
