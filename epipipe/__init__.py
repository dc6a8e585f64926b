"""Scenario sweeps for compartmental epidemic models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from epipipe.spec.errors import StudyError
from epipipe.version import __version__

if TYPE_CHECKING:
    from epipipe.api import sweep

__all__ = ["StudyError", "__version__", "sweep"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `import epipipe` and the command line start at once.
    if name == "sweep":
        from epipipe.api import sweep

        return sweep
    raise AttributeError(f"module 'epipipe' has no attribute '{name}'")
