"""Tran's tables 2.1 and 2.2 in kind. The thesis's network was lost with its figures, so this one is invented."""

from itertools import product
from pathlib import Path

import pandas as pd
from benchmarks._overlays import invented

import queuecheck as qc
from reproductions._output import write_table

SITES, USERS = 16, 42
COEFFICIENTS = {"per_length": (0.1, 1, 10), "per_hop": (1, 100, 1000)}
TRAFFIC = {"data": {"peak_rate": 10, "mean_rate": 1, "mean_on": 0.005, "delay": 0.5, "loss_probability": 1e-9}}


def run(folder: Path) -> None:
    print("   The network is invented: as in the thesis, 42 users with STM-1 lines and switches of 2.5 Gbit/s.")
    switches = {"cost": 2000, "capacity": 2500, "reserved": 622}
    description = invented(SITES, USERS, 2 * USERS, seed=1, switches=switches, traffic={}).description()
    for demand in description["demands"].values():
        demand |= {"traffic": "data", "connections": int(demand.pop("rate") // 10)}
    model = qc.Overlay.from_description(description | {"traffic": TRAFFIC})
    rows = []
    for per_length, per_hop in product(*COEFFICIENTS.values()):
        costs = {"costs.per_length": per_length, "costs.per_hop": per_hop}
        effective, peak = (qc.plan(model.with_settings(costs | {"allocation": each})) for each in ("effective", "peak"))
        links = [plan.value("all", "link_cost") for plan in (effective, peak)]
        rows.append((per_length, per_hop, len(effective.switches), effective.cost / peak.cost, links[0] / links[1]))
    table = pd.DataFrame(
        rows, columns=[*COEFFICIENTS, "switches", "cost_effective_over_peak", "links_effective_over_peak"]
    )
    write_table(folder / "invented-network.csv", table, show=True)
