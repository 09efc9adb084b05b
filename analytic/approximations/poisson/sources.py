"""Sources as the Poisson approximation sees them: batches of the same sizes, at the instants of a Poisson process."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from queuecheck.model.arrivals import Modulated, RateByOperative
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.distributions.phase_type import Exponential
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.flows.capacity import operative_shares
from queuecheck.model.source import Source
from queuecheck.model.spec import limits
from queuecheck.model.spec.fields import FrozenDict
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

BatchRates = Mapping[int, float]
"""Batches per unit time, by size."""


def job_rate(rates: BatchRates) -> float:
    return math.fsum(size * rate for size, rate in rates.items())


def mixed(parts: Iterable[tuple[float, Mapping[int, float]]]) -> BatchRates:
    """The sum of tables by size, each with a weight."""
    rates: dict[int, float] = defaultdict(float)
    for weight, table in parts:
        for size, amount in table.items():
            rates[size] += weight * amount
    return {size: float(rate) for size, rate in sorted(rates.items()) if rate > 0}


def is_poisson(source: Source) -> bool:
    """Whether its batches come as a Poisson process, at least while the state of its node stays the same."""
    arrivals = source.arrivals
    if isinstance(arrivals, Modulated):
        return len(arrivals.switching) == 1
    return not isinstance(arrivals, Distribution) or arrivals.exponential_rate is not None


def mean_rates(name: str, source: Source, operative: int = 0) -> BatchRates:
    """For a source whose arrivals do not depend on the jobs, while so many servers are `operative`."""
    arrivals = source.arrivals
    if isinstance(arrivals, Modulated):
        by_phase = arrivals.phase_shares() * arrivals.arriving_rates().sum(axis=1)
        return mixed((rate, source.batch_sizes(phase, operative)) for phase, rate in enumerate(by_phase))
    if isinstance(arrivals, RateByOperative):
        return mixed([(arrivals.rate(operative), source.batch_sizes(operative=operative))])
    assert isinstance(arrivals, Distribution)
    if not 0 < arrivals.mean < math.inf:
        raise UnsupportedError(f"{path('sources', name)} has interarrival times whose mean is not known")
    return mixed([(1 / arrivals.mean, source.batch_sizes(operative=operative))])


def rates_over_outages(name: str, source: Source, station: Station) -> BatchRates:
    """The long-run rates of a source that depends on the operative servers."""
    shares = operative_shares(station) if station.fails == "always" else None
    if shares is None:
        raise UnsupportedError(
            f"{path('sources', name)} depends on the operative servers, whose long-run shares are known only for "
            'identical exponential servers with fails = "always"'
        )
    return mixed((share, mean_rates(name, source, operative)) for operative, share in enumerate(shares))


def exponential(rate: float) -> Exponential:
    return Exponential(rate=min(max(rate, limits.SMALLEST_NUMBER), limits.LARGEST_NUMBER))


def poisson_source(node: str, job_class: str | None, rates: BatchRates) -> Source:
    total = math.fsum(rates.values())
    return Source.model_construct(
        to=FrozenDict({node: 1.0}),
        job_class=job_class,
        arrivals=exponential(total),
        batch=FrozenDict({size: rate / total for size, rate in rates.items()}),
    )
