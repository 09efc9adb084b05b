"""The ways in which a node's servers go down at random."""

import math
from typing import NamedTuple

from queuecheck.model.distributions.base import Distribution
from queuecheck.model.spec.spelling import shown
from queuecheck.model.station import Station


class Breakdown(NamedTuple):
    """The failure of any one of some servers that are alike, or the global failure."""

    node: str
    servers: tuple[int, ...]
    """Counted from 0; empty for the global failure."""
    up: Distribution
    down: Distribution
    """The repair time that mostly ends it."""
    share: float
    """The share of the node's speed that one takes away."""
    when_busy: bool
    """Whether the up time runs only during service."""
    name: str
    """What goes down, in words."""

    @property
    def copies(self) -> int:
        return len(self.servers) or 1


def breakdowns_at(station: Station) -> list[Breakdown]:
    if not station.can_fail:
        return []
    found, node, servers = [], f"node {shown(station.name)}", station.servers
    kinds: dict[object, list[int]] = {None: list(range(len(servers)))} if station.identical_servers and servers else {}
    for index, server in enumerate(() if kinds else servers):
        kinds.setdefault((server.speed, repr(server.failure), repr(server.repair)), []).append(index)
    speed = math.fsum(servers[alike[0]].speed * len(alike) for alike in kinds.values())
    for alike in kinds.values():
        server = servers[alike[0]]
        if server.failure:
            name = node if len(kinds) == 1 else f"server {alike[0] + 1} at {node}"
            down = _shortest(server.repair, station.global_repair)
            found.append(
                Breakdown(
                    station.name,
                    tuple(alike),
                    server.failure,
                    down,
                    server.speed / speed,
                    station.fails == "busy",
                    name,
                )
            )
    if station.global_failure:
        down = _shortest(station.global_repair, *(servers[alike[0]].repair for alike in kinds.values()))
        name = f"all servers at {node}" if found else node
        found.append(Breakdown(station.name, (), station.global_failure, down, 1.0, False, name))
    return found


def _shortest(*times: Distribution | None) -> Distribution:
    return min((time for time in times if time), key=lambda time: time.mean)
