"""The errors that a user can mend, and the one kind of warning."""


class QueuecheckError(Exception):
    """A model or request that cannot be served. The message gives the place, the value, the rule and the remedy."""


class ModelError(QueuecheckError, ValueError):
    """The description of a model or chain breaks a rule."""


class RequestError(QueuecheckError, ValueError):
    """An argument or option is wrong, whatever the model."""


class UnstableError(QueuecheckError):
    """A queue grows without bound, so there is no steady state."""


class UnsupportedError(QueuecheckError):
    """The method, solver or engine does not apply to this model, or the model is past its limits."""


class AccuracyError(QueuecheckError):
    """An iteration did not converge, or its answer failed its own check."""


class SimulationError(QueuecheckError):
    """A run could not go on: a deadlock, or a clock that no longer advances."""


class QueuecheckWarning(UserWarning):
    """A setting that can have no effect, or a result to be read with care."""
