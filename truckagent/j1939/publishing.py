"""What we tell the rest of the truck: the mass as CVW, our estimate and advice frames, DM1."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

from truckagent.config import Publish
from truckagent.j1939.outgoing import Outgoing
from truckagent.j1939.sessions import Broadcaster

CVW_PGN = 0xFE70
DM1_PGN = 0xFECA

_KG_PER_BIT = 10
_MAX_RAW_MASS = 0xFAFF
_NOT_AVAILABLE = b"\xff\xff"
_STATUS_CODES = {"none": 0, "rough": 1, "valid": 2, "last_known": 3}
_MAX_AGE_S, _AGE_NOT_AVAILABLE = 16_000, 0x3FFF
_DM1_PERIOD_S = 1.0
_DM1_MIN_GAP_S = 0.1  # a flickering fault must not flood the bus
_MAX_OCCURRENCES = 126
# Nothing that goes wrong here makes the truck unfit to drive, so no lamp is lit.
_LAMPS_OFF = b"\x00\xff"
_TICK_SLACK_S = 0.005
_ADVICE_PERIOD_S = 0.05
_WITHDRAWALS = 3  # so that a lost frame leaves no advice standing
_OFFSET_PER_BIT, _OFFSET_ZERO = 0.001, 32_000
_EXPIRY_S_PER_BIT, _MAX_RAW_EXPIRY = 0.01, 250


class Advice(NamedTuple):
    """What the truck's own controller may add to its reference."""

    speed_offset_mps: float
    accel_offset_mps2: float
    expires_in_s: float


class TroubleCode(Enum):
    """The value is the SPN's distance from `publish.first_spn`, and the FMI."""

    UNCALIBRATED = (0, 13)
    SIGNAL_MISSING = (1, 9)
    RUN_FAULT = (2, 31)


def _mass_bytes(mass_kg: float | None, rounding: Callable[[float], int] = round) -> bytes:
    if mass_kg is None or not 0 <= mass_kg <= _MAX_RAW_MASS * _KG_PER_BIT:
        return _NOT_AVAILABLE
    return rounding(mass_kg / _KG_PER_BIT).to_bytes(2, "little")


def encode_cvw(mass_kg: float | None) -> bytes:
    return _NOT_AVAILABLE + _mass_bytes(mass_kg) + 2 * _NOT_AVAILABLE


def encode_estimate(
    mass_kg: float | None, interval_kg: Sequence[float] | None, status: str, age_s: float | None
) -> bytes:
    if status == "none" or mass_kg is None or interval_kg is None:
        masses, status, age_s = 3 * _NOT_AVAILABLE, "none", None
    else:  # rounded outward: the frame never claims more than the estimate does
        low_kg, high_kg = interval_kg
        masses = _mass_bytes(mass_kg) + _mass_bytes(max(low_kg, 0.0), math.floor)
        masses += _mass_bytes(high_kg, math.ceil)
    known = age_s is not None and age_s >= 0
    age = int(min(age_s or 0, _MAX_AGE_S)) if known else _AGE_NOT_AVAILABLE
    return masses + (_STATUS_CODES[status] | age << 2).to_bytes(2, "little")


def encode_dm1(codes: Sequence[tuple[int, int, int]]) -> bytes:
    """`codes` holds SPN, FMI and occurrence count."""
    return _LAMPS_OFF + b"".join(
        bytes([spn & 0xFF, spn >> 8 & 0xFF, spn >> 16 << 5 | fmi, min(count, _MAX_OCCURRENCES)])
        for spn, fmi, count in codes or [(0, 0, 0)]
    )


def encode_advice(advice: Advice | None) -> bytes:
    """All but the counter and checksum. No advice has offsets of zero, for a careless reader."""
    *offsets, expires_in_s = advice or (0.0, 0.0, 0.0)
    steps = (min(max(round(one / _OFFSET_PER_BIT), -_OFFSET_ZERO), _OFFSET_ZERO) for one in offsets)
    words = b"".join((_OFFSET_ZERO + step).to_bytes(2, "little") for step in steps)
    expiry = min(math.floor(expires_in_s / _EXPIRY_S_PER_BIT + 1e-6), _MAX_RAW_EXPIRY)
    return words + bytes([expiry, 0xFC | (advice is not None), 0xFF])


class _AdviceSender:
    def __init__(self, pgn: int) -> None:
        self._pgn = pgn
        self._advice: Advice | None = None
        self._given_s = self._sent_s = -math.inf
        self._count = self._withdrawals_owed = 0

    def take(self, advice: Advice | None, now_s: float) -> None:
        self._advice = advice if advice and all(map(math.isfinite, advice)) else None
        self._given_s = now_s

    def tick(self, now_s: float) -> list[Outgoing]:
        advice = self._advice
        # Advice that is not renewed runs out here too.
        if advice and (left_s := advice.expires_in_s - (now_s - self._given_s)) > _TICK_SLACK_S:
            standing = self._withdrawals_owed == _WITHDRAWALS
            if standing and now_s - self._sent_s < _ADVICE_PERIOD_S - _TICK_SLACK_S:
                return []
            advice, self._withdrawals_owed = advice._replace(expires_in_s=left_s), _WITHDRAWALS
        elif self._withdrawals_owed:
            advice, self._withdrawals_owed = None, self._withdrawals_owed - 1
        else:
            return []
        counter, self._count, self._sent_s = self._count % 8, self._count + 1, now_s
        return [Outgoing(self._pgn, encode_advice(advice), counter=counter)]


class Publisher:
    def __init__(self, keys: Publish) -> None:
        self._keys = keys
        offered = {CVW_PGN: keys.cvw, keys.pgn: True, DM1_PGN: keys.dm1}
        self.pgns = frozenset(pgn for pgn, on in offered.items() if on and keys.enabled)
        self._faults: frozenset[TroubleCode] = frozenset()
        self._occurrences: Counter[TroubleCode] = Counter()
        self._advice = _AdviceSender(keys.advice_pgn)
        self.restart()
        self.update(None, None, "none", None, frozenset())

    def restart(self) -> None:
        self._broadcaster = Broadcaster()
        self._sent_s = dict.fromkeys(sorted(self.pgns), -math.inf)
        self._asked: set[int] = set()

    def update(
        self,
        mass_kg: float | None,
        interval_kg: Sequence[float] | None,
        status: str,
        age_s: float | None,
        faults: frozenset[TroubleCode],
    ) -> None:
        # CVW has no field for an interval, so it carries only a valid mass.
        self._payloads = {
            CVW_PGN: encode_cvw(mass_kg if status == "valid" else None),
            self._keys.pgn: encode_estimate(mass_kg, interval_kg, status, age_s),
        }
        if faults != self._faults:
            self._occurrences.update(faults - self._faults)
            self._faults = faults
            self.ask(DM1_PGN)

    def advise(self, advice: Advice | None, now_s: float) -> None:
        if self._keys.enabled:
            self._advice.take(advice, now_s)

    def ask(self, pgn: int) -> None:
        """Send it ahead of its period, if it is one of ours."""
        self._asked.add(pgn)

    def tick(self, now_s: float) -> list[Outgoing]:
        messages = self._advice.tick(now_s)  # first, since it is the shortest-lived
        for pgn, sent_s in self._sent_s.items():
            period_s = _DM1_PERIOD_S if pgn == DM1_PGN else self._keys.period_s
            if pgn in self._asked:
                period_s = _DM1_MIN_GAP_S if pgn == DM1_PGN else 0.0
            if now_s - sent_s < period_s - _TICK_SLACK_S:
                continue
            if pgn != DM1_PGN:
                messages.append(Outgoing(pgn, self._payloads[pgn]))
            elif self._broadcaster.busy:
                continue
            else:
                self._broadcaster.send(pgn, encode_dm1(self._codes()))
            self._sent_s[pgn] = now_s
            self._asked.discard(pgn)
        return messages + self._broadcaster.tick(now_s)

    def _codes(self) -> list[tuple[int, int, int]]:
        return sorted(
            (self._keys.first_spn + fault.value[0], fault.value[1], self._occurrences[fault])
            for fault in self._faults
        )
