"""Two priority classes with throttling and early drop: Tran (2002), chapter 8."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import queuecheck as qc
from queuecheck.analytic import stationary_vector
from queuecheck.model.results.metrics import Model
from reproductions._output import curves, figure, write_table
from reproductions._solving import Row, exact, example

LOW_CAPACITY = 50
CHOSEN = "The low class's rates below the first control level are not given; these fall evenly from 1.5 λ to λ."


@dataclass(frozen=True)
class Link:
    """The parameters of section 8.6. The service rates are 2 for the high class and 1 for the low."""

    servers: int = 10
    high_rate: float = 4
    low_rate: float = 2
    high_buffer: int = 10
    largest_batch: int = 4
    m1: int = 5
    m2: int = 8
    drop: float = 0.01
    eagerness: float = 1.5
    """The rate of the low class with none of its jobs present, over its rate from `m1` on."""

    @property
    def low_rates(self) -> NDArray[np.float64]:
        """By the low jobs present, from 0 to the capacity."""
        return self.low_rate * np.interp(np.arange(LOW_CAPACITY + 1), [0, self.m1], [self.eagerness, 1])

    def model(self) -> Model:
        batch = dict.fromkeys(range(1, self.largest_batch + 1), 1 / self.largest_batch)
        settings = {
            "sources.high.arrivals.rate": self.high_rate,
            "sources.low.arrivals.rate_by_jobs": self.low_rates[: self.m1 + 1].tolist(),
            "sources.high.batch": batch,
            "sources.low.batch": batch,
            "nodes.link.servers": self.servers,
            "nodes.link.classes.high.capacity": self.servers + self.high_buffer,
            "nodes.link.classes.low.early_drop": {"above": LOW_CAPACITY - self.m2, "probability": self.drop},
        }
        return example("diffserv", settings)


def run(folder: Path) -> None:
    early_drop(folder)
    high_buffer(folder)
    offered_traffic(folder)
    response_times(folder)


def low_losses(link: Link) -> Row:
    """The low class's loss, the part of it that a full buffer causes, and (8.31), which takes time averages."""
    solution = qc.solve(link.model(), "exact", metrics=["mean_jobs", "loss_probability"])
    jobs, sizes = np.arange(LOW_CAPACITY + 1), np.arange(1, link.largest_batch + 1)
    in_time = np.diff(solution.distribution("link", "jobs", "low", at=jobs)["probability"], prepend=0)
    at_arrivals = in_time * link.low_rates / (in_time @ link.low_rates)
    no_room = (jobs[:, None] + sizes > LOW_CAPACITY) @ sizes / sizes.sum()
    dropped = (1 - no_room) * link.drop * (jobs > LOW_CAPACITY - link.m2)
    return {
        "mean_low_jobs": solution.value("link", "mean_jobs", "low"),
        "overall_loss": solution.value("link", "loss_probability", "low"),
        "blocking": at_arrivals @ no_room,
        "overall_loss_by_8.31": in_time @ (no_room + dropped),
    }


def early_drop(folder: Path) -> None:
    table = pd.DataFrame(
        {"m2": m2, "dropping_probability": drop, **low_losses(Link(m1=3, m2=m2, drop=drop))}
        for m2 in (5, 10, 20)
        for drop in (0, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
    )
    write_table(folder / "figures-8.3-8.4.csv", table)
    title = "Early drop above 50 − m2 jobs of the low class (Tran, figures 8.3 and 8.4)"
    with figure(folder / "figures-8.3-8.4.png", title, columns=3, note=f"{CHOSEN} m2 is chosen.") as panels:
        for axes, measure in zip(panels, ("overall_loss", "blocking", "mean_low_jobs"), strict=True):
            curves(axes, table, "dropping_probability", measure, "m2")


def high_buffer(folder: Path) -> None:
    measures = {name: ("link", name, "high") for name in ("batch_loss_probability", "mean_queue")}
    table = pd.DataFrame(
        {
            "largest_batch": largest,
            "buffer": buffer,
            **exact(Link(servers=5, high_buffer=buffer, largest_batch=largest).model(), **measures),
        }
        for largest in (2, 4, 8)
        for buffer in (4, 8, 12, 16, 20, 25, 30)
    )
    write_table(folder / "figures-8.5-8.6.csv", table)
    title, note = "The buffer of the high class (Tran, figures 8.5 and 8.6)", "The range of buffers is chosen."
    with figure(folder / "figures-8.5-8.6.png", title, columns=2, note=note) as panels:
        for axes, measure in zip(panels, measures, strict=True):
            curves(axes, table, "buffer", measure, "largest_batch", log=measure != "mean_queue")


def offered_traffic(folder: Path) -> None:
    rows = []
    for ratio in (0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6):
        link = Link(high_rate=2 * ratio)
        for job_class, low_rate in (("high", 2), ("low", 1), ("low", 2), ("low", 3)):
            values = exact(
                replace(link, low_rate=low_rate).model(),
                # The thesis counts the low jobs present, but only those high ones that wait.
                mean_jobs=("link", "mean_queue" if job_class == "high" else "mean_jobs", job_class),
                loss_probability=("link", "loss_probability", job_class),
            )
            name = "high (waiting)" if job_class == "high" else f"low, rate {low_rate}"
            rows.append({"class": name, "high_offered_ratio": ratio, **values})
    write_table(folder / "figures-8.7-8.8.csv", table := pd.DataFrame(rows))
    title = "The high class crowds out the low one (Tran, figures 8.7 and 8.8)"
    with figure(folder / "figures-8.7-8.8.png", title, columns=2, note=f"{CHOSEN} λ is chosen.") as panels:
        for axes, measure in zip(panels, ("mean_jobs", "loss_probability"), strict=True):
            curves(axes, table, "high_offered_ratio", measure, "class")


def printed_low_response(link: Link) -> float:
    """The mean of (8.38), in which the queue goes on as if the tagged job were not part of it."""
    highs, lows = link.servers + link.high_buffer + 1, LOW_CAPACITY + 1
    high, low = np.arange(highs), np.arange(lows)
    sizes = range(1, link.largest_batch + 1)
    high_moves = sum(np.eye(highs, k=size) for size in sizes) * link.high_rate / len(sizes)
    high_moves += np.diag(2.0 * np.minimum(high, link.servers)[1:], -1)
    admitted = link.low_rates * (1 - link.drop * (low > LOW_CAPACITY - link.m2)) / len(sizes)
    low_arrivals = admitted[:, None] * sum(np.eye(lows, k=size) for size in sizes)
    spare = (link.servers - high).clip(min=0)
    rates = np.kron(np.eye(lows), high_moves) + np.kron(low_arrivals, np.eye(highs))
    rates += np.kron(np.eye(lows, k=-1), np.diag(spare))
    speeds = np.outer(np.r_[0, 1 / low[1:]], spare).ravel()
    start = stationary_vector(rates) * speeds
    return float(
        start @ np.linalg.solve(np.diag(rates.sum(axis=1) + speeds) - rates, np.ones(len(rates))) / start.sum()
    )


def response_times(folder: Path) -> None:
    rows = []
    for low_rate in (0.25, 0.5, 1, 1.5, 2, 3):
        link = Link(low_rate=low_rate)
        true = exact(link.model(), exact=("link", "mean_response", "low"))["exact"]
        printed = printed_low_response(link)
        rows.append({"low_rate": low_rate, "exact": true, "by_8.38": printed, "error": printed / true - 1})
    write_table(folder / "equation-8.38.csv", pd.DataFrame(rows), show=True)
    solution = qc.solve(Link().model(), "exact", metrics="mean_response")
    times = np.linspace(0, 25, 26)
    tails = pd.concat(
        pd.DataFrame({"class": name, "time": times}).assign(
            share_that_takes_longer=1 - solution.distribution("link", "response", name, at=times)["probability"]
        )
        for name in ("high", "low")
    )
    write_table(folder / "response-times.csv", tails)
    with figure(folder / "response-times.png", "Response times (Tran, section 8.5.5)", note=CHOSEN) as (axes,):
        curves(axes, tails, "time", "share_that_takes_longer", "class", log=True)
        axes.set_ylim(1e-5, 1.5)
