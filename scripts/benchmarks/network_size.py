"""How the cost of reading a network, and of each approximation, grows from 100 nodes to 1,000."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import tomli_w

import queuecheck as qc
from benchmarks._measure import Figure, seconds

SIZES = (100, 1_000)
LINEAR = 15  # ten times the nodes is ten times the work; the rest allows for caches and noise
BREAKDOWNS = {"failure": {"rate": 0.01}, "repair": {"rate": 0.1}}


def ring(size: int, unreliable: int, **settings: object) -> dict[str, object]:
    """Nodes in series, of which the first few break down; half of the jobs go round again."""
    nodes = {
        f"n{index}": {
            "service": {"rate": 3 + index / size},
            "routing": {f"n{index + 1}": 1} if index + 1 < size else {"n0": 0.5},
            **(BREAKDOWNS if index < unreliable else {}),
            **settings,
        }
        for index in range(size)
    }
    return {"sources": {"main": {"to": "n0", "arrivals": {"rate": 1}}}, "nodes": nodes}


def tree(size: int) -> dict[str, object]:
    """Unreliable nodes, each of which splits its jobs between two more."""
    nodes = {
        f"n{index}": {
            "service": {"rate": 2 / 2 ** (index.bit_length() - 1)},
            "routing": {f"n{child}": 0.5 for child in (2 * index, 2 * index + 1) if child <= size},
            **BREAKDOWNS,
        }
        for index in range(1, size + 1)
    }
    return {"sources": {"main": {"to": "n1", "arrivals": {"rate": 1}}}, "nodes": nodes}


def growth(name: str, work: list[Callable[[], object]]) -> Figure:
    small = seconds(work[0])
    large = seconds(work[1], repeats=3 if small < 0.1 else 1)
    detail = f"{small:.3g} s at {SIZES[0]} nodes, {large:.3g} s at {SIZES[1]:,}"
    return Figure(f"{name}: cost of ten times the nodes", large / small, detail, at_most=LINEAR)


def solving(method: str, network: str, description: Callable[[int], dict[str, object]]) -> Figure:
    models = [qc.Network.from_description(description(size)) for size in SIZES]
    return growth(f"{method}, {network}", [partial(qc.solve, model, method) for model in models])


def refusal(model: qc.Network) -> None:
    with suppress(qc.UnsupportedError):
        qc.solve(model, "joint-state")
        raise AssertionError("joint-state should have refused")


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{size}.toml") for size in SIZES]
        for file, size in zip(files, SIZES, strict=True):
            file.write_text(tomli_w.dumps(ring(size, size)), encoding="utf-8")
        yield growth("reading a file", [partial(qc.load, file) for file in files])
        yield growth("refusing joint-state", [partial(refusal, qc.load(file)) for file in files])
    for method in ("reduced-work-rate", "poisson", "mmpp", "mmpp-cycle"):
        yield solving(method, "all unreliable", lambda size: ring(size, size))
    for method in ("joint-state", "modified-joint-state"):
        yield solving(method, "two unreliable", lambda size: ring(size, 2))
    yield solving("poisson", "two servers a node", lambda size: ring(size, size, servers=2))
    model = qc.Network.from_description(tree(63))
    spent = seconds(partial(qc.solve, model, "modified-joint-state"), repeats=1)
    yield Figure("modified-joint-state, binary tree of 63 unreliable nodes: seconds", spent)
