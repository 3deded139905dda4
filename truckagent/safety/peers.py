"""Other nodes that command the truck, or that send from our address."""

import math
from collections import deque

from truckagent.frame import Frame
from truckagent.j1939.claim import CLAIM_PGN
from truckagent.j1939.commands import TSC1_PGN, Commander
from truckagent.j1939.identifier import pgn_of, source_of
from truckagent.j1939.node import Node
from truckagent.safety.bystanders import Relay, limits_nothing
from truckagent.safety.states import Fault, Reason

RIVAL_QUIET_S = 0.5  # ten periods of a TSC1 to a retarder
ADDRESS_QUIET_S = 5.0  # the period of the slowest usual broadcasts
ECHO_S = 1.0  # adapters and bridges hand our frames back, some more than once


class Peers:
    def __init__(
        self, address: int, node: Node, commander: Commander, engine: int, max_rpm: float
    ) -> None:
        self._address, self._node, self._commander = address, node, commander
        self._engine, self._max_rpm = engine, max_rpm
        self._rival_s = self._shared_s = -math.inf
        self._rival: Fault
        self._sent: deque[Frame] = deque()
        self.relay: Relay | None = None  # of the latest run

    def sent(self, frames: list[Frame]) -> None:
        self._sent += frames
        while frames and self._sent[0].time_s < frames[0].time_s - ECHO_S:
            self._sent.popleft()

    def hear(self, frame: Frame) -> None:
        pgn, source = pgn_of(frame.can_id), source_of(frame.can_id)
        # Not every node claims its address, and its release would cancel our command.
        if source == self._address and pgn != CLAIM_PGN:
            if self._is_echo(frame):
                return
            self._shared_s = frame.time_s
        if pgn in self._commander.pgns and self._commander.is_rival(frame):
            if pgn == TSC1_PGN and self._is_bystander(frame):
                return
            self._rival_s, self._rival = frame.time_s, Fault(Reason.RIVAL, f"address {source}")

    def _is_echo(self, frame: Frame) -> bool:
        return any(
            (ours.can_id, ours.data) == (frame.can_id, frame.data)
            and frame.time_s - ours.time_s <= ECHO_S
            for ours in reversed(self._sent)
        )

    def _is_bystander(self, tsc1: Frame) -> bool:
        asked = self.relay.asked(tsc1.time_s) if self.relay else None
        if limits_nothing(tsc1, self._engine, self._max_rpm, asked):
            return True
        return self.relay is not None and self.relay.explains(tsc1)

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
