"""A message that waits for our address and its turn on the bus."""

from typing import NamedTuple

from truckagent.frame import Frame
from truckagent.j1939.checksum import sealed
from truckagent.j1939.identifier import GLOBAL_ADDRESS, make_id


class Outgoing(NamedTuple):
    pgn: int
    data: bytes
    destination: int = GLOBAL_ADDRESS
    priority: int = 6
    counter: int | None = None  # follows seven bytes, with a checksum that needs our address

    def frame(self, now_s: float, source: int) -> Frame:
        can_id = make_id(self.priority, self.pgn, source, self.destination)
        data = self.data if self.counter is None else sealed(can_id, self.data, self.counter)
        return Frame(now_s, can_id, data)


def pgn_bytes(pgn: int) -> bytes:
    return pgn.to_bytes(3, "little")
