"""The two failures that the command reports in one plain message."""


class InputError(Exception):
    """Bad input or configuration (exit status 2). Name the file, place, cause and remedy."""


class CheckFailed(Exception):
    """The input was understood and did not pass a check (exit status 1)."""
