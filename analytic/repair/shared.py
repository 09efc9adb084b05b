"""Repairers who share their effort among all broken servers: a closed network with a product form.

With r repairers, the set B of broken servers has a probability in proportion to

    Π over k in B of ξ(k) / η(k)  ·  Π over b = 1 … |B| of max(1, b / r),

whatever the distributions with those means (Baskett, Chandy, Muntz and Palacios 1975).
"""

import numpy as np

from queuecheck.analytic.repair.pool import Pool
from queuecheck.model.arrays import Floats


def shared_availabilities(pool: Pool) -> Floats:
    """The share of time that each server is operative. Sums are of logarithms, as the products overflow."""
    servers = pool.competing
    odds = np.log(pool.failures[servers] / pool.repairs[servers])
    # later[k][b]: the weight of all ways to break servers from k on, with b of the earlier ones broken.
    later = [np.cumsum(np.log(np.maximum(1, np.arange(len(servers) + 1) / pool.repairers)))]
    for odd in odds[::-1]:
        later.append(np.logaddexp(later[-1][:-1], odd + later[-1][1:]))
    later.reverse()

    shares = np.ones(len(pool.speeds))
    earlier = np.zeros(1)  # earlier[b]: the weight of all ways to break b of the servers passed so far
    for server, odd, after in zip(servers, odds, later[1:], strict=True):
        shares[server] = np.exp(np.logaddexp.reduce(earlier + after[:-1]) - later[0][0])
        earlier = np.logaddexp(np.r_[earlier, -np.inf], np.r_[-np.inf, earlier + odd])
    return shares
