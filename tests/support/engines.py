"""Drives the engines directly, below the statistics."""

import math
import pickle
import warnings
from importlib import import_module

import numpy as np
import pytest

from queuecheck.model.errors import QueuecheckWarning
from queuecheck.model.files.reading import build
from queuecheck.sim.engines.tallies import ClassTally, Layout, NetworkTally, NodeTally, Outcome

PACKAGES = {"simpy": "queuecheck.sim.engines.simpy", "compiled": "queuecheck.sim.engines.compiled"}
on_both_engines = pytest.mark.parametrize("engine", PACKAGES)


def open_replication(engine, model, seed=1, number=0, trace=True, **others):
    return import_module(PACKAGES[engine]).open_replication(model, seed, number, trace=trace, **others)


def support_of(engine):
    return import_module(PACKAGES[engine]).SUPPORT


def copy_of(engine, replication):
    """A pickled copy, if the engine allows one."""
    return pickle.loads(pickle.dumps(replication)) if import_module(PACKAGES[engine]).PICKLABLE else replication


def ends(*values):
    return np.array(values, dtype=float)


def constant(value):
    return {"dist": "deterministic", "value": value}


def down(start, end, *servers):
    return {"start": start, "end": end, "servers": list(servers)}


def quietly(description):
    """A model that may hold settings without effect."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QueuecheckWarning)
        return build(description)


def scripted(jobs, more=None, /, **nodes):
    """A network with a class for each name in `jobs`, which are listed best first.

    Each is `name=(instants, work)`, or with the node that it enters as a third entry; the default is the first node.
    `work` is the class's service time at that node, or None for the node's own. A node's `service` may be a number.
    `more` holds further classes, sources and crews.
    """
    for name, node in nodes.items():
        if node.get("service") != "none" and not node.keys() & {"fork", "join"}:
            service = node.get("service", 1)
            service = service if isinstance(service, dict) else constant(service)
            nodes[name] = {"discipline": "fcfs", **node, "service": service}
    sources = {}
    for name, (instants, work, *entry) in jobs.items():
        to = entry[0] if entry else next(iter(nodes))
        sources[name] = {"to": to, "class": name, "arrivals": {"times": instants}}
        if work is not None:
            classes = nodes[to].get("classes", {})
            nodes[to]["classes"] = classes | {name: classes.get(name, {}) | {"service": constant(work)}}
    classes = {name: {"priority": rank} for rank, name in enumerate(jobs)}
    parts = {"classes": classes, "sources": sources, "nodes": nodes, "crews": {}}
    return quietly({key: part | (more or {}).get(key, {}) for key, part in parts.items()})


class Run:
    """One segment of one traced replication: by default until the last job has left."""

    def __init__(self, engine, model, until=math.inf, seed=1, **others):
        self.layout = Layout.of(model)
        replication = open_replication(engine, model, seed, **others)
        self.record = replication.run(ends(until), "time", spacing=0, responses=True, waits=True)
        self.visits = np.concatenate([self.record.trace, replication.present()])
        self.clock = self.record.clock[0]

    def _indices(self, node, job_class):
        listed = enumerate(self.layout.station_classes)
        return [index for index, (at, of) in listed if node in (None, at) and job_class in (None, of)]

    def column(self, name, job_class=None, node=None):
        """Of the visits of a class to a node, in the order in which they ended."""
        return self.visits[name][np.isin(self.visits["station_class"], self._indices(node, job_class))].tolist()

    def left(self, job_class=None, node=None):
        return self.column("left", job_class, node)

    def outcomes(self, job_class=None, node=None):
        return [Outcome(outcome).name.lower() for outcome in self.column("outcome", job_class, node)]

    def total(self, tally, job_class=None, node=None):
        return self.record.station_classes[0, ClassTally[tally.upper()], self._indices(node, job_class)].sum()

    def node_total(self, tally, node="a"):
        return self.record.nodes[0, NodeTally[tally.upper()], self.layout.node_index[node]]

    def network_total(self, tally, job_class):
        return self.record.network[0, NetworkTally[tally.upper()], self.layout.classes.index(job_class)]

    def operative_at(self, *instants):
        """Of the first node."""
        samples = self.record.samples
        rows = np.searchsorted(np.cumsum(samples.weights), instants, side="right")
        return samples.states[rows, 2 * len(self.layout.station_classes)].tolist()
