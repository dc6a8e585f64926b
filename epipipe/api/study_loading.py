"""How every function of the interface takes its study, and gives its warnings."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from epipipe.spec import load
from epipipe.spec.errors import StudyError
from epipipe.spec.study import Study
from epipipe.stages.study_inputs import study_file
from epipipe.stages.terminal import user_path

StudySource = str | os.PathLike[str] | Mapping[str, Any] | Study


def load_study(study: StudySource) -> Study:
    """Read a study and check it, without solving anything.

    Every function that takes a study takes the result too. Its files are then read once, and its `fit` is found once.

    Args:
        study: The path of a study file, of a results folder or of its `inputs/`; or a study's content as a dict, whose
            paths start from the working folder. In a dict, a pandas DataFrame may stand for a data file.

    Returns:
        The study, which cannot be changed.

    Raises:
        StudyError: The study is not valid. The message gives the place, the cause and the remedy.

    Example:
        >>> study = epipipe.load_study({"model": "sir", "time": {"end": 100}, "sweep": {"beta": [0.3, 0.4]}})
        >>> study.model.compartments
        ('S', 'I', 'R')
    """
    if isinstance(study, Study):
        return study
    if isinstance(study, Mapping):
        return load.load_study(study)
    if isinstance(study, str | os.PathLike):
        return load.load_study(study_file(user_path(study)))
    raise StudyError(f"a study is the path of a YAML file, or a dict, not {type(study).__name__}.")


def warn(messages: Iterable[str]) -> None:
    """Give each as a UserWarning, at the line of the caller's own code."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("epipipe."):
        level, frame = level + 1, frame.f_back
    for message in dict.fromkeys(messages):
        warnings.warn(message, stacklevel=level)
