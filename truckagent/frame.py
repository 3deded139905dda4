"""The one type that the bus, recordings, the agent and the simulated truck share."""

from typing import NamedTuple

STANDARD_FLAG = 1 << 29  # added to an 11-bit identifier, on its way to a signal map
_FIRST_BROADCAST_FORMAT = 0xF0


class Frame(NamedTuple):
    """A CAN data frame with a 29-bit identifier. Other traffic never becomes one."""

    time_s: float
    can_id: int
    data: bytes


def is_addressed(pgn: int) -> bool:
    """True for PDU1, whose identifier holds a destination."""
    return (pgn >> 8) & 0xFF < _FIRST_BROADCAST_FORMAT
