"""Changes that bring one more feature into a random network. A change may spoil the model; it is then undone."""


class Extras:
    """Each `add_` method edits `self.model`, a description, with the draws of the maker that it is mixed into."""

    def a_node(self):
        return self.model["nodes"][self.choice(self.nodes)]

    def a_part(self):
        """A node, or the settings of one class there."""
        node = self.a_node()
        return node if self.chance(0.6) else self.choice(list(node["classes"].values()))

    def a_source(self):
        return self.choice(list(self.model["sources"].values()))

    def failing(self):
        node = self.a_node()
        if not node.keys() & {"failure", "global_failure", "outages"}:
            node |= {"failure": self.time(4), "repair": self.time(1.5)}
        return node

    def later(self):
        """A node where jobs wait before they come to the first."""
        delay = {"servers": "unlimited", "service": self.time(1.5), "routing": self.nodes[0], "classes": {}}
        return self.model["nodes"].setdefault("later", delay)

    def new_class(self, name, **keys):
        self.model["classes"][name] = {"priority": self.choice([-1, 1.5, 4]) - len(self.model["classes"]) / 64, **keys}

    def dispatched(self, targets):
        rules = ["round-robin"] if self.scripted else ["random", "round-robin", "shortest-queue", {"shortest_of": 2}]
        return {"dispatch": self.choice(rules) if len(targets) > 1 else "random", "skip_down": self.chance(0.5)}

    def add_patience(self):
        self.a_part()["patience"] = self.time(1) if self.small or self.chance(0.85) else {"mean": 0}

    def add_order_of_service(self):
        self.a_node()["discipline"] = "lcfs" if self.scripted or self.chance(0.5) else "random"

    def add_bulk(self):
        node = self.a_node()
        node["bulk"] = {"least": self.randint(1, 2), "most": self.choice([2, 3, "unlimited"])}
        node.pop("service_batch", None)

    def add_push_out(self):
        node = self.a_node()
        node |= {"push_out": True, "capacity": min(node.get("capacity", 2), 3)}

    def add_crew(self):
        order = self.choice(["fcfs", "priority", "preemptive", "shared"])
        self.model["crews"] = {"crew": {"repairers": self.choice([1, 1, 2]), "repair_order": order}}
        for node in (self.failing(), self.failing(), self.failing()):
            node["crew"] = "crew"
            for key in ("repairers", "repair_order"):
                node.pop(key, None)

    def add_no_migration(self):
        self.failing()["migrate"] = False

    def add_finishing(self):
        self.failing()["interrupted"] = "finish"

    def add_zero_time(self):
        self.a_part()["service"] = {"mean": 0}

    def add_lost_routing(self):
        to = self.choice([*self.nodes, "later"] if not self.small else self.nodes)
        if to == "later":
            self.later().setdefault("capacity", 5)
        switched = self.choice(["", f"/{self.choice(self.classes)}"])
        self.a_part()["lost_routing"] = {to + switched: 1 if self.scripted else self.choice([0.5, 1])}

    def add_class_switching(self):
        name = self.choice(self.nodes)
        node, to = self.model["nodes"][name], self.choice(self.nodes[self.nodes.index(name) :])
        before, after = self.choices(self.classes, k=2)
        node["classes"][before]["routing"] = {f"{to}/{after}": 1 if self.scripted else 0.5}

    def add_dispatch(self):
        first = self.randrange(len(self.nodes))
        if len(onward := self.nodes[first + 1 :]) > 1:
            self.model["nodes"][self.nodes[first]] |= {"routing": onward, **self.dispatched(onward)}
        else:
            self.a_source().update(to=self.nodes, **self.dispatched(self.nodes))

    def add_router(self):
        first, name = self.randrange(len(self.nodes) + 1), f"router{len(self.model['nodes'])}"
        onward = self.nodes[first:]
        router = {"routing": onward, **self.dispatched(onward)} if onward else {}
        if onward and not self.scripted and self.chance(0.3):
            router = {"routing": dict.fromkeys(onward, 0.8 / len(onward)), "skip_down": self.chance(0.5)}
        self.model["nodes"][name] = {"service": "none", **router}
        if first and self.chance(0.7):
            self.model["nodes"][self.nodes[first - 1]][self.choice(["routing", "routing", "lost_routing"])] = name
        else:
            self.a_source().update(to=name, dispatch="random")

    def add_saturation(self):
        source = self.a_source()
        source["arrivals"] = "saturated"
        source.pop("batch", None)

    def add_silence(self):
        if self.scripted or self.chance(0.3):
            self.model["sources"]["silent"] = {"class": self.classes[0], "to": self.nodes[-1], "arrivals": {"rate": 0}}
        else:
            self.a_source()["batch"] = {0: 0.3, 1: 0.4, 2: 0.3}

    def add_population(self):
        self.new_class("closed", population=self.randint(1, 2 if self.small else 5), reference=self.nodes[0])
        home = self.nodes[0] if self.blocking_cycles and self.chance(0.5) else "later"
        self.later()["classes"]["closed"] = {"routing": self.nodes[0]}
        self.later().pop("capacity", None)
        for name, onward in zip(self.nodes, [*self.nodes[1:], home], strict=True):
            own = {"routing": onward, "dispatch": "random", "lost_routing": "later"}
            self.model["nodes"][name]["classes"]["closed"] = own
        if self.chance(0.3):
            self.model["sources"] = {}

    def add_fork(self):
        def fork(name, tasks, onward):
            self.model["nodes"] |= {name: {"fork": tasks}, f"{name}-join": {"join": name, "routing": onward}}

        def tasks(name, job_class):
            self.new_class(job_class)
            chosen = self.sample(self.nodes, self.randint(1, min(2, len(self.nodes))))
            for node in chosen:
                own = {"routing": f"{name}-join", "dispatch": "random", "lost_routing": f"{name}-join"}
                self.model["nodes"][node]["classes"][job_class] = own
            return {f"{node}/{job_class}": self.randint(1, 2) for node in chosen}

        outer = tasks("split", "task")
        if self.chance(0.3):
            fork("inner", tasks("inner", "subtask"), "split-join")
            outer["inner"] = 1
        fork("split", outer, self.nodes[0])
        if closed := self.model["classes"].get("closed"):
            self.later()["classes"]["closed"]["routing"] = "split"
            self.model["nodes"][self.nodes[-1]]["classes"]["closed"]["routing"] = "later"
            closed["reference"] = self.choice(["split", "later", self.nodes[0]])
        else:
            self.a_source().update(to="split", dispatch="random")

    def add_named_time(self):
        triangular = {"dist": "triangular", "low": 0.1, "mode": 0.3, "high": 1}
        others = [{"dist": "normal", "mean": 0.4, "sd": 0.3}, {"dist": "pareto", "shape": 4.5, "minimum": 0.3}]
        if not (self.small or self.scripted):
            self.a_part()["service"] = self.choice([triangular, *others])

    def add_initial_jobs(self):
        self.a_node()["classes"][self.choice(self.classes)]["initial_jobs"] = self.randint(1, 3)

    def add_initially_down(self):
        self.failing()["initially_down"] = self.randint(1, 2)

    def steps(self):
        lengths = [self.randint(2, 20) / 4 for _ in range(3)]
        return self.choice([{"every": lengths[0]}, {"lengths": lengths}, {"lengths": lengths, "repeat": False}])

    def add_shifts(self):
        node = self.a_node()
        node["servers"] = {"counts": [self.randint(0, 4), self.randint(0, 2), self.randint(1, 4)], **self.steps()}
        node["shift_end"] = self.choice(["finish", "finish", "resume", "resample", "restart", "lost"])

    def add_rate_timetable(self):
        if not self.scripted:
            self.a_source()["arrivals"] = {"rates": [1, 0, 0.4], **self.steps()}

    def add_repeating_outage(self):
        start, length = self.randint(0, 20) / 4, self.randint(1, 8) / 4
        outage = {"start": start, "end": start + length, "every": length + self.randint(8, 24) / 4}
        self.a_node().setdefault("outages", []).append(outage | self.choice([{}, {"servers": [1]}]))

    def add_replay(self):
        self.a_part()["service"] = {"times": [self.randint(0, 5) / 4 for _ in range(4)] + [0.5]}


TIMED = ["add_shifts", "add_rate_timetable", "add_repeating_outage", "add_replay"]
EXTRAS = [name for name in vars(Extras) if name.startswith("add_")]
