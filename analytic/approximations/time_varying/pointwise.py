"""The pointwise stationary approximation (Green and Kolesar 1991): each moment has the steady state of its rates."""

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.time_varying.pieces import (
    TIMETABLES,
    Piece,
    SteadyStates,
    Values,
    answer_of,
    spans,
)
from queuecheck.analytic.contract import Horizon, TimedMethod
from queuecheck.analytic.exact.routes import EXACT
from queuecheck.model.components.timetables import RateTimetable
from queuecheck.model.distributions.phase_type import Exponential
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import quantities


def _solve(network: Network, metrics: tuple[str, ...], horizon: Horizon) -> Answer:
    states, pieces = SteadyStates(network, metrics), []
    solved: dict[tuple[float, ...], Values | None] = {}
    for span in spans(network, horizon):
        time = sum(span) / 2
        if (key := tuple(each.at(time) for each in network.timetables)) not in solved:
            sources = dict(network.sources)
            for name, source in network.sources.items():
                if isinstance(source.arrivals, RateTimetable):
                    del sources[name]
                    if rate := source.arrivals.at(time):
                        sources[name] = source.model_copy(update={"arrivals": Exponential(rate=rate)})
            solved[key] = states.values(time, sources, network.nodes)
        values = solved[key]
        # Each of the offered jobs is either completed or lost.
        offered = {
            row[:2]: rate / max(1 - values.get(row._replace(metric="loss_probability"), 0.0), 1e-300)
            for row, rate in (values or {}).items()
            if values and row.metric == "throughput"
        }
        pieces.append(Piece(span, values, offered))
    return answer_of(states, pieces, quantities(network, metrics), horizon)


POINTWISE_STATIONARY = TimedMethod(EXACT.support | TIMETABLES, _solve)
