"""The one type that the bus, recordings, the agent and the simulated truck share."""

from typing import NamedTuple


class Frame(NamedTuple):
    """A CAN data frame with a 29-bit identifier. Other traffic never becomes one."""

    time_s: float
    can_id: int
    data: bytes
