"""The Galerkin equations E[G f] = 0 for a set of products of basis functions, solved without forming their matrix."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from queuecheck.analytic.approximations.decomposition.inverted_time import Complex
from queuecheck.model.arrays import Floats, Integers

Cluster = tuple[int, ...]
"""The components, in rising order, at which a product is not constant."""


class Operators(NamedTuple):
    """One component's part in the generator. Entry (b, a) is E[φa · (change of φb)] under its weight, and φ0 = 1."""

    own: Floats
    """All that happens whatever the other components do."""
    sending: Floats
    """The rate of sending a batch on, times φb in the state after it."""
    receiving: Floats
    """By kind of batch, the change that one brings."""


class Route(NamedTuple):
    """A `share` of what one component sends goes to another, in batches of one `kind`."""

    sender: int
    receiver: int
    share: float
    kind: int = 0


class Products:
    """For each cluster, the products of the first so many functions after the constant at each of its components.

    A cluster's subsets must be there too, with at least as many functions. The constant product is number 0.
    """

    def __init__(self, shapes: Mapping[Cluster, Sequence[int]]) -> None:
        self.numbers: dict[Cluster, Integers] = {(): np.array(0)}
        self.count = 1
        for cluster, shape in shapes.items():
            self.numbers[cluster] = self.count + np.arange(math.prod(shape)).reshape(shape)
            self.count += self.numbers[cluster].size

    def fibres(self) -> dict[tuple[int, int], Integers]:
        """By component and length, the rows of products that differ only at that component, from its constant up."""
        found = defaultdict(list)
        for cluster, numbers in self.numbers.items():
            for axis, component in enumerate(cluster):
                along = np.moveaxis(numbers, axis, -1)
                constant = self.numbers[cluster[:axis] + cluster[axis + 1 :]][tuple(map(slice, along.shape[:-1]))]
                rows = np.concatenate([np.asarray(constant)[..., None], along], axis=-1)
                found[component, rows.shape[-1]].append(rows.reshape(-1, rows.shape[-1]))
        return {key: np.concatenate(found[key]) for key in sorted(found)}

    def numbers_of(self, clusters: Iterable[Cluster]) -> Integers:
        return np.concatenate([self.numbers[cluster].ravel() for cluster in clusters])

    def carried_over(self, other: "Products", coefficients: Floats) -> Floats:
        """The coefficients of an `other` set for the products that this one shares with it, and else 0."""
        mine = np.zeros(self.count)
        for cluster in self.numbers.keys() & other.numbers.keys():
            box = tuple(map(slice, np.minimum(self.numbers[cluster].shape, other.numbers[cluster].shape)))
            mine[self.numbers[cluster][box]] = coefficients[other.numbers[cluster][box]]
        return mine


class GalerkinSystem:
    """The generator is Σ own + Σ share · sending ⊗ receiving, cut down to the products.

    A Kronecker product is applied one factor at a time. So that no product in between falls outside the set, the
    part of `sending` that lowers the function's number goes first, and the part that raises it last. This is the
    unidirectional principle of sparse grids.
    """

    def __init__(self, operators: Sequence[Operators], routes: Sequence[Route], products: Products) -> None:
        self.products, self._operators, self._routes = products, operators, routes
        fibres = products.fibres()
        self._gather = np.concatenate([rows.ravel() for rows in fibres.values()])
        self._kinds = len(operators[0].receiving)
        # Each route at its mean rate counts as the receiver's own, which leaves only the fluctuations to couple.
        self._mean_field = [each.own.copy() for each in operators]
        for sender, receiver, share, kind in routes:
            self._mean_field[receiver] += share * operators[sender].sending[0, 0] * operators[receiver].receiving[kind]
        self._groups = []
        start, slots = 0, defaultdict(list)
        for (component, length), rows in fibres.items():
            _, sending, receiving = (matrix[..., :length, :length] for matrix in operators[component])
            lowering = np.triu(sending) - sending[0, 0] * np.eye(length)
            first = np.stack([self._mean_field[component][:length, :length], lowering, *receiving])
            last = np.stack([np.tril(sending, -1), *receiving])
            span = slice(start, start := start + rows.size)
            self._groups.append((span, length, first.transpose(0, 2, 1).copy(), last.transpose(0, 2, 1).copy()))
            slots[component].append(span)
        spans = {component: slice(each[0].start, each[-1].stop) for component, each in slots.items()}
        self._routing = [self._between(spans, [r for r in routes if r.kind == kind]) for kind in range(self._kinds)]
        self._blocks = self._diagonalised()

    def among(self, clusters: Iterable[Cluster]) -> "GalerkinSystem":
        """The equations of just some clusters and their subsets."""
        kept = {
            part for cluster in clusters for size in range(len(cluster)) for part in combinations(cluster, size + 1)
        }
        products = Products({cluster: self.products.numbers[cluster].shape for cluster in sorted(kept)})
        return GalerkinSystem(self._operators, self._routes, products)

    def _between(self, spans: Mapping[int, slice], routes: Sequence[Route]) -> sparse.csr_array:
        """The shares, from a product's place in the sender's fibres to its place in the receiver's."""
        size, place = len(self._gather), np.full(self.products.count, -1)
        rows, columns, shares = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for sender, receiver, share, _ in routes:
            if sender not in spans or receiver not in spans:
                continue
            out, into = spans[sender], spans[receiver]
            place[self._gather[out]] = np.arange(out.start, out.stop)
            origins = place[self._gather[into]]
            place[self._gather[out]] = -1
            rows.append(into.start + np.flatnonzero(origins >= 0))
            columns.append(origins[origins >= 0])
            shares.append(np.full(len(rows[-1]), share))
        return sparse.csr_array((np.concatenate(shares), (np.concatenate(rows), np.concatenate(columns))), (size, size))

    def apply(self, coefficients: Floats) -> Floats:
        """E[G f] for each product f."""
        values = coefficients[self._gather]
        first = np.empty((2 + self._kinds, len(values)))
        for span, length, matrices, _ in self._groups:
            first[:, span] = (values[span].reshape(-1, length) @ matrices).reshape(len(matrices), -1)
        back = sum(routing.T @ received for routing, received in zip(self._routing, first[2:], strict=True))
        routed = np.stack([back, *(routing @ first[1] for routing in self._routing)])
        for span, length, _, matrices in self._groups:
            first[0, span] += (routed[:, span].reshape(len(routed), -1, length) @ matrices).sum(axis=0).ravel()
        return np.bincount(self._gather, first[0], self.products.count).astype(float, copy=False)

    def _diagonalised(self) -> list[tuple[Integers, list[Complex], list[Complex], Complex]]:
        """Without the coupling each cluster's equations are a Kronecker sum, which its terms' eigenvectors solve."""
        alike, spectra = defaultdict(list), {}
        for cluster, numbers in self.products.numbers.items():
            alike[numbers.shape].append(cluster)
            for component, size in zip(cluster, numbers.shape, strict=True):
                if (component, size) not in spectra:
                    values, vectors = np.linalg.eig(self._mean_field[component][1 : size + 1, 1 : size + 1])
                    spectra[component, size] = values, vectors.T, np.linalg.inv(vectors).T
        blocks = []
        del alike[()]
        for shape, clusters in alike.items():
            axes = [
                [np.array(each, complex) for each in zip(*(spectra[c[axis], size] for c in clusters), strict=True)]
                for axis, size in enumerate(shape)
            ]
            sums = np.zeros((len(clusters), 1), complex)
            for values, _, _ in axes:
                sums = (sums[:, :, None] + values[:, None, :]).reshape(len(clusters), -1)
            numbers = np.stack([self.products.numbers[cluster].ravel() for cluster in clusters])
            blocks.append((numbers, [axis[2] for axis in axes], [axis[1] for axis in axes], np.reciprocal(sums)))
        return blocks

    def _uncoupled_solution(self, residual: Floats) -> Floats:
        solution = np.zeros(len(residual))
        for numbers, into, out_of, reciprocals in self._blocks:
            solution[numbers] = _along_each_axis(_along_each_axis(residual[numbers], into) * reciprocals, out_of).real
        return solution

    def correction(self, coefficients: Floats) -> Floats:
        """What would have to come off the coefficients to meet the equations, if the clusters were not coupled."""
        return self._uncoupled_solution(self.apply(coefficients))


def _along_each_axis(tensors: Complex | Floats, matrices: Sequence[Complex]) -> Complex | Floats:
    """Each step transforms the leading axis of each flattened tensor, and moves it to the end."""
    for matrix in matrices:
        tensors = tensors.reshape(len(matrix), matrix.shape[1], -1).transpose(0, 2, 1) @ matrix
    return tensors.reshape(len(tensors), -1)
