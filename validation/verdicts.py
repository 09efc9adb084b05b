"""The verdict on one value, from an interval that holds the truth."""

import math
from typing import Literal

import pandas as pd

Verdict = Literal["agrees", "differs", "inconclusive"]
VERDICTS: tuple[Verdict, ...] = ("agrees", "differs", "inconclusive")
CONFIDENCE = 0.95
SIMULATION = "simulation"
"""What stands under `method` in the simulation's own rows."""


def family_confidence(quantities: int) -> float:
    """The level for each interval at which all of them hold together 95 times in 100 (Bonferroni's rule)."""
    return 1 - (1 - CONFIDENCE) / max(quantities, 1)


def verdict(value: float, low: float, high: float, tolerance: float) -> Verdict:
    """Whether |value - x| <= tolerance * x holds for every x from `low` to `high`, for none, or for some."""
    if math.isnan(low) or math.isnan(high):
        return "inconclusive"
    if value < 0:
        return "differs"
    least, most = value / (1 + tolerance), value / (1 - tolerance)
    # No metric is negative, so that part of an interval cannot hold the truth.
    low = max(low, 0.0)
    if least <= low and high <= most:
        return "agrees"
    return "differs" if high < least or low > most else "inconclusive"


def relative_error(value: float, simulated: float) -> float:
    """NaN where the simulation measured 0 and the method says otherwise."""
    if value == simulated:
        return 0.0
    return value / simulated - 1 if simulated else math.nan


def verdict_counts(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """For each group of the rows that were judged, how many have each verdict, and the largest absolute error."""
    judged = table[table["verdict"].notna()]
    columns = {name: judged["verdict"] == name for name in VERDICTS} | {"worst_error": judged["error"].abs()}
    groups = pd.DataFrame(columns).groupby([judged[name] for name in by], sort=False)
    return groups.agg(dict.fromkeys(VERDICTS, "sum") | {"worst_error": "max"}).reset_index(allow_duplicates=True)
