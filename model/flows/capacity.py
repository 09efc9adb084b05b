"""An upper bound on the work that a node's servers can do, for the check of overload."""

import math

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.graphs import phase_shares
from queuecheck.model.station import Station

_MOST_COUNTED = 1_000


def most_work(station: Station) -> float:
    """Work per unit time when jobs never run out. Never too low, and exact where the servers' shares are known."""
    if station.unlimited_servers:
        return math.inf
    servers = station.servers
    if not station.global_failure and not station.global_repair:
        alone = math.fsum(server.speed * _up_share(server.failure, server.repair) for server in servers)
        if station.repairers is None:
            return alone
    elif not any(server.failure or server.repair for server in servers):
        return math.fsum(server.speed for server in servers) * _up_share(station.global_failure, station.global_repair)
    else:
        alone = math.fsum(server.speed for server in servers)
    shares = operative_shares(station)
    return alone if shares is None else servers[0].speed * float(shares @ np.arange(len(shares)))


def _up_share(up: Distribution | None, down: Distribution | None) -> float:
    share = up.mean / (up.mean + down.mean) if up and down else 1.0
    return share if share > 0 else 1.0


def operative_shares(station: Station) -> Floats | None:
    """The long-run share of time with 0, 1, ... operative servers, if they are alike, exponential and kept busy."""
    count = len(station.servers)
    if not 0 < count <= _MOST_COUNTED or not station.identical_servers:
        return None
    if not station.can_fail:
        return np.append(np.zeros(count), 1.0)
    times = (station.servers[0].failure, station.servers[0].repair, station.global_failure, station.global_repair)
    rates = [time.exponential_rate if time else 0.0 for time in times]
    if station.outages or None in rates:
        return None
    failure, repair, global_failure, global_repair = (rate or 0.0 for rate in rates)
    up = np.arange(count + 1)
    changes = np.diag(failure * up[1:], -1) + np.diag(
        repair * (count - up[:-1]).clip(max=station.repairers or count), 1
    )
    changes[1:, 0] += global_failure
    changes[:-1, -1] += global_repair
    return phase_shares(changes)
