"""What the other simulators report, and the parts of a model that they are all given."""

from dataclasses import dataclass

from queuecheck.model.distributions.phase_type import Erlang
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network


class NotExpressibleError(Exception):
    """The peer, or our translation for it, has no way to say something in the model."""


@dataclass(frozen=True)
class Run:
    completions: float
    """Of services, at all nodes."""
    seconds: float
    """Processor time."""
    mean_jobs: dict[str, float]

    @property
    def speed(self) -> float:
        return self.completions / self.seconds


def erlang_form(time: object) -> tuple[int, float]:
    """The phases of an exponential or Erlang time, and the rate of each."""
    if isinstance(time, Erlang):
        return time.phases, time.phases / time.mean
    if rate := getattr(time, "exponential_rate", None):
        return 1, rate
    raise NotExpressibleError(f"only exponential and Erlang times are passed on, not {time!r}")


def visits_per_job(network: Network) -> float:
    """For a closed loop, per cycle."""
    if network.populations:
        return len(network.nodes)
    return sum(offered_rates(network).values()) / sum(source.job_rate() for source in network.sources.values())
