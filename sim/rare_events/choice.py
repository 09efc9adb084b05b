"""The choice of a run for the steady state, by what the model makes rare."""

from queuecheck.sim.rare_events.loss_run import LossRun
from queuecheck.sim.rare_events.outage_run import OutageRun
from queuecheck.sim.runs.plan import plan_run
from queuecheck.sim.runs.request import RunRequest
from queuecheck.sim.runs.staged.run import StagedRun


def staged_run(request: RunRequest) -> StagedRun:
    """A given length, a trace and a user's processes each ask for the model's own course, and get an ordinary run."""
    plan = plan_run(request.model, request.options, request.trace)
    if not plan.precision or request.trace or request.options.processes:
        return StagedRun(request)
    return OutageRun.of(request, plan) or LossRun.of(request, plan) or StagedRun(request)
