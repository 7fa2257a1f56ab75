"""The exceptions of our own that users can meet."""


class UndefinedResultError(ValueError):
    """A quantity that this sample cannot give; tables leave it out and show the reason."""


class FailureNotFoundError(RuntimeError):
    """A sampler found no failure, or too few to weigh, within its budget."""
