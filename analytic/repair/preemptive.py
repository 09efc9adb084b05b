"""One repairer with preemptive priorities, solved server by server in place of a chain of 2ᴷ states.

A server never delays those above it, and is repaired only while all of them are up. Let p be the probability of that,
and 1 / h(s) the Laplace transform of its probability at time t, given that it holds at time 0. With no server above,
p = 1 and h(s) = s. The next server, with failure rate ξ and repair rate η, is operative with probability

    p · η / ξ · h(ξ) / (h(ξ) + η),

and hands down  p · η / (h(ξ) + η)  and  h(s) · (h(s + ξ) + η) / (h(s) + η).  Nothing is subtracted.
"""

import math

import numpy as np
from scipy.fft import dct

from queuecheck.analytic.repair.pool import Order, Pool
from queuecheck.model.arrays import Floats, Integers

_MOST_TABULATED = 12
_AGREEMENT = 1e-9


def preemptive_availabilities(pool: Pool, order: Order) -> Floats | None:
    """The share of time that each server is operative, or None if it could not be found to nine digits."""
    competing = set(pool.competing)
    servers = [server for server in order if server in competing]
    shares = np.ones(len(order))
    if len(servers) <= _MOST_TABULATED:
        shares[servers] = tabulated(pool, np.array([servers]))[0]
        return shares
    failures, repairs = pool.failures[servers], pool.repairs[servers]
    points = 16 + math.ceil(8 * math.log(failures.sum() / failures.min()))
    coarse, shares[servers] = (_interpolated(failures, repairs, count) for count in (points, points * 3 // 2))
    return shares if np.allclose(coarse, shares[servers], rtol=0, atol=_AGREEMENT * shares[servers].max()) else None


def tabulated(pool: Pool, orders: Integers) -> Floats:
    """The availabilities for many orders (rows) at once, from h at every sum of some of the failure rates."""
    failures, repairs = pool.failures[orders], pool.repairs[orders]
    h = np.zeros((len(orders), 1))
    for failure in failures.T[::-1]:
        h = np.hstack([h, h + failure[:, None]])
    at_own_rate = []
    for repair in repairs.T[:, :, None]:
        unshifted, shifted = np.hsplit(h, 2)
        at_own_rate.append(shifted[:, 0])
        h = unshifted * ((shifted + repair) / (unshifted + repair))
    return _availabilities(failures, repairs, np.column_stack(at_own_rate))


def _interpolated(failures: Floats, repairs: Floats, points: int) -> Floats:
    """For a large pool, log h is carried as a Chebyshev series in log s.

    h maps the right half-plane into itself, so the series converges at a rate that depends on its range alone.
    """
    nodes = np.cos(np.pi * (np.arange(points) + 0.5) / points)
    lowest = math.log(failures.min() / 2)
    spans = np.log(np.cumsum(failures[::-1])[::-1]) - lowest  # h is needed up to the sum of the rates still to come
    series = np.array([lowest + spans[0] / 2, spans[0] / 2])
    at_own_rate = []
    for failure, repair, span, next_span in zip(failures, repairs, spans, [*spans[1:], 0], strict=True):
        s = np.exp(lowest + next_span * (nodes + 1) / 2)
        h = np.exp(_chebyshev(series, 2 * (np.log(np.concatenate([s, s + failure, [failure]])) - lowest) / span - 1))
        unshifted, shifted = h[:points], h[points:-1]
        at_own_rate.append(h[-1])
        series = dct(np.log(unshifted * ((shifted + repair) / (unshifted + repair)))) / points
        series[0] /= 2
    return _availabilities(failures, repairs, np.array(at_own_rate))


def _chebyshev(series: Floats, x: Floats) -> Floats:
    """Σ series[k] · cos(k · arccos x), several times faster than NumPy's loop over the terms."""
    powers = np.vander(np.exp(1j * np.arccos(x.clip(-1, 1))), len(series), increasing=True)
    sums: Floats = (powers @ series).real
    return sums


def _availabilities(failures: Floats, repairs: Floats, at_own_rate: Floats) -> Floats:
    all_up_so_far = np.cumprod(repairs / (at_own_rate + repairs), axis=-1)
    return all_up_so_far * at_own_rate / failures
