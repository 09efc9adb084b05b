"""Seeded random models within reach of the exact method, whose rates and probabilities span eight orders of size."""

import random


def wide_description(seed: int) -> dict:
    return _Maker(f"wide {seed}").description()


class _Maker(random.Random):
    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def between(self, least: float, most: float) -> float:
        """Evenly spread over these powers of ten."""
        return 10 ** self.uniform(least, most)

    def description(self) -> dict:
        self.unit = self.between(-4, 4)
        load = self.uniform(0.2, 0.9) if self.chance(0.8) else self.between(-4, 0.1)
        nodes = {"a": self.node(load, small=False)}
        if self.chance(0.3):
            nodes = {"a": self.node(load, small=True), "b": self.node(self.uniform(0.2, 0.8), small=True)}
            nodes["a"]["routing"] = {"b": 1 if self.chance(0.7) else self.between(-8, 0)}
            nodes["a"]["capacity"] = self.randint(3, 12)
            if "capacity" in nodes["b"] and self.chance(0.5):
                nodes["b"]["when_full"] = "block-after"
        return {"sources": {"s": {"to": "a", **self.source(load, nodes["a"])}}, "nodes": nodes}

    def time(self, mean: float, mixed: float) -> dict:
        """With probability `mixed` it has a rare long branch, which holds up to a tenth of the mean."""
        mean *= self.unit
        if self.chance(mixed):
            rare = self.between(-8, -1)
            long = mean * max(self.between(-5, -1) / rare, 2)
            return {"dist": "hyperexponential", "probabilities": [1 - rare, rare], "means": [mean, long]}
        return {"dist": "erlang", "phases": 2, "mean": mean} if self.chance(mixed / 2) else {"mean": mean}

    def breakdowns(self, mixed: float) -> dict:
        up = self.between(1, 9) if self.chance(0.5) else self.between(1, 4)
        return {"failure": self.time(up, mixed / 3), "repair": self.time(up * self.between(-6, -1.2), mixed)}

    def node(self, load: float, small: bool) -> dict:
        """Jobs come at a rate of about 1."""
        servers = self.choice([1, 1, 2] if small else [1, 1, 1, 2, 2, 3, 12])
        node: dict = {"servers": servers, "service": self.time(load * servers, 0.25 * (servers < 3))}
        if load > 0.9 or self.chance(0.45):
            node["capacity"] = servers + round(self.between(0, 1.2 if small else 2.2))
        kind = self.choices(["none", "each", "own", "global"], [4, 3, servers == 2, 1])[0]
        if kind == "each":
            node |= self.breakdowns(0.3 * (servers < 3))
            node |= {"repairers": 1} if servers > 1 and self.chance(0.3) else {}
            node |= self.choice([{}, {}, {}, {"fails": "busy"}, {"interrupted": "lost"}])
        elif kind == "own":
            node["servers"] = [self.breakdowns(0), self.breakdowns(0)]
        elif kind == "global":
            node |= {f"global_{key}": time for key, time in self.breakdowns(0.3).items()}
        return node

    def source(self, load: float, node: dict) -> dict:
        rate, rare = 1 / self.unit, self.between(-8, -1)
        kind = self.choices(
            ["poisson", "bursts", "batches", "pauses", "storm"], [5, 2, 2, 1, 1.5 * ("capacity" in node)]
        )[0]
        if kind == "bursts":
            leaving = rate * self.between(-5, 0)
            switching = [[0, leaving * self.between(-6, -1)], [leaving, 0]]
            return {"arrivals": {"dist": "mmpp", "rates": [rate, rate * self.between(-1, 0.8)], "switching": switching}}
        if kind == "batches":
            size = max(round(min(self.between(0.3, 2.3), 0.1 / rare)), 2)
            return {"arrivals": {"rate": rate}, "batch": {1: 1 - rare, size: rare}}
        if kind == "storm":
            rates = [rate] * self.randint(1, node["capacity"] - 1) + [rate * self.between(-0.5, 0.5) / max(load, 0.1)]
            return {"arrivals": {"rate_by_jobs": rates}}
        return {"arrivals": self.time(1, 1.0 if kind == "pauses" else 0.0)}
