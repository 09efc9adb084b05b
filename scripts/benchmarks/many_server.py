"""The errors of many-server against simulation, on seeded random nodes with breaks, priorities and patience."""

import random
from collections.abc import Iterator

import numpy as np

import queuecheck as qc
from benchmarks._measure import Figure

NODES = 40
ARRIVALS = 1_500_000


def random_node(seed: int) -> qc.Network:
    draw = random.Random(seed)
    servers, up_time = draw.choice([10, 20, 40, 80]), draw.uniform(10, 40)
    availability, impatient = draw.uniform(0.8, 0.97), seed % 3 == 2
    load = 1 - draw.uniform(-0.3 if impatient else 0.5, 1.2) / servers**0.5
    times = [{"dist": "deterministic"}, {}, {"dist": "lognormal", "scv": 2}]
    node = {
        "servers": servers,
        "discipline": draw.choice(["fcfs", "priority", "priority", "preemptive"]),
        "failure": {"mean": up_time},
        "repair": {**draw.choice(times), "mean": up_time * (1 / availability - 1)},
        "interrupted": draw.choice(["resume", "finish"]),
        **({"patience": {"mean": draw.uniform(0.5, 2), "scv": draw.choice([0.5, 1])}} if impatient else {}),
    }
    share, first = draw.uniform(0.2, 0.6), draw.uniform(0.6, 1.4)
    means, scv = {"first": first, "second": (1 - share * first) / (1 - share)}, draw.choice([0.25, 0.8, 1.5, 3])
    node["classes"] = {name: {"service": {"dist": "lognormal", "mean": means[name], "scv": scv}} for name in means}
    rates = {"first": share * load * servers * availability, "second": (1 - share) * load * servers * availability}
    return qc.Network(
        classes={"first": {"priority": 1}, "second": {"priority": 1 + (node["discipline"] != "fcfs")}},
        sources={name: {"to": "a", "class": name, "arrivals": {"rate": rate}} for name, rate in rates.items()},
        nodes={"a": node},
    )


def run() -> Iterator[Figure]:
    metrics = ["mean_response", "mean_wait", "wait_probability", "abandon_probability", "wait_within_0.1"]
    errors: dict[str, list[float]] = {}
    for seed in range(NODES):
        model = random_node(seed)
        solved = qc.solve(model, "many-server", metrics=metrics).table
        simulated = qc.simulate(
            model, arrivals=ARRIVALS, seed=seed, metrics=metrics, engine="compiled", workers=1
        ).table
        both = solved.merge(simulated, on=["node", "class", "metric"]).query("node == 'a' and value_y > 0")
        for job_class, metric, value, truth in both[["class", "metric", "value_x", "value_y"]].itertuples(index=False):
            of_share = metric.startswith("wait_")
            if job_class == "all" or (metric == "mean_wait" and model.nodes["a"].discipline == "priority"):
                name = f"{metric} of {job_class}, {'points' if of_share else 'per cent'}"
                errors.setdefault(name, []).append(100 * abs(value - truth) / (1 if of_share else truth))
    for name, found in errors.items():
        yield Figure(
            f"mean error in {name}", float(np.mean(found)), f"{max(found):.1f} at worst, on {len(found)} nodes"
        )
