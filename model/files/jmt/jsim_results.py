"""The what-if analysis of a JSIM file, and the results that JMT stored in it."""

from collections.abc import Mapping
from contextlib import suppress
from xml.etree.ElementTree import Element

from queuecheck.model.document import StoredValue
from queuecheck.model.errors import ModelError
from queuecheck.model.files.draft import Draft
from queuecheck.model.files.jmt import what_if
from queuecheck.model.files.jmt.elements import kind, number
from queuecheck.model.spec import limits
from queuecheck.model.spec.fields import ALL

Points = list[dict[str, float]]

_METRICS = {
    "Number of Customers": "mean_jobs",
    "Queue Length": "mean_jobs",
    "Customer Number": "mean_jobs",
    "Response Time": "mean_response",
    "Queue Time": "mean_wait",
    "Utilization": "utilisation",
    "Throughput": "throughput",
}


def read_what_if(draft: Draft, parametric: Element, nodes: Mapping[str, str], classes: Mapping[str, str]) -> Points:
    """The parameter's value at each step; none if the analysis is of a kind that is not known."""
    fields = {each.get("name"): each.get("value", "") for each in parametric.findall("field")}
    analysis = kind(parametric).removesuffix("ParametricAnalysis")
    job_class = classes.get(fields.get("Class", "")) if fields.get("Is single class") != "false" else None
    with suppress(LookupError, ArithmeticError, ValueError):
        last, steps = number(fields["To"], "To"), int(number(fields["Steps"], "Steps"))
        if not 1 <= steps <= limits.SWEEP_POINTS:
            raise ValueError(steps)
        if analysis == "ArrivalRate":
            name = what_if.vary_arrivals(draft, job_class)
        elif analysis == "ServiceTimes":
            name = what_if.vary_service(draft, nodes[fields["Station"]], job_class)
        elif analysis.startswith("NumberOfCustomer"):
            name = what_if.vary_population(draft, job_class)
        else:
            name = what_if.vary_mix(draft, classes[fields["Class"]] if analysis == "PopulationMix" else "")
        per_cent = 100 if name.endswith("factor") else 1
        first = number(fields["From"], "From") / per_cent if "From" in fields else draft.parameters[name]
        values = [first + (last / per_cent - first) * step / max(steps - 1, 1) for step in range(steps)]
        values = [round(value) for value in values] if name == "population" else values
        what_if.sweep_over(draft, name, values)
        return [{name: value} for value in values]
    draft.notes.append(f"its what-if analysis of {fields.get('Type', analysis)!r} is left out, with its results")
    return []


def read_results(
    draft: Draft, sim: Element, results: Element, points: Points, nodes: Mapping[str, str], classes: Mapping[str, str]
) -> None:
    """Only the measures that mean the same in both tools are kept."""
    # The numeric codes of the types vary by version, so a type is known by its measure's name.
    types = {each.get("name"): each.get("type", "") for each in sim.findall("measure")}
    blocking = any(node.get("when_full") for node in draft.nodes.values())
    lossy = len(draft.nodes) > 1 and any("capacity" in str(part) for part in (draft.nodes, draft.by_class))
    switching = any("/" in str(own.get("routing")) for owns in draft.by_class.values() for own in owns.values())
    for measure in results.findall("measure"):
        name = measure.get("name", "")
        title = types.get(name) or name.rpartition("_")[2]
        metric, whole = _METRICS.get(title.removeprefix("System ")), title.startswith("System ")
        node = ALL if whole else nodes.get(measure.get("referenceStation", ""), "")
        job_class = classes.get(measure.get("referenceClass", ""), ALL)
        if whole and ((switching and job_class != ALL) or (lossy and metric == "mean_response")):
            continue
        if not whole and (measure.get("nodeType") == "region" or not _is_queue(draft, node)):
            continue
        if not whole and blocking and metric not in ("throughput", "utilisation"):
            continue
        if metric == "utilisation" and draft.nodes[node].get("servers") == "unlimited":
            metric = "mean_jobs"
        stepped = [each.get("meanValue") for each in measure.findall("sample") if each.get("validity")]
        found = zip(points, stepped, strict=False) if any(points) else [({}, measure.get("finalValue"))] * bool(points)
        for point, value in found if metric else ():
            with suppress(ModelError):  # a measure that failed has no number
                draft.stored.append(StoredValue((node, job_class, metric or ""), number(value), point))


def _is_queue(draft: Draft, node: str) -> bool:
    return node in draft.nodes and any("service" in own for own in draft.by_class[node].values())
