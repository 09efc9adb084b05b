"""JMVA's product-form models. They have visits and no routes, so routes are made up that give those visits."""

import math
from xml.etree.ElementTree import Element

from queuecheck.model.document import StoredValue
from queuecheck.model.files.draft import Draft, routing, unused
from queuecheck.model.files.jmt import what_if
from queuecheck.model.files.jmt.elements import number

_METRICS = {
    "number of customers": "mean_jobs",
    "queue length": "mean_jobs",
    "throughput": "throughput",
    "residence time": "mean_response",
    "utilization": "utilisation",
}


class JmvaReader:
    def __init__(self, root: Element) -> None:
        self.draft = Draft("JMT")
        classes, stations = root.findall("parameters/classes/*"), root.findall("parameters/stations/*")
        self._classes = self.draft.names(each.get("name", "") for each in classes)
        self._nodes = self.draft.names(each.get("name", "") for each in stations)
        self._visits: dict[str, dict[str, float]] = {name: {} for name in self._classes.values()}
        references = {
            each.get("name"): each.get("refStation", "") for each in root.findall(".//ReferenceStation/Class")
        }
        for station in stations:
            self._read_station(station)
        for each in classes:
            self._read_class(each, self._nodes.get(references.get(each.get("name"), "")))
        for name, node in self.draft.nodes.items():
            times = {own["service"]["mean"] for own in self.draft.by_class[name].values() if "service" in own}
            if len(times) > 1 and node.get("servers") != "unlimited":
                node["discipline"] = "processor-sharing"  # the product form needs it where the classes' times differ
        if not self.draft.refusals:
            self._read_results(root, self._read_what_if(root.find("whatIf")))

    def _read_station(self, station: Element) -> None:
        name = self._nodes[station.get("name", "")]
        servers = number(station.get("servers", "1"), f"{name}: servers")
        node = self.draft.nodes[name] = (
            {"servers": "unlimited"} if station.tag == "delaystation" else {"servers": servers} if servers != 1 else {}
        )
        visits = {
            each.get("customerclass"): number(each.text, f"{name}: a visit") for each in station.findall("visits/*")
        }
        for each in station.findall("servicetimes/*"):
            job_class = self._classes.get(each.get("customerclass", ""))
            first, *later = (
                number(text, f"{name}: a service time") for text in (each.text or "").strip(" ;\n").split(";")
            )
            # Times that fall as 1, 1/2, ... 1/c and then stay are those of c servers.
            count = round(first / later[-1]) if later and later[-1] else 1
            if not all(
                math.isclose(time * min(jobs, count), first, rel_tol=1e-6) for jobs, time in enumerate(later, 2)
            ):
                self.draft.refuse(name, "load-dependent service")
            elif count > 1 and node.setdefault("servers", count) != count:
                self.draft.refuse(name, "load-dependent service that differs by class")
            if job_class and first and visits.get(each.get("customerclass")):
                self._visits[job_class][name] = visits[each.get("customerclass")]
                self.draft.by_class[name][job_class]["service"] = {"mean": first}

    def _read_class(self, element: Element, reference: str | None) -> None:
        name = self._classes[element.get("name", "")]
        closed, visits = element.tag == "closedclass", dict(self._visits[name])
        size = number(
            element.get("population" if closed else "rate"), f"{name}: the {'population' if closed else 'rate'}"
        )
        if not visits:
            self.draft.refuse(name, "a class that needs no service anywhere")
            return
        if closed and reference in visits:
            visits = {node: count / visits[reference or ""] for node, count in visits.items()}
        elif closed:
            reference = next((node for node, count in visits.items() if count == 1), None)
        if (closed and not reference) or max(visits.values()) < 1:
            reference = unused("start", self._nodes.values())
            self.draft.nodes[reference] = {"service": "none"}
            visits = {reference: 1.0} | visits
        order = sorted(visits, key=lambda node: node != reference) if closed else list(visits)
        if closed and self.draft.nodes[order[0]].get("service") and max([visits[node] for node in order[1:]]) < 1:
            self.draft.refuse(name, "visits that are all below 1, with no reference station")

        def onward(later: list[str], share: float) -> dict[tuple[str, str], float]:
            """In series, past the stations that have less than one visit."""
            shares = {}
            for node in later:
                shares[node, name], share = share * min(visits[node], 1), share * max(1 - visits[node], 0)
            return shares

        for position, node in enumerate(order):
            again = max(1 - 1 / visits[node], 0)
            shares = onward([*order[position + 1 :], *order[:closed]], 1 - again)
            shares[node, name] = shares.get((node, name), 0) + again
            self.draft.by_class[node][name] |= routing(shares, name)
        self.draft.classes[name] = {"population": size, "reference": reference} if closed else {}
        if not closed:
            entry = routing(onward(order, 1), name)["routing"]
            self.draft.sources[name] = {"to": entry, "class": name, "arrivals": {"rate": size}}

    def _read_what_if(self, element: Element | None) -> str | None:
        if element is None:
            return None
        analysis, job_class = element.get("type", "").lower(), self._classes.get(element.get("className", ""))
        node = self._nodes.get(element.get("stationName", ""), "")
        values = [number(text, "a value of the what-if") for text in element.get("values", "").strip(";").split(";")]
        try:
            if analysis == "arrival rates":
                name = what_if.vary_arrivals(self.draft, job_class)
            elif analysis == "service demands":
                name = what_if.vary_service(
                    self.draft, node, job_class, (job_class and self._visits[job_class][node]) or None
                )
            elif analysis == "customer numbers":
                name = what_if.vary_population(self.draft, job_class, factor=not job_class)
            else:
                name = what_if.vary_mix(self.draft, job_class if analysis == "population mix" and job_class else "")
        except (LookupError, ValueError, ArithmeticError):
            self.draft.notes.append(f"its what-if analysis of {analysis} is left out, with its results")
            return ""
        what_if.sweep_over(self.draft, name, values)
        return name

    def _read_results(self, root: Element, parameter: str | None) -> None:
        for solutions in root.findall("solutions") if parameter != "" else ():
            point = {parameter: number(solutions.get("iterationValue"), "an iterationValue")} if parameter else {}
            for station in next(iter(solutions.findall("algorithm")), solutions).findall("stationresults"):
                node = self._nodes.get(station.get("station", ""), "")
                for results in station.findall("classresults"):
                    job_class = self._classes.get(results.get("customerclass", ""), "")
                    if visits := self._visits.get(job_class, {}).get(node):
                        self._read_measures(results, node, job_class, visits, point)

    def _read_measures(
        self, results: Element, node: str, job_class: str, visits: float, point: dict[str, float]
    ) -> None:
        for measure in results.findall("measure"):
            metric = _METRICS.get(measure.get("measureType", "").lower())
            several = "servers" in self.draft.nodes[node] and metric == "utilisation"
            if metric and not several and measure.get("successful") != "false" and measure.get("meanValue") != "NaN":
                value = number(measure.get("meanValue"), f"{node}: a result") / (
                    visits if metric == "mean_response" else 1
                )
                self.draft.stored.append(StoredValue((node, job_class, metric), value, point))
