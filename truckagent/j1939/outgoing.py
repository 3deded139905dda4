"""A message that waits for our address and its turn on the bus."""

from typing import NamedTuple

from truckagent.frame import Frame
from truckagent.j1939.identifier import GLOBAL_ADDRESS, make_id


class Outgoing(NamedTuple):
    pgn: int
    data: bytes
    destination: int = GLOBAL_ADDRESS
    priority: int = 6

    def frame(self, now_s: float, source: int) -> Frame:
        return Frame(now_s, make_id(self.priority, self.pgn, source, self.destination), self.data)


def pgn_bytes(pgn: int) -> bytes:
    return pgn.to_bytes(3, "little")
