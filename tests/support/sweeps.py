"""An M/M/1 queue with service rate 1, whose closed forms stand in for users' own methods in tests of sweeps."""

import os
import signal
from pathlib import Path

import pandas as pd

from queuecheck.model.files.reading import build

SHORT = {"arrivals": 2000, "engine": "simpy"}
MODEL_FILE = """
name = "Queue"
parameters = { load = 0.5 }
sources.main = { to = "a", arrivals = { rate = "load" } }
nodes.a.service = { rate = 1 }
"""


def queue(node="a", name="Queue", **keys):
    return build(
        {
            "name": name,
            "parameters": {"load": 0.5},
            "sources": {"main": {"to": node, "arrivals": {"rate": "load"}}},
            "nodes": {node: {"service": {"rate": 1}, **keys}},
        }
    )


def formula(model):
    load, (node,) = model.parameters["load"], model.nodes
    return {(node, "mean_jobs"): load / (1 - load), ("all", "mean_response"): 1 / (1 - load)}


def doubled(model):
    return {key: 2 * value for key, value in formula(model).items()}


def watched(model):
    """`formula`, which logs each load in the file $CALLS, and at the load $STOP_AT sends itself the signal $STOP_BY.

    The environment is no part of a request, so these do not change what may be reused.
    """
    log, load = Path(os.environ["CALLS"]), str(model.parameters["load"])
    first_time = load not in calls(log)
    with log.open("a") as stream:
        print(load, file=stream)
    if first_time and load == os.environ.get("STOP_AT"):
        signal.raise_signal(signal.Signals[os.environ["STOP_BY"]])
    return formula(model)


def calls(log):
    return log.read_text().split() if log.exists() else []


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)
