"""JSIM's simulation models. Only what jobs can reach is read, because JMT fills in every class at every station."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import Element

from queuecheck.model.errors import ModelError
from queuecheck.model.files.draft import Draft, InexpressibleError, routing, unused
from queuecheck.model.files.jmt import jsim_routes, jsim_stations
from queuecheck.model.files.jmt.elements import kind, number, parts
from queuecheck.model.files.jmt.jsim_results import read_results, read_what_if
from queuecheck.model.files.jmt.jsim_routes import Choice
from queuecheck.model.files.jmt.jsim_stations import entries
from queuecheck.model.files.jmt.times import time
from queuecheck.model.graphs import reachable

_SERVING = ("Server", "PSServer", "Delay", "PreemptiveServer")
_KNOWN = (
    *_SERVING,
    "Queue",
    "RandomSource",
    "JobSink",
    "ServiceTunnel",
    "LogTunnel",
    "ClassSwitch",
    "Router",
    "Fork",
    "Join",
)
_PETRI = ("Storage", "Linkage", "Enabling", "Timing", "Firing")


class JsimReader:
    """Its names are JMT's own, until they are written into the draft."""

    def __init__(self, sim: Element, results: Element | None, parametric: Element | None) -> None:
        self.draft = Draft("JMT")
        self._classes = {each.get("name", ""): each for each in sim.findall("userClass")}
        self._class_names = self.draft.names(each.get("name", "") for each in sim.findall("userClass"))
        self._names = self.draft.names(node.get("name", "") for node in sim.findall("node"))
        self._sections = {
            node.get("name", ""): {
                each.get("className", ""): each for each in node.findall("section") if each.get("className")
            }
            for node in sim.findall("node")
        }
        self._links: dict[str, list[str]] = defaultdict(list)
        for link in sim.findall("connection"):
            if unknown := [end for end in (link.get("source"), link.get("target")) if end not in self._names]:
                raise ModelError(f"a connection names {unknown[0]!r}, which is no station; save the model again in JMT")
            self._links[link.get("source", "")].append(link.get("target", ""))
        self._priorities = {
            name: number(each.get("priority", "0"), f"{name}: the priority") for name, each in self._classes.items()
        }
        self._choices: dict[tuple[str, str], Choice] = {}
        self._present: dict[str, list[str]] = defaultdict(list)
        self._read_network(sim)
        if not self.draft.refusals:
            stepped = parametric is not None and parametric.get("enabled") != "false"
            points = (
                read_what_if(self.draft, parametric, self._names, self._class_names)
                if parametric is not None and stepped
                else [{}]
            )
            if results is not None:
                read_results(self.draft, sim, results, points, self._names, self._class_names)

    @contextmanager
    def _at(self, station: str) -> Iterator[None]:
        """What cannot be expressed is collected, so that it is all reported together."""
        try:
            yield
        except InexpressibleError as what:
            self.draft.refuse(station, what)
        except ModelError as error:
            raise ModelError(f"{station}: {error}") from None
        except (LookupError, ValueError):
            raise ModelError(f"{station}: its settings are incomplete; save the model again in JMT") from None

    def _read_network(self, sim: Element) -> None:
        for name, sections in self._sections.items():
            for section in sections.keys() - _KNOWN:
                self.draft.refuse(
                    name, "a place or transition of a Petri net" if section in _PETRI else f"a {section} section"
                )
        starts = [*self._read_classes(sim), *self._source_classes()]
        reached = reachable(starts, self._onward)
        for name in self._sections:
            self._present[name] = [job_class for job_class in self._classes if (name, job_class) in reached]
        for name, sections in self._sections.items():
            if "RandomSource" in sections:
                self._read_source(name)
            elif self._present[name] and sections.keys() <= set(_KNOWN) and "JobSink" not in sections:
                self._read_node(name)
            elif not self._present[name] and "JobSink" not in sections:
                self.draft.notes.append(f"{name!r} is left out, because no job reaches it")
        for region in sim.findall("blockingRegion"):
            self._read_region(region)
        self._name_priorities()

    def _read_classes(self, sim: Element) -> Iterator[tuple[str, str]]:
        for name, element in self._classes.items():
            own = self.draft.classes[self._class_names[name]] = {}
            loaded = [each.get("population") for each in sim.iter("classPopulation") if each.get("refClass") == name]
            with self._at(name):
                preload = sum(number(count, "a preloaded population") for count in loaded)
                if element.get("type") != "closed":
                    self.draft.notes += [
                        f"the preloaded jobs of {name!r} are left out, as the long run forgets them"
                    ] * bool(preload)
                elif population := preload or number(element.get("customers"), "the population"):
                    own |= {
                        "population": population,
                        "reference": self._names[reference := element.get("referenceSource", "")],
                    }
                    yield reference, name

    def _source_classes(self) -> Iterator[tuple[str, str]]:
        for name, sections in self._sections.items():
            if (source := sections.get("RandomSource")) is not None:
                arriving = entries(source, "ServiceStrategy", list(self._classes), list(self._classes))
                yield from ((name, each) for each, strategy in arriving.items() if "Disabled" not in kind(strategy))

    def _onward(self, at: tuple[str, str]) -> list[tuple[str, str]]:
        (name, job_class), classes = at, list(self._classes)
        sections, links = self._sections[name], self._links[name]
        if "JobSink" in sections:
            return []

        def routed(job_class: str) -> Choice:
            closed = self._classes[job_class].get("type") == "closed"
            usable = [link for link in links if not (closed and "JobSink" in self._sections[link])]
            return jsim_routes.routed(sections["Router"], usable, job_class, classes)

        with self._at(name):
            if "Fork" in sections:
                self._choices[at] = Choice(jsim_routes.forked(sections["Fork"], links, job_class, classes))
            elif "ClassSwitch" in sections:
                weights = jsim_routes.switched(sections["ClassSwitch"], job_class, classes)
                self._choices[at] = jsim_routes.mixed({each: routed(each) for each in weights}, weights)
            elif "Router" in sections and not ("Join" in sections and self._is_task_class(job_class)):
                self._choices[at] = routed(job_class)
        if at not in self._choices:  # what lies beyond is still read, so that its faults are reported too
            return [] if "Join" in sections else [(link, job_class) for link in links]
        onward = [target for target, share in self._choices[at].shares.items() if share]
        return onward + [(join, job_class) for join in ([self._join_of(name)] if "Fork" in sections else []) if join]

    def _is_task_class(self, job_class: str) -> bool:
        """Whether only a fork makes the class, so that it ends at the join."""
        made = {
            to
            for (name, was), choice in self._choices.items()
            if "Fork" in self._sections[name]
            for _, to in choice.shares
            if to != was
        }
        return job_class in made and not any(
            was == job_class and "Fork" in self._sections[name] for name, was in self._choices
        )

    def _join_of(self, fork: str) -> str | None:
        def onward(at: tuple[str, int]) -> list[tuple[str, int]]:
            depth = at[1] + ("Fork" in self._sections[at[0]]) - ("Join" in self._sections[at[0]])
            return [(link, depth) for link in self._links[at[0]]] if 0 < depth <= len(self._sections) else []

        joins = {
            name for name, depth in reachable([(fork, 0)], onward) if depth == 1 and "Join" in self._sections[name]
        }
        return joins.pop() if len(joins) == 1 else None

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
        if serving := [sections[section] for section in _SERVING if section in sections]:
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
        if all(self._sections[feeder].keys() & _SERVING for feeder in feeders):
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
