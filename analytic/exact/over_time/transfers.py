"""The sets of states that a course and its tagged jobs move in, and the general way to build them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.response_time.tagged import TaggedChain
from queuecheck.analytic.exact.rules.events import Actor
from queuecheck.analytic.exact.rules.jobs import Tagging
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import Queue
from queuecheck.analytic.exact.state_space.census import Census
from queuecheck.analytic.exact.state_space.entry import Entry
from queuecheck.analytic.exact.state_space.parts import Configurations
from queuecheck.analytic.exact.state_space.reachable import Reachable
from queuecheck.analytic.exact.state_space.sizes import least_phases
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.model.arrays import Floats

_LIMIT_MARGIN = 1.5


class Transfer(NamedTuple):
    """The transitions from some states to the same ones or to others, and what they count for."""

    actors: list[Actor]
    rates: Callable[[Floats | None], Any]
    """The sparse matrix, given a scale for each actor."""
    census: Census


class Transfers(NamedTuple):
    within: Transfer
    opening: Transfer
    """Into the states, at the start of a run."""
    admitting: Transfer | None = None
    """Into those of a tagged job, from the network's."""


class Builder(Protocol):
    layout: StateLayout

    def network(self, limits: Mapping[Queue, int]) -> Transfers: ...

    def tagged(self, tagging: Tagging, budget: Budget) -> Transfers:
        """For the network as it was last built."""


class ByRules:
    """Any network, by the rules of the general chain."""

    def __init__(self, layout: StateLayout, budget: Budget) -> None:
        self.layout, self._transitions = layout, Transitions(Configurations(layout), budget)

    def network(self, limits: Mapping[Queue, int]) -> Transfers:
        transitions, budget = self._transitions, self._transitions.budget
        budget.require(sparse_states=least_phases(self.layout, None, limits))
        transitions.truncate(limits)
        states, most = Reachable(transitions), budget.sparse_states
        opening = Entry(transitions.opening(), transitions.origin, states)
        budget.sparse_states, self._rows = most, states.rows
        census = Census.of(transitions, states.rows, states.moves)
        return Transfers(Transfer(transitions.actors, states.rates, census), _of_entry(opening))

    def tagged(self, tagging: Tagging, budget: Budget) -> Transfers:
        # A job that can be overtaken meets the queues as they are after the horizon.
        limits = {queue: int(limit * _LIMIT_MARGIN) for queue, limit in self._transitions.limits.items()}
        chain = TaggedChain(self._transitions.configurations, limits, tagging, self._rows, budget, opening=True)
        assert chain.opening
        within = Transfer(chain.states.transitions.actors, chain.states.rates, chain.census)
        return Transfers(within, _of_entry(chain.opening), _of_entry(chain.admitting))


def _of_entry(entry: Entry) -> Transfer:
    return Transfer(entry.transitions.actors, entry.rates, entry.census)
