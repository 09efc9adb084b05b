"""Right answers for the shipped examples: published values, chains solved directly, and long simulations."""

import csv
from pathlib import Path

from queuecheck.model.files.reading import load
from queuecheck.model.spec.settings import split_setting

DATA = Path(__file__).parent.parent / "data"


def reference_rows(**wanted):
    """The rows whose columns hold the `wanted` texts, with `value` and `tolerance` as numbers."""
    rows = csv.DictReader((DATA / "reference.csv").read_text(encoding="utf-8").splitlines())
    return [
        row | {"value": float(row["value"]), "tolerance": float(row["tolerance"])}
        for row in rows
        if all(row[column] == text for column, text in wanted.items())
    ]


def reference_model(row):
    return load(f"example:{row['case']}", dict(map(split_setting, row["set"].split())))
