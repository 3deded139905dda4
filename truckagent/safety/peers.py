"""Other nodes that command the truck, or that send from our address."""

import math

from truckagent.frame import Frame
from truckagent.j1939.claim import CLAIM_PGN
from truckagent.j1939.commands import Commander
from truckagent.j1939.identifier import pgn_of, source_of
from truckagent.j1939.node import Node
from truckagent.safety.states import Fault, Reason

RIVAL_QUIET_S = 0.5  # ten periods of a TSC1 to a retarder
ADDRESS_QUIET_S = 5.0  # the period of the slowest usual broadcasts


class Peers:
    def __init__(self, address: int, node: Node, commander: Commander) -> None:
        self._address, self._node, self._commander = address, node, commander
        self._rival_s = self._shared_s = -math.inf
        self._rival = Fault(Reason.RIVAL)

    def hear(self, frame: Frame) -> None:
        pgn, source = pgn_of(frame.can_id), source_of(frame.can_id)
        # Not every node claims its address, and its release would cancel our command.
        if source == self._address and pgn != CLAIM_PGN:
            self._shared_s = frame.time_s
        if pgn in self._commander.pgns and self._commander.is_rival(frame):
            self._rival_s, self._rival = frame.time_s, Fault(Reason.RIVAL, f"address {source}")

    def rival(self, since_s: float) -> Fault | None:
        """One that has commanded since then, or just before."""
        return self._rival if self._rival_s > since_s - RIVAL_QUIET_S else None

    @property
    def claim_holds(self) -> bool:
        return self._node.at_preferred_address

    def own_address(self, now_s: float) -> int | None:
        return None if now_s - self._shared_s < ADDRESS_QUIET_S else self._node.address

    def address_fault(self, now_s: float) -> Fault | None:
        if not self.claim_holds:
            return Fault(Reason.ADDRESS_LOST)
        if self.own_address(now_s) is None:
            return Fault(Reason.ADDRESS_LOST, "another node sends from it")
        return None
