"""A single server with a phase, solved state by state on a truncated chain. It shares no code with the package."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu, spsolve


def breakdowns(failure, repair):
    """Phase 0 is operative."""
    return np.array([[0.0, failure], [repair, 0.0]])


def side_by_side(first, second):
    return np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)


def with_diagonal(moves, exits=0):
    return moves - sparse.diags_array(moves.sum(axis=1) + exits)


class SmallQueue:
    """Rates between phases: `switching` with no job, `arriving` with one; `serving` is a rate for each phase."""

    def __init__(self, switching, arriving, serving, idle_switching=None, levels=400):
        self.switching, self.arriving, self.serving = switching, arriving, np.asarray(serving, float)
        self.levels = levels
        empty = sparse.diags_array(np.eye(1, levels)[0])
        idle_change = 0 * switching if idle_switching is None else idle_switching - switching
        self.leaving = sparse.kron(sparse.eye_array(levels, k=-1), np.diag(self.serving)).tocsr()
        self.staying = (
            sparse.kron(sparse.eye_array(levels), switching)
            + sparse.kron(empty, idle_change)
            + sparse.kron(sparse.eye_array(levels, k=1), arriving)
        ).tocsr()
        balance = with_diagonal(self.staying + self.leaving).T.tocsc()
        rest = spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())
        self.p = np.concatenate([[1], rest]).reshape(levels, -1) / (1 + rest.sum())
        assert self.p[-1].sum() < 1e-12, "the truncation matters"
        self.mean_jobs = np.arange(levels) @ self.p.sum(axis=1)

    @classmethod
    def unreliable(cls, switching, arriving, service, failure, repair, fails="always", **options):
        """The stream's phase changes slowest."""
        return cls(
            side_by_side(switching, breakdowns(failure, repair)),
            np.kron(arriving, np.eye(2)),
            np.tile([service, 0], len(switching)),
            side_by_side(switching, breakdowns(failure if fails == "always" else 0, repair)),
            **options,
        )

    def output_by_phase(self):
        return self.serving * self.p[1:].sum(axis=0) / self.p.sum(axis=0)

    def gap_moments(self, count):
        start = self.p.ravel() @ self.leaving
        waiting = splu(-with_diagonal(self.staying, self.leaving.sum(axis=1)).tocsc())
        moments, by_state = [], np.ones(len(start))
        for order in range(1, count + 1):
            by_state = order * waiting.solve(by_state)
            moments.append(start @ by_state / start.sum())
        return moments

    def response_cdf(self, time, returning=0.0):
        """Follows a job from the back of the queue. For each job that leaves, `returning` come back."""
        start = self.p @ self.arriving
        start[:-1] += returning * self.p[1:] * self.serving
        phases = self.switching + self.arriving
        moves = sparse.kron(sparse.eye_array(self.levels), phases) + (1 + returning) * self.leaving
        exits = np.kron(np.eye(1, self.levels)[0], (1 + returning) * self.serving)
        return 1 - expm_multiply(time * with_diagonal(moves, exits).T, start.ravel() / start.sum()).sum()


def three_moment_ipp(d1, d2, d3):
    """(ν, α, β) as printed in Chakka's (7.39)."""
    cubic, mixed = 6 * d1**3 - 6 * d1 * d2 + d3, 2 * d1 * d3 - 3 * d2**2
    return 2 * cubic / mixed, 9 * (d2 - 2 * d1**2) ** 3 / (cubic * mixed), 3 * (d2 - 2 * d1**2) / cubic


def cycle_ipp(d1, d2, failure, repair):
    """(ν, α, β) as printed in Chakka's (7.41) and (7.42)."""
    both, product = failure + repair, failure * repair
    a, b, c = (-2 * d1 * both + d2 * product - 2 * d1**2 * product) / d1**2, 4 * both / d1**2, -2 * both / d1**3
    rate = (-b - np.sqrt(b**2 - 4 * a * c)) / (2 * a)
    return rate, product * rate * d1 / both, product * rate * d1 / (both * (d1 * rate - 1))
