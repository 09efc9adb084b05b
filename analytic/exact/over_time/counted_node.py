"""One node with one class, exponential times and like servers in shifts, whose jobs need only be counted.

The general rules give the same answers, but work out each state by itself. Here an event is worked out for all states
at once, which is what makes a call centre quick. The jobs ahead of a tagged one move as the whole node would without
arrivals, so both chains have the same states.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.over_time.transfers import Transfer, Transfers
from queuecheck.analytic.exact.rules.events import Actor, actors
from queuecheck.analytic.exact.rules.jobs import NOWHERE, Tagging
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import MANY, Queue
from queuecheck.analytic.exact.rules.step import Extra
from queuecheck.analytic.exact.state_space.census import Census, amounts_shape
from queuecheck.analytic.exact.state_space.reachable import Pairs
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.features import F, Support

SUPPORT = Support(
    *(F.CLASSES, F.SEVERAL_SERVERS, F.SERVER_SPEEDS, F.CAPACITY, F.PATIENCE, F.INITIAL_JOBS, F.SILENT_SOURCES),
    *(F.RATE_TIMETABLE, F.SHIFTS, F.SHIFT_END_RESUME, F.SHIFT_END_RESAMPLE, F.SHIFT_END_LOST),
)
_OFFERED = Tally.OFFERED, Tally.BATCHES, Tally.OUTSIDE, Tally.OUTSIDE_BATCHES


def is_counted_node(layout: StateLayout) -> bool:
    return SUPPORT.covers(layout.network) and len(layout.nodes) == 1 == len(layout.nodes[0].classes)


class Counts(NamedTuple):
    """Of some states. `extra` are the jobs in overtime, or else those that wait again and so never give up."""

    on_duty: Any
    jobs: Any
    extra: Any


class Move(NamedTuple):
    """What one actor does in each of some states. The amounts are for one event, or with no rate for the state."""

    actor: int
    rates: Any
    amounts: Mapping[Any, Any]
    targets: Any = NOWHERE


class CountedNode:
    def __init__(self, layout: StateLayout, budget: Budget) -> None:
        self.layout, self._budget, node = layout, budget, layout.nodes[0]
        ((self._class, own),), station = node.classes.items(), node.station
        self._service = (own.service.exponential_rate or 0) * station.servers[0].speed
        self._patience = own.patience.exponential_rate or 0 if own.patience else 0.0
        self._counts = station.shifts.counts if station.shifts else (node.servers,)
        self._policy = station.shift_end if station.shifts else "finish"
        self._actors, self._given = actors(layout, None), sum(jobs for _, _, jobs in layout.initial_jobs)
        self._own = self._actors.index(Actor(0))

    def network(self, limits: Mapping[Queue, int]) -> Transfers:
        (queue,), levels, room = self.layout.queues, np.unique(self._counts), self.layout.nodes[0].station.capacity
        self._longest = limits.get(queue) or queue.bound or 0
        remembers = self._policy == "finish" or (self._patience and self._policy != "lost")
        widths = (levels.max() - levels) * bool(remembers) + 1
        self._budget.require(sparse_states=widths.sum() * (self._longest + 1))
        on_duty, extra = np.repeat(levels, widths), np.concatenate([np.arange(width) for width in widths])
        self._firsts = np.zeros(levels.max() + 1, int)
        self._firsts[levels] = widths.cumsum() - widths
        rows, jobs = np.divmod(np.arange(widths.sum() * (self._longest + 1)), self._longest + 1)
        self._states = states = Counts(on_duty[rows], jobs, extra[rows])
        overtime, busy = self._overtime(states), self._held(states)
        servers: dict[int, Any] = {Extra.ON_DUTY: states.on_duty + overtime, Extra.OPERATIVE: states.on_duty + overtime}
        moves = [Move(self._own, None, {Tally.JOBS: jobs, Tally.QUEUE: jobs - busy, Tally.BUSY: busy, **servers})]
        moves += [move._replace(targets=self._number(move.targets)) for move in self._changes(states)]
        fits, self._arrivals = jobs < (room or MANY), []
        for index, actor in enumerate(self._actors):
            if actor.inlet:
                rate, joins = actor.inlet.process.arrivals[0][0][1], fits & (jobs < self._longest)
                amounts: dict[int, Any] = dict.fromkeys(_OFFERED, 1)
                amounts |= dict.fromkeys((Tally.ADMITTED, Tally.ENTERED), fits)
                amounts |= dict.fromkeys((Tally.LOST, Tally.CUT, Tally.OUTSIDE_CUT), ~fits)
                amounts[Extra.WAITED], amounts[Extra.VANISHED] = fits & ~self._has_server(states), fits & ~joins
                moves.append(Move(index, rate, amounts, self._number(states._replace(jobs=jobs + joins))))
                self._arrivals.append((index, rate * joins))
        amounts = dict.fromkeys((*_OFFERED, Tally.ADMITTED, Tally.ENTERED), self._given)
        amounts[Extra.WAITED] = max(0, self._given - self._counts[0])
        opening = Move(0, 1.0, amounts, self._number(Counts(self._counts[0], self._given, 0)))
        return Transfers(self._transfer(moves, len(jobs), len(jobs)), self._transfer([opening], 1, len(jobs), True))

    def tagged(self, tagging: Tagging, budget: Budget) -> Transfers:
        """The states are those of the jobs ahead: first where the tagged job has never been served, then the others."""
        size = len(self._states.jobs)
        budget.require(followed=2 * size)
        ahead, started = Counts(*(np.tile(each, 2) for each in self._states)), np.arange(2 * size) >= size

        def landing(move: Move, started: Any, lost: Any = False) -> Move:
            served, targets = started | self._has_server(move.targets), self._number(move.targets)
            if self._policy == "finish":  # a job in service is then on its own
                targets = np.where(served, self._number(Counts(move.targets.on_duty, 0, 0)), targets)
            ends = served & tagging.until_served
            amounts = {Tally.COMPLETED: ends, Tally.LOST: lost}
            return Move(move.actor, move.rates, amounts, np.where(ends | lost, NOWHERE, targets + size * served))

        going = started & (self._has_server(ahead) | (self._policy == "finish"))
        moves = [
            Move(self._own, None, {Tally.JOBS: 1, Tally.QUEUE: ~going}),
            Move(self._own, self._service * going, {Tally.COMPLETED: 1}),
            Move(self._own, self._patience * ~started, {Tally.LOST: 1, Tally.ABANDONED: 1}),
        ]
        for move in self._changes(ahead):
            moves.append(
                landing(move, started, (self._policy == "lost") & going & (ahead.jobs >= move.targets.on_duty))
            )
        admitting = [landing(Move(index, rates, {}, self._states), False) for index, rates in self._arrivals]
        opening = [landing(Move(0, 1.0, {}, Counts(self._counts[0], jobs, 0)), False) for jobs in range(self._given)]
        return Transfers(
            self._transfer(moves, 2 * size, 2 * size),
            self._transfer(opening, 1, 2 * size, True),
            self._transfer(admitting, size, 2 * size),
        )

    def _number(self, states: Counts) -> Integers:
        return np.asarray((self._firsts[states.on_duty] + states.extra) * (self._longest + 1) + states.jobs)

    def _overtime(self, states: Counts) -> Any:
        return np.minimum(states.extra, states.jobs) * (self._policy == "finish")

    def _held(self, states: Counts) -> Any:
        return np.minimum(states.jobs, states.on_duty + self._overtime(states))

    def _has_server(self, ahead: Counts) -> Any:
        """Whether one more job would."""
        return ahead.jobs - self._overtime(ahead) < ahead.on_duty

    def _changes(self, states: Counts) -> Iterator[Move]:
        """All but arrivals, with `Counts` as targets."""
        (on_duty, jobs, extra), overtime, held = states, self._overtime(states), self._held(states)
        again = np.minimum(extra - overtime, jobs - held) * (self._policy != "finish")
        fewer, done = (jobs - 1).clip(min=0), {Tally.COMPLETED: 1, Tally.EXITED: 1}
        yield Move(
            self._own,
            self._service * (held - overtime),
            done,
            Counts(on_duty, fewer, overtime + (again - 1).clip(min=0)),
        )
        yield Move(self._own, self._service * overtime, done, Counts(on_duty, fewer, (overtime - 1).clip(min=0)))
        gives_up = {Tally.LOST: 1, Tally.ABANDONED: 1}
        yield Move(
            self._own, self._patience * (jobs - held - again), gives_up, Counts(on_duty, fewer, overtime + again)
        )
        servers = self.layout.nodes[0].servers
        for index, switch in ((index, actor.switch) for index, actor in enumerate(self._actors) if actor.switch):
            applies, count = on_duty == servers - len(switch.before), servers - len(switch.after)
            over = (held + again - count).clip(min=0) * applies
            lost = over * (self._policy == "lost")
            kept = over * (self._policy == "finish" or (self._patience > 0 and self._policy != "lost"))
            yield Move(index, applies * 1.0, {Tally.LOST: lost}, Counts(np.full(len(jobs), count), jobs - lost, kept))

    def _transfer(self, moves: list[Move], sources: int, targets: int, opens: bool = False) -> Transfer:
        shape, states, first = amounts_shape(self.layout), np.arange(sources), 0
        owners, doers, entries, steps = [states[:0]], [states[:0]], [(states[:0],) * 3], [(states[:0],) * 4]
        for actor, rates, amounts, ends in moves:
            rates = np.broadcast_to(1.0 if rates is None else rates, sources)
            first, active = first + len(owners[-1]), np.flatnonzero(rates)
            for what, amount in amounts.items():
                place = np.ravel_multi_index((what, 0, self._class), shape)
                given = np.flatnonzero(counted := (rates * amount)[active])
                entries.append((counted[given], first + given, np.full(len(given), place)))
            owners.append(active)
            doers.append(np.full(len(active), actor))
            moving = active[np.broadcast_to(ends, sources)[active] != NOWHERE]
            steps.append((rates[moving], np.full(len(moving), actor), moving, np.broadcast_to(ends, sources)[moving]))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        rates, by, *edges = map(np.concatenate, zip(*steps, strict=True))
        pairs = Pairs(owner := np.concatenate(owners), np.arange(len(owner)))
        table = coo_array((values * 1.0, places), shape=(len(owner), np.prod(shape))).tocsr()
        census = Census(self.layout, np.zeros((sources, self.layout.slots), int), table, np.concatenate(doers), pairs)

        def matrix(scales: Floats | None) -> Any:
            scaled = rates * (1.0 if scales is None else scales[by])
            found = coo_array((scaled, edges), shape=(sources, targets)).tocsr()
            found.eliminate_zeros()
            return found

        return Transfer([Actor(0, opens=True)] if opens else self._actors, matrix, census)
