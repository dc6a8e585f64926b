"""The error for a sound study that cannot be run here and now."""

from epipipe.spec.errors import StudyError

RESUME = "Finished batches are kept: run the same command again to carry on."


class RunError(StudyError):
    """A full disk, a held lock, a missing worker or a damaged store. The message gives the cause and the remedy."""
