"""Random models for the exact method, and its parts as tests call them."""

import random
import warnings

import numpy as np
from support.random_models import random_description

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.markov_chain import solve_general
from queuecheck.analytic.exact.state_space.sizes import layout_of
from queuecheck.model.errors import QueuecheckWarning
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


def quick_budget():
    return Budget(outcomes=25_000, states=40_000, phases=500, followed=2e5, multiplications=1e9)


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
