"""Invented overlay models: sites scattered over a square, joined to their near neighbours."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import distance_matrix

import queuecheck as qc

LINES = {
    "STM-1": {"rate": 155, "cost_factor": 1, "fixed_cost": 20},
    "STM-4": {"rate": 622, "cost_factor": 2.5, "fixed_cost": 45},
}


def invented(sites: int, users: int, demands: int, seed: int, tight: bool = False, **keys: object) -> qc.Overlay:
    """With `tight`, about half of the spans can carry only one to three STM-1 lines."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 50 * sites**0.5, (sites, 2))
    far = distance_matrix(points, points)
    pairs = {tuple(sorted(pair)) for pair in zip(*minimum_spanning_tree(far).nonzero(), strict=True)}
    pairs |= {tuple(sorted((one, other))) for one in range(sites) for other in far[one].argsort()[1:3]}
    spans = {
        f"S{one}-S{other}": {"between": [f"S{one}", f"S{other}"], "length": round(far[one, other])}
        | ({"capacity": 155 * int(random.integers(1, 4))} if tight and random.random() < 0.5 else {})
        for one, other in sorted(pairs)
    }
    wanted, spare = {}, np.full(users, 155.0)
    while len(wanted) < demands and np.sort(spare)[-2] >= 10:
        ends, rate = random.choice(users, 2, replace=False), float(random.integers(10, 70 if users < 20 else 25))
        if spare[ends].min() >= rate:
            spare[ends] -= rate
            wanted[f"d{len(wanted)}"] = {"between": [f"u{end}" for end in ends], "rate": rate}
    capacity = int(random.choice([650, 800, 1300])) if users < 20 else 2500
    description = {
        "name": f"An invented network of {sites} sites",
        "costs": {"per_hop": 10, "per_length": 1},
        "switches": {
            "cost": int(random.integers(60, 300)),
            "capacity": capacity,
            "reserved": 155 if users < 20 else 622,
        },
        "lines": LINES,
        "sites": {f"S{site}": {} for site in range(sites)},
        "spans": spans,
        "users": {f"u{user}": {"site": f"S{random.integers(sites)}", "line": "STM-1"} for user in range(users)},
        "demands": wanted,
    }
    return qc.Overlay.from_description(description | keys)
