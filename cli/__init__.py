"""The `wignerflow` command."""

from .status import main

__all__ = ["main"]
