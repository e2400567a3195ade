"""What a monitor is."""

from typing import Protocol

from ... import Artifact
from ..fields import Fields
from ..operations import Operation


class Monitor(Protocol):
    """It is made from the block's state, and so goes on from its own last report."""

    def see(self, operation: Operation, fields: Fields) -> None:
        """The fields as that operation finds them."""

    def report(self) -> Artifact:
        """Keys of its own in the block's state."""
