"""A what-if analysis as a parameter of the model, and the sweep that runs it."""

from collections.abc import Sequence
from typing import Any

from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.times import read_time
from queuecheck.model.files.draft import Draft, Table
from queuecheck.model.source import Source

_TIMES = ("mean", "value", "low", "high", "minimum", "scale", "sd")
_RATES = ("rate", "rates", "generator", "switching", "arriving")


def vary_arrivals(draft: Draft, job_class: str | None) -> str:
    """Make a parameter of one class's arrival rate, or of a factor on all. Each function returns its name."""
    sources = [source for source in draft.sources.values() if job_class in (None, source["class"])]
    name = "arrival_rate" if job_class else "arrival_factor"
    base = sum(Source(to="", arrivals=source["arrivals"]).job_rate() for source in sources) if job_class else 1.0
    for source in sources:
        source["arrivals"] = _scaled(source["arrivals"], name, base, of_rates=True)
    draft.parameters[name] = base
    return name


def vary_service(draft: Draft, node: str, job_class: str | None, visits: float | None = None) -> str:
    """Likewise of a mean service time or, given the visits, of a service demand."""
    owns = [own for name, own in draft.by_class[node].items() if job_class in (None, name) and "service" in own]
    name = "service_factor" if not job_class else "service_demand" if visits else "service_time"
    time = read_time(owns[0]["service"])
    base = time.mean * (visits or 1) if job_class and isinstance(time, Distribution) else 1.0
    for own in owns:
        own["service"] = _scaled(own["service"], name, base, of_rates=False)
    draft.parameters[name] = base
    return name


def vary_population(draft: Draft, job_class: str | None, *, factor: bool = False) -> str:
    """Likewise of one population, or of the total, or of a factor on it, at the same mix."""
    closed = [own for name, own in draft.classes.items() if job_class in (None, name) and own.get("population")]
    total = sum(own["population"] for own in closed)
    name = "population_factor" if factor else "population"
    for own in closed:
        share = f"{own['population']:g}" + ("" if factor else f" / {total:g}")
        own["population"] = name if len(closed) == 1 and not factor else f"round({name} * {share})"
    draft.parameters[name] = 1 if factor else total
    return name


def vary_mix(draft: Draft, job_class: str) -> str:
    """Likewise of one class's share of the jobs of two closed classes."""
    first = draft.classes[job_class]
    (other,) = (own for own in draft.classes.values() if own.get("population") and own is not first)
    total = first["population"] + other["population"]
    draft.parameters["mix"] = first["population"] / total
    first["population"], other["population"] = f"round({total:g} * mix)", f"{total:g} - round({total:g} * mix)"
    return "mix"


def sweep_over(draft: Draft, name: str, values: Sequence[float]) -> None:
    step = (values[-1] - values[0]) / max(len(values) - 1, 1)
    even = len(values) > 2 and all(
        abs(value - values[0] - n * step) <= 1e-9 * abs(step) for n, value in enumerate(values)
    )
    listed = ",".join(f"{value:.12g}" for value in values)
    draft.vary = f"{name}={values[0]:.12g}:{values[-1]:.12g}:{len(values)}" if even else f"{name}={listed}"


def _scaled(time: Table, name: str, base: float, of_rates: bool) -> Table:
    """The same shape of distribution, with its rates or its times in proportion to the parameter."""

    def scaled(value: Any, in_proportion: bool) -> Any:
        if isinstance(value, list):
            return [scaled(inner, in_proportion) for inner in value]
        factor = f"{value / base if in_proportion else value * base:.15g}"
        return value and (f"{factor} * {name}".removeprefix("1 * ") if in_proportion else f"{factor} / {name}")

    return {
        key: scaled(value, (key in _RATES) == of_rates) if key in (*_TIMES, *_RATES) else value
        for key, value in time.items()
    }
