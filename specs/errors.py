"""The error for input that the user can mend."""


class InputError(ValueError):
    """A spec, flag or argument is wrong. The message says where, and how to mend it."""
