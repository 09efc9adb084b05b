"""The sources of a node in isolation."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from queuecheck.analytic.arrival_process import MarkovianArrivalProcess
from queuecheck.analytic.chains import stationary_vector
from queuecheck.model.arrivals import Map, RateByJobs, RateByOperative
from queuecheck.model.batches import SINGLE, mixture
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.phase_type import Exponential, TwoMoment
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


def batch_table(rates: BatchRates) -> Mapping[int, float]:
    total = math.fsum(rates.values())
    return FrozenDict({size: rate / total for size, rate in rates.items()})


def renewal_source(node: str, job_class: str | None, rates: BatchRates, scv: float = 1.0) -> Source:
    rate = math.fsum(rates.values())
    arrivals = exponential(rate) if scv == 1 else TwoMoment(mean=1 / rate, scv=scv)
    return Source.model_construct(
        to=FrozenDict({node: 1.0}), job_class=job_class, arrivals=arrivals, batch=batch_table(rates)
    )


def share_of(source: Source, node: str) -> Source:
    """The source of just those batches that go to one node."""
    share, whole = source.to[node], {"to": FrozenDict({node: 1.0})}
    if len(source.to) == 1:
        return source
    if not (process := MarkovianArrivalProcess.of(source)):
        raise UnsupportedError("a source with several destinations needs phase-type interarrival times")
    switching, arriving = (tuple(map(tuple, rates.tolist())) for rates in process.thinned(share))
    return source.model_copy(update=whole | {"arrivals": Map.model_construct(switching=switching, arriving=arriving)})


def scv_of(time: Distribution, key: str) -> float:
    if not math.isfinite(scv := time.moment(2) / time.mean**2 - 1):
        raise UnsupportedError(f"the variance of the {key} time is infinite or unknown, so nothing can be fitted to it")
    return scv


def merged(sources: Sequence[Source], node: str, least_scv: float) -> Source:
    """One renewal source whose batches have the same rate as those sent to a node, and the same long-run variance."""
    rates = mixture((source.to[node], source.batch_rates()) for source in sources)
    variance = sum(s.to[node] * s.batch_rate() * (1 + s.to[node] * (_dispersion(s) - 1)) for s in sources)
    return renewal_source(node, sources[0].job_class, rates, max(variance / math.fsum(rates.values()), least_scv))


def _dispersion(source: Source) -> float:
    """The variance of the number of batches in a long time, over its mean."""
    if isinstance(source.arrivals, Distribution):
        return scv_of(source.arrivals, "interarrival")
    process = MarkovianArrivalProcess.of(source)
    assert process, "the source is modulated"
    rates, by_phase = process.switching + process.arriving, process.arriving.sum(axis=1)
    shares, mean = stationary_vector(rates), source.batch_rate()
    lead = np.linalg.solve(mean * shares + np.diag(rates.sum(axis=1)) - rates, by_phase - mean)
    return float(1 + 2 * shares @ process.arriving @ lead / mean)
