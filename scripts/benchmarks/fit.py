"""`fit` on logs of a quarter of a million and a million rows: its memory must grow no faster than the file."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._measure import Figure, peak_megabytes, processor_clock

_ROWS = (100, 250_000, 1_000_000)


def _log(kind: str, rows: int) -> pd.DataFrame:
    times = np.random.default_rng(1).lognormal(0, 0.8, rows)
    if kind == "durations":
        return pd.DataFrame({"duration": times.round(4)})
    return pd.DataFrame({"arrived": pd.Timestamp("2026-03-02") + pd.to_timedelta(times.cumsum().round(3), unit="s")})


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("durations", "arrivals"):
            file, peaks = Path(folder, f"{kind}.csv"), []
            for rows in _ROWS:
                _log(kind, rows).to_csv(file, index=False)
                start = processor_clock()
                peaks.append(peak_megabytes(f"import queuecheck as qc; qc.fit({str(file)!r})"))
            small, large = ((peak - peaks[0]) / rows for peak, rows in zip(peaks[1:], _ROWS[1:], strict=True))
            detail = (
                f"a million rows in {file.stat().st_size / 2**20:.0f} MB: {processor_clock() - start:.0f} s and "
                f"{peaks[2]:.0f} MB, of which {peaks[0]:.0f} MB is there with 100 rows"
            )
            yield Figure(f"{kind}, memory for each row at 10^6 rows over 250,000", large / small, detail, at_most=1.15)
