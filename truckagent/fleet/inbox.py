"""The office's tickets, from the broker's delivery until the office has its answer."""

import contextlib
import hashlib
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from truckagent.errors import TruckagentError
from truckagent.fleet import jsonfile
from truckagent.fleet.broker import Broker
from truckagent.fleet.connection import MAX_UNACKNOWLEDGED
from truckagent.fleet.messages import TicketMessage, refusal, ticket_request
from truckagent.ledger.records import Json, iso_time
from truckagent.service.client import DaemonBusy, DaemonUnreachable, ask

log = logging.getLogger(__name__)

_MAX_WAITING = 1000  # weeks of one truck's tickets; a flood must not fill the disk
_MAX_HELD = 5 * MAX_UNACKNOWLEDGED  # a few connections' worth


class _KeptTicket(BaseModel):
    delivery: TicketMessage
    result: Json | None = None


class _Content(BaseModel):
    format_version: Literal[1] = 1
    entries: list[_KeptTicket] = []
    recent: list[str] = []  # deliveries that the broker would repeat if it missed our PUBACK
    session_began: str | None = None


class Inbox:
    """A ticket is acknowledged once it is on disk: here, or else in the daemon's state.

    So it outlasts a session that expires while the daemon is away, and keeps its time of arrival.
    """

    def __init__(self, state_dir: Path, socket: Path) -> None:
        self.sessions_lost = 0
        self._path, self._socket = state_dir / "uplink" / "tickets.json", socket
        self._content = jsonfile.read(self._path, _Content)
        self._unacknowledged: list[Callable[[], None]] = []
        # Delivered while there was no room. The broker repeats them only on a new connection.
        self._held: list[tuple[int, TicketMessage, Callable[[], None]]] = []

    @property
    def waiting(self) -> int:
        return sum(entry.result is None for entry in self._content.entries)

    @property
    def session_began(self) -> str | None:
        return self._content.session_began

    def note_session(self, present: bool) -> None:
        content = self._content
        if present and content.session_began:
            return
        if content.session_began:
            self.sessions_lost += 1
            log.warning(
                "the broker has not kept our session, so tickets sent while we were away are "
                "lost; the office should send them again"
            )
        content.session_began, content.recent = iso_time(time.time()) or "unknown", []
        self._save()

    def receive(
        self, packet_id: int, delivery: TicketMessage, acknowledge: Callable[[], None]
    ) -> None:
        content = self._content
        mark = hashlib.sha256(f"{packet_id} {delivery.text}".encode()).hexdigest()[:16]
        if not (delivery.waited and mark in content.recent):
            if len(content.entries) >= _MAX_WAITING:
                log.warning("a ticket is left with the broker: %d wait here", _MAX_WAITING)
                if len(self._held) < _MAX_HELD:
                    self._held.append((packet_id, delivery, acknowledge))
                return
            if not self._is_waiting(delivery):
                content.entries.append(_KeptTicket(delivery=delivery))
            content.recent = [*content.recent, mark][-MAX_UNACKNOWLEDGED:]
        self._unacknowledged.append(acknowledge)
        self._save()

    def _is_waiting(self, delivery: TicketMessage) -> bool:
        """An office repeats what has had no answer, and that must not delay the answers."""
        for entry in reversed(self._content.entries):
            if entry.result is not None or "withdraw" in entry.delivery.text:
                break
            if entry.delivery.text == delivery.text:
                with contextlib.suppress(ValueError):
                    now_s = delivery.received_s
                    return ticket_request(entry.delivery, now_s) == ticket_request(delivery, now_s)
        return False

    async def enter(self) -> bool:
        """Gives the daemon the oldest ticket that waits. Tells whether that is now settled."""
        entry = next((one for one in self._content.entries if one.result is None), None)
        if entry is None:
            return False
        try:
            request = ticket_request(entry.delivery, time.time())
            result = await ask(self._socket, "ticket", **request)
        except (DaemonUnreachable, DaemonBusy):
            return False
        except (ValueError, TruckagentError) as error:
            log.warning("a ticket was refused: %s", error)
            result = refusal(entry.delivery, str(error))
        if not result.get("saved", True):
            return False  # to ask again enters nothing twice
        entry.result = result
        self._save()
        return True

    async def answer(self, broker: Broker) -> None:
        """Raises Lost."""
        entries = self._content.entries
        while entries and entries[0].result is not None:
            await broker.announce("ticket_result", entries[0].result, retain=False)
            del entries[0]
            self._save()
            while self._held and len(entries) < _MAX_WAITING:
                self.receive(*self._held.pop(0))

    def _save(self) -> None:
        if jsonfile.write(self._path, self._content) or not self.waiting:
            while self._unacknowledged:
                self._unacknowledged.pop(0)()
