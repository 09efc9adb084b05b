"""Distributions of a time that are made of exponential phases, and so suit the exact solvers."""

import math
from abc import abstractmethod
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import DERIVED, Distribution, Phases
from queuecheck.model.graphs import reachable
from queuecheck.model.spec import limits
from queuecheck.model.spec.fields import ROUNDING, WHOLE_SCHEMA, Listed, Matrix, Positive, Weights, whole


def _gamma_tail(shape: float, rate: float, times: Floats) -> Floats:
    from scipy.special import gammaincc

    return np.asarray(gammaincc(shape, rate * np.maximum(times, 0)))


def _gamma_density(shape: float, rate: float, times: Floats) -> Floats:
    from scipy.special import xlogy

    return np.asarray(rate * np.exp(xlogy(shape - 1, rate * times) - rate * times - math.lgamma(shape)))


class Branch(NamedTuple):
    probability: float
    phases: int
    rate: float  # of each phase


class ErlangMixture(Distribution):
    """A random choice among Erlang distributions."""

    @property
    @abstractmethod
    def branches(self) -> tuple[Branch, ...]: ...

    def moment(self, order: int) -> float:
        return math.fsum(p * math.perm(phases + order - 1, order) / rate**order for p, phases, rate in self.branches)

    @property
    def exponential_rate(self) -> float | None:
        rate = self.branches[0].rate
        return rate if all(branch.phases == 1 and branch.rate == rate for branch in self.branches) else None

    def phase_type(self) -> Phases | None:
        # Branches of one rate share a single line of phases, and enter it at different points.
        lengths = {rate: phases for _, phases, rate in sorted(self.branches, key=lambda branch: branch.phases)}
        size = sum(lengths.values())
        if size > limits.PHASES:
            return None
        ends = dict(zip(lengths, np.cumsum(list(lengths.values())), strict=True))
        rates = np.repeat(list(lengths), list(lengths.values()))
        onward = rates.copy()
        onward[np.array(list(ends.values())) - 1] = 0
        initial = np.zeros(size)
        for probability, phases, rate in self.branches:
            initial[ends[rate] - phases] += probability
        return Phases(initial, np.diag(-rates) + np.diag(onward[:-1], 1))

    def survival(self, times: Floats) -> Floats:
        return np.asarray(sum(p * _gamma_tail(phases, rate, times) for p, phases, rate in self.branches))

    def density(self, times: Floats) -> Floats:
        return np.asarray(sum(p * _gamma_density(phases, rate, times) for p, phases, rate in self.branches))

    @property
    def decay_rate(self) -> float:
        return min(branch.rate for branch in self.branches)


class Exponential(ErlangMixture):
    """A memoryless time, given by its `rate` or its `mean`.

    >>> time = qc.Exponential(mean=0.5)
    """

    dist: Literal["exponential"] = "exponential"
    rate: Positive = DERIVED
    mean: Positive = DERIVED

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self._one_of("rate", "mean") == "rate":
            self._derive(mean=1 / self.rate)
        else:
            self._derive(rate=1 / self.mean)
        return self

    @property
    def branches(self) -> tuple[Branch, ...]:
        return (Branch(1.0, 1, self.rate),)


class Erlang(ErlangMixture):
    """The sum of equal exponential `phases`; `mean` is that of the sum.

    >>> time = qc.Erlang(phases=3, mean=2)
    """

    dist: Literal["erlang"] = "erlang"
    phases: Annotated[int, whole(1, limits.PHASES), WHOLE_SCHEMA]
    mean: Positive = Field()

    @property
    def branches(self) -> tuple[Branch, ...]:
        return (Branch(1.0, self.phases, self.phases / self.mean),)


class Hyperexponential(ErlangMixture):
    """An exponential whose rate (or mean) is chosen by `probabilities`.

    >>> time = qc.Hyperexponential(probabilities=[0.9, 0.1], means=[1, 20])
    """

    dist: Literal["hyperexponential"] = "hyperexponential"
    probabilities: Weights
    rates: Listed[Positive] = ()
    means: Listed[Positive] = ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        key = self._one_of("rates", "means")
        given = self.rates or self.means
        if len(given) != len(self.probabilities):
            raise ValueError(f"{len(given)} {key} have {len(self.probabilities)} probabilities; give one each")
        self._derive(**{"means" if key == "rates" else "rates": tuple(1 / value for value in given)})
        return self

    @property
    def mean(self) -> float:
        return self.moment(1)

    @property
    def branches(self) -> tuple[Branch, ...]:
        return tuple(Branch(p, 1, rate) for p, rate in zip(self.probabilities, self.rates, strict=True) if p > 0)


class TwoMoment(ErlangMixture):
    """The fit to a `mean` and a squared coefficient of variation `scv`, or an `sd` (Tijms' formulas).

    Below 1 it mixes Erlangs of k - 1 and k phases; above 1 it is a hyperexponential with balanced means.

    >>> time = qc.TwoMoment(mean=2, scv=0.3)
    """

    mean: Positive = Field()
    scv: Positive = DERIVED
    sd: Positive = DERIVED

    @model_validator(mode="after")
    def _complete(self) -> Self:
        scv = self._scv_given(self.mean)
        self._derive(scv=scv, sd=self.mean * math.sqrt(scv))
        return self

    @property
    def branches(self) -> tuple[Branch, ...]:
        if self.scv > 1:
            # (1 - root) / 2 without the subtraction, which loses every digit at a large scv.
            rare = 1 / ((self.scv + 1) * (1 + math.sqrt((self.scv - 1) / (self.scv + 1))))
            return tuple(Branch(p, 1, 2 * p / self.mean) for p in (1 - rare, rare))
        phases = round(1 / self.scv)
        if math.isclose(phases * self.scv, 1, rel_tol=ROUNDING):
            return (Branch(1.0, phases, phases / self.mean),)
        phases = math.ceil(1 / self.scv)
        shorter = (phases * self.scv - math.sqrt(phases * (1 - (phases - 1) * self.scv))) / (1 + self.scv)
        rate = (phases - shorter) / self.mean
        return Branch(shorter, phases - 1, rate), Branch(1 - shorter, phases, rate)


class Gamma(Distribution):
    """A gamma time, by `shape`, `scv` or `sd`, and by `mean` or `scale`. With a whole shape it is phase-type.

    >>> time = qc.Gamma(shape=2.5, mean=1)
    """

    dist: Literal["gamma"] = "gamma"
    shape: Positive = DERIVED
    scv: Positive = DERIVED
    mean: Positive = DERIVED
    sd: Positive = DERIVED
    scale: Positive = DERIVED

    @model_validator(mode="after")
    def _complete(self) -> Self:
        spread, by_mean = self._one_of("shape", "scv", "sd"), self._one_of("mean", "scale") == "mean"
        by_sd = (self.mean / self.sd if by_mean else self.sd / self.scale) ** 2
        shape = {"shape": self.shape, "scv": 1 / self.scv, "sd": by_sd}[spread]
        mean = self.mean if by_mean else shape * self.scale
        self._derive(shape=shape, scv=1 / shape, sd=mean / math.sqrt(shape), mean=mean, scale=mean / shape)
        return self

    def moment(self, order: int) -> float:
        return math.prod((self.shape + step) * self.scale for step in range(order))

    @property
    def exponential_rate(self) -> float | None:
        return 1 / self.mean if self.shape == 1 else None

    def phase_type(self) -> Phases | None:
        phases = round(self.shape)
        if phases > limits.PHASES or not math.isclose(phases, self.shape, rel_tol=ROUNDING):
            return None
        return Erlang(phases=phases, mean=self.mean).phase_type()

    def survival(self, times: Floats) -> Floats:
        return _gamma_tail(self.shape, 1 / self.scale, times)

    def density(self, times: Floats) -> Floats:
        return _gamma_density(self.shape, 1 / self.scale, times)

    @property
    def decay_rate(self) -> float:
        return 1 / self.scale


class PhaseType(Distribution):
    """Starts by `initial`. Each row of `generator` sums to minus the rate of finishing from that phase.

    >>> time = qc.PhaseType(initial=[1, 0], generator=[[-3, 2], [0, -1]])
    """

    dist: Literal["phase-type"] = "phase-type"
    initial: Weights
    generator: Matrix

    @model_validator(mode="after")
    def _finishes(self) -> Self:
        size = len(self.generator)
        if len(self.initial) != size:
            raise ValueError(f"initial has {len(self.initial)} entries for {size} phases; give one for each")
        generator = np.array(self.generator)
        diagonal = generator.diagonal()
        moves = generator - np.diag(diagonal)
        if (moves < 0).any() or (diagonal >= 0).any() or (generator.sum(axis=1) > -ROUNDING * diagonal).any():
            raise ValueError(
                "the generator is not one of a phase-type distribution; give it a negative diagonal, "
                "no other negative entry, and rows that sum to 0 or less"
            )
        exits = np.flatnonzero(self.phase_type().exit_rates).tolist()
        if stuck := set(range(size)) - reachable(exits, lambda phase: np.flatnonzero(moves[:, phase]).tolist()):
            raise ValueError(f"the time never ends from phase {min(stuck) + 1}; lead it to a row that sums below 0")
        return self

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        initial, generator = self.phase_type()
        for step in range(order):
            initial = np.linalg.solve(-generator.T, initial).astype(np.float64) * (step + 1)
        return float(initial.sum())

    @property
    def exponential_rate(self) -> float | None:
        return -self.generator[0][0] if len(self.generator) == 1 else None

    def phase_type(self) -> Phases:
        return Phases(np.array(self.initial), np.array(self.generator))

    def _occupancy(self, times: Floats) -> Floats:
        """For each time, the probability of being in each phase."""
        from scipy.linalg import expm

        initial, generator = self.phase_type()
        # Past this, nothing is left that floating point can hold, and the exponential would overflow on its way.
        spent = 1000 * np.linalg.solve(-generator, np.ones(len(initial))).max() * math.e
        rows = [initial @ expm(generator * time) for time in np.clip(np.ravel(times), 0, spent)]
        return np.reshape(rows, (*np.shape(times), len(initial))).clip(min=0)

    def survival(self, times: Floats) -> Floats:
        return np.asarray(self._occupancy(times).sum(axis=-1))

    def density(self, times: Floats) -> Floats:
        return self._occupancy(times) @ self.phase_type().exit_rates

    @property
    def decay_rate(self) -> float:
        initial, generator = self.phase_type()
        used = sorted(reachable(np.flatnonzero(initial).tolist(), lambda i: np.flatnonzero(generator[i]).tolist()))
        return -float(np.linalg.eigvals(generator[np.ix_(used, used)]).real.max())
