"""The manual's page of which engine, method and closed form takes which feature."""

from pathlib import Path

from queuecheck.analytic.exact.closed_forms import CLOSED_FORMS
from queuecheck.analytic.methods import METHODS, TIMED_METHODS, registered, registered_over_time
from queuecheck.model.features import Feature, Support
from queuecheck.sim.runs.engines import engine_package

PAGE = Path(__file__).parents[1] / "docs/reference/support.md"
TEMPLATE = """\
# Which method takes what

Every engine and analytic method declares the features that it takes, and refuses a model with any other by name. A
network of M/M/1 queues without routing has no feature at all. `scripts/support-table` writes this page from the
declarations.

A tick does not promise an answer. A method may still refuse a combination of features, or a model past its
[limits](limits.md), and then says why.

## Engines and methods

{methods}

## Closed forms

`exact` uses these where they fit, and otherwise a Markov chain, which needs phase-type times.
[Closed forms](../background/closed-forms.md) gives the conditions of each.

{closed_forms}
"""


def table(supports: dict[str, Support], features: list[Feature]) -> str:
    rows = [["Feature", *supports], ["---", *[":-:"] * len(supports)]]
    for feature in features:
        ticks = ("✓" * (feature in support.features) for support in supports.values())
        rows.append([feature[0].upper() + feature[1:], *ticks])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def page() -> str:
    engines = {f"`{name}` engine": engine_package(name).SUPPORT for name in ("simpy", "compiled")}
    methods = {f"`{name}`": registered(name).support for name in METHODS}
    methods |= {f"`{name}` over time": registered_over_time(name).support for name in TIMED_METHODS}
    closed_forms = {name: support for name, (support, _) in CLOSED_FORMS.items()}
    taken = [feature for feature in Feature if any(feature in each.features for each in closed_forms.values())]
    return TEMPLATE.format(methods=table(engines | methods, list(Feature)), closed_forms=table(closed_forms, taken))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
