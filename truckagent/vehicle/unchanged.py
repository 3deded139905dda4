"""The word that the load is unchanged, as a request and as a frame."""

import json

from truckagent.frame import Frame
from truckagent.j1939.identifier import source_of

DEFAULT_FOR_S = 120.0
LONGEST_FOR_S = 3600.0
FRAME_HOLDS_S = 3.0  # two frames may be lost


def checked_for_s(value: object) -> float:
    """Raises ValueError."""
    if isinstance(value, int | float) and type(value) is not bool and 0 <= value <= LONGEST_FOR_S:
        return float(value)
    raise ValueError(f"expected 0 to {LONGEST_FOR_S:g} s, got {json.dumps(value):.40}")


def says_unchanged(frame: Frame, source: int | None) -> bool:
    return source_of(frame.can_id) == source and bool(frame.data) and frame.data[0] & 0b11 == 1
