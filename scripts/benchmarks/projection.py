"""The cost of the projection method: against a dense solve of the same equations, and from 10 nodes to 100."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import solve

import queuecheck as qc
from benchmarks._measure import Figure, peak_megabytes, seconds
from benchmarks.network_size import ring, tree
from queuecheck.analytic.approximations.projection.clusters import MEDIUM
from queuecheck.analytic.approximations.projection.method import Projection
from queuecheck.validation.experiments.random_networks import random_network, read_ranges


def against_dense(model: qc.Network) -> Figure:
    """By triples. The finer systems have some 25,000 unknowns, whose dense matrix would take 5 GB."""
    method = Projection(model)
    bases = method.fitted_bases()
    products = method.products(bases, MEDIUM)
    system, found = method.system(bases, products), []
    ours = seconds(lambda: found.append(method.solved(bases, products, 1e-4).coefficients))
    matrix = np.empty((products.count - 1, products.count), order="F")
    for column in range(products.count):
        matrix[:, column] = system.apply(np.eye(1, products.count, column)[0])[1:]
    dense = seconds(lambda: found.append(solve(matrix[:, 1:], -matrix[:, 0], overwrite_a=True)), repeats=1)
    assert np.allclose(found[0][1:], found[-1], atol=1e-2)
    whole = seconds(partial(qc.solve, model, "projection"), repeats=1)
    detail = f"{products.count:,} unknowns: {ours:.2g} s against {dense:.3g} s; the whole method takes {whole:.2g} s"
    return Figure("six nodes: times faster than a dense solve of the same system", dense / ours, detail, at_least=5)


def run() -> Iterator[Figure]:
    yield against_dense(random_network(6, 1, read_ranges(None), 1, "sparse").model)
    for name, description in {"ring": lambda size: ring(size, size), "tree": tree}.items():
        small, large = (qc.Network.from_description(description(size)) for size in (10, 100))
        times = [seconds(partial(qc.solve, model, "projection"), repeats=1) for model in (small, large)]
        detail = f"{times[0]:.2g} s at 10 nodes, {times[1]:.3g} s at 100"
        yield Figure(f"{name}: cost of ten times the nodes", times[1] / times[0], detail, at_most=30)
    program = f"import queuecheck as qc; qc.solve(qc.Network.from_description({ring(100, 100)!r}), 'projection')"
    yield Figure("ring of 100 nodes: peak megabytes", peak_megabytes(program), at_most=2000)
