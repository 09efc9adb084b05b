"""What lies behind a validation's means: the distributions, and how the simulation's estimates converged."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Quantity, quantities
from queuecheck.model.results.result import value_table
from queuecheck.model.spec.fields import ALL
from queuecheck.validation.plots import canvas, scales
from queuecheck.validation.plots.selection import Names, at_most, headline, rows_for
from queuecheck.validation.plots.style import looks_of, metric_label, place_title
from queuecheck.validation.results.validation import LEAST_TAIL, ValidationData
from queuecheck.validation.verdicts import SIMULATION


def distribution(validation: ValidationData, metric: Names, node: Names) -> Figure:
    """The chance of more than x, on a logarithmic axis, because it is in the tail that methods go wrong."""
    means = {f"mean_{of}": of for of in scales.variables(metric, ("jobs",))}
    possible = value_table(SIMULATION, dict.fromkeys(quantities(validation.model, means), 0.0))
    wanted = [q for q in headline(possible, means, node) if node or (q.node, q.metric) != (ALL, "mean_jobs")]
    shown, remarks = at_most(wanted, canvas.MOST_PANELS, "panels")
    tables = [validation.distribution(q.node, means[q.metric], q.job_class) for q in shown]
    figure, panels = canvas.panels(len(shown))
    looks = looks_of(validation.table["method"])
    for axes, quantity, table in zip(panels, shown, tables, strict=True):
        for rank, (method, rows) in enumerate(table.groupby("method", sort=False)):
            tail = (1 - rows["probability"]).clip(lower=LEAST_TAIL / 100)
            if method == SIMULATION:
                canvas.simulation_band(
                    axes, rows["x"], tail, 1 - rows["high"], 1 - rows["low"], marker="." * (len(rows) < 20)
                )
            else:
                spacing = (0.03 * rank, 0.2) if len(rows) > 12 else None
                axes.plot(rows["x"], tail, **looks[str(method)].line(), markevery=spacing, label=method)
        scales.tail_axes(axes, means[quantity.metric])
        axes.set_title(place_title(quantity))
    return _finish(figure, validation, (method for table in tables for method in table["method"]), remarks)


def convergence(validation: ValidationData, metric: Names, node: Names) -> Figure:
    """The estimate and its interval as the run went on, with each method's value as a level line."""
    history = validation.convergence
    if history.empty:
        raise RequestError("the run was too short to show how it converged; make it longer")
    shown, remarks = at_most(headline(history, metric, node), canvas.MOST_PANELS, "panels")
    figure, panels = canvas.panels(len(shown))
    looks = looks_of(validation.table["method"])
    drawn: list[str] = []
    for axes, quantity in zip(panels, shown, strict=True):
        rows = rows_for(history, quantity)
        canvas.simulation_band(axes, rows["arrivals"], rows["value"], rows["low"], rows["high"])
        axes.set_ylim(_window(rows, validation, quantity))
        low, high = axes.get_ylim()
        claims = rows_for(validation.table, quantity)
        for method, value in claims.loc[claims["value"].between(low, high), ["method", "value"]].to_numpy():
            marks = np.linspace(0, 1, 4 * len(looks) + 2)
            style: dict[str, Any] = {"markevery": slice(1 + list(looks).index(method), -1, len(looks)), "label": method}
            axes.plot(
                marks, [value] * len(marks), transform=axes.get_yaxis_transform(), **looks[method].line(), **style
            )
            drawn.append(method)
        if not claims["value"].between(low, high).all():
            remarks = [*remarks, "Methods that are far off lie outside the panels"]
        axes.set(xlabel="Jobs simulated", ylabel=metric_label(quantity.metric), title=place_title(quantity))
        axes.set_xlim(0, 1.04 * rows["arrivals"].max())
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    return _finish(figure, validation, drawn, list(dict.fromkeys(remarks)))


def _window(rows: Any, validation: ValidationData, quantity: Quantity) -> tuple[float, float]:
    """Room for the estimates, the later intervals, and the methods that are within a few tolerances."""
    last = rows["value"].iloc[-1]
    claims = rows_for(validation.table, quantity)["value"]
    near = claims[(claims - last).abs() <= 3 * validation.tolerance * last]
    later = rows.iloc[len(rows) // 8 :]
    seen = np.concatenate([rows["value"], later["low"].clip(lower=0), later["high"], near])
    seen = seen[np.isfinite(seen)] if np.isfinite(seen).any() else np.zeros(1)
    margin = 0.15 * np.ptp(seen) or 0.05 * abs(seen[0]) or 1.0
    return seen.min() - margin, seen.max() + margin


def _finish(figure: Figure, validation: ValidationData, drawn: Iterable[str], remarks: list[str]) -> Figure:
    names = set(drawn)
    looks = {name: look for name, look in looks_of(validation.table["method"]).items() if name in names}
    keys = [canvas.simulation_key(), *canvas.method_keys(looks)]
    return canvas.finish(figure, canvas.title_of(validation.model), keys, remarks + canvas.caveats(validation))
