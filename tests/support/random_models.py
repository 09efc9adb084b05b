"""Seeded random networks that mix every feature of a model.

- "mixed": up to four nodes and three classes, with any distribution and source. A node may be overloaded.
- "markov": one or two small, finite nodes with phase-type times and no `restart`, so that the chain can be solved.
- "scripted": nothing is random. Times are multiples of 1/4 and speeds powers of two, so that many events tie exactly.

Any of them may deadlock, unless `blocking_cycles` is False. They are open networks that route by probabilities. Given a
`support`, each also gets a few of the further features that it covers: closed classes, patience, forks, shifts and so
on. A "markov" model then has nothing that follows the clock, and may have a few more nodes.
"""

import copy
import random
import warnings

from support.random_extras import EXTRAS, TIMED, Extras

from queuecheck.model.errors import ModelError, QueuecheckWarning
from queuecheck.model.files.reading import build

INTERRUPTION_POLICIES = ["resume", "resample", "restart", "lost"]


def _built(description):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QueuecheckWarning)  # some random settings have no effect
        return build(description)


def random_model(seed, kind="mixed", *, blocking_cycles=True, support=None):
    return _built(random_description(seed, kind, blocking_cycles=blocking_cycles, support=support))


def random_description(seed, kind="mixed", *, blocking_cycles=True, support=None):
    """The same model as a file would hold it, to print when a test fails."""
    maker = _Maker(seed, kind, blocking_cycles)
    return maker.extended(support) if support else maker.description()


class _Maker(random.Random, Extras):
    def __init__(self, seed, kind, blocking_cycles):
        super().__init__(f"{kind} {seed}")
        self.small, self.scripted = {"mixed": (False, False), "markov": (True, False), "scripted": (False, True)}[kind]
        self.blocking_cycles = blocking_cycles
        self.nodes = [f"n{index}" for index in range(self.randint(1, 2 if self.small else 4))]
        self.classes = [f"c{index}" for index in range(self.randint(1, 2 if self.small else 3))]
        self.when_full = {name: self.choice(["lose", "block-after", "block-before"]) for name in self.nodes}
        self.priorities = {name: self.randint(0, 3) for name in self.classes}

    def chance(self, probability):
        return self.random() < probability

    def description(self):
        classes = self.classes + self.choices(self.classes, k=self.chance(0.3))
        return {
            "classes": {name: {"priority": priority} for name, priority in self.priorities.items()},
            "sources": {f"s{index}": self.source(name, 1 / len(classes)) for index, name in enumerate(classes)},
            "nodes": {name: self.node(name) for name in self.nodes},
        }

    def extended(self, support):
        self.model = self.description()
        extras = [name for name in EXTRAS if not (self.small and name in TIMED)]
        chosen = self.sample(extras, self.randint(2, 4) if self.small else self.randint(3, 8))
        for name in sorted(chosen, key=EXTRAS.index):
            before = copy.deepcopy(self.model)
            try:
                getattr(self, name)()
                kept = support.covers(_built(self.model))
            except (ModelError, IndexError):  # the latter, if it needs a source and there is none
                kept = False
            self.model = self.model if kept else before
        return self.model

    def time(self, mean):
        if self.scripted:
            return {"dist": "deterministic", "value": max(1, round(4 * mean * self.uniform(0.5, 1.5))) / 4}
        mean = round(mean * self.uniform(0.6, 1.4), 3)
        if self.chance(0.75 if self.small else 0.3):
            return {"mean": mean}
        rate = 1 / mean
        phase_type = [
            {"dist": "erlang", "phases": 2, "mean": mean},
            {"mean": mean, "scv": self.choice([0.7, 3])},
            {"dist": "hyperexponential", "probabilities": [0.25, 0.75], "means": [2.5 * mean, mean / 2]},
            {"dist": "phase-type", "initial": [0.5, 0.5], "generator": [[-2 * rate, rate], [rate / 2, -1.5 * rate]]},
        ]
        others = [
            {"dist": "deterministic", "value": mean},
            {"dist": "uniform", "low": 0, "high": 2 * mean},
            {"dist": "gamma", "shape": 1.5, "mean": mean},
            {"dist": "lognormal", "mean": mean, "scv": 0.8},
            {"dist": "weibull", "shape": 1.5, "mean": mean},
            {"dist": "empirical", "values": [0, mean, 2 * mean]},
        ]
        return self.choice(phase_type if self.small else phase_type + others)

    def sizes(self):
        if self.scripted or self.chance(0.3):
            return self.randint(2, 3)
        return {1: 0.5, 2: 0.5} if self.small else {1: 0.5, 2: 0.25, 4: 0.25}

    def source(self, job_class, rate):
        source = {"class": job_class, "to": self.choice(self.nodes[:2]), "arrivals": self.time(1 / rate)}
        if self.chance(0.35):
            source["batch"] = self.sizes()
        elif self.chance(0.15):
            source["batch"] = {"by_operative": [1, self.sizes(), 1]}
        elif len(self.nodes) > 1 and not self.scripted and self.chance(0.2):
            return source | {"to": {self.nodes[0]: 0.75, self.nodes[-1]: 0.25}}
        if self.scripted:
            return source | {"arrivals": {"times": sorted(self.randint(0, 60) / 4 for _ in range(self.randint(3, 12)))}}
        switching = [[0, 0.3], [0.5, 0]]
        modulated = [
            {"dist": "mmpp", "switching": switching, "rates": [rate / 4, 2 * rate]},
            {"dist": "map", "switching": switching, "arriving": [[rate / 4, rate / 4], [rate, 0]]},
        ]
        state_dependent = [{"rate_by_jobs": [2 * rate, rate, rate / 2]}, {"rate_by_operative": [0, rate, 1.5 * rate]}]
        if self.chance(0.2):
            source["arrivals"] = self.choice(modulated)
            if self.chance(0.4):
                source["batch"] = {"by_phase": [1, self.sizes()]}
        elif self.chance(0.2):
            source["arrivals"] = self.choice(state_dependent)
        return source

    def routing(self, name):
        """Only forward in a scripted model, where a sure route backward could never be left."""
        later = self.nodes[self.nodes.index(name) + 1 :]
        if self.scripted:
            return {self.choice(later): 1} if later and self.chance(0.85) else {}
        allowed = [
            to for to in self.nodes if self.blocking_cycles or to == name or to in later or self.when_full[to] == "lose"
        ]
        targets = self.sample(allowed, min(len(allowed), self.randint(0, 2)))
        routing = {to: self.choice([0.15, 0.3]) for to in targets}
        return routing | {later[0]: 0.5} if later and len(targets) < 2 else routing

    def node(self, name):
        count = self.choice([1, 1, 2, 2] if self.small else [1, 1, 2, 3, 4])
        policies = [policy for policy in INTERRUPTION_POLICIES if not (self.small and policy == "restart")]
        node = {
            "service": self.time(0.45 * count),
            "servers": count,
            "routing": self.routing(name),
            "discipline": self.choice(["fcfs", "priority", "preemptive", "preemptive", "processor-sharing"]),
            "interrupted": self.choice(policies),
            "preempted": self.choice(policies),
            "admission": self.choice(["partial", "whole"]),
            "when_full": self.when_full[name],
        }
        if self.chance(0.1):
            node["servers"] = "unlimited"
        elif count > 1 and self.chance(0.4):
            node["servers"] = [{"speed": self.choice([0.5, 1, 2])} for _ in range(count)]
        if self.small or self.chance(0.7):
            node["capacity"] = self.randint(1, 3 if self.small else 6)
        if self.chance(0.2):
            node["service_batch"] = self.sizes()
        if self.chance(0.6):
            node |= self.outages(node, count) if self.scripted and self.chance(0.4) else self.breakdowns(node)
        node["classes"] = {job_class: self.class_at(name, node, job_class) for job_class in self.classes}
        return node

    def outages(self, node, count):
        instants = sorted(self.sample(range(80), 6))
        outages = [{"start": instants[index] / 4, "end": instants[index + 1] / 4} for index in (0, 1, 2, 4)]
        if node["servers"] != "unlimited":
            for outage in outages[1:]:
                outage["servers"] = self.sample(range(1, count + 1), self.randint(1, count))
        return {"outages": outages}

    def breakdowns(self, node):
        together = {"global_failure": self.time(9), "global_repair": self.time(1.5)}
        if node["servers"] == "unlimited":
            return together
        if isinstance(node["servers"], list) and self.chance(0.5):
            node["servers"][0] |= {"failure": self.time(5), "repair": self.time(2)}
        alone = {
            "failure": self.time(6),
            "repair": self.time(1.5),
            "fails": self.choice(["always", "busy"]),
            "repairers": self.choice([1, 1, 2, "unlimited"]),
            "repair_order": self.choice(["fcfs", "priority", "preemptive", "shared"]),
        }
        with_global_failure = alone | {"global_failure": together["global_failure"]}
        without_own_repair = {"failure": alone["failure"], "global_repair": together["global_repair"]}
        return self.choice([alone, alone, alone, together, alone | together, with_global_failure, without_own_repair])

    def class_at(self, name, node, job_class):
        own = {}
        if self.chance(0.4):
            own["service"] = self.time(0.7)
        if self.chance(0.25):
            own["routing"] = self.routing(name)
        if self.chance(0.25):
            own["capacity"] = self.randint(1, 2 if self.small else 4)
        if self.chance(0.15):
            own["early_drop"] = {"above": self.randint(0, 2), "probability": 1 if self.scripted else 0.4}
        alone_in_rank = list(self.priorities.values()).count(self.priorities[job_class]) == 1
        ranked = len(self.classes) == 1 or (alone_in_rank and node["discipline"] in ("priority", "preemptive"))
        if node["servers"] != "unlimited" and ranked and self.chance(0.25):
            own["pooled"] = True
        return own
