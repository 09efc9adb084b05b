"""The transitions out of each state, worked out by the rules once for all states that must behave alike.

An event looks at few parts of a network. So the rules are run knowing only some parts, and when they look at another,
that becomes a *question*. Its answer, for each key of that part, is some `Moves`, which may ask further questions. A
transition is a change to add to a state's row, and serves every state that gives the same answers.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from queuecheck.analytic.exact.budget import Budget, outcome_cost
from queuecheck.analytic.exact.rules import settling
from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.events import Actor, Event, NodeView, actors, events
from queuecheck.analytic.exact.rules.jobs import Tagging
from queuecheck.analytic.exact.rules.node_layout import AHEAD, Queue
from queuecheck.analytic.exact.rules.step import Extra, Step
from queuecheck.analytic.exact.state_space.parts import Configurations, Keys
from queuecheck.analytic.exact.state_space.tables import Table
from queuecheck.model.arrays import Floats, Integers

Row = tuple[int, ...]


class Question(NamedTuple):
    actor: int
    known: tuple[int, ...]
    """The parts asked about so far. The last is the one now asked about."""
    event: Event | None = None
    """None while the actor's events are still to be listed."""
    draws: tuple[int, ...] = ()
    """How the event's draws have fallen so far."""


@dataclass(eq=False)
class Moves:
    """What one actor does in the states that give some answers."""

    number: int
    actor: int
    questions: range = range(0)
    steps: dict[tuple[int, Row], float] = field(default_factory=lambda: defaultdict(float))
    """(count, change) -> rate. AHEAD first takes the value of that count, which differs if the tagged job joins it."""
    tallies: dict[tuple[int, int, int], float] = field(default_factory=lambda: defaultdict(float))
    """By what, node and class, without the jobs in the counts. If a job is followed, they are of that job alone."""
    served: list[int] = field(default_factory=list)
    """The counts whose jobs are being served."""


class _UnaskedError(Exception):
    """The rules have looked at a part that is not yet known."""


class Transitions:
    """The questions and moves met so far, also as tables.

    Attributes:
        spans: For each `Moves`, the start and stop of its questions, and those of its steps.
        asked: For each question, its part. The first questions are those of the actors.
        changes, follows, rates: For each step.
    """

    def __init__(self, configurations: Configurations, budget: Budget, tagging: Tagging | None = None) -> None:
        self.configurations, self.layout = configurations, configurations.layout
        self.budget, self.tagging = budget, tagging
        self.actors = actors(self.layout, tagging)
        self.limits: dict[Queue, int] = {}
        self._forget()

    def _forget(self) -> None:
        self.keys = Keys(self.configurations, self.limits)
        self.moves: list[Moves] = []
        self._questions = [Question(index, (actor.part,)) for index, actor in enumerate(self.actors)]
        self._answers: dict[tuple[int, int], Moves] = {}
        self.spans, self.asked = Table(int, 4), Table(int)
        self.changes, self.follows = Table("int32", self.layout.slots + self.layout.parts), Table(int)
        self.rates = Table(float)
        self.asked.extend([actor.part for actor in self.actors], len(self.actors))

    def truncate(self, limits: Mapping[Queue, int]) -> None:
        """Let the jobs vanish that would take these queues past these lengths."""
        others, self.limits = list(limits) != list(self.limits), dict(limits)
        self._forget() if others else self.keys.move_limits(limits)

    @property
    def origin(self) -> Integers:
        """The one state before the run starts."""
        return np.zeros((1, self.layout.slots + self.layout.parts), int)

    def opening(self) -> "Transitions":
        """Those of the event that starts a run, which leads from the `origin`."""
        opening = Transitions(self.configurations, self.budget, self.tagging)
        opening.actors, opening.limits = [Actor(self.layout.blocked_order, opens=True)], self.limits
        opening._forget()
        return opening

    def first_state(self) -> Row:
        """One of the states in which a run can start."""
        origin, met = tuple(self.origin[0].tolist()), self.configurations.met
        step = Step(self.layout, self.limits, None, lambda part: met[part][0], origin[: self.layout.slots], Chance())
        settling.start(step)
        return self._row_after(step, origin)

    def scaled_rates(self, scales: Floats | None) -> Floats:
        """Of the steps, where those of each actor may be scaled."""
        if scales is None:
            return self.rates.rows
        return np.asarray(
            self.rates.rows * np.repeat(scales[[m.actor for m in self.moves]], [len(m.steps) for m in self.moves])
        )

    def of(self, keys: Sequence[int], row: Row) -> list[Moves]:
        """All the moves of one state, whose parts have the given keys."""
        pending, found = list(range(len(self.actors))), []
        for question in pending:
            found.append(self.answer(question, keys[self._questions[question].known[-1]], row))
            pending += found[-1].questions
        return found

    def answer(self, question: int, key: int, example: Row) -> Moves:
        if (moves := self._answers.get((question, key))) is None:
            moves = Moves(len(self.moves), self._questions[question].actor)
            further = self._work_out(self._questions[question], example, moves)
            self._answers[question, key] = moves
            self.moves.append(moves)
            self._questions += further
            moves.questions = self.asked.extend([each.known[-1] for each in further], len(further))
            steps = self.rates.extend(list(moves.steps.values()), len(moves.steps))
            self.follows.extend([follow for follow, _ in moves.steps], len(steps))
            self.changes.extend([change for _, change in moves.steps], len(steps))
            self.spans.extend([(moves.questions.start, moves.questions.stop, steps.start, steps.stop)], 1)
        return moves

    def _work_out(self, question: Question, row: Row, moves: Moves) -> list[Question]:
        """Fill in the moves as far as the known parts allow, and return the questions that the rest depends on."""
        layout, known, further = self.layout, question.known, []
        cost = outcome_cost(sum([layout.nodes[part].servers for part in known if part < len(layout.nodes)]))

        def read(part: int) -> Any:
            if part not in known:
                raise _UnaskedError(part)
            return self.configurations.met[part][row[layout.slots + part]]

        def begin(chance: Chance) -> Step:
            return Step(layout, self.limits, self.tagging, read, row[: layout.slots], chance)

        try:
            listed = [question.event] if question.event else self._events(begin(Chance()), moves)
        except _UnaskedError as error:
            return [question._replace(known=(*known, *error.args))]
        for event in listed:
            chance, more = Chance(question.draws), True
            while more:
                step = begin(chance)
                try:
                    event.method(step, *event.arguments)
                    after = self._row_after(step, row)
                except _UnaskedError as error:
                    further.append(Question(question.actor, (*known, *error.args), event, chance.draws))
                    self.budget.spend(outcomes=cost / 3)
                else:
                    self._record(step, row, after, event.rate * chance.weight, moves)
                    self.budget.spend(outcomes=cost + step.moved / 50)
                more = chance.next_path()
        return further

    def _events(self, state: Step, moves: Moves) -> list[Event]:
        """An actor's events. A node also notes what its state counts for."""
        actor = self.actors[moves.actor]
        if actor.inlet or actor.is_instant:
            return list(events(state, actor))
        view = NodeView(state, actor.part)
        listed = list(view.events())
        moves.served = view.served_slots()
        for what, job_class, share in view.amounts(bool(self.tagging)):
            moves.tallies[what, actor.part, job_class] += share
        return listed

    def _row_after(self, step: Step, row: Row) -> Row:
        changed = settling.settle(step)
        after = [*step.counts, *row[self.layout.slots :]]
        for part, configuration in changed.items():
            after[self.layout.slots + part] = self.configurations.number(part, configuration)
        return tuple(after)

    def _record(self, step: Step, before: Row, after: Row, rate: float, moves: Moves) -> None:
        if not rate or (self.tagging and self.tagging.entering and not step.tag_chosen):
            return
        truncated = [tally for tally in step.tallies if tally[0] == Extra.VANISHED] if self.tagging else []
        for what, node, job_class, amount in step.tag_tallies + truncated if self.tagging else step.tallies:
            if amount:
                moves.tallies[what, node, job_class] += rate * amount
        change = [new - old for new, old in zip(after, before, strict=True)]
        change[AHEAD] = after[AHEAD] - before[step.tag_joined]
        if not step.tag_tallies and (any(change) or step.tag_joined != AHEAD or self.actors[moves.actor].is_instant):
            moves.steps[step.tag_joined, tuple(change)] += rate
