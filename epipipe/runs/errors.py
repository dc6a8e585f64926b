"""The error for a sound study that cannot be run here and now."""

from epipipe.spec.errors import StudyError


class RunError(StudyError):
    """A full disk, a held lock, a missing worker or a damaged store. The message gives the cause and the remedy."""
