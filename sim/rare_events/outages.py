"""Which of a model's outages are rare, the model without them, and the distribution from which they are forced."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.phase_type import Exponential
from queuecheck.model.flows.capacity import least_work, most_work
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.node import Node
from queuecheck.model.spec.fields import FrozenDict
from queuecheck.sim.engines.replication import MOST_JOBS
from queuecheck.sim.rare_events.hazards import hazard_table
from queuecheck.sim.runs.plan import RunPlan
from queuecheck.sim.statistics.breakdowns import Breakdown, breakdowns_at
from queuecheck.sim.statistics.control_variates import transitions

SUPPORT = transitions.SUPPORT
"""The engines apply all the rules. The method needs only what the control variates do: nothing tied to the clock."""
HAZARD_STEP = 0.25
_HAZARDS = np.arange(0, 60, HAZARD_STEP)
_RARE = 8_000  # an ordinary run would have fewer outages in its whole budget
_MOST_TROUBLE = 0.1  # share of the time
_NEGLIGIBLE = 1e-3
_NEVER = 1e12  # times the mean up time


class Strata(NamedTuple):
    """The outages by kind and by length."""

    kinds: Integers
    hazards: Floats
    """Where each stratum of the repair time begins."""
    rates: Floats
    """Its true rate per unit time."""
    chances: Floats
    """The probability with which it is forced."""
    lengths: Floats
    """Roughly, the time from the failure until its backlog has gone."""
    backlogs: Floats


@dataclass(frozen=True)
class RareOutages:
    network: Network
    kinds: tuple[Breakdown, ...]

    @classmethod
    def of(cls, network: Network, plan: RunPlan) -> "RareOutages | None":
        """None if no outage is rare, or if the rare ones do not stand apart in long stretches of calm."""
        if not SUPPORT.covers(network):
            return None
        time, kinds = plan.length / plan.pace.jobs, []
        for station in network.stations.values():
            found = breakdowns_at(station) if station.classes else []
            known = [each for each in found if 0 < each.down.mean < math.inf and each.down.moment(2) < math.inf]
            rare = [each for each in known if time * each.copies / each.up.mean < _RARE]
            # An episode ends when all the node's servers are up, so that must be usual.
            if math.fsum(each.copies * each.down.mean / each.up.mean for each in found if each not in rare) < 0.5:
                kinds += rare
        outages = cls(network, tuple(kinds))
        return outages if kinds and outages._stand_apart() else None

    def _stand_apart(self) -> bool:
        strata = self.strata
        too_long = strata.chances[(strata.hazards > 50) | (strata.backlogs > MOST_JOBS / 2)].sum() > 1e-6
        if too_long or not strata.rates @ strata.lengths < _MOST_TROUBLE:
            return False
        for index, kind in enumerate(self.kinds):
            # Another up time acts as an exponential one if it hardly ever ends within an episode, and falls at random.
            longest = np.array(3 * self.mean_length_of(index))
            short = max(1 - kind.up.survival(longest), longest / kind.up.mean) > _NEGLIGIBLE
            if not kind.up.exponential_rate and (short or kind.when_busy or (kind.up.atoms and self.clocks > 1)):
                return False
        return True

    @property
    def clocks(self) -> int:
        return sum(kind.copies for kind in self.kinds)

    def mean_length_of(self, index: int) -> float:
        own = self.strata.kinds == index
        return float(np.average(self.strata.lengths[own], weights=self.strata.rates[own]))

    @cached_property
    def repair_tables(self) -> list[Floats | None]:
        """The hazard table of each kind's own repair time. None where only another kind of repair ends the outage."""

        def own(kind: Breakdown) -> Distribution | None:
            station = self.network.stations[kind.node]
            return station.servers[kind.servers[0]].repair if kind.servers else station.global_repair

        return [hazard_table(kind.down) if kind.down is own(kind) else None for kind in self.kinds]

    @cached_property
    def strata(self) -> Strata:
        """Each is forced by its weight in the time, the losses and the backlog, over the root of its cost."""
        parts = []
        for index, (kind, table) in enumerate(zip(self.kinds, self.repair_tables, strict=True)):
            hazards = _HAZARDS if table is not None else np.zeros(1)
            repairs = (
                np.interp(hazards + HAZARD_STEP / 2, table[1], table[0])
                if table is not None
                else hazards + kind.down.mean
            )
            shares, sizes = (
                np.exp(-hazards) * (-math.expm1(-HAZARD_STEP) if table is not None else 1),
                repairs / kind.down.mean,
            )
            chances = shares * (1 + sizes + repairs**2 / kind.down.moment(2)) / np.sqrt(1 + sizes)
            rates, (backlogs, recovery) = shares * kind.copies / kind.up.mean, self._backlogs(kind, repairs)
            parts.append(
                (np.full(len(hazards), index), hazards, rates, chances / chances.sum(), repairs + recovery, backlogs)
            )
        kinds, hazards, rates, chances, lengths, backlogs = (np.concatenate(each) for each in zip(*parts, strict=True))
        by_kind = np.array([np.bincount(kinds, weights) for weights in (chances, rates * lengths, rates * lengths**2)])
        return Strata(
            kinds, hazards, rates, chances * (by_kind.T / by_kind.sum(axis=1)).mean(axis=1)[kinds], lengths, backlogs
        )

    def _backlogs(self, kind: Breakdown, repairs: Floats) -> tuple[Floats, Floats]:
        """The jobs that each outage leaves behind, and the time to clear them."""
        station, rates = self.network.stations[kind.node], self._rates
        arrivals = math.fsum(rates[kind.node, job_class] for job_class in station.classes)
        work = math.fsum(rates[kind.node, job_class] * least_work(station, job_class) for job_class in station.classes)
        if not (load := min(work / most_work(station), 0.99)):
            return 0 * repairs, 0 * repairs
        backlog = np.minimum(max(load - 1 + kind.share, 0) * repairs, (station.capacity or math.inf) * load / arrivals)
        return backlog * arrivals / load, backlog / (1 - load)

    @cached_property
    def _rates(self) -> dict[tuple[str, str], float]:
        return offered_rates(self.network)

    @cached_property
    def calm(self) -> Network:
        """The model without these outages."""
        network = self._with_up_times(lambda _: None)
        idle = dict.fromkeys(["repair", "global_repair"])
        nodes = {
            name: node.model_copy(update=idle) if not network.stations[name].can_fail else node
            for name, node in network.nodes.items()
        }
        return network.model_copy(update={"nodes": FrozenDict(nodes)})

    @cached_property
    def forcible(self) -> Network:
        """The model in which they happen only when they are forced."""
        return self._with_up_times(
            lambda up: Exponential(mean=1).model_copy(update={"mean": _NEVER * up.mean, "rate": 1 / _NEVER / up.mean})
        )

    def _with_up_times(self, instead: Callable[[Distribution], Distribution | None]) -> Network:
        nodes: dict[str, Node] = dict(self.network.nodes)
        for kind in self.kinds:
            node, up = nodes[kind.node], instead(kind.up)
            update: dict[str, object] = {"failure" if kind.servers else "global_failure": up}
            if kind.servers and isinstance(node.servers, tuple):
                servers = enumerate(node.servers)
                update = {
                    "servers": tuple(
                        each.model_copy(update=update) if i in kind.servers else each for i, each in servers
                    )
                }
            nodes[kind.node] = node.model_copy(update=update)
        return self.network.model_copy(update={"nodes": FrozenDict(nodes)})
