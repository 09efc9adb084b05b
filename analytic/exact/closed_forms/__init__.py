"""Models whose steady state is known by formula."""

from collections.abc import Callable

from queuecheck.analytic.exact.closed_forms import (
    abandonment,
    batches,
    finite_buffer,
    loss,
    priorities,
    renewal,
    single_server,
)
from queuecheck.analytic.exact.closed_forms.networks import closed, infinite_server, product_form
from queuecheck.analytic.exact.steady_state import SteadyState
from queuecheck.model.features import Support
from queuecheck.model.network import Network

CLOSED_FORMS: dict[str, tuple[Support, Callable[[Network], SteadyState | None]]] = {
    "Open product form": (product_form.SUPPORT, product_form.product_form),
    "Closed or mixed product form": (closed.SUPPORT, closed.closed_network),
    "Unlimited servers": (infinite_server.SUPPORT, infinite_server.infinite_servers),
    "Loss system": (loss.SUPPORT, loss.loss_system),
    "M/G/1": (single_server.SUPPORT, single_server.single_server),
    "M/G/1/K": (finite_buffer.SUPPORT, finite_buffer.finite_buffer),
    "M/M/c, priorities": (priorities.SUPPORT, priorities.priority_queue),
    "M/M/c, batches": (batches.SUPPORT, batches.batch_queue),
    "M/M/c+G": (abandonment.SUPPORT, abandonment.impatient_queue),
    "G/M/c": (renewal.SUPPORT, renewal.renewal_queue),
}
"""Each function is handed only networks within its support, and gives None if the features combine beyond it."""


def closed_form(network: Network) -> SteadyState | None:
    """The first that fits."""
    return next(
        filter(None, (solve(network) for support, solve in CLOSED_FORMS.values() if support.covers(network))), None
    )
