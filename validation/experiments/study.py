"""How accurate each method is over random networks, by their size, load and length of outages."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from queuecheck.model.errors import RequestError
from queuecheck.model.files.writing import require_writable, to_toml, write_whole
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import Model, check_metrics, quantities, require_rows
from queuecheck.model.spec import limits
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.validation.experiments.experiment import (
    Survey,
    check_run,
    complete,
    make_request,
    request_facts,
    simulation_options,
    survey_fields,
)
from queuecheck.validation.experiments.points import SIMULATION
from queuecheck.validation.experiments.random_networks import random_network, read_ranges
from queuecheck.validation.experiments.workers import check_workers
from queuecheck.validation.storage.archive import Archive, File, new_archive, saved_model
from queuecheck.validation.storage.fingerprint import fingerprint
from queuecheck.validation.user_methods.methods import MethodLike, OutsideTable
from queuecheck.validation.validating import DEFAULT_TOLERANCE
from queuecheck.validation.verdicts import VERDICTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from queuecheck.validation.plots.selection import Names

STUDY_TITLE = "Accuracy over random networks"
TRAITS = ("size", "load", "outage")
THESIS_SIZES = (3, 5, 10, 15)
LARGEST_SIZE = 100
_GROUPS = 3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(Survey):
    """The rows of `validate` for each random network, after the columns `size`, `network`, `load` and `outage`.

    `load` is that of the busiest node, and `outage` the mean length of an outage in service times. The `model` is
    the network with the largest error.
    """

    metric: str

    def errors(self) -> pd.DataFrame:
        """One row for each network and method. Where each node was judged, it is that of the worst node."""
        return _errors(self.table)

    def summary(self, by: str | None = "size") -> pd.DataFrame:
        """Each method's absolute errors and verdicts by "size", "load" or "outage", or over all networks for None."""
        if by is not None and by not in TRAITS:
            raise RequestError(f"by: {shown(by)} is not a trait of the networks; {suggest(by, TRAITS)}")
        rows = self.errors()
        rows["method"] = pd.Categorical(rows["method"], rows["method"].unique())
        if by in ("load", "outage"):
            rows[by] = _thirds(rows[by], self.table.drop_duplicates(["size", "network"])[by].dropna())
        rows = rows.assign(absolute=rows["error"].abs(), **{name: rows["verdict"] == name for name in VERDICTS})
        summary = rows.groupby([by, "method"] if by else ["method"], observed=True).agg(
            networks=("absolute", "size"),
            mean_error=("absolute", "mean"),
            worst_error=("absolute", "max"),
            **{name: (name, "sum") for name in VERDICTS},
        )
        return summary.reset_index().astype({"method": object})

    def network(self, size: int, number: int) -> Model:
        """The model behind the rows with this `size` and this number in the column `network`."""
        if (point := self._archive.points.get(_key(size, number))) is None:
            raise RequestError(f"the study has no network {shown(number)} of size {shown(size)}; look in .table")
        return saved_model(point["model"])

    def worst(self, count: int = 3) -> pd.DataFrame:
        """The rows of `errors` for each method's `count` worst networks."""
        _require_count("count", count, 1, limits.SWEEP_POINTS)
        rows = self.errors()
        ranked = rows.sort_values("error", key=np.abs, ascending=False, kind="stable")
        order = {method: position for position, method in enumerate(rows["method"].unique())}
        kept = ranked.groupby("method").head(count)
        return kept.sort_values("method", key=lambda names: names.map(order), kind="stable", ignore_index=True)

    def write_worst(self, folder: File, count: int = 3) -> list[Path]:
        """Write each method's `count` worst networks into `folder` as model files, and give their paths."""
        worst, place, written = self.worst(count), prepare_folder(folder), []
        for size, number in worst[["size", "network"]].drop_duplicates().itertuples(index=False):
            rows = worst[(worst["size"] == size) & (worst["network"] == number)]
            remarks = "".join(
                f"# {row.method!a} is off by {row.error:+.1%} on {self.metric} at {row.node} ({row.verdict}).\n"
                for row in rows.itertuples()
            )
            written.append(place / f"size{size}-network{number}.toml")
            write_whole(written[-1], remarks + to_toml(self.network(size, number)))
        return written

    def plot(
        self, file: File | None = None, *, kind: str = "errors", metric: Names = None, node: Names = None
    ) -> Figure:
        """Draw each method's errors against size, load and outage length, and save the figure if a `file` is given."""
        from queuecheck.validation.plots import plot_study

        return plot_study(self, file, kind=kind, metric=metric, node=node)

    def _heading(self) -> list[str]:
        return [STUDY_TITLE, self.evidence_line(), *self.notes]


def accuracy_study(
    methods: MethodLike | Iterable[MethodLike] | None = None,
    *,
    sizes: int | Iterable[int] = THESIS_SIZES,
    networks: int = 8,
    ranges: Mapping[str, Sequence[float] | float] | None = None,
    metric: str = "mean_response",
    each_node: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    solver: str = "auto",
    precision: float | None = None,
    arrivals: int | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: str = "auto",
    controls: bool = True,
    save: File | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Study:
    """Hold methods against simulation on random networks, made as in Chakka (1995), section 8.4.1.

    Args:
        methods: As for `validate`, but not CSV files.
        sizes: The numbers of nodes.
        networks: How many networks of each size.
        ranges: Low and high ends for any of `failure_rate`, `repair_ratio`, `arrival_rate`, `exit_probability` and
            `capacity_ratio`. The others keep the ranges of the thesis.
        metric: What the error is taken of.
        each_node: Judge the metric at each node, not for the whole network.
        seed: Settles both the networks and their simulation.

    The other arguments are those of `sweep`.
    """
    check_workers(workers, executor)
    listed = list(dict.fromkeys(sizes if isinstance(sizes, Iterable) else [sizes]))
    if not listed:
        raise RequestError("the list of sizes is empty; give one, such as 3")
    listed = [_require_count("sizes", size, 1, LARGEST_SIZE) for size in listed]
    networks = _require_count("networks", networks, 1, limits.SWEEP_POINTS // len(listed))
    seed, ends = _require_count("seed", seed, 0, 2**63 - 1), read_ranges(ranges)
    if not isinstance(metric, str):
        raise RequestError(f"metric: {shown(metric)} is not one name; a study takes one, such as mean_response")
    (metric,) = check_metrics(metric)
    options = simulation_options(precision, arrivals, budget, seed, engine, controls)
    request = make_request(methods, metric, tolerance, solver, options)
    request = replace(request, at_nodes=bool(each_node), for_network=not each_node)
    if not request.methods:
        raise RequestError("the list of methods is empty; name one, or leave it out for all that apply")
    for table in (method for method in request.methods if isinstance(method, OutsideTable)):
        raise RequestError(f"{table.origin} cannot hold values for networks not yet drawn; give a function instead")
    places = [(size, number) for size in listed for number in range(1, networks + 1)]
    samples = {_key(*place): random_network(*place, ends, seed) for place in places}
    models: dict[str, Model] = {key: sample.model for key, sample in samples.items()}
    _require_metric(first := next(iter(models.values())), metric)
    check_run(first, request)
    archive = new_archive(
        "study",
        # Another NumPy may draw other networks from the same seed.
        fingerprint=fingerprint((ends, request, np.__version__)),
        **request_facts(
            request, methods, sizes=listed, networks=networks, ranges=ends, metric=metric, each_node=bool(each_node)
        ),
    )
    facts = {
        key: {"load": sample.load, "outage": sample.outage, "model": sample.model.description()}
        for key, sample in samples.items()
    }
    reused = complete(archive, models, facts, request, save=save, workers=workers, executor=executor, progress=progress)
    return study_from(archive, reused)


def study_from(archive: Archive, reused: int | None = None) -> Study:
    options, places = archive.header["options"], {}
    for size in options["sizes"]:
        for number in range(1, options["networks"] + 1):
            point = archive.points.get(key := _key(size, number), {})
            places[key] = {"size": size, "network": number, **{name: point.get(name, np.nan) for name in TRAITS[1:]}}
    finished = [key for key in places if key in archive.points]
    if not finished:
        raise RequestError("the study was stopped before any network was finished; run it again")
    fields = survey_fields(archive, places, list(places))
    ranked = _errors(fields["table"]).sort_values("error", key=np.abs, ascending=False, kind="stable")
    worst = finished[0] if ranked.empty else _key(*ranked[["size", "network"]].iloc[0])
    return Study(
        model=saved_model(archive.points[worst]["model"]),
        metric=options["metric"],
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


def _require_metric(model: Model, metric: str) -> None:
    require_rows(model, (metric,))
    rows = quantities(model, [metric])
    if len(structural_zeros(model, rows)) == len(rows):
        raise RequestError(f"{metric} is zero in every network of the generator; name another metric")


def _key(size: int, number: int) -> str:
    return f"size {size}, network {number}"


def _errors(table: pd.DataFrame) -> pd.DataFrame:
    rows = table[(table["method"] != SIMULATION) & table["error"].notna()]
    worst = rows["error"].abs().groupby([rows["size"], rows["network"], rows["method"]], sort=False).idxmax()
    return rows.loc[worst].drop(columns=["class", "status", "reason"]).reset_index(drop=True)


def _thirds(values: pd.Series[float], of_networks: pd.Series[float]) -> pd.Categorical:
    """Groups with about as many networks in each, named by their least and greatest values."""
    ordered = np.unique(of_networks)
    groups = np.array_split(ordered, min(_GROUPS, len(ordered)))
    names = [" to ".join(dict.fromkeys(f"{float(f'{end:.3g}'):g}" for end in group[[0, -1]])) for group in groups]
    positions = np.searchsorted([group[-1] for group in groups], values)
    return pd.Categorical([names[position] for position in positions], list(dict.fromkeys(names)))


def _require_count(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise RequestError(f"{name}: {shown(value)} is not allowed; give a whole number from {least} to {most:,}")
    return int(value)
