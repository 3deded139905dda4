"""The signals of our DBC, looked up by PGN and by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import cantools
import numpy as np
from cantools.database.can import Database, Message
from numpy.typing import NDArray

from truckagent import resources
from truckagent.j1939.identifier import pgn_of
from truckagent.j1939.mapped import VALUE_BYTES


@dataclass(frozen=True)
class Signal:
    name: str
    spn: int
    pgn: int
    message: str
    unit: str
    period_s: float  # 0 if sent on request
    start_bit: int
    bits: int
    scale: float
    offset: float
    max_raw: int  # above it lie "error", "not available" and the reserved codes

    def value(self, raw: int) -> float | None:
        return raw * self.scale + self.offset if raw <= self.max_raw else None

    def values(self, payloads: Sequence[bytes]) -> NDArray[np.float64]:
        """Decode many payloads of one length at once. NaN where `value` gives None."""
        if not payloads:
            return np.empty(0)
        joined, length = b"".join(payloads), len(payloads[0])
        if len(joined) != length * len(payloads):  # mapped senders beside standard ones
            return np.concatenate([self.values([payload]) for payload in payloads])
        if length == VALUE_BYTES:
            return np.frombuffer(joined, "<f4").astype(np.float64)
        first, shift = divmod(self.start_bit, 8)
        # Of each payload, the eight bytes that begin with the signal's first.
        words = np.ndarray(len(payloads), "<i8", joined + bytes(8), first, (length,))
        raw = (words >> shift) & ((1 << self.bits) - 1)
        return np.where(raw <= self.max_raw, raw * self.scale + self.offset, np.nan)


@dataclass(frozen=True)
class Catalog:
    messages: dict[int, Message]  # by PGN, since cantools only knows whole identifiers
    signals: dict[str, Signal]


@cache
def catalog() -> Catalog:
    database = cantools.database.load_file(resources.DBC)
    assert isinstance(database, Database)
    messages = {pgn_of(message.frame_id): message for message in database.messages}
    signals = {
        signal.name: Signal(
            name=signal.name,
            spn=signal.spn or 0,
            pgn=pgn,
            message=message.name,
            unit=signal.unit or "",
            period_s=(message.cycle_time or 0) / 1000,
            start_bit=signal.start,
            bits=signal.length,
            scale=signal.scale,
            offset=signal.offset,
            max_raw=round(((signal.maximum or 0) - signal.offset) / signal.scale),
        )
        for pgn, message in messages.items()
        for signal in message.signals
    }
    return Catalog(messages, signals)
