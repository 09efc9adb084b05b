"""The iterations for R as the theses print them, stopped early, and the mean queue that such an R gives.

The solvers never return an unconverged R, so the theses' tables of accuracy against steps need these.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from benchmarks._chains import Array, processor_blocks
from numpy.linalg import inv, matrix_power

State = tuple[Array, ...]
MOST_STEPS = 100_000


@dataclass(frozen=True)
class Iteration:
    start: State
    step: Callable[..., State]
    rate_matrix: Callable[..., Array]

    def advance(self, state: State, steps: int) -> State:
        for _ in range(steps):
            state = self.step(*state)
        return state


def substitution(down: Array, local: Array, up: Array) -> Iteration:
    """Chakka (5.3), and Tran's figure 3.2."""
    first, second = up @ inv(-local), down @ inv(-local)
    return Iteration((0 * up,), lambda r: (first + r @ r @ second,), lambda r: r)


def logarithmic_reduction(down: Array, local: Array, up: Array) -> Iteration:
    """Tran's figure 3.4."""

    def step(fall: Array, rise: Array, g: Array, above: Array) -> State:
        visits = inv(np.eye(len(g)) - fall @ rise - rise @ fall)
        fall, rise = visits @ fall @ fall, visits @ rise @ rise
        return fall, rise, g + above @ fall, above @ rise

    moves = inv(-local) @ down, inv(-local) @ up
    return Iteration(moves * 2, step, lambda _fall, _rise, g, _above: up @ inv(-local - up @ g))


def naoumov(down: Array, local: Array, up: Array) -> Iteration:
    """Tran's figure 3.5."""

    def step(s: Array, v: Array, t: Array, w: Array) -> State:
        x, y = -inv(s) @ v, -inv(s) @ t
        return s + v @ y + t @ x, v @ x, t @ y, w + v @ y

    return Iteration((local, up, down, local), step, lambda _s, _v, _t, w: -up @ inv(w))


Method = Callable[[Array, Array, Array], Iteration]
METHODS: dict[str, Method] = {"MG": substitution, "NA": naoumov, "LA": logarithmic_reduction}


@dataclass(frozen=True)
class System:
    """The multiprocessor, with an unlimited buffer or a finite one."""

    processors: int
    arrival_rate: float
    buffer: int | None = None
    service_rate: float = 1

    @property
    def blocks(self) -> tuple[Array, Array, Array]:
        return processor_blocks(self.processors, self.arrival_rate, self.service_rate)

    def mean(self, r: Array, mirrored_r: Array | None = None) -> float:
        """The mean level, from v(j) = a Rʲ⁻ᴺ⁺¹ + b R₂ᴸ⁻ʲ and the boundary equations as one dense system.

        With an inexact R the equations disagree, so it matters which one gives way to the normalisation. Chakka's
        tables come out with the first.
        """
        (down, local, up), first, size = self.blocks, self.processors - 1, self.processors + 1
        last = first + 1 if self.buffer is None else self.buffer
        count = first + (1 if self.buffer is None else 2)
        unknowns = np.hsplit(np.eye(count * size), count)
        levels = unknowns[:first] + [unknowns[first] @ matrix_power(r, j - first) for j in range(first, last + 1)]
        if mirrored_r is not None:
            for j in range(first, last + 1):
                levels[j] = levels[j] + unknowns[-1] @ matrix_power(mirrored_r, last - j)
        served = [np.minimum(down, self.service_rate * j) for j in range(first + 2)]
        columns = [
            levels[j] @ (local + down - served[j]) + levels[j + 1] @ served[j + 1] + (levels[j - 1] @ up if j else 0)
            for j in range(first + 1)
        ]
        masses = [level.sum(axis=1) for level in levels]
        total, weighted = np.sum(masses, axis=0), np.arange(last + 1) @ masses
        if self.buffer is None:
            beyond = inv(np.eye(size) - r)
            total += (levels[last] @ r @ beyond).sum(axis=1)
            weighted += (levels[last] @ r @ beyond @ (last * np.eye(size) + beyond)).sum(axis=1)
        else:
            columns.append(levels[last - 1] @ up + levels[last] @ (local + up))
        equations = np.hstack(columns)
        equations[:, 0] = total
        return float(np.linalg.solve(equations.T, np.eye(len(total))[0]) @ weighted)

    def steps_to_reach(self, method: Method, exact: float, bias: float) -> int | None:
        """The first step at which the mean is within a relative `bias` of `exact`; None beyond `MOST_STEPS`."""
        blocks = self.blocks
        iterations = [method(*blocks)] + ([] if self.buffer is None else [method(*blocks[::-1])])
        states, done, stride, overshot = [iteration.start for iteration in iterations], 0, 1, False
        # The substitution needs so many steps that they are searched by doubling and then by halving.
        while stride and done < MOST_STEPS:
            ahead = [iteration.advance(state, stride) for iteration, state in zip(iterations, states, strict=True)]
            mean = self.mean(*(one.rate_matrix(*state) for one, state in zip(iterations, ahead, strict=True)))
            if abs(mean / exact - 1) < bias:
                overshot = True
            else:
                states, done = ahead, done + stride
            stride = stride // 2 if overshot else 2 * stride if method is substitution else 1
        return done + 1 if overshot else None
