"""Write the servers of a node, with all that takes them out of service."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from queuecheck.model.components.servers import Server as GivenServer
from queuecheck.model.station import Station
from queuecheck.sim.engines.compiled.building.draft import Draft
from queuecheck.sim.engines.compiled.records.codes import NEVER, Has, Kind, Path, RepairOrder
from queuecheck.sim.engines.compiled.records.memory import Row
from queuecheck.sim.engines.compiled.records.state import Crew, Job, Node, Script, Server

LONG_LINE = 32
"""A line that more jobs than this may join in the middle gets a search tree."""


def write_servers(draft: Draft, node: Node, station: Station) -> None:
    given = station.servers or (GivenServer(),)
    kinds = given[:1] if station.identical_servers else given
    node.speed = max(server.speed for server in kinds)
    draft.need(Has.SPEEDS, any(server.speed != 1 for server in kinds))
    if node.path != Path.GENERAL and not station.can_fail:
        node.operative.level = node.working.level = len(given)
        return
    # Each assignment to these sets a field of every server.
    servers: Any = node.servers.allocate(len(given)).each()
    indices, speeds = np.arange(len(given)), np.resize([server.speed for server in kinds], len(given))
    by_speed = np.argsort(-speeds, kind="stable")
    servers.node, servers.index, servers.speed, servers.place = node, indices, speeds, np.argsort(by_speed)
    servers.on_duty = indices < (station.shifts.counts[0] if station.shifts else len(given))
    servers.failure_due = indices < station.initially_down
    node.by_speed.fill([node.servers.each(by_speed)])
    node.matches_speeds = station.migrate and speeds.min() < speeds.max()
    _write_tree(node.free_servers, len(given))
    if any(station_class.shared for station_class in node.classes):
        _write_tree(node.unused_servers, len(given))
        _write_tree(node.used_servers, len(given))
    if station.shifts:
        draft.need(Has.BREAKDOWNS)
        draft.write_timetable(node.shifts, station.shifts, station.shifts.counts)
        draft.add_timers(node.shifts.timer, Kind.SHIFT_CHANGE, node)
    if station.can_fail:
        _write_breakdowns(draft, node, station, kinds)


def _write_tree(tree: Row[int], leaves: int) -> None:
    """A tournament tree in which every leaf is empty."""
    tree.fill(np.full(2 << (leaves - 1).bit_length(), NEVER))


def _write_breakdowns(draft: Draft, node: Node, station: Station, kinds: tuple[GivenServer, ...]) -> None:
    draft.need(Has.BREAKDOWNS)
    node.fails_when_busy = station.fails == "busy"
    if station.outages:
        _write_outages(draft, node, station, node.outage_starts, "start", Kind.OUTAGE_START)
        _write_outages(draft, node, station, node.outage_ends, "end", Kind.OUTAGE_END)
    for key, timer, kind in (("failure", "up_timer", Kind.FAILURE), ("repair", "repair_timer", Kind.REPAIR)):
        if time := getattr(station, f"global_{key}"):
            draft.random.write_time(getattr(node, f"global_{key}"), [time], f"global {key}", station.name)
            draft.add_timers(getattr(node, f"global_{timer}"), Kind[f"GLOBAL_{kind.name}"], node)
        times = [getattr(server, key) for server in kinds]
        draft.random.write_time(getattr(node.servers.each(), key), times, key, station.name)
        having = node.servers.each(np.resize([time is not None for time in times], len(node.servers)))
        getattr(having, timer).server = having
        draft.add_timers(getattr(having, timer), kind, node)


def _write_outages(draft: Draft, node: Node, station: Station, script: Script, edge: str, kind: Kind) -> None:
    draft.need(Has.SCRIPTS)
    draft.add_timers(script.timer, kind, node)
    for records, repeats in ((script.once, False), (script.repeating, True)):
        outages = [outage for outage in station.outages if bool(outage.every) == repeats]
        outages.sort(key=lambda outage: getattr(outage, edge))
        for record, outage in zip(records.allocate(len(outages)), outages, strict=True):
            record.time = float(draft.clock.ticks(getattr(outage, edge)))
            record.every = float(draft.clock.ticks(outage.every or 0))
            if outage.servers:
                record.servers.fill([node.servers[number - 1] for number in sorted(set(outage.servers))])
            else:
                record.servers.share(node.by_speed)


def write_crews(draft: Draft, stations: Iterable[Station]) -> None:
    """A node with repairers of its own has a crew to itself."""
    crews: dict[tuple[str, str], list[Station]] = defaultdict(list)
    for station in stations:
        if station.repairers and station.can_fail:
            crews[("crew", station.crew) if station.crew else ("node", station.name)].append(station)
    for members in crews.values():
        crew, count = draft.memory.new(Crew), 0
        crew.repairers, crew.repair_order = members[0].repairers or 0, RepairOrder[members[0].repair_order.upper()]
        for station in members:
            node = draft.nodes[station.name]
            servers: Server = node.servers.each()
            repairs: Any = draft.memory.new(Job, len(node.servers))
            node.crew, servers.repair_job, repairs.server = crew, repairs, servers
            repairs.ticket = count + np.arange(len(node.servers))
            count += len(node.servers)
        crew.waiting.indexed = crew.working.indexed = count > LONG_LINE and crew.repair_order != RepairOrder.FCFS
        draft.need(Has.CREWS)
        draft.need(Has.INDEXED_LINES, crew.waiting.indexed)
