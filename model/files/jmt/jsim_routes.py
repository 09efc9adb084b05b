"""Where a JSIM node sends the jobs of a class: its router, its class switch or its fork."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

from queuecheck.model.files.draft import InexpressibleError
from queuecheck.model.files.jmt.elements import by_class, is_null, kind, number, parts, text

Shares = dict[tuple[str, str], float]
"""By JMT's names of a node and a class."""

_DISPATCH = {"RoundRobinStrategy": "round-robin", "ShortestQueueLengthRoutingStrategy": "shortest-queue"}


class Choice(NamedTuple):
    shares: Shares
    dispatch: str = ""


def routed(router: Element, links: list[str], job_class: str, classes: list[str]) -> Choice:
    strategy = by_class(parts(router)[0], classes)[job_class]
    if kind(strategy) == "DisabledRoutingStrategy" or not links:
        raise InexpressibleError(f"jobs of class {job_class!r} come here and have no way on")
    even = {(link, job_class): 1 / len(links) for link in links}
    if len(links) == 1 or kind(strategy) in ("RandomStrategy", *_DISPATCH):
        return Choice(even, _DISPATCH.get(kind(strategy), "") if len(links) > 1 else "")
    if kind(strategy) != "EmpiricalStrategy":
        raise InexpressibleError(f"routing by {kind(strategy)}")
    entries = [parts(entry) for table in parts(strategy) for entry in parts(table)]
    weights = {_link(station, links): number(share) for station, share in entries}
    weights = {link: weight for link, weight in weights.items() if link in links}
    total = sum(weights.values())
    return Choice({(link, job_class): weight / total for link, weight in weights.items()} if total else even)


def _link(station: Element, links: list[str]) -> str:
    written = station.findtext("value") or ""
    return written if written in links else next((link for link in links if link.strip() == written.strip()), written)


def switched(switch: Element, job_class: str, classes: list[str]) -> dict[str, float]:
    """The probabilities of the classes that a job becomes."""
    row = by_class(by_class(parts(switch)[0], classes)[job_class], classes)
    weights = {name: weight for name, cell in row.items() if (weight := number(cell))}
    return {name: weight / sum(weights.values()) for name, weight in weights.items()} or {job_class: 1.0}


def mixed(choices: Mapping[str, Choice], weights: Mapping[str, float]) -> Choice:
    if len(choices) == 1:
        return next(iter(choices.values()))
    if any(choice.dispatch for choice in choices.values()):
        raise InexpressibleError("a random class switch that also dispatches by a rule (put a router after it)")
    return Choice(
        {to: weights[name] * share for name, choice in choices.items() for to, share in choice.shares.items()}
    )


def forked(fork: Element, links: list[str], job_class: str, classes: list[str]) -> Shares:
    """The tasks that a fork sends."""
    per_link, block, *rest = parts(fork)
    if number(block) >= 0:
        raise InexpressibleError("a limit on the jobs between fork and join")
    if not rest or text(rest[0]) == "true" or is_null(rest[0]):
        return {(link, job_class): number(per_link) for link in links}
    strategy, tasks = by_class(rest[1], classes)[job_class], defaultdict[tuple[str, str], float](float)
    if kind(strategy) not in ("ProbabilitiesFork", "MultiBranchClassSwitchFork", "ClassSwitchFork"):
        raise InexpressibleError(f"forking by {kind(strategy)}")
    for branch in parts(parts(strategy)[0]):
        if kind(strategy) != "ProbabilitiesFork":
            station, names, counts = parts(branch)
            for name, count in zip(parts(names), parts(counts), strict=True):
                tasks[_link(station, links), name.findtext("value") or ""] += number(count)
            continue
        (station, chance), sizes = parts(parts(branch)[0]), [parts(entry) for entry in parts(parts(branch)[1])]
        counts_drawn = {number(size) for size, share in sizes if number(share)}
        if number(chance) not in (0, 1) or (number(chance) and len(counts_drawn) != 1):
            raise InexpressibleError("a random number of tasks")
        tasks[_link(station, links), job_class] += number(chance) and counts_drawn.pop()
    return {target: count for target, count in tasks.items() if count}
