"""A study: each method's error on every network, against the network's size, load and length of outages."""

import numpy as np
import seaborn as sns
from matplotlib.figure import Figure

from queuecheck.model.errors import RequestError
from queuecheck.model.spec.fields import ALL
from queuecheck.validation.plots import canvas, scales
from queuecheck.validation.plots.scales import is_logarithmic
from queuecheck.validation.plots.selection import Names, selected
from queuecheck.validation.plots.style import looks_of, metric_label, shortened
from queuecheck.validation.results.experiment import UNTRUSTED
from queuecheck.validation.results.study import StudyData

_TRAITS = {"size": "Nodes", "load": "Load of the busiest node", "outage": "Mean outage, in service times"}


def errors(study: StudyData, metric: Names, node: Names) -> Figure:
    """One row of panels for each method, all on one scale. The line joins the mean errors at each size."""
    if node is not None:
        raise RequestError("a study's networks have no nodes in common; leave the node out")
    table = selected(study.errors(), metric, None)
    looks = looks_of(table["method"])
    figure, panels = canvas.panels(len(_TRAITS) * len(looks), len(_TRAITS), (3.0, 1.9 if len(looks) > 1 else 2.8))
    for index, (method, look) in enumerate(looks.items()):
        rows = table[table["method"] == method]
        for axes, (trait, label) in zip(panels[index * len(_TRAITS) :], _TRAITS.items(), strict=False):
            style = look.line()
            style.update(linestyle="none", elinewidth=0.7, markersize=4.5)
            axes.errorbar(rows[trait], rows["error"], scales.error_spans(rows), **style, label=method)
            if trait == "size":
                line = look.line() | {"marker": None}
                sns.lineplot(rows, x=trait, y="error", errorbar=None, legend=False, ax=axes, **line)
                axes.set_xticks(np.unique(table[trait])[:: -(-table[trait].nunique() // 10)])
            elif trait == "outage" and is_logarithmic(np.unique(table[trait]).tolist()):
                axes.set_xscale("log")
                scales.label_logarithmic(axes.xaxis, table[trait])
            axes.update_datalim([(value, 0) for value in table[trait]], updatey=False)
            axes.autoscale_view(scaley=False)
            scales.error_axis(axes, table["error"], study.tolerance)
            axes.set(xlabel=label, title=shortened(method))
    place = "of the whole network" if (table["node"] == ALL).all() else "at the worst node"
    title = f"Error in {metric_label(study.metric).lower()} {place}, over {study.points} random networks"
    keys = [canvas.tolerance_key(study.tolerance), *canvas.method_keys(looks)]
    remarks = ["The lines join the mean errors at each size"]
    if untrusted := int((study.table.drop_duplicates(["size", "network"])["status"] == UNTRUSTED).sum()):
        remarks.append(f"For {untrusted} of them the intervals cannot be trusted")
    return canvas.finish(figure, title, keys, remarks + ["The study was stopped before its end"] * study.interrupted)
