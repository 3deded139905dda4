"""A run requested by a signal on the bus, such as a switch in the cab."""

from truckagent.config import Trigger
from truckagent.frame import Frame
from truckagent.j1939.identifier import source_of

_MAX_AGE_S = 0.25


class EdgeTrigger:
    """Fires when one frame says idle and the very next, soon after, says active.

    So a switch that is already on at start-up, after a silence, or after "not available"
    requests nothing: nobody has just pressed it. Nor does a latching switch that stays on but for
    one stray frame.
    """

    def __init__(self, keys: Trigger) -> None:
        self._keys = keys
        self.says_forward = False  # the latest edge led to `forward_value`
        self.restart()

    def restart(self) -> None:
        self._idle_s: float | None = None
        self._edge_s: float | None = None
        self._fired = False
        self._actives, self._active_s = 0, 0.0  # how many came in a row, and the last one's time

    def receive(self, frame: Frame) -> None:
        keys = self._keys
        if source_of(frame.can_id) != keys.source:
            return
        value = None
        if 8 * len(frame.data) >= keys.start_bit + keys.length_bits:
            value = int.from_bytes(frame.data, "little") >> keys.start_bit
            value &= (1 << keys.length_bits) - 1
        was_idle = self._idle_s is not None and frame.time_s - self._idle_s <= keys.max_gap_s
        is_active = value is not None and value in (keys.active_value, keys.forward_value)
        if was_idle and is_active:
            self._edge_s, self.says_forward = frame.time_s, value == keys.forward_value
        latched = self._actives > 1 and frame.time_s - self._active_s <= keys.max_gap_s
        self._idle_s = frame.time_s if value == keys.idle_value and not latched else None
        if is_active:
            self._actives, self._active_s = self._actives + 1, frame.time_s
        else:
            self._actives = 0

    @property
    def has_edge(self) -> bool:
        return self._edge_s is not None

    def tick(self, now_s: float) -> None:
        """An edge that waited in a backlog is dropped: whoever pressed has given up by now."""
        if self._edge_s is not None:
            self._fired, self._edge_s = now_s - self._edge_s <= _MAX_AGE_S, None

    def take(self) -> bool:
        """Whether it fired before the last tick. True once for each edge."""
        fired, self._fired = self._fired, False
        return fired
