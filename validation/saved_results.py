"""Saved results of any kind, read back without running anything."""

from typing import assert_never

from queuecheck.model.errors import RequestError
from queuecheck.validation.experiments.study import Study, study_from
from queuecheck.validation.experiments.sweep import Sweep, sweep_from
from queuecheck.validation.storage.archive import File, read_archive
from queuecheck.validation.storage.records import StudyHeader, SweepHeader, ValidationHeader
from queuecheck.validation.storage.validations import validation_from
from queuecheck.validation.validating import Validation


def load_results(file: File) -> Validation | Sweep | Study:
    """Read the `file` that `.save` or `--save` wrote. The result can be plotted and reported, and nothing is run.

    Example:
        >>> qc.load_results("sweep.json").plot("errors.png", kind="errors")
    """
    archive = read_archive(file)
    try:
        match archive.header:
            case ValidationHeader():
                return validation_from(Validation, archive.header, archive.points)
            case SweepHeader():
                return sweep_from(archive.header, archive.points)
            case StudyHeader():
                return study_from(archive.header, archive.points)
            case _:
                assert_never(archive.header)
    except (LookupError, TypeError, ValueError, StopIteration) as error:
        raise RequestError(f"{file} is damaged ({type(error).__name__}: {error}); run its command again") from None
