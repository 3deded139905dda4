"""What is new in the ledger, on its way to the broker."""

import logging
import time
from pathlib import Path

from truckagent.errors import InputError
from truckagent.fleet import jsonfile
from truckagent.fleet.broker import Broker, Refused
from truckagent.fleet.progress import Progress, progress_path
from truckagent.ledger.records import Json
from truckagent.ledger.store import Ledger

log = logging.getLogger(__name__)

_BATCH = 10  # messages between two writes of the progress, which a restart may repeat
_RETRY_S = (5.0, 300.0)  # at the slowest, a broker that refuses everything costs 3 MB a day


class Outbox:
    """A load that is refused holds up no other, and is offered again until it is taken."""

    def __init__(self, state_dir: Path, vehicle: str) -> None:
        self.waiting: int | None = None  # loads that have not been offered yet
        self._ledger, self._path = Ledger(state_dir), progress_path(state_dir)
        self._progress, self._vehicle = jsonfile.read(self._path, Progress), vehicle
        self._retry_at_s, self._retry_s = 0.0, _RETRY_S[0]
        self._ledger_problem: str | None = None

    @property
    def refused(self) -> dict[str, str]:
        return self._progress.refused

    async def send(self, broker: Broker) -> bool:
        """One batch. Tells whether another may follow at once. Raises Lost."""
        before = self._progress.model_copy(deep=True)
        try:
            more = await self._send_news(broker) or await self._send_refused(broker)
        except InputError as error:
            if str(error) != self._ledger_problem:
                log.warning("%s", error)
            self._ledger_problem, self.waiting = str(error), None
            return False
        finally:
            if self._progress != before:
                jsonfile.write(self._path, self._progress)
        self._ledger_problem = None
        return more

    async def _send_news(self, broker: Broker) -> bool:
        progress = self._progress
        news = self._ledger.news(progress.ledger, progress.revision, _BATCH)
        self.waiting = news.waiting
        if not broker.connected:
            return False
        records = [*((one, True) for one in news.loads), *((one, False) for one in news.tickets)]
        for record, is_load in sorted(records, key=lambda pair: pair[0]["revision"]):
            if is_load:
                await self._offer(broker, record)
            else:
                await broker.announce("ticket_state", self._named(record), retain=False)
            progress.ledger, progress.revision = news.identity, record["revision"]
        return bool(records)

    async def _send_refused(self, broker: Broker) -> bool:
        if not self.refused:
            self._retry_s = _RETRY_S[0]
        if not self.refused or not broker.connected or time.monotonic() < self._retry_at_s:
            return False
        self._retry_s = min(2 * self._retry_s, _RETRY_S[1])
        self._retry_at_s, count = time.monotonic() + self._retry_s, len(self.refused)
        for load_id in list(self.refused)[:_BATCH]:
            if load := self._ledger.load(load_id):
                # To the back first, in case the broker hangs up on this one.
                self.refused[load_id] = self.refused.pop(load_id)
                await self._offer(broker, load, again=True)
            else:
                log.warning("load %s has left the ledger, and never reached the broker", load_id)
                del self.refused[load_id]
        if mended := len(self.refused) < count:
            self._retry_at_s, self._retry_s = 0.0, _RETRY_S[0]
        return mended

    async def _offer(self, broker: Broker, load: Json, again: bool = False) -> None:
        load_id = load["id"]
        try:
            await broker.publish("load", self._named(load), name=load_id, again=again)
        except Refused as error:
            if load_id not in self.refused:
                log.warning("the broker refused load %s: %s; it is kept", load_id, error)
            self.refused[load_id] = str(error)
            self._retry_at_s = max(self._retry_at_s, time.monotonic() + _RETRY_S[0])
        else:
            if self.refused.pop(load_id, None):
                log.info("the broker has now taken load %s", load_id)

    def _named(self, record: Json) -> Json:
        """A message that is saved without its topic must still tell whose it is."""
        return record | {"vehicle": record.get("vehicle") or self._vehicle}
