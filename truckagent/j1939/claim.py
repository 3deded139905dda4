"""Claiming an address and defending it (J1939-81)."""

import random

from truckagent.config import J1939
from truckagent.frame import Frame
from truckagent.j1939.identifier import NULL_ADDRESS, source_of
from truckagent.j1939.outgoing import Outgoing

CLAIM_PGN = 0xEE00

_SETTLE_S = 0.25
_MAX_CANNOT_CLAIM_DELAY_S = 0.153
_SELF_CONFIGURABLE = range(128, 248)
_ON_HIGHWAY = 1


def make_name(keys: J1939) -> int:
    return (
        keys.serial_number
        | keys.manufacturer_code << 21
        | keys.function << 40
        | _ON_HIGHWAY << 60
        | keys.may_move << 63
    )


class AddressClaim:
    def __init__(self, keys: J1939) -> None:
        self._keys = keys
        self._name = make_name(keys)
        # Seeded by the NAME, so that two losers do not answer at the same instant.
        self._delays = random.Random(self._name)
        self.restart()

    def restart(self) -> None:
        self.address: int | None = None  # only once the claim has stood unopposed
        self.wanted = self._keys.address  # NULL_ADDRESS once none is left
        self._taken: set[int] = set()
        self._claimed_s: float | None = None
        self._due_s: float | None = float("-inf")

    def on_claim(self, frame: Frame) -> None:
        source, name = source_of(frame.can_id), int.from_bytes(frame.data, "little")
        if len(frame.data) != 8 or source >= NULL_ADDRESS or name == self._name:
            return
        if source == self.wanted and self._name < name:
            self.announce(frame.time_s)
            return
        self._taken.add(source)
        if source == self.wanted:
            free = (a for a in _SELF_CONFIGURABLE if self._keys.may_move and a not in self._taken)
            self.wanted = next(free, NULL_ADDRESS)
            self.address = self._claimed_s = self._due_s = None
            self.announce(frame.time_s)

    def announce(self, now_s: float) -> None:
        """Have the claim, or "cannot claim", sent again."""
        if self.wanted != NULL_ADDRESS:
            self._due_s = float("-inf")
        elif self._due_s is None:
            self._due_s = now_s + self._delays.uniform(0, _MAX_CANNOT_CLAIM_DELAY_S)

    def tick(self, now_s: float) -> list[Frame]:
        if self._claimed_s is not None and now_s - self._claimed_s >= _SETTLE_S:
            self.address = self.wanted
        if self._due_s is None or now_s < self._due_s:
            return []
        self._due_s = None
        if self._claimed_s is None and self.wanted != NULL_ADDRESS:
            self._claimed_s = now_s
        return [Outgoing(CLAIM_PGN, self._name.to_bytes(8, "little")).frame(now_s, self.wanted)]
