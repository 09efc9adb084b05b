"""A queueing network in continuous time."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Literal

from queuecheck.model.checks.cautions import cautions
from queuecheck.model.checks.ineffective_settings import ineffective_settings
from queuecheck.model.checks.rules import broken_rules
from queuecheck.model.components.servers import Crew
from queuecheck.model.features import Feature
from queuecheck.model.node import Node
from queuecheck.model.source import JobClass, Source
from queuecheck.model.spec.fields import Table
from queuecheck.model.spec.validation_errors import Place, together
from queuecheck.model.topology import Topology


class Network(Topology):
    """A queueing network: its `sources`, `nodes`, `classes` and `crews` by name, its `parameters`, and a `name`.

    Each argument takes what a model file holds under that key. A network is checked when it is built, and cannot be
    changed afterwards; `with_settings` makes a changed copy.

    >>> model = qc.Network(
    ...     sources={"calls": qc.Source(to="desk", arrivals={"rate": 0.5})},
    ...     nodes={"desk": qc.Node(service={"mean": 1})},
    ... )
    """

    if TYPE_CHECKING:  # what may be given, which is more than what is kept

        def __init__(
            self,
            *,
            schema_address: str | None = None,
            version: int = 1,
            name: str = "",
            parameters: Mapping[str, float | str] = ...,
            kind: Literal["network"] = "network",
            classes: Mapping[str, JobClass | Table] = ...,
            crews: Mapping[str, Crew | Table] = ...,
            sources: Mapping[str, Source | Table] = ...,
            nodes: Mapping[str, Node | Table],
        ) -> None: ...

    @property
    def uses_python(self) -> bool:
        """Whether the model holds a Python object, which no model file can."""
        return self.features.has(Feature.PYTHON_TIMES, Feature.PYTHON_ROUTING)

    def _check_rules(self) -> None:
        if errors := list(broken_rules(self)):
            raise together(errors)

    def _warnings(self) -> Iterable[str]:
        return cautions(self)

    def ineffective_settings(self) -> Iterable[tuple[Place, str]]:
        return ineffective_settings(self)
