"""The errors of a run whose input was well formed."""


class RunError(RuntimeError):
    """The run cannot go on. The message gives the cause, and the setting to change."""
