"""The queue at a link, which tests the effective bandwidth that the plan gave to one kind of traffic."""

from typing import Any

from queuecheck.model.errors import UnsupportedError
from queuecheck.model.overlay import Overlay
from queuecheck.model.spec import limits

_PACKETS_PER_BURST = 20


def queue_description(model: Overlay, link: str, traffic: str, connections: int) -> dict[str, Any]:
    """The on-off sources as an MMPP of packets, served at their bandwidth, with a buffer of `delay` times that.

    Random packets add a little burstiness of their own, so the model errs on the safe side, and less with more packets.
    """
    kind = model.traffic[traffic]
    if connections >= limits.PHASES:
        raise UnsupportedError(
            f"{link} has {connections:,} connections of {traffic}, over the limit of {limits.PHASES - 1}"
        )
    on = range(connections + 1)
    ending = 1 / kind.mean_on if kind.mean_rate < kind.peak_rate else None
    arrivals: dict[str, Any] = {"rate": f"{connections * kind.peak_rate!r} / packet"}
    if ending:
        starting = ending * kind.mean_rate / (kind.peak_rate - kind.mean_rate)
        changes = [[{n + 1: (connections - n) * starting, n - 1: n * ending}.get(to, 0) for to in on] for n in on]
        arrivals = {"dist": "mmpp", "rates": [f"{n * kind.peak_rate!r} / packet" for n in on], "switching": changes}
    return {
        "version": 1,
        "name": f"{connections} connections of {traffic} on {link}, which ask for a loss_probability of at most "
        f"{kind.loss_probability:g} and a response of at most {kind.delay:g}",
        "parameters": {
            "bandwidth": connections * model.bandwidth(traffic),
            "delay": kind.delay,
            "packet": kind.peak_rate * kind.mean_on / _PACKETS_PER_BURST,
        },
        "sources": {"connections": {"to": "link", "arrivals": arrivals}},
        "nodes": {
            "link": {"service": {"mean": "packet / bandwidth"}, "capacity": "max(1, floor(delay * bandwidth / packet))"}
        },
    }
