"""Solving x = step(x) for a vector of rates or shares."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from queuecheck.analytic.approximations.decomposition.node_answers import Convergence
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import AccuracyError, UnstableError, UnsupportedError
from queuecheck.model.spec.spelling import shown

MOST_SWEEPS = 500
# Close to saturation the nodes' own rounding exceeds the tolerance. A change this small that stops falling is that.
_ROUNDING_FLOOR = 1e-8
_PATIENCE = 6
_MEMORY = 10


def fixed_point(
    step: Callable[[Floats], Floats],
    start: Floats,
    nodes: Sequence[str],
    weights: Floats | float = 1.0,
    tolerance: float = 1e-11,
) -> Convergence:
    """Iterate until `step` changes nothing; its last call is at the answer.

    The entries are never negative, and are scaled so that a change counts relative to 1 + x. Anderson's method
    extrapolates from the last few steps, as mere substitution crawls where most jobs go round a loop many times.
    """
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    point, best, stalled, change = start, np.inf, 0, np.inf
    for sweep in range(1, MOST_SWEEPS + 1):
        try:
            image = step(point)
        except (UnstableError, UnsupportedError, AccuracyError):
            if len(history) < 2:
                raise
            point = history[-1][1]  # the extrapolation went too far, so step without it
            history.clear()
            continue
        scale = weights / (1 + image)
        change = float(np.max(np.abs(image - point) * scale, initial=0))
        if not np.isfinite(change):
            break
        best, stalled = (change, 0) if change < 0.9 * best else (best, stalled + 1)
        if change <= tolerance or (stalled >= _PATIENCE and change <= _ROUNDING_FLOOR):
            return Convergence(sweep, change)
        history.append((point, image))
        point = _extrapolated(history, scale)
    raise AccuracyError(
        f"the flows among the nodes {shown(list(nodes))} did not converge: after {sweep} sweeps they still change by "
        f"{change:.1e}; use another method, or simulate the model"
    )


def _extrapolated(history: Sequence[tuple[Floats, Floats]], scale: Floats) -> Floats:
    latest = history[-1][1]
    if len(history) < 2:
        return latest
    points, images = (np.array(column) for column in zip(*history, strict=True))
    errors = (images - points) * scale
    mixture = np.linalg.lstsq(np.diff(errors, axis=0).T, errors[-1], rcond=1e-10)[0]
    return np.asarray(np.clip(latest - mixture @ np.diff(images, axis=0), latest / 4, latest * 4))
