"""A JSIM model's stations as sources and nodes."""

from xml.etree.ElementTree import Element

from queuecheck.model.files.draft import InexpressibleError, routing, unused
from queuecheck.model.files.jmt import jsim_stations
from queuecheck.model.files.jmt.elements import kind, number, parts
from queuecheck.model.files.jmt.jsim_network import KNOWN, SERVING, JsimNetwork
from queuecheck.model.files.jmt.jsim_results import read_results, read_what_if
from queuecheck.model.files.jmt.jsim_routes import Choice
from queuecheck.model.files.jmt.jsim_stations import entries
from queuecheck.model.files.jmt.times import time


class JsimReader(JsimNetwork):
    def __init__(self, sim: Element, results: Element | None, parametric: Element | None) -> None:
        super().__init__(sim)
        self._read_stations(sim)
        if not self.draft.refusals:
            stepped = parametric is not None and parametric.get("enabled") != "false"
            points = (
                read_what_if(self.draft, parametric, self._names, self._class_names)
                if parametric is not None and stepped
                else [{}]
            )
            if results is not None:
                read_results(self.draft, sim, results, points, self._names, self._class_names)

    def _read_stations(self, sim: Element) -> None:
        for name, sections in self._sections.items():
            if "RandomSource" in sections:
                self._read_source(name)
            elif self._present[name] and sections.keys() <= set(KNOWN) and "JobSink" not in sections:
                self._read_node(name)
            elif not self._present[name] and "JobSink" not in sections:
                self.draft.notes.append(f"{name!r} is left out, because no job reaches it")
        for region in sim.findall("blockingRegion"):
            self._read_region(region)
        self._name_priorities()

    def _routing(self, name: str, job_class: str, *, whole: bool = False) -> dict[str, object]:
        """A sink is the way out, and becomes a node only where a list or a source must name it."""
        choice, shares = self._choices.get((name, job_class), Choice({})), {}
        for (node, to), share in choice.shares.items():
            if "JobSink" in self._sections[node] and share and (whole or choice.dispatch):
                self.draft.nodes[self._names[node]] = {"service": "none"}
            elif "JobSink" in self._sections[node]:
                continue
            shares[self._names[node], self._class_names[to]] = share
        return routing(shares, self._class_names[job_class], choice.dispatch)

    def _read_source(self, name: str) -> None:
        strategies = entries(
            self._sections[name]["RandomSource"], "ServiceStrategy", list(self._classes), self._present[name]
        )
        for job_class, strategy in strategies.items():
            ours, keys = self._class_names[job_class], self._routing(name, job_class, whole=True)
            title = unused(self._names[name] + f" {ours}" * (len(strategies) > 1), self.draft.sources)
            with self._at(name):
                self.draft.sources[title] = {
                    "to": keys.pop("routing"),
                    **keys,
                    "class": ours,
                    "arrivals": time(strategy, arrivals=True),
                }

    def _read_node(self, name: str) -> None:
        sections, ours = self._sections[name], self._names[name]
        node = self.draft.nodes[ours] = {}
        if "Fork" in sections:
            self._read_fork(name)
            return
        if serving := [sections[section] for section in SERVING if section in sections]:
            self._read_service(name, serving[0])
        elif "Join" not in sections:
            node["service"] = "none"
        elif (
            not (
                forks := [
                    each for each in self._sections if "Fork" in self._sections[each] and self._join_of(each) == name
                ]
            )
            or len(forks) > 1
        ):
            self.draft.refuse(name, f"a join of {len(forks)} forks")
        else:
            node["join"] = self._names[forks[0]]
        for job_class in self._present[name]:
            if (name, job_class) in self._choices:
                self.draft.by_class[ours][self._class_names[job_class]] |= self._routing(name, job_class)

    def _read_fork(self, name: str) -> None:
        if (join := self._join_of(name)) is None:
            self.draft.refuse(name, "a fork without one join of its own")
            return
        tables = []
        for job_class in self._present[name]:
            tasks = self._choices.get((name, job_class), Choice({})).shares
            tables.append(
                {
                    self._names[node] + f"/{self._class_names[to]}" * (to != job_class): n
                    for (node, to), n in tasks.items()
                }
            )
            with self._at(join):
                for strategy in entries(
                    self._sections[join]["Join"], "JoinStrategy", list(self._classes), [job_class]
                ).values():
                    needed = number(parts(strategy)[0]) if kind(strategy) == "PartialJoin" else 0
                    if kind(strategy) != "NormalJoin" and tasks and needed != sum(tasks.values()):
                        raise InexpressibleError(f"a join that does not wait for all tasks ({kind(strategy)})")
        if any(table != tables[0] for table in tables):
            self.draft.refuse(name, "tasks that differ by class")
        self.draft.nodes[self._names[name]]["fork"] = tables[0]

    def _read_service(self, name: str, section: Element) -> None:
        classes, present, queue = (
            list(self._classes),
            self._present[name],
            self._sections[name].get("Queue", Element("")),
        )
        node, owns = self.draft.nodes[self._names[name]], self.draft.by_class[self._names[name]]
        for job_class in present:
            with self._at(name):
                strategy = entries(section, "ServiceStrategy", classes, present)[job_class]
                if "Disabled" in kind(strategy):
                    self.draft.notes.append(f"{job_class!r} comes to {name!r}, where it is disabled and takes no time")
                owns[self._class_names[job_class]]["service"] = time(strategy)
            with self._at(name):
                for impatience in entries(queue, "Impatience", classes, [job_class]).values():
                    if kind(impatience) != "Reneging":
                        raise InexpressibleError(f"impatience by {kind(impatience)}")
                    if section.get("className") == "PSServer":
                        raise InexpressibleError("reneging under processor sharing")
                    owns[self._class_names[job_class]]["patience"] = time(impatience)
        with self._at(name):
            node |= jsim_stations.servers(section)
            for what in (
                jsim_stations.unusual_service(section, classes, present) if section.get("className") != "Delay" else ()
            ):
                self.draft.refuse(name, what)
        with self._at(name):
            if section.get("className") == "PSServer":
                node["discipline"] = "processor-sharing"
            elif node.get("servers") != "unlimited":
                node["discipline"] = jsim_stations.discipline(queue, classes, present, self._priorities)
        with self._at(name):
            self._read_capacity(name, queue)

    def _read_capacity(self, name: str, queue: Element) -> None:
        ours, present = self._names[name], self._present[name]
        size, rule = jsim_stations.when_full(queue, list(self._classes), present)
        if not rule:
            return
        self.draft.nodes[ours]["capacity"] = size
        if rule == "retrial":
            orbit = unused(f"{ours} retrial", [*self._names.values(), *self.draft.nodes])
            self.draft.nodes[ours]["lost_routing"], self.draft.nodes[orbit] = (
                orbit,
                {"servers": "unlimited", "routing": ours},
            )
            for job_class in present:
                delay = entries(queue, "ServiceStrategy", list(self._classes), present)[job_class]
                self.draft.by_class[orbit][self._class_names[job_class]]["service"] = time(delay)
            self.draft.notes.append(f"the jobs that wait to retry at {name!r} are counted at {orbit!r}")
        elif rule == "drop":
            closed = sum(own.get("population", 0) for own in self.draft.classes.values())
            kinds = {self._classes[each].get("type") == "closed" for each in present}
            if True in kinds and (closed > size or False in kinds):
                raise InexpressibleError("closed jobs that are dropped when the station is full")
        else:
            self._read_blocking(name)

    def _read_blocking(self, name: str) -> None:
        node = self.draft.nodes[self._names[name]]
        feeders = {
            at
            for (at, _), choice in self._choices.items()
            if any(to == name and p for (to, _), p in choice.shares.items())
        }
        if all(self._sections[feeder].keys() & SERVING for feeder in feeders):
            node["when_full"] = "block-after"
            self.draft.notes.append(f"a job that {name!r} blocks counts where it waits; JMT counts it at {name!r}")
            return
        source, *others = feeders
        arriving = entries(
            self._sections[source].get("RandomSource", Element("")),
            "ServiceStrategy",
            list(self._classes),
            self._present[source],
        )
        if (
            others
            or len(self._links[source]) > 1
            or [list(time(each, arrivals=True)) for each in arriving.values()] != [["rate"]]
        ):
            raise InexpressibleError("blocking that pauses a source, or holds jobs at a station that takes no time")
        node["capacity"] += 1  # a paused Poisson source holds one job, and forgets the time that it lost
        self.draft.notes.append(
            f"{name!r} has one more place, for the job of the source that JMT pauses; no job is really lost"
        )

    def _read_region(self, region: Element) -> None:
        with self._at(region.get("name", "a region")):
            for job_class, limit in jsim_stations.region_limits(region).items():
                name = self._names[region.findall("regionNode")[0].get("nodeName", "")]
                node, owns = self.draft.nodes.get(name, {}), self.draft.by_class[name]
                if node.keys() & {"when_full", "lost_routing", "service", "fork", "join"}:
                    raise InexpressibleError(
                        "a finite capacity region around a station that blocks, retries or takes no time"
                    )
                if job_class is None:
                    node["capacity"] = min(limit, node.get("capacity", limit))
                elif self._class_names[job_class] in owns:
                    owns[self._class_names[job_class]]["capacity"] = limit

    def _name_priorities(self) -> None:
        """In JMT the larger priority goes first. Where no station heeds them, they are left out."""
        heeded = any(node.get("discipline") in ("priority", "preemptive") for node in self.draft.nodes.values())
        for name, priority in self._priorities.items() if heeded else ():
            self.draft.classes[self._class_names[name]]["priority"] = max(self._priorities.values()) - priority
        for node in self.draft.nodes.values():
            if node.get("discipline") == "fcfs" and not heeded:
                del node["discipline"]
