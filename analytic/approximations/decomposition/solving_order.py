"""The order in which nodes are solved."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from graphlib import TopologicalSorter

from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components


def solving_order(needs: Mapping[str, Collection[str]]) -> list[list[str]]:
    """Groups of nodes that need each other, each after all the groups that it needs.

    Within a group the nodes follow the flow, so that one sweep carries a change all the way round a loop.
    """
    names = list(needs)
    index = {name: position for position, name in enumerate(names)}
    links = [(index[other], index[name]) for name in names for other in needs[name]]
    ends = ([link[0] for link in links], [link[1] for link in links])
    graph = csr_array(([1.0] * len(links), ends), shape=(len(names), len(names)))
    labels = connected_components(graph, connection="strong")[1].tolist()
    members = defaultdict(list)
    for position, label in enumerate(labels):
        members[label].append(position)
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(labels, ()))
    for before, after in links:
        if labels[before] != labels[after]:
            sorter.add(labels[after], labels[before])

    def along_the_flow(group: list[int]) -> list[str]:
        steps = breadth_first_order(graph[group][:, group], 0, return_predecessors=False) if len(group) > 1 else [0]
        return [names[group[step]] for step in steps]

    return [along_the_flow(members[label]) for label in sorter.static_order()]
