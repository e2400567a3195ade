"""Trials of the step, each on a thread of its turn, that wait for each other so as to share a GPU's launches."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from ....backends.protocol import AdvanceTogether, Move


class Lockstep:
    """Threads join only once they run, so none waits for one that has yet to start."""

    def __init__(self, advance_together: AdvanceTogether) -> None:
        self._advance_together, self._members = advance_together, 0
        self._waiting: list[tuple[Move, Future[None]]] = []
        self._changed = threading.Condition()

    @contextmanager
    def joined(self) -> Iterator["Lockstep"]:
        with self._changed:
            self._members += 1
        try:
            yield self
        finally:
            with self._changed:
                self._members -= 1
                self._changed.notify_all()

    def advance(self, move: Move) -> None:
        """The thread that finds every member waiting makes all their moves."""
        turn: Future[None] = Future()
        party: list[tuple[Move, Future[None]]] = []
        with self._changed:
            self._waiting.append((move, turn))
            self._changed.wait_for(lambda: turn.running() or turn.done() or len(self._waiting) == self._members)
            if not (turn.running() or turn.done()):
                party, self._waiting = self._waiting, []
                for _, outcome in party:
                    outcome.set_running_or_notify_cancel()
                self._changed.notify_all()
        if party:
            try:
                self._advance_together([move for move, _ in party])
            except BaseException as error:
                for _, outcome in party:
                    outcome.set_exception(error)
            else:
                for _, outcome in party:
                    outcome.set_result(None)
        turn.result()
