"""The states that segments keep for other sequences to go on from. Any of them may vanish."""

from ... import Artifact, Parts
from ..plan import KEY_LENGTH
from ..recorder import RECORD_KINDS
from ..records import record_bytes_of
from .store import Span

SMALL_BYTES = 2**20  # a state that takes no longer to write than any file does
WORK_FOR_A_BYTE = 8  # steps x values that a larger one must save: they take about four times as long as its writing


class KeptStates:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._names = {name[KEY_LENGTH + 1 :]: name for name in parts.names()}  # without the key of the segment
        self._keys = {label[:KEY_LENGTH] for label in self._names}
        self._earlier = set(self._names)

    def furthest(self, span: Span) -> int:
        """The last position on its timeline that seems to be kept, or 0."""
        keys = span.timeline.keys
        positions = (position for position in span.timeline.resting_places[::-1] if keys[position] in self._keys)
        return next((position for position in positions if _label(span, position) in self._names), 0)

    def load(self, span: Span, position: int) -> Artifact | None:
        label = _label(span, position)
        state = self._parts.load(self._names[label])
        if state is None:
            del self._names[label]
        elif label in self._earlier:
            span.store.has_reused = True
        return state

    def offer(self, span: Span, state: Artifact, steps: int) -> bool:
        """Keeps it if that is much quicker than the `steps` that it would save."""
        position, timeline = state["position"], span.timeline
        size = state["amplitudes"].nbytes + record_bytes_of(state, tuple(RECORD_KINDS))
        work = steps * timeline.course.values * timeline.course.step_cost * (span.stop - span.start)
        if size > max(SMALL_BYTES, work / WORK_FOR_A_BYTE):
            return False
        label = _label(span, position)
        self._names[label] = name = f"{timeline.kept[position]}-{label}"
        self._keys.add(timeline.keys[position])
        self._parts.save(name, state)
        return True


def _label(span: Span, position: int) -> str:
    return f"{span.timeline.keys[position]}-{span.start}-{span.stop}"
