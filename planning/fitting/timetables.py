"""A timetable of rates for arrival times: its period, its steps and its rates."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from queuecheck.model.arrays import Floats
from queuecheck.planning.fitting.candidates import Candidate, rounded

_MOST_STEPS = 48
_FEWEST_CYCLES = 5


@dataclass(frozen=True)
class Steps:
    """So many equal steps from time 0, for the sorted `times`, which were watched from the first to the last."""

    times: Floats
    every: float
    count: int
    repeat: bool

    def _integral(self, values: Floats, times: Floats) -> Floats:
        """From 0 to each time, of what has these values in the steps."""
        cycles, within = np.divmod(times, self.every * self.count) if self.repeat else (0, times)
        totals = np.append(0, np.cumsum(values)) * self.every
        return np.asarray(cycles * totals[-1] + np.interp(within, np.arange(self.count + 1) * self.every, totals))

    @cached_property
    def exposure(self) -> Floats:
        """For how long each step was watched."""
        period = self.every * self.count if self.repeat else math.inf
        cycles, within = np.divmod(self.times[[0, -1]], period)
        so_far = cycles[:, None] * self.every + (within[:, None] - np.arange(self.count) * self.every).clip(
            0, self.every
        )
        return np.asarray(so_far[1] - so_far[0])

    @cached_property
    def arrivals(self) -> Floats:
        """By step. The first only opens the watch."""
        steps = (self.times[1:] / self.every).astype(np.int64)
        steps = steps % self.count if self.repeat else steps.clip(max=self.count - 1)
        return np.bincount(steps, minlength=self.count).astype(float)

    @cached_property
    def rates(self) -> Floats:
        return np.asarray(self.arrivals / np.where(self.exposure > 0, self.exposure, np.inf))

    def rescaled(self) -> Floats:
        """The times on the clock of expected arrivals, where they are Poisson at rate 1 if the timetable holds."""
        return self._integral(self.rates, self.times)

    @cached_property
    def candidate(self) -> Candidate:
        total, name = len(self.times) - 1, "timetable" if self.count > 1 else "poisson"
        rates = rounded(self.rates.tolist(), 4 if self.count > 1 else 5)
        value = {"rates": rates, "every": self.every, **({} if self.repeat else {"repeat": False})}
        likelihood = float(special.xlogy(self.arrivals, self.rates).sum()) - total
        mean = float(self.exposure.sum()) / total
        return Candidate(name, value if self.count > 1 else {"rate": rates[0]}, self.count, likelihood, total, mean)


def best_steps(times: Floats, period: float | None) -> Steps:
    """The number of steps, from 2, that Schwarz's criterion prefers. Without a `period` they span the times once."""
    counts = range(2, max(min(_MOST_STEPS, len(times) // 10), 2) + 1)
    lengths = ((period / count if period else _round_up(times[-1] / count), count) for count in counts)
    choices = [
        Steps(times, every, count if period else math.ceil(times[-1] / every), bool(period)) for every, count in lengths
    ]
    return min(choices, key=lambda steps: steps.candidate.bic)


def _round_up(length: float) -> float:
    unit = 10.0 ** math.floor(math.log10(length) - 1)
    return float(f"{math.ceil(length / unit) * unit:.2g}")


def find_period(times: Floats) -> float | None:
    """The period with which the rate repeats, if a line stands out from the spectrum about it.

    Bursts raise whole bands of the spectrum, so they do not pass for a period.
    """
    span, bins = times[-1] - times[0], int(min(2 ** math.ceil(math.log2(len(times))), 2**17))
    counts = np.histogram(times, bins)[0]
    power = np.abs(np.fft.rfft(counts - counts.mean(), 4 * bins)) ** 2
    background = np.repeat(ndimage.median_filter(power[::4], 41, mode="mirror"), 4)[: len(power)] / math.log(2)
    lines = power * (power > 2.2 * math.log(1000 * bins) * np.maximum(background, len(times)))
    lines[: 4 * _FEWEST_CYCLES] = 0
    if not lines.any():
        return None
    near = (lines.argmax() + np.linspace(-1, 1, 201)) / (4 * span)
    middles = times[0] + (np.arange(bins) + 0.5) * span / bins
    strengths = np.array([abs((counts - counts.mean()) @ np.exp(2j * np.pi * each * middles)) for each in near])
    frequency = float(near[strengths.argmax()])
    error = 4 / (span * strengths.max()) * math.sqrt(max(background[lines.argmax()], len(times))) + 0.02 / span
    # The strongest line may be a harmonic, as the day is of the week.
    multiples = [multiple for multiple in range(1, 8) if multiple == 1 or 2 * multiple / frequency <= span]
    periods = [_simplest(m / frequency, m * error / frequency**2 / finer) for finer in (1, 8) for m in multiples]
    some = times[: times.searchsorted(max(times[:50_000][-1], times[0] + 4 * max(periods)))]
    # A period with more digits must earn them.
    return min(dict.fromkeys(periods), key=lambda each: best_steps(some, each).candidate.bic + 4 * len(f"{each:g}"))


def _simplest(value: float, error: float) -> float:
    """The number with the fewest digits that lies within the `error`."""
    return next(short for digits in range(1, 18) if abs((short := float(f"{value:.{digits}g}")) - value) <= error)
