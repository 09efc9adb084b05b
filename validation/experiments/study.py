"""How accurate each method is over random networks, by their size, load and length of outages."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.errors import QueuecheckWarning, RequestError
from queuecheck.model.files.writing import require_writable, to_toml, write_whole
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import Model, check_metrics, quantities, require_rows
from queuecheck.model.spec import limits
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.runs.options import Engine, RunOptions
from queuecheck.validation import plots
from queuecheck.validation.experiments.experiment import Experiment, complete, experiment_fields, header_fields
from queuecheck.validation.experiments.families import Family
from queuecheck.validation.experiments.random_networks import family_named, random_network, read_ranges
from queuecheck.validation.plots.selection import Names
from queuecheck.validation.request import DEFAULT_TOLERANCE, Request
from queuecheck.validation.results.study import StudyData, errors_in, require_count
from queuecheck.validation.storage.archive import Archive, File, numbered_beside
from queuecheck.validation.storage.records import Point, StudyHeader
from queuecheck.validation.storage.values import saved_model
from queuecheck.validation.user_methods.methods import MethodLike, OutsideTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

THESIS_SIZES = (3, 5, 10, 15)
LARGEST_SIZE = 100


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(StudyData, Experiment):
    """What `accuracy_study` returns: the rows of `validate` for each random network.

    They follow the columns `size`, `network`, `load` (of the busiest node) and `outage` (the mean length of one, in
    service times). The `model` is the network with the largest error.

    Example:
        >>> qc.accuracy_study("poisson", sizes=3).summary(by="load")
    """

    def network(self, size: int, number: int) -> Model:
        """The model behind the rows with this `size` and this number in the column `network`."""
        if (point := self._archive.points.get(_key(size, number))) is None:
            raise RequestError(f"the study has no network {shown(number)} of size {shown(size)}; look in .table")
        return saved_model(point.model or {})

    def write_worst(self, folder: File, count: int = 3) -> list[Path]:
        """Write each method's `count` worst networks into `folder` as model files, and give their paths."""
        worst, place, written = self.worst(count), prepare_folder(folder), []
        for size, number in worst[["size", "network"]].drop_duplicates().itertuples(index=False):
            rows = worst[(worst["size"] == size) & (worst["network"] == number)]
            remarks = "".join(
                f"# {row.method!a} is off by {row.error:+.1%} on {self.metric} at {row.node} ({row.verdict}).\n"
                for row in rows.itertuples()
            )
            file, text = place / f"size{size}-network{number}.toml", remarks + to_toml(self.network(size, number))
            written.append(_beside_edited(file, text.encode()))
            write_whole(written[-1], text)
        return written

    def plot(
        self, file: File | None = None, *, kind: Literal["errors"] = "errors", metric: Names = None, node: Names = None
    ) -> Figure:
        """Draw each method's errors against size, load and outage length, and save the figure if a `file` is given."""
        return plots.plot(self, file, kind=kind, metric=metric, node=node)


def accuracy_study(
    methods: MethodLike | Iterable[MethodLike] | None = None,
    *,
    family: Family = "thesis",
    sizes: int | Iterable[int] = THESIS_SIZES,
    networks: int = 8,
    ranges: Mapping[str, Sequence[float] | float] | None = None,
    metric: str = "mean_response",
    each_node: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    solver: SolverName = "auto",
    precision: float | None = None,
    arrivals: int | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: Engine = "auto",
    controls: bool = True,
    save: File | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Study:
    """Hold methods against simulation on random networks.

    Args:
        methods: As for `validate`, but not CSV files.
        family: The kind of network. By default, that of Chakka (1995), section 8.4.1.
        sizes: The numbers of nodes.
        networks: How many networks of each size.
        ranges: Low and high ends for any of `failure_rate`, `repair_ratio`, `arrival_rate`, `exit_probability` and
            `capacity_ratio`. The others keep the ranges of the thesis.
        metric: What the error is taken of.
        each_node: Judge the metric at each node, not for the whole network.
        seed: Settles both the networks and their simulation.

    The other arguments are those of `sweep`.

    Example:
        >>> qc.accuracy_study(["poisson", "mmpp"], sizes=[3, 5], networks=4).summary()
    """
    run = RunOptions(
        precision=precision,
        arrivals=arrivals,
        budget=budget,
        seed=seed,
        engine=engine,
        controls=controls,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    listed = list(dict.fromkeys(sizes if isinstance(sizes, Iterable) else [sizes]))
    if not listed:
        raise RequestError("the list of sizes is empty; give one, such as 3")
    listed = [require_count("sizes", size, 1, LARGEST_SIZE) for size in listed]
    networks = require_count("networks", networks, 1, limits.SWEEP_POINTS // len(listed))
    family = family_named(family)
    seed, ends = require_count("seed", seed, 0, 2**63 - 1), read_ranges(ranges, family)
    if not isinstance(metric, str):
        raise RequestError(f"metric: {shown(metric)} is not one name; a study takes one, such as mean_response")
    (metric,) = check_metrics(metric)
    request = Request.of(methods, metric, tolerance, solver, run)
    request = replace(request, at_nodes=bool(each_node), for_network=not each_node)
    request.require_methods()
    for table in (method for method in request.methods if isinstance(method, OutsideTable)):
        raise RequestError(f"{table.origin} cannot hold values for networks not yet drawn; give a function instead")
    places = [(size, number) for size in listed for number in range(1, networks + 1)]
    samples = {_key(*place): random_network(*place, ends, seed, family) for place in places}
    models: dict[str, Model] = {key: sample.model for key, sample in samples.items()}
    _require_metric(next(iter(models.values())), metric)
    arguments = {"sizes": listed, "networks": networks, "ranges": ends, "metric": metric, "each_node": bool(each_node)}
    arguments |= {} if family == "thesis" else {"family": family}
    # Another NumPy may draw other networks from the same seed.
    header = StudyHeader(
        kind="study", **header_fields(request, (arguments.get("family", ends), np.__version__), methods, **arguments)
    )
    blanks = {
        key: Point(key=key, load=sample.load, outage=sample.outage, model=sample.model.description(), rows=[])
        for key, sample in samples.items()
    }
    points: dict[str, Point] = {}
    return study_from(header, points, complete(Archive(header, points), models, blanks, request, save))


def study_from(header: StudyHeader, points: dict[str, Point], reused: int | None = None) -> Study:
    places = {}
    for size in header.options.sizes:
        for number in range(1, header.options.networks + 1):
            point = points.get(key := _key(size, number))
            load, outage = (point.load, point.outage) if point else (np.nan, np.nan)
            places[key] = {"size": size, "network": number, "load": load, "outage": outage}
    finished = [key for key in places if key in points]
    if not finished:
        raise RequestError("the study was stopped before any network was finished; run it again")
    fields = experiment_fields(Archive(header, points), places, list(places))
    ranked = errors_in(fields["table"]).sort_values("error", key=np.abs, ascending=False, kind="stable")
    worst = finished[0] if ranked.empty else _key(*ranked[["size", "network"]].iloc[0])
    return Study(
        model=saved_model(points[worst].model or {}),
        metric=header.options.metric,
        reused=len(finished) if reused is None else reused,
        **fields,
    )


def prepare_folder(folder: File) -> Path:
    """Make the folder if need be, and refuse one that cannot take files."""
    place = Path(folder).expanduser()
    try:
        place.mkdir(exist_ok=True)
    except (OSError, ValueError) as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else getattr(error, "strerror", error)
        raise RequestError(f"cannot make the folder {folder}: {reason}; choose another path") from None
    require_writable(place / "network.toml")
    return place


def _beside_edited(file: Path, content: bytes) -> Path:
    """Where to write, so that a file which was edited, or is from another study, is left as it is."""
    with suppress(OSError):
        for same in (file, *file.parent.glob(f"{file.stem}.*{file.suffix}")):
            if not os.path.lexists(same) or same.read_bytes() == content:
                return same
    other = numbered_beside(file)
    warnings.warn(f"{file} holds something else, and is left as it is; see {other}", QueuecheckWarning, stacklevel=3)
    return other


def _require_metric(model: Model, metric: str) -> None:
    require_rows(model, (metric,))
    rows = quantities(model, [metric])
    if len(structural_zeros(model, rows)) == len(rows):
        raise RequestError(f"{metric} is zero in every network of the generator; name another metric")


def _key(size: int, number: int) -> str:
    return f"size {size}, network {number}"
