"""The traffic equations and the overload check."""

from queuecheck.model.flows.equations import Rates as Rates, offered_rates as offered_rates
from queuecheck.model.flows.overload import require_stable as require_stable
