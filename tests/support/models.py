"""Small models for tests, written as a file would hold them."""

from queuecheck.model.files.reading import build

BREAKDOWNS = {"failure": {"mean": 10}, "repair": {"mean": 2.5}}


def description(rate=0.5, **node):
    """One node named a, with service rate 1 and Poisson arrivals."""
    return {
        "sources": {"main": {"to": "a", "arrivals": {"rate": rate}}},
        "nodes": {"a": {"service": {"rate": 1}, **node}},
    }


def one_node(rate=0.5, **node):
    return build(description(rate, **node))


def in_series(rate, *nodes):
    """Nodes named n0, n1, ... with service rate 1 unless they say otherwise."""
    onward = [{"routing": {f"n{index}": 1}} for index in range(1, len(nodes))] + [{}]
    return build(
        {
            "sources": {"main": {"to": "n0", "arrivals": {"rate": rate}}},
            "nodes": {
                f"n{index}": {"service": {"rate": 1}, **onward[index], **node} for index, node in enumerate(nodes)
            },
        }
    )
