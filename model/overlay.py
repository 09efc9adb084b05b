"""An overlay to be planned: switches on the sites of a transport network, and lines over its spans (Tran 2002, 2.3)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from queuecheck.model.document import Document
from queuecheck.model.graphs import reachable
from queuecheck.model.spec import limits
from queuecheck.model.spec.base import Spec, entry
from queuecheck.model.spec.fields import (
    FROZEN,
    KEYWORD,
    ROUNDING,
    WHOLE_SCHEMA,
    Flag,
    FrozenDict,
    Listed,
    Name,
    NonNegative,
    Positive,
    Probability,
    whole,
)
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.model.spec.validation_errors import Place, path, together


def _two_ends(ends: Listed[str]) -> Listed[str]:
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError(f'{shown(list(ends))} is not a pair; give two different names, as in ["A", "B"]')
    return ends


Ends = Annotated[Listed[str], AfterValidator(_two_ends)]


class Costs(Spec):
    """A span weighs per_hop + per_length × length."""

    per_hop: NonNegative = 0
    per_length: NonNegative = 1


class Switches(Spec):
    cost: NonNegative
    capacity: Positive = math.inf
    """The most that the rates of the lines that end at one switch may add up to."""
    reserved: NonNegative = 0
    """The room that the first placement of add-mentor keeps free for links."""


class LineType(Spec):
    """A line costs cost_factor × the weight of its path + fixed_cost."""

    rate: Positive
    cost_factor: NonNegative = 1
    fixed_cost: NonNegative = 0

    def cost(self, weight: float) -> float:
        return self.cost_factor * weight + self.fixed_cost


class Traffic(Spec):
    """A connection that sends at its peak rate in on periods, and the delay and loss that it can bear."""

    peak_rate: Positive
    mean_rate: Positive
    mean_on: Positive
    delay: NonNegative
    loss_probability: Probability

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.mean_rate > self.peak_rate:
            raise ValueError(f"mean_rate = {self.mean_rate:g} is above peak_rate = {self.peak_rate:g}; lower it")
        if not 0 < self.loss_probability < 1:
            raise ValueError(f"loss_probability = {self.loss_probability:g} cannot be met; give one between 0 and 1")
        return self

    @property
    def effective_bandwidth(self) -> float:
        """Guérin, Ahmadi and Naghshineh's, with a buffer of `delay` times itself (Tran 2002, equation 2.4)."""
        share = self.mean_rate / self.peak_rate
        burst = -math.log(self.loss_probability) * self.mean_on * (1 - share)
        return self.peak_rate * (burst + share * self.delay) / (burst + self.delay) if burst else self.peak_rate


class Site(Spec):
    candidate: Flag = True
    """Whether a switch may stand here."""


class Span(Spec):
    between: Ends
    length: NonNegative
    capacity: NonNegative = math.inf
    """The most that the rates of the lines over it may add up to."""


class User(Spec):
    site: str
    line: str
    """The type of its one line to a switch."""


class Demand(Spec):
    """Traffic between two users: a `rate`, or so many `connections` of a kind of `traffic`."""

    between: Ends
    rate: NonNegative = 0
    traffic: str | None = None
    connections: Annotated[int, whole(0, limits.CAPACITY), WHOLE_SCHEMA] = 1

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self._one_of("rate", "traffic") == "rate" and "connections" in self.model_fields_set:
            raise ValueError("connections goes with traffic; remove it, or give traffic in place of rate")
        return self


class Overlay(Document):
    """What `plan` takes: the `sites` and `spans` that exist, the `users` and their `demands`, and what things cost.

    Each argument takes what a model file holds under that key.

    >>> model = qc.load("example:overlay")
    """

    kind: Annotated[Literal["overlay"], KEYWORD] = "overlay"
    allocation: Annotated[Literal["effective", "peak"], KEYWORD] = "effective"
    """The bandwidth that a connection is given."""
    costs: Costs = Field(default_factory=Costs)
    switches: Switches
    lines: Annotated[Mapping[Name, LineType], FROZEN]
    traffic: Annotated[Mapping[Name, Traffic], FROZEN] = FrozenDict()
    sites: Annotated[Mapping[Name, Site], FROZEN]
    spans: Annotated[Mapping[Name, Span], FROZEN] = FrozenDict()
    users: Annotated[Mapping[Name, User], FROZEN]
    demands: Annotated[Mapping[Name, Demand], FROZEN] = FrozenDict()

    def weight(self, span: str) -> float:
        return self.costs.per_hop + self.costs.per_length * self.spans[span].length

    def bandwidth(self, traffic: str) -> float:
        """Of one connection."""
        return (
            self.traffic[traffic].peak_rate if self.allocation == "peak" else self.traffic[traffic].effective_bandwidth
        )

    @cached_property
    def rates(self) -> Mapping[str, float]:
        """What each demand needs."""
        return {
            name: demand.connections * self.bandwidth(demand.traffic) if demand.traffic else demand.rate
            for name, demand in self.demands.items()
        }

    def description(self) -> dict[str, object]:
        written = super().description()
        return written if entry(written, "kind") else {"kind": self.kind, **written}

    def _check_rules(self) -> None:
        if faults := list(self._unknown_names()) or list(self._impossible()):
            raise together([f"{path(*place)}: {message}" for place, message in faults])

    def _unknown_names(self) -> Iterator[tuple[Place, str]]:
        uses: list[tuple[Place, str, str, Mapping[str, object]]] = []
        for name, span in self.spans.items():
            uses += [(("spans", name, "between"), end, "site", self.sites) for end in span.between]
        for name, user in self.users.items():
            uses += [(("users", name, "site"), user.site, "site", self.sites)]
            uses += [(("users", name, "line"), user.line, "type of line", self.lines)]
        for name, demand in self.demands.items():
            uses += [(("demands", name, "between"), end, "user", self.users) for end in demand.between]
            uses += [
                (("demands", name, "traffic"), kind, "kind of traffic", self.traffic)
                for kind in [demand.traffic]
                if kind
            ]
        for place, name, what, known in uses:
            if name not in known:
                yield place, f"{shown(name)} is not a {what}; {suggest(name, known)}"
        if not self.users:
            yield ("users",), "the table is empty; define at least one"
        elif not any(site.candidate for site in self.sites.values()):
            yield ("sites",), "no site may hold a switch; make at least one a candidate"

    def _impossible(self) -> Iterator[tuple[Place, str]]:
        beside = defaultdict(list)
        for one, other in (span.between for span in self.spans.values()):
            beside[one].append(other)
            beside[other].append(one)
        first = max(self.sites, key=lambda name: len(beside[name]))
        reached = reachable([first], beside.__getitem__)
        if apart := [name for name in self.sites if name not in reached]:
            yield (
                ("sites", apart[0]),
                f"no path of spans leads from {shown(first)} to {shown(apart)}; add a span, or remove the site",
            )
        needs: dict[str, float] = defaultdict(float)
        for name, demand in self.demands.items():
            for end in demand.between:
                needs[end] += self.rates[name]
        for name, user in self.users.items():
            rate = self.lines[user.line].rate
            if needs[name] > rate * (1 + ROUNDING):
                yield (
                    ("users", name),
                    f"its demands need {needs[name]:.6g}, and its line carries {rate:g}; give it a faster line",
                )
            if rate > self.switches.capacity:
                yield ("users", name), f"its line has the rate {rate:g}, above switches.capacity; raise that"

    def ineffective_settings(self) -> Iterable[tuple[Place, str]]:
        used = {demand.traffic for demand in self.demands.values()}
        yield from ((("traffic", name), "no demand has it") for name in self.traffic if name not in used)
        if "allocation" in self.model_fields_set and not any(used):
            yield ("allocation",), "every demand has a rate of its own"
