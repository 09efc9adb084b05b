"""A queueing network in continuous time."""

from collections.abc import Iterable

from queuecheck.model.checks.ineffective_settings import ineffective_settings
from queuecheck.model.checks.rules import broken_rules
from queuecheck.model.features import Feature
from queuecheck.model.spec.validation_errors import Place, together
from queuecheck.model.topology import Topology


class Network(Topology):
    """Sources, nodes and the routes between them. Each argument takes what a model file holds under that key."""

    @property
    def uses_python(self) -> bool:
        """Whether the model holds a Python object, which no model file can."""
        return self.features.has(Feature.PYTHON_TIMES)

    def _check_rules(self) -> None:
        if errors := list(broken_rules(self)):
            raise together(errors)

    def _ineffective_settings(self) -> Iterable[tuple[Place, str]]:
        return ineffective_settings(self)
