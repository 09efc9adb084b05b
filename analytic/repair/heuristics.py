"""The seven rules of Chakka (1995, section 6.4.2) for ranking servers by speed μ, failure rate ξ and repair rate η."""

import numpy as np

from queuecheck.analytic.repair.pool import Order, Pool
from queuecheck.model.arrays import Floats


def heuristic_orders(pool: Pool) -> dict[int, Order]:
    """The order of each heuristic, by its number in the thesis. Ties go to the server listed first."""
    servers = np.array(pool.competing)
    speed, failure, repair = pool.speeds[servers], pool.failures[servers] + pool.global_failure, pool.repairs[servers]
    advantage = _pairwise_advantage(speed, failure, repair)
    weights = (
        speed * repair / failure,
        (advantage > 0).sum(axis=1),
        advantage.clip(min=0).sum(axis=1),
        speed * repair,
        speed,
        -failure,
        repair,
    )
    return {
        number: pool.completed(servers[np.argsort(-weight, kind="stable")])
        for number, weight in enumerate(weights, start=1)
    }


def _pairwise_advantage(speed: Floats, failure: Floats, repair: Floats) -> Floats:
    """Equation (6.18): entry (k, m) is positive if, in a pool of just those two, k should be repaired before m."""
    total = np.add.outer(failure + repair, failure + repair)
    merit: Floats = (speed * repair)[:, None] / (failure[:, None] * total + np.outer(repair, repair))
    return merit - merit.T
