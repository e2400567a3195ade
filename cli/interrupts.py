"""Ctrl-C and SIGTERM, as one KeyboardInterrupt that cannot get lost."""

import os
import time

_interrupted_at: float | None = None


def was_interrupted() -> bool:
    return _interrupted_at is not None


def raise_if_interrupted() -> None:
    """Python drops an exception that is raised inside a finaliser, so a long job asks again."""
    if was_interrupted():
        raise KeyboardInterrupt


def interrupt(*_: object) -> None:
    global _interrupted_at
    if _interrupted_at is None:
        _interrupted_at = time.monotonic()
        raise KeyboardInterrupt
    # `timeout` and batch systems signal the process and then its group. A later signal is a person who will not wait,
    # and since every write is atomic, leaving at once is safe.
    if time.monotonic() - _interrupted_at > 0.5:
        os._exit(130)
