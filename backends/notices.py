"""Lines for the user about this machine. They are logged, and stay out of the results, which do not depend on it."""

import logging

_told: dict[str, object] = {}


def tell_once(topic: str, text: str, level: int = logging.WARNING) -> None:
    """Once for each process, however many stages and threads come upon the same thing."""
    token = object()
    if _told.setdefault(topic, token) is token:
        logging.getLogger("wignerflow").log(level, "%s", text)


def tell_of_no_doubles(device: str) -> None:
    use = "It takes the steps of a run whose numerics.precision is single."
    tell_once("doubles", f"{device} has no double precision, so the processor does the work that needs it. {use}")
