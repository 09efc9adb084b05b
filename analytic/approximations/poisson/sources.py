"""Sources as the Poisson approximation sees them: batches of the same sizes, at the instants of a Poisson process."""

import math
from collections.abc import Mapping

from queuecheck.model.arrivals import RateByJobs, RateByOperative
from queuecheck.model.batches import SINGLE, mixture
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


def has_poisson_instants(source: Source) -> bool:
    """Whether its batches come as a Poisson process while the state of its node stays the same."""
    by_state = isinstance(source.arrivals, RateByJobs | RateByOperative)
    return by_state or source.model_copy(update={"batch": SINGLE}).is_poisson


def rates_over_outages(name: str, source: Source, station: Station) -> BatchRates:
    """The long-run rates of a source that depends on the operative servers."""
    shares = operative_shares(station) if station.fails == "always" else None
    if shares is None:
        raise UnsupportedError(
            f"{path('sources', name)} depends on the operative servers, whose long-run shares are known only for "
            'identical exponential servers with fails = "always"'
        )
    return mixture((share, source.batch_rates(operative)) for operative, share in enumerate(shares))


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
