"""The exact method on a line of over a million states, and on a call centre's day."""

from collections.abc import Iterator

import queuecheck as qc
from benchmarks._measure import Figure, seconds


def transfer_line(machines: int = 5, room: int = 13) -> qc.Network:
    machine = {"failure": {"rate": 0.02}, "repair": {"rate": 0.15}, "fails": "busy"}
    nodes = {
        f"m{n}": machine
        | {"service": {"rate": 1 + n % 3 / 20}}
        | ({"capacity": room, "when_full": "block-after"} if n else {})
        | ({"routing": f"m{n + 1}"} if n + 1 < machines else {})
        for n in range(machines)
    }
    return qc.Network(sources={"stock": {"to": "m0", "arrivals": "saturated"}}, nodes=nodes)


def call_centre(agents: int = 60) -> qc.Network:
    counts = [round(agents * share) for share in (0.3, 0.5, 0.8, 1, 0.95, 0.7, 0.75, 0.9, 0.85, 0.6, 0.45, 0.3)]
    return qc.Network(
        sources={"calls": {"to": "desk", "arrivals": {"rates": [0.22 * count for count in counts], "every": 60}}},
        nodes={"desk": {"servers": {"counts": counts, "every": 60}, "service": {"mean": 4}, "patience": {"mean": 3}}},
    )


def run() -> Iterator[Figure]:
    found = []
    spent = seconds(lambda: found.append(qc.solve(transfer_line(), "exact", metrics="throughput")), repeats=1)
    yield Figure("five unreliable machines with room for 13, seconds", spent, found[0].notes[0])
    for metrics in (["mean_jobs"], ["mean_wait", "wait_within_0.33"]):
        spent = seconds(lambda m=metrics: qc.solve(call_centre(), "exact", metrics=m, duration=720, window=60), 1)
        yield Figure(f"12 hours of up to 60 agents, {' and '.join(metrics)}, seconds", spent)
