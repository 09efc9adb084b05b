"""What stands above the table of any result, wherever it is shown."""

from collections.abc import Mapping

from queuecheck.model.results.result import Result
from queuecheck.validation.results.experiment import SweepData
from queuecheck.validation.results.parameters import fixed_parameters
from queuecheck.validation.results.study import STUDY_TITLE, StudyData
from queuecheck.validation.results.validation import ValidationData


def title_of(result: Result) -> str:
    return STUDY_TITLE if isinstance(result, StudyData) else result.model.name


def parameters_of(result: Result) -> Mapping[str, float]:
    """Those that hold for every row."""
    return fixed_parameters(result.model, result.vary) if isinstance(result, SweepData) else result.model.parameters


def conclusion_of(result: Result) -> list[str]:
    return str(getattr(result, "conclusion", "")).splitlines()


def evidence_of(result: Result) -> list[str]:
    if isinstance(result, ValidationData):
        return [result.evidence_line(), result.simulation.evidence_line()]
    # A resumed run reads the same as one that never stopped.
    return [", ".join(fact for fact in result.evidence_line().split(", ") if not fact.startswith("reused: "))]
