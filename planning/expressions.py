"""Arithmetic on a model's parameters and on its results, which are written NODE.METRIC or NODE.CLASS.METRIC."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Model, Quantity, check_metrics, is_metric, quantities
from queuecheck.model.spec.expressions import evaluate
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.model.spec.validation_errors import path

_QUOTED = r"\"[^\"]*\"|'[^']*'"


def label(quantity: Quantity) -> str:
    names = [quantity.node, *[quantity.job_class] * (quantity.job_class != ALL)]
    return f"{path(*names)}.{quantity.metric}"


def described(settings: Mapping[str, object]) -> str:
    return ", ".join(
        f"{key} = {value:.6g}" if isinstance(value, float) else f"{key} = {value}" for key, value in settings.items()
    )


def quantity_named(text: str, model: Model) -> Quantity:
    """The row that the text names. A metric alone is that of the whole network."""
    steps = [step.strip("\"'") for step in re.findall(rf"{_QUOTED}|[^.]+", text.strip())]
    if len(steps) > 1 and steps[-1][:1].isdigit():  # the rest of a name such as response_p99.9
        steps[-2:] = [".".join(steps[-2:])]
    if not 1 <= len(steps) <= 3:
        raise RequestError(f"{shown(text)} is not a result; write NODE.METRIC or NODE.CLASS.METRIC")
    node, job_class = [*steps[:-1], ALL, ALL][:2]
    places = quantities(model, ["mean_jobs"])
    if node not in (nodes := [place.node for place in places]):
        raise RequestError(f"{text}: {shown(node)} is not a node that jobs reach; {suggest(node, nodes)}")
    if job_class not in (classes := [place.job_class for place in places if place.node == node]):
        raise RequestError(f"{text}: no class {shown(job_class)} comes to {shown(node)}; {suggest(job_class, classes)}")
    try:
        quantity = Quantity(node, job_class, *check_metrics(steps[-1]))
    except RequestError as error:
        raise RequestError(f"{text}: {error}") from None
    if quantity not in (rows := quantities(model, [quantity.metric])):
        remedy = f"it exists as {label(rows[0])}" if rows else "this model has it nowhere"
        raise RequestError(f"{text}: there is no {quantity.metric} there; {remedy}")
    return quantity


@dataclass(frozen=True)
class Expression:
    text: str
    _arithmetic: str
    _terms: Mapping[str, Quantity | str]
    """What each stand-in for a dotted name is: a result, or a setting that is chosen."""

    @classmethod
    def read(cls, text: object, model: Model, chosen: Collection[str]) -> "Expression":
        if not isinstance(text, str):
            raise RequestError(f'{shown(text)} is not an expression; give text such as "4 * all.mean_jobs + n"')
        # A name of the model is taken whole, even if it holds a hyphen or a space.
        known = {name for row in quantities(model, ["mean_jobs"]) for name in row[:2]}
        names = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
        step, terms = rf"(?:{_QUOTED}|(?:{names})(?=\.\D)|[^\W\d]\w*)", dict[str, Quantity | str]()
        settings = [rf"{re.escape(key)}(?![\w.])" for key in chosen if not key.isidentifier()]

        def stand_in(match: re.Match[str]) -> str:
            terms[name := f"_term{len(terms)}_"] = match[0] if match[0] in chosen else quantity_named(match[0], model)
            return name

        dotted = rf"{step}(?:\.{step})+(?:\.\d\w*)?(?:(?<=\de)-\d+)?"
        found = cls(text.strip(), re.sub(rf"(?<![\w.])(?:{'|'.join([*settings, dotted])})", stand_in, text), terms)
        found._check(model)
        return found

    def _check(self, model: Model) -> None:
        def known(name: str) -> float:
            if name not in self._terms and name not in model.parameters:
                remedy = suggest(name, model.parameters)
                if is_metric(name):
                    remedy = f"write all.{name} for the network, or NODE.{name}"
                raise RequestError(f"{shown(self.text)}: {shown(name)} is not a parameter; {remedy}")
            return 0.5

        try:
            evaluate(self._arithmetic, known)
        except RequestError:
            raise
        except ValueError as error:
            if not re.search("divides by zero|has no value|is too large", str(error)):
                raise RequestError(
                    str(error).replace(shown(" ".join(self._arithmetic.split())), shown(self.text))
                ) from None

    @property
    def quantities(self) -> list[Quantity]:
        return [term for term in dict.fromkeys(self._terms.values()) if isinstance(term, Quantity)]

    def value(self, numbers: Mapping[str, float], results: Mapping[Quantity, float]) -> float:
        """Given the parameters and chosen settings. NaN where it is not defined, or a result is missing."""

        def lookup(name: str) -> float:
            term = self._terms.get(name, name)
            return results.get(term, math.nan) if isinstance(term, Quantity) else numbers[term]

        try:
            return float(evaluate(self._arithmetic, lookup))
        except ValueError:
            return math.nan

    def half_width(
        self, numbers: Mapping[str, float], intervals: Mapping[Quantity, tuple[float, float, float]]
    ) -> float:
        """How far the value can move while each result stays in its interval, with their effects added."""
        values = {quantity: interval[0] for quantity, interval in intervals.items()}
        middle = self.value(numbers, values)
        return sum(
            max(abs(self.value(numbers, values | {quantity: end}) - middle) for end in intervals[quantity][1:])
            for quantity in self.quantities
            if quantity in intervals
        )
