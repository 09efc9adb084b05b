"""One fitted description of the data, and how it is written in a model file."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

DIGITS = 5


class Candidate(NamedTuple):
    name: str
    value: Mapping[str, Any]
    """What a model takes under the key, in a file or from Python."""
    parameters: int
    log_likelihood: float
    observations: int
    mean: float
    scv: float = math.nan
    distance: float = math.nan

    @property
    def bic(self) -> float:
        """Schwarz's criterion. Unlike Akaike's, it comes to prefer the simpler of two families that both fit."""
        return self.parameters * math.log(max(self.observations, 3)) - 2 * self.log_likelihood


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    """The best first. Of two that are the same but for rounding, the earlier."""
    return sorted(candidates, key=lambda candidate: round(candidate.bic, 2))


def rounded(value: Any, digits: int = DIGITS) -> Any:
    if isinstance(value, Mapping):
        return {key: rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def shares(weights: Iterable[float]) -> list[float]:
    """Rounded, but with a sum of 1."""
    found = [rounded(float(weight)) for weight in weights]
    largest = found.index(max(found))
    found[largest] = round(1 - math.fsum(found[:largest] + found[largest + 1 :]), 12)
    return found


def inline(value: object) -> str:
    """As TOML on one line, which TOML libraries do not write."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {inline(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
