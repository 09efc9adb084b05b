"""The changes that the clock makes to a node's servers: shifts and planned outages."""

import heapq
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import groupby, islice, pairwise, takewhile
from typing import NamedTuple

from queuecheck.analytic.exact.rules import allocation, movement
from queuecheck.analytic.exact.rules.breakdowns import OFF_DUTY, OUTAGE, Change
from queuecheck.analytic.exact.rules.jobs import NOWHERE, Job
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import NodeLayout
from queuecheck.analytic.exact.rules.node_state import NodeState
from queuecheck.analytic.exact.rules.step import Step
from queuecheck.model.components.timetables import common_period
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.spec.validation_errors import path

_MOST_SWITCHES = 20_000


class Switch(NamedTuple):
    """The servers that are absent for some reason change. Switches of one instant sort into their order."""

    starts_outage: bool
    node: int
    reason: int
    before: tuple[int, ...]
    after: tuple[int, ...]

    def applies(self, node: NodeState) -> bool:
        """Like servers may have been exchanged, so only their kinds are compared."""
        kinds, statuses = node.layout.breakdowns.kinds, node.breakdowns.servers
        absent = [kind for kind, status in zip(kinds, statuses, strict=True) if status.absent & self.reason]
        return absent == [kinds[server] for server in self.before]


def timeline(layout: StateLayout) -> Iterator[tuple[float, Switch | None]]:
    """Every switch in turn, perhaps for ever. A step of a shift that changes nothing is None."""
    series = (each(node) for node in layout.nodes for each in (_shifts, _outages))
    return heapq.merge(*series, key=lambda pair: (pair[0], pair[1] or ()))


def switches(node: NodeLayout) -> list[Switch]:
    """The different ones, all of which come before its shifts and outages have gone round twice."""
    outages, shifts = node.station.outages, node.station.shifts
    period = common_period(outage.every for outage in outages if outage.every) or 0
    until = max((outage.end for outage in outages), default=0) + 2 * period
    timed = [*islice(takewhile(lambda pair: pair[0] <= until, _outages(node)), _MOST_SWITCHES + 1)]
    if len(timed) > _MOST_SWITCHES:
        raise UnsupportedError(f"the outages of {path('nodes', node.station.name)} are too many, or seldom in step")
    timed += islice(_shifts(node), len(shifts.counts) if shifts else 0)
    return [*dict.fromkeys(switch for _, switch in timed if switch)]


def _shifts(node: NodeLayout) -> Iterator[tuple[float, Switch | None]]:
    for (_, old), (time, new) in pairwise(node.station.shifts.steps() if node.station.shifts else ()):
        off_duty = (tuple(range(int(count), node.servers)) for count in (old, new))
        yield time, Switch(False, node.index, OFF_DUTY, *off_duty) if old != new else None


def _outages(node: NodeLayout) -> Iterator[tuple[float, Switch | None]]:
    def edges(spans: Iterator[tuple[float, float]], servers: list[int]) -> Iterator[tuple[float, bool, list[int]]]:
        return ((time, starts, servers) for span in spans for time, starts in zip(span, (True, False), strict=True))

    covers, everyone = Counter[int](), list(range(node.servers))
    series = (edges(each.spans(), [n - 1 for n in each.servers] or everyone) for each in node.station.outages)
    for (time, starts), together in groupby(heapq.merge(*series), key=lambda edge: edge[:2]):
        before = tuple(sorted(+covers))
        for _, _, servers in together:
            covers.update(dict.fromkeys(servers, 1 if starts else -1))
        after = tuple(sorted(+covers))
        yield time, Switch(starts, node.index, OUTAGE, before, after) if before != after else None


def change_servers(step: Step, index: int, change: Change) -> None:
    """A failure, a repair, or a change of phase in one."""
    node = step.changing(index)
    finishing, losses = _take_down(step, node, change.servers if change.is_failure else ())
    node.breakdowns.apply(change, step.chance, finishing)
    movement.lose(step, index, losses)


def _take_down(step: Step, node: NodeState, servers: Collection[int]) -> tuple[set[int], list[Job]]:
    """Returns those of the servers that first finish their jobs, and the jobs that the others lose."""
    if not servers:
        return set(), []
    blocked, finishing = step.blocked_before(node.layout.index), set[int]()
    if node.layout.station.interrupted == "finish":
        finishing = {service.server for service in allocation.served(node, blocked).values()}.intersection(servers)
    failing = [server for server in servers if server not in finishing and node.breakdowns.servers[server].working]
    return finishing, allocation.interrupt(node, failing, blocked, step.chance)


def carry_out(step: Step, switch: Switch) -> None:
    node, reason, absent = step.changing(switch.node), switch.reason, set(switch.after)
    statuses = node.breakdowns.servers
    finishing, losses = _take_down(step, node, absent.difference(switch.before) if switch.starts_outage else ())
    for server, status in enumerate(statuses):
        # An outage that was put off stays so, but overtime is given out afresh.
        put_off = server in finishing or (reason == OUTAGE and server in absent and status.put_off & OUTAGE)
        statuses[server] = status._replace(
            absent=status.absent & ~reason | reason * (server in absent),
            put_off=status.put_off & ~reason | reason * bool(put_off),
        )
    if reason == OFF_DUTY:
        losses = _end_shift(step, node)
    movement.lose(step, switch.node, losses)


def _end_shift(step: Step, node: NodeState) -> list[Job]:
    station, statuses, started = node.layout.station, node.breakdowns.servers, node.started

    def off_duty() -> list[int]:
        return [n for n, each in enumerate(started) if each.server != NOWHERE and not statuses[each.server].on_duty]

    def movable(place: int) -> bool:
        return station.migrate and not statuses[started[place].server].put_off

    for place in filter(movable, off_duty()):
        free, usable = allocation.unheld(node) if node.pool == NOWHERE else [], set(allocation.available(node))
        worse = [n for n in range(place + 1, len(started)) if started[n].server in usable and movable(n)]
        if free or worse:
            own, taken = started[place].server, free[0] if free else started[worse[-1]].server
            started[place] = started[place]._replace(server=taken)
            if not free:
                started[worse[-1]] = started[worse[-1]]._replace(server=own)
    if not allocation.unheld(node):
        node.pool = NOWHERE
    if station.shift_end == "finish":
        for server in (started[place].server for place in off_duty()):
            statuses[server] = statuses[server]._replace(put_off=statuses[server].put_off | OFF_DUTY)
        going = allocation.served(node, step.blocked_before(node.layout.index))
        held = (n for n, each in enumerate(started) if each.server != NOWHERE and n not in going)
        stopped = [place for place in held if statuses[started[place].server].absent & OFF_DUTY]
        return allocation.put_aside(node, stopped, "resume", step.chance)
    return allocation.put_aside(node, off_duty(), station.shift_end, step.chance)
