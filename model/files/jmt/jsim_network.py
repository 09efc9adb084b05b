"""A JSIM model as a graph. Only what jobs can reach is read, because JMT fills in every class at every station."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import Element

from queuecheck.model.errors import ModelError
from queuecheck.model.files.draft import Draft, InexpressibleError
from queuecheck.model.files.jmt import jsim_routes
from queuecheck.model.files.jmt.elements import kind, number
from queuecheck.model.files.jmt.jsim_routes import Choice
from queuecheck.model.files.jmt.jsim_stations import entries
from queuecheck.model.graphs import reachable

SERVING = ("Server", "PSServer", "Delay", "PreemptiveServer")
KNOWN = (
    *SERVING,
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


class JsimNetwork:
    """The classes, and where their jobs go. Its names are JMT's own, until they are written into the draft."""

    def __init__(self, sim: Element) -> None:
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
        for name, sections in self._sections.items():
            for section in sections.keys() - KNOWN:
                self.draft.refuse(
                    name, "a place or transition of a Petri net" if section in _PETRI else f"a {section} section"
                )
        starts = [*self._read_classes(sim), *self._source_classes()]
        reached = reachable(starts, self._onward)
        for name in self._sections:
            self._present[name] = [job_class for job_class in self._classes if (name, job_class) in reached]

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
