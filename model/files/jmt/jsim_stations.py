"""The queue and the servers of a JSIM station, and the regions that limit it."""

from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

from queuecheck.model.files.draft import InexpressibleError, Table
from queuecheck.model.files.jmt.elements import by_class, is_null, kind, number, parts, text

_DISCIPLINES = {
    "TailStrategy": "fcfs",
    "HeadStrategy": "lcfs",
    "RandStrategy": "random",
    "TailStrategyPriority": "priority",
    "FCFSPRStrategyPriority": "preemptive",
}
_ORDERS = {"SJF": "size", "LJF": "size", "SRPT": "size", "SEPT": "mean size", "LEPT": "mean size"}
_KNOWN_IN_QUEUE = {"Integer", "String", "FCFSstrategy", "QueuePutStrategy", "ServiceStrategy", "Impatience"}
_SERVER_TYPES = ("serverNames", "serversPerServerType", "serverCompatibilities", "schedulingPolicy")


def first(section: Element, java_class: str, *, array: bool) -> Element | None:
    """JMT knows its parameters by type and position; their names vary."""
    return next((p for p in parts(section) if kind(p) == java_class and (p.get("array") == "true") == array), None)


def entries(section: Element, java_class: str, classes: list[str], present: list[str]) -> dict[str, Element]:
    """The entries of an array by class, for the classes that come to the station."""
    array = first(section, java_class, array=True)
    found = {} if array is None else by_class(array, classes)
    return {name: found[name] for name in present if name in found and not is_null(found[name])}


def servers(section: Element) -> Table:
    count = -1 if section.get("className") == "Delay" else number(parts(section)[0], "the number of servers")
    return {} if count == 1 else {"servers": "unlimited" if count < 0 else count}


def unusual_service(section: Element, classes: list[str], present: list[str]) -> Iterator[str]:
    """What a server section says beyond its servers and their times."""
    known = [parts(section)[0], first(section, "ServiceStrategy", array=True), first(section, "Integer", array=True)]
    if any(number(visits) != 1 for visits in entries(section, "Integer", classes, present).values()):
        yield "several visits in a row (numberOfVisits)"
    sharing = {kind(each) for each in entries(section, "PSStrategy", classes, present).values()} - {"EPSStrategy"}
    weights = {number(each) for each in entries(section, "Double", classes, present).values()}
    if sharing and len(present) > 1 and (sharing != {"DPSStrategy"} or len(weights) > 1):
        yield f"weighted processor sharing ({', '.join(sorted(sharing))})"
    for parameter in parts(section):
        name, values = parameter.get("name", ""), {(value.text or "").strip() for value in parameter.iter("value")}
        if parameter in known or kind(parameter) == "PSStrategy" or name == "serviceWeights":
            continue
        if name in _SERVER_TYPES:
            if (name == "serverNames" and len(parts(parameter)) > 1) or "false" in values:
                yield "types of server"
        elif name == "classParallelism":
            yield from ["jobs that need several servers"] * (values != {"1"})
        elif not values <= {"null", "-1"}:
            yield f"the setting {name}"


def discipline(queue: Element, classes: list[str], present: list[str], priorities: Mapping[str, float]) -> str:
    for odd in sorted({kind(each) for each in parts(queue)} - _KNOWN_IN_QUEUE):
        raise InexpressibleError(f"a queue with {odd}")
    strategies = {kind(each) for each in entries(queue, "QueuePutStrategy", classes, present).values()}
    if len({priorities[name] for name in present}) == 1:
        strategies = {name.removesuffix("Priority").replace("FCFSPR", "Tail") for name in strategies}
    if len(present) == 1:  # one class has one mean
        strategies = {name.replace("SEPT", "Tail").replace("LEPT", "Tail") for name in strategies}
    if len(strategies) > 1:
        raise InexpressibleError(f"an order of service that differs by class ({', '.join(sorted(strategies))})")
    strategy = next(iter(strategies), "TailStrategy")
    if strategy not in _DISCIPLINES:
        by = _ORDERS.get(strategy.partition("Strategy")[0])
        raise InexpressibleError(f"service in order of {by} ({strategy})" if by else f"the order of service {strategy}")
    return _DISCIPLINES[strategy]


def when_full(queue: Element, classes: list[str], present: list[str]) -> tuple[float, str]:
    """The capacity and JMT's rule for a job that finds no room; the rule is empty if there is always room."""
    size = number(parts(queue)[0], "the size of the queue")
    rules = {text(each).lower() for each in entries(queue, "String", classes, present).values()} or {"drop"}
    if size < 0 or rules == {"waiting queue"}:
        return size, ""
    if len(rules) > 1 or not rules <= {"drop", "bas blocking", "retrial"}:
        raise InexpressibleError(f"the rule {' beside '.join(map(repr, sorted(rules)))} for a full queue")
    return size, rules.pop()


def region_limits(region: Element) -> dict[str | None, float]:
    """The capacities, by class or None for all, that a region around one station stands for."""

    def limits(tag: str, attribute: str) -> dict[str | None, float]:
        found = {each.get("jobClass"): number(each.get(attribute), attribute) for each in region.findall(tag)}
        return {name: limit for name, limit in found.items() if limit >= 0}

    capacities = limits("globalConstraint", "maxJobs") | limits("classConstraint", "maxJobsPerClass")
    others = [
        value
        for each in region.iter()
        if "Constraint" in each.tag
        for key, value in each.items()
        if key.startswith("max")
    ]
    if sum(number(value, "a limit") >= 0 for value in others) > len(capacities):
        raise InexpressibleError("a finite capacity region that limits memory or groups of classes")
    if capacities and len(region.findall("regionNode")) != 1:
        raise InexpressibleError("a finite capacity region around several stations")
    if capacities and any(weight != 1 for weight in limits("classWeight", "weight").values()):
        raise InexpressibleError("a finite capacity region with weights")
    rules = {each.get("jobClass"): each.get("dropThisClass") == "true" for each in region.findall("dropRules")}
    if capacities and not (
        rules and all(drops for name, drops in rules.items() if name in capacities or None in capacities)
    ):
        raise InexpressibleError("a finite capacity region outside which jobs wait")
    return capacities
