"""The cells of a table as text, with the digits that their intervals justify."""

import math
import numbers
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any

import numpy as np
import pandas as pd

from queuecheck.model.spec.fields import ALL

MOST_DIGITS = 6
SHARES = {"error": "+", "worst_error": "", "mean_error": "", "estimated_error": ""}
"""The columns that are written as percentages, and whether with a sign."""
_MEASURED = {"value": ROUND_HALF_EVEN, "simulated": ROUND_HALF_EVEN, "low": ROUND_FLOOR, "high": ROUND_CEILING}
_DULL = {"class": ALL, "status": "ok", "start": None, "end": None, "reason": None}


def without_dull_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that say nothing in this table, such as `class` in a model that has none."""
    dull = [name for name, usual in _DULL.items() if name in table and (table[name].dropna() == usual).all()]
    return table.drop(columns=dull)


def is_numeric(table: pd.DataFrame) -> list[bool]:
    return [kind.kind in "iuf" for kind in table.dtypes]


def text_of(column: str, value: object, digits: int = MOST_DIGITS) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if not isinstance(value, float):
        return "" if value is None or value is pd.NA else str(value)
    if math.isnan(value):
        return ""
    if column in SHARES and math.isfinite(value):
        return f"{value:{SHARES[column]}.1%}".replace("-0.0%", "+0.0%")
    return f"{value:.{digits}g}"


def justified_rows(table: pd.DataFrame) -> list[list[str]]:
    """Every cell as text. A row with an interval is rounded where the second digit of its half-width stands."""
    names = [str(name) for name in table.columns]
    groups = [  # a column NAME may have an interval of its own, in NAME_low and NAME_high
        {"value": name, "low": f"{name}_low", "high": f"{name}_high"}
        for name in names
        if {f"{name}_low", f"{name}_high"} <= {*names}
    ]
    rows = []
    for cells in table.to_numpy(object):
        row = dict(zip(names, cells, strict=True))
        rounded = _rounded(row)
        for group in groups:
            rounded |= {
                group[role]: text for role, text in _rounded({role: row[group[role]] for role in group}).items()
            }
        rows.append([rounded.get(name) or text_of(name, cell) for name, cell in zip(names, cells, strict=True)])
    return rows


def _rounded(row: Mapping[str, Any]) -> dict[str, str]:
    known = {name: row[name] for name in _MEASURED if isinstance(row.get(name), float) and math.isfinite(row[name])}
    if not known.get("high", math.nan) > known.get("low", math.nan):
        return {}
    largest = max(abs(known["low"]), abs(known["high"]))
    place = max(_exponent(known["high"] / 2 - known["low"] / 2) - 1, _exponent(largest) - MOST_DIGITS + 1)
    texts = {}
    for name, value in known.items():
        own = place
        if value and name in ("value", "simulated"):
            # An estimate keeps two digits, and a method's value, which may be far from the interval, from 3 to 6.
            least = 3 if name == "value" and known.get("simulated", value) != value else 2
            own = min(max(place, _exponent(value) - MOST_DIGITS + 1), _exponent(value) - least + 1)
        # The ends move outwards, so that the interval as written holds the one that was found.
        number = Decimal(f"{value:.14g}").quantize(Decimal(1).scaleb(own), _MEASURED[name])
        texts[name] = format(number, "f" if -5 < number.adjusted() < 9 else "e") if number else "0"
    return texts


def _exponent(value: float) -> int:
    return Decimal(f"{value:.14g}").adjusted()
