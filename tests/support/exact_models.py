"""Random models for the exact method, and its parts as tests call them."""

import copy
import random
import warnings
from contextlib import suppress

import numpy as np
from support.random_models import random_description

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.chain_support import GENERAL_SUPPORT
from queuecheck.analytic.exact.markov_chain import solve_general
from queuecheck.analytic.exact.state_space.sizes import layout_of
from queuecheck.model.errors import ModelError, QueuecheckWarning
from queuecheck.model.files.reading import build


def quietly_built(description):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QueuecheckWarning)  # some random settings have no effect
        return build(description)


def widened_description(seed):
    """A small finite model; at two seeds in three, one node has more servers, more room or no limit at all."""
    description, draw = random_description(seed, "markov", blocking_cycles=False), random.Random(seed)
    node = draw.choice(list(description["nodes"].values()))
    if seed % 3 == 1:
        node["capacity"] = draw.choice([4, 5]) if len(description["classes"]) > 1 else draw.choice([6, 30])
        if isinstance(node["servers"], list):
            node["servers"].append({"speed": draw.choice([1, 2])})
        elif node["servers"] != "unlimited":
            node["servers"] += 1
    elif seed % 3 == 2:
        del node["capacity"]
        for own in list(node["classes"].values())[1:]:
            own["capacity"] = draw.randint(1, 2)
    return description


def widened_model(seed):
    return quietly_built(widened_description(seed))


def everyday_description(seed):
    """A small model with some of the further keys: closed classes, patience, dispatch and so on."""
    return random_description(seed, "markov", blocking_cycles=False, support=GENERAL_SUPPORT)


def timed_description(seed):
    """A small model with one or two things that follow the clock."""
    draw = random.Random(seed)
    description = everyday_description(seed) if seed % 2 else random_description(seed, "markov", blocking_cycles=False)
    for _ in range(draw.randint(1, 2)):
        changed, steps = copy.deepcopy(description), {"lengths": [draw.choice([0.5, 1, 2]) for _ in range(3)]}
        node, kind = changed["nodes"][draw.choice(["n0", draw.choice(list(changed["nodes"]))])], draw.randrange(5)
        if kind < 2:
            node["servers"] = {"counts": [draw.randint(0, 3), draw.randint(0, 1), draw.randint(1, 3)], **steps}
            node["shift_end"] = draw.choice(["finish", "finish", "resume", "resample", "lost"])
        elif kind == 2:
            outage = {"start": draw.choice([0, 1]), "end": 2.5}
            node["outages"] = [outage | draw.choice([{}, {"every": 3}]) | draw.choice([{}, {"servers": [1]}])]
        elif kind == 3 and changed["sources"]:
            draw.choice(list(changed["sources"].values()))["arrivals"] = {"rates": [2, 0, 0.5], **steps}
        elif node.get("classes"):
            draw.choice(list(node["classes"].values()))["initial_jobs"] = draw.randint(1, 2)
        with suppress(ModelError):
            quietly_built(changed)
            description = changed
    return description


def quick_budget():
    return Budget(outcomes=10_000, states=40_000, phases=500, followed=2e5, multiplications=1e9)


def general(model, budget=None):
    """By the general construction, even where a quicker route exists."""
    return solve_general(layout_of(model), "auto", budget or Budget.full())


def explored(moves, start):
    """The states and the generator of a small chain. `moves(*state)` gives {state: rate}, where a rate may be 0."""
    states, rates = [start], {}
    for source, state in enumerate(states):
        for target, rate in moves(*state).items():
            if rate and target != state:
                states += [target] * (target not in states)
                rates[source, states.index(target)] = float(rate)
    generator = np.zeros((len(states), len(states)))
    generator[tuple(zip(*rates, strict=True))] = list(rates.values())
    return states, generator - np.diag(generator.sum(axis=1))


def stationary(moves, start):
    """A function that gives the long-run average of a function of the state, by a dense solve."""
    states, generator = explored(moves, start)
    shares = np.linalg.solve(np.vstack([generator.T[1:], np.ones(len(states))]), np.eye(len(states))[-1])
    return lambda amount: float(shares @ [amount(*state) for state in states])
