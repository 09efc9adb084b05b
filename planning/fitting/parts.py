"""The fit of one key of a model: a time from durations, or an arrival process from the times of arrivals."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import RequestError
from queuecheck.planning.fitting.bursts import PoissonTest, fit_mmpp, poisson_test
from queuecheck.planning.fitting.candidates import Candidate, ranked, shares
from queuecheck.planning.fitting.families import fit_times
from queuecheck.planning.fitting.sample import Sample, resolution
from queuecheck.planning.fitting.timetables import Steps, best_steps, find_period

LEVEL = 0.01
"""Of the tests: a p-value below it counts against a fit."""
_FEW, _FEWEST_ARRIVALS, _MOST_STEPS = 30, 10, 10_000
_MONDAY = 4  # days after the start of 1970


@dataclass(frozen=True)
class Part:
    key: str
    candidates: list[Candidate]
    """The one to use comes first."""
    notes: list[str]
    sample: Sample
    """For arrivals, the gaps between them."""
    steps: Steps | None = None
    test: PoissonTest | None = None
    beside: dict[str, Any] = field(default_factory=dict)
    """Other keys that the data calls for."""


def fit_durations(key: str, times: Floats, censored: Floats, words: str = "durations") -> Part:
    """The `times` are in the order of the log."""
    if not times.any():
        raise RequestError(f"the data has no complete {words} above 0, so there is nothing to fit; give a longer log")
    sample, count = Sample.of(times, censored), len(times)
    candidates, notes = fit_times(sample), []
    if count < _FEW:
        notes.append(f"With so few {words} ({count}) the families cannot be told apart, and the mean is rough.")
    if stats.kstwo.sf(candidates[0].distance, count) < LEVEL and not len(sample.censored):
        notes.append(f"Even the best family does not fit the {words}; an empirical distribution of them would.")
    if not sample.step and (zeros := 1 - np.count_nonzero(times) / count) > 0.01:
        notes.append(f"{zeros:.0%} of the {words} are exactly 0, which no family can be; see if they mean no value.")
    if math.isinf(candidates[0].scv):
        notes.append(f"The best fit to the {words} has an infinite variance, so mean waits in a queue are infinite.")
    if count >= _FEW and len(set(times[:1000])) > 2:
        correlation = stats.spearmanr(times[:-1][:100_000], times[1:][:100_000])
        if correlation.pvalue < LEVEL / 10 and 0.05 < abs(correlation.statistic) < 0.99:
            notes.append(
                f"Successive {words} are correlated ({correlation.statistic:.2f}), and a model draws them "
                "independently; look for a trend or a mix of jobs, or replay the log."
            )
    return Part(key, candidates, notes, sample)


def fit_arrivals(stamps: Floats, day: float | None, period: float | None, every: float | None) -> Part:
    """For dates, `day` is the length of one, and the `stamps` count from 1970."""
    times, beside, notes = _without_ties(np.sort(stamps))
    if len(times) < _FEWEST_ARRIVALS:
        raise RequestError(f"there are only {len(times)} distinct arrival times; give at least {_FEWEST_ARRIVALS}")
    origin, steps = _timetable(times, day, period, every)
    gaps, constant = np.diff(times), Steps(steps.times, steps.times[-1], 1, False)
    sample, test = Sample.of(gaps), poisson_test(times)
    candidates = [constant.candidate, *[steps.candidate] * (steps.count > 1)]
    if test.p_value < LEVEL:
        candidates += [each for each in fit_times(sample) if each.name != "exponential"][:2]
        candidates += [fit_mmpp(gaps)] if test.bursty else []
    candidates = ranked(candidates)
    varies = steps.candidate.bic < constant.candidate.bic
    if varies and (steps.repeat or candidates[0] is steps.candidate):
        test = poisson_test(steps.rescaled())
    # A rate that follows the calendar is worth more to a model than bursts that come at random.
    if period or every or (varies and steps.repeat and (not test.bursty or _repeats(steps))):
        candidates.sort(key=lambda candidate: candidate is not steps.candidate)
    if sample.scv < 1e-12:
        candidates = fit_times(Sample.of(np.full(len(gaps), float(f"{gaps.mean():.9g}"))))
    elif candidates[0] is not steps.candidate:
        test = poisson_test(times)
    if candidates[0] is steps.candidate and (day or origin):
        notes.append(f"Time 0 of the timetable is {_written(origin, day)}.")
    notes.insert(0, _verdict(candidates[0].name, test))
    return Part("arrivals", candidates, notes, sample, steps, test, beside)


def _written(time: float, day: float | None) -> str:
    if not day:
        return f"{time:g} in the log"
    moment = pd.Timestamp(round(time / day * 86400), unit="s")
    return (
        f"{moment:%H:%M}" if moment.year <= 1970 else f"{moment:%A %Y-%m-%d %H:%M}, in UTC if the log gives time zones"
    )


def _verdict(best: str, test: PoissonTest) -> str:
    rates = "at the timetable's rates" if best == "timetable" else "at a constant rate"
    if test.p_value >= LEVEL:
        return f"The arrivals pass as Poisson {rates} (p = {test.p_value:.2g})."
    cause = "they come in bursts" if test.bursty else "their gaps are not exponential"
    more = "; the timetable will understate the queues, so replay the log" * (best == "timetable" and test.bursty)
    chance = f"= {test.p_value:.1g}" if test.p_value > 1e-9 else "< 1e-9"
    return f"The arrivals are not Poisson {rates} (p {chance}): {cause}{more}."


def _repeats(steps: Steps) -> bool:
    """Whether the steps differ by more than the cycles do, which bursts alone would not bring about."""
    edges = np.arange(math.ceil(steps.times[0] / steps.every), steps.times[-1] // steps.every + 1)
    counts, step = np.diff(steps.times.searchsorted(edges * steps.every)), edges[:-1] % steps.count
    groups = [np.sqrt(counts[step == each]) for each in np.unique(step)]
    return len(counts) > len(groups) > 1 and bool(stats.f_oneway(*groups).pvalue < LEVEL / 100)


def _without_ties(times: Floats) -> tuple[Floats, dict[str, Any], list[str]]:
    """Equal times are batches if the clock is fine, and else they come from rounding, which is undone at random."""
    distinct, sizes = np.unique(times, return_counts=True)
    step, ties = resolution(distinct), len(times) - len(distinct)
    if len(distinct) < 2 or (np.ptp(np.diff(distinct)) < 1e-6 * step and np.ptp(sizes) == 0):
        step = 0.0
    by_rounding = len(distinct) * step / np.median(np.diff(distinct)) if step else 0.0
    if ties > 5 * by_rounding and ties > len(times) / 100 and by_rounding < len(distinct) / 10:
        values, counts = np.unique(sizes, return_counts=True)
        batch = dict(zip(values.tolist(), shares(counts / counts.sum()), strict=True))
        return distinct, {"batch": batch}, ["Arrivals at the same instant are taken as one batch."]
    if not step or not ties:
        return distinct, {}, []
    spread = np.sort(times + np.random.default_rng(0).uniform(0, step, len(times)))
    coarse = ties > len(times) / 20
    return spread, {}, [f"The times are rounded to {step:g}, so each was spread at random over that span."] * coarse


def _timetable(times: Floats, day: float | None, period: float | None, every: float | None) -> tuple[float, Steps]:
    """The time that becomes 0, and the steps. Dates begin at a midnight, and by default have a step for each hour."""
    span = times[-1] - times[0]
    if period and period > span * 1.5:
        raise RequestError(f"period: {period:g} is longer than the log, which spans {span:g}; give a shorter one")
    if day and not period and span > 1.2 * day:
        choices = [_timetable(times, day, days * day, every) for days in (1, 7) if days == 1 or span > 13 * day]
        daily, weekly = choices[0][1], choices[-1][1]
        by_week = weekly.candidate.bic < daily.candidate.bic and _repeats(Steps(weekly.times, day, 7, True))
        return choices[-1 if by_week else 0]
    if day:
        every = every or (day / 24 if (period or span) > day / 6 else None)
        unit = (7 * day if period > day else day) if period else every or day / 1440
        origin = (times[0] - _MONDAY * day) // unit * unit + _MONDAY * day
    else:
        period = period or find_period(times)
        origin = 0.0 if period or 0 <= times[0] < span / 10 else float(times[0])
    shifted = times - origin
    if not every:
        return origin, best_steps(shifted, period)
    count = (period or shifted[-1]) / every
    if period and abs(count - round(count)) > 1e-6 * count:
        raise RequestError(f"every: {every:g} does not divide the period of {period:g}; give a step that does")
    if count > _MOST_STEPS:
        raise RequestError(f"every: {every:g} would give {count:,.0f} steps, over {_MOST_STEPS:,}; give a longer one")
    return origin, Steps(shifted, every, round(count) if period else math.ceil(count), bool(period))
