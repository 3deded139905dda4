"""Our place on the network: everything we send that is not a command."""

from collections import deque
from dataclasses import dataclass

from truckagent.config import Config
from truckagent.frame import Frame
from truckagent.j1939.claim import CLAIM_PGN, AddressClaim
from truckagent.j1939.identifier import (
    GLOBAL_ADDRESS,
    NULL_ADDRESS,
    destination_of,
    pgn_of,
    source_of,
)
from truckagent.j1939.outgoing import Outgoing, pgn_bytes
from truckagent.j1939.publishing import Publisher
from truckagent.j1939.sessions import TransferResponder
from truckagent.j1939.transport import CONTROL_PGN, DATA_PGN, carried_pgn
from truckagent.j1939.trigger import EdgeTrigger

REQUEST_PGN = 0xEA00
ACKNOWLEDGEMENT_PGN = 0xE800

_NACK, _ACCESS_DENIED = 1, 2
_ASK_AGAIN_S = 1.25
_MAX_ASKS = 3
# The transmit queue is kept short, and the commands need their room in it.
_MAX_FRAMES_PER_TICK = 2
_MAX_WAITING = 32


@dataclass
class _Question:
    wanted: bool = True
    asks: int = 0
    asked_s: float = float("-inf")


class Node:
    """A node that is not `active` only listens: `tick` never returns a frame."""

    def __init__(self, config: Config, active: bool) -> None:
        self._active = active
        self._preferred_address = config.j1939.address
        self._trigger_pgn = config.trigger.pgn
        self._claim = AddressClaim(config.j1939)
        self.publisher = Publisher(config.publish)
        self.trigger = EdgeTrigger(config.trigger)
        self._questions: dict[tuple[int, int], _Question] = {}
        self._forget_conversations()
        network = {CLAIM_PGN, REQUEST_PGN, ACKNOWLEDGEMENT_PGN, CONTROL_PGN, DATA_PGN}
        # Only frames with these PGNs need be passed to `receive`.
        self.PGNS = frozenset(pgn for pgn in (*network, self._trigger_pgn) if pgn is not None)

    @property
    def address(self) -> int | None:
        """None until our claim has stood for 250 ms, and from the moment it is lost."""
        return self._claim.address

    @property
    def at_preferred_address(self) -> bool:
        return self.address == self._preferred_address

    def restart(self, now_s: float) -> None:
        """The bus is back, and may be another one by now: claim again."""
        self._claim.restart()
        self.trigger.restart()
        self._questions.clear()
        self._forget_conversations()

    def receive(self, frame: Frame) -> None:
        pgn, destination = pgn_of(frame.can_id), destination_of(frame.can_id)
        if pgn == CLAIM_PGN:
            self._on_claim(frame)
        if destination not in (GLOBAL_ADDRESS, self._claim.wanted):
            return
        if pgn == self._trigger_pgn:
            self.trigger.receive(frame)
        if pgn == REQUEST_PGN and len(frame.data) >= 3:
            self._on_request(frame, to_us=destination == self.address)
        elif pgn == ACKNOWLEDGEMENT_PGN and len(frame.data) == 8:
            self._on_acknowledgement(frame)
        elif destination == self.address and source_of(frame.can_id) < NULL_ADDRESS:
            if pgn == CONTROL_PGN:
                self._waiting += self._receiver.on_control(frame)
            elif pgn == DATA_PGN:
                self._waiting += self._receiver.on_data(frame)

    def tick(self, now_s: float) -> list[Frame]:
        self.trigger.tick(now_s)
        if not self._active:
            return []
        frames = self._claim.tick(now_s)
        if (address := self.address) is None:
            return frames
        self._waiting += self._receiver.tick(now_s)
        if not self._waiting:  # replies have deadlines; these can wait, and stay fresh meanwhile
            self._waiting += self.publisher.tick(now_s) + self._ask(now_s)
        while self._waiting and len(frames) < _MAX_FRAMES_PER_TICK:
            frames.append(self._waiting.popleft().frame(now_s, address))
        return frames

    def want(self, pgn: int, source: int) -> None:
        """Ask `source` for a PGN. Call it until the answer is there; three requests at most go."""
        self._questions.setdefault((pgn, source), _Question()).wanted = True

    def ask_everyone(self, pgn: int) -> None:
        """One request, to all nodes."""
        self._questions[pgn, GLOBAL_ADDRESS] = _Question(asks=_MAX_ASKS - 1)

    def _forget_conversations(self) -> None:
        self._waiting: deque[Outgoing] = deque(maxlen=_MAX_WAITING)
        self._receiver = TransferResponder()
        self.publisher.restart()

    def _on_claim(self, frame: Frame) -> None:
        wanted = self._claim.wanted
        self._claim.on_claim(frame)
        if self._claim.wanted != wanted:
            self._forget_conversations()
        # A node that claims may have just been switched on, and can answer now.
        for (_, source), question in self._questions.items():
            if source == source_of(frame.can_id):
                question.asks = 0

    def _on_request(self, frame: Frame, to_us: bool) -> None:
        pgn = int.from_bytes(frame.data[:3], "little")
        if pgn == CLAIM_PGN:
            self._claim.announce(frame.time_s)
        elif pgn in self.publisher.pgns:
            self.publisher.ask(pgn)
        elif to_us:
            head = bytes([_NACK, 0xFF, 0xFF, 0xFF, source_of(frame.can_id)])
            self._waiting.append(Outgoing(ACKNOWLEDGEMENT_PGN, head + pgn_bytes(pgn)))

    def _on_acknowledgement(self, frame: Frame) -> None:
        question = self._questions.get((carried_pgn(frame.data), source_of(frame.can_id)))
        if question is not None and frame.data[0] in (_NACK, _ACCESS_DENIED):
            question.asks = _MAX_ASKS

    def _ask(self, now_s: float) -> list[Outgoing]:
        for (pgn, source), question in self._questions.items():
            wanted, question.wanted = question.wanted, False
            if wanted and question.asks < _MAX_ASKS and now_s - question.asked_s >= _ASK_AGAIN_S:
                question.asks += 1
                question.asked_s = now_s
                return [Outgoing(REQUEST_PGN, pgn_bytes(pgn), source)]
        return []
