"""Percentages to command frames. What may be commanded, and when, is decided above this."""

import math
from collections import Counter
from collections.abc import Sequence

from truckagent.config import Config
from truckagent.frame import Frame
from truckagent.j1939.checksum import sealed
from truckagent.j1939.identifier import GLOBAL_ADDRESS, destination_of, make_id, pgn_of
from truckagent.j1939.pedal import COMMAND_PRIORITY, make_pedal_frame

TSC1_PGN = 0
XBR_PGN = 0x0400

_RELEASE, _TORQUE_CONTROL = 0, 2
_XBR_ACTIVE_MODES = (1, 2)
_USUAL_RETARDERS = (15, 16, 41)
_TORQUE_OFFSET_PCT = 125
_NO_PURPOSE = 0x1F  # SPN 3350 is defined for engines alone
# Every fifth tick, even when that tick comes a little early.
_RETARDER_DUE_S = 0.045


class Commander:
    """Mode "off": it recognises other nodes' commands and has none of its own."""

    def __init__(
        self, config: Config, retarder_addresses: Sequence[int], engine_address: int
    ) -> None:
        self._pedal_frame = make_pedal_frame(config)
        self._driveline = {engine_address, *retarder_addresses, *_USUAL_RETARDERS, GLOBAL_ADDRESS}
        self.pgns = frozenset({TSC1_PGN, XBR_PGN, self._pedal_frame.pgn})

    def control(
        self, now_s: float, source: int, drive_pct: float, brake_pcts: Sequence[float]
    ) -> list[Frame]:
        """Call it every 10 ms. Raises ValueError for a percentage that is not finite."""
        return []

    def release(self, now_s: float, source: int) -> list[Frame]:
        """One release frame to everything that `control` may command."""
        return []

    def is_rival(self, frame: Frame) -> bool:
        """Whether a received frame is another node's active command."""
        pgn, data = pgn_of(frame.can_id), frame.data
        if pgn == TSC1_PGN:
            to_driveline = destination_of(frame.can_id) in self._driveline
            return to_driveline and len(data) > 0 and data[0] & 3 != _RELEASE
        if pgn == XBR_PGN:
            return len(data) > 2 and (data[2] >> 4) & 3 in _XBR_ACTIVE_MODES
        return pgn == self._pedal_frame.pgn and self._pedal_frame.takes_control(data)


class _PedalCommander(Commander):
    """`drive_pct` is the pedal and `brake_pcts` holds the lever."""

    _count = 0

    def control(
        self, now_s: float, source: int, drive_pct: float, brake_pcts: Sequence[float]
    ) -> list[Frame]:
        lever_pct = max(map(_bounded, brake_pcts), default=0.0)
        return self._frames(now_s, source, _bounded(drive_pct), lever_pct, enabled=True)

    def release(self, now_s: float, source: int) -> list[Frame]:
        return self._frames(now_s, source, 0.0, 0.0, enabled=False)

    def _frames(
        self, now_s: float, source: int, pedal_pct: float, lever_pct: float, *, enabled: bool
    ) -> list[Frame]:
        can_id, data = self._pedal_frame.encode(source, pedal_pct, lever_pct, enabled, self._count)
        self._count += 1
        return [Frame(now_s, can_id, data)]


class _Tsc1Commander(Commander):
    """Percentages of reference torque: the engine's indicated, each retarder's as positive."""

    def __init__(
        self, config: Config, retarder_addresses: Sequence[int], engine_address: int
    ) -> None:
        super().__init__(config, retarder_addresses, engine_address)
        self._keys = config.actuation.tsc1
        self._engine = engine_address
        self._retarders = tuple(retarder_addresses)
        self._counts: Counter[int] = Counter()
        self._last_to_retarder: dict[int, tuple[float, int]] = {}  # when, and what percentage

    def control(
        self, now_s: float, source: int, drive_pct: float, brake_pcts: Sequence[float]
    ) -> list[Frame]:
        drive_pct = _bounded(drive_pct)
        demands = [round(_bounded(pct)) for pct in brake_pcts]
        releases, brakes = [], []
        for retarder, pct in zip(self._retarders, demands, strict=True):
            sent_s, sent_pct = self._last_to_retarder.get(retarder, (-math.inf, 0))
            if now_s - sent_s < _RETARDER_DUE_S and not pct == 0 < sent_pct:
                continue
            self._last_to_retarder[retarder] = now_s, pct
            if pct:
                brakes.append(self._frame(now_s, source, retarder, -pct))
            else:
                releases.append(self._frame(now_s, source, retarder, None))
        if self._keys.fraction:
            engine = self._frame(now_s, source, self._engine, *divmod(round(drive_pct * 8), 8))
        else:
            engine = self._frame(now_s, source, self._engine, round(drive_pct))
        # In this order the engine and a retarder never pull against each other on the wire.
        return [*releases, engine, *brakes]

    def release(self, now_s: float, source: int) -> list[Frame]:
        self._last_to_retarder.clear()
        return [self._frame(now_s, source, to, None) for to in (self._engine, *self._retarders)]

    def _frame(
        self, now_s: float, source: int, to: int, torque_pct: int | None, eighths: int = 0xF
    ) -> Frame:
        mode = _RELEASE if torque_pct is None else _TORQUE_CONTROL
        purpose = self._keys.purpose if to == self._engine else _NO_PURPOSE
        body = bytes(
            [
                0xCC | self._keys.override_priority << 4 | mode,
                0xFF,
                0xFF,
                0xFF if torque_pct is None else torque_pct + _TORQUE_OFFSET_PCT,
                purpose << 3 | 7,  # 7: at the standard rate
                0xF0 | eighths,
                0xFF,
            ]
        )
        can_id = make_id(COMMAND_PRIORITY, TSC1_PGN, source, to)
        data = sealed(can_id, body, self._counts[to] % 8) if self._keys.checksum else body + b"\xff"
        self._counts[to] += 1
        return Frame(now_s, can_id, data)


def retarder_request_pct(tsc1: bytes) -> float:
    """The braking torque that a TSC1 to a retarder asks for, as a positive number."""
    if len(tsc1) < 4 or tsc1[0] & 3 != _TORQUE_CONTROL:
        return 0.0
    return max(_TORQUE_OFFSET_PCT - tsc1[3], 0.0)


def _bounded(pct: float) -> float:
    if not math.isfinite(pct):
        raise ValueError(f"expected a finite percentage, got {pct}")
    return min(max(float(pct), 0.0), 100.0)


def make_commander(
    config: Config, retarder_addresses: Sequence[int], engine_address: int = 0
) -> Commander:
    """The commander for `actuation.mode`. Raises InputError for a user's DBC that will not do."""
    kinds = {"off": Commander, "pedal": _PedalCommander, "tsc1": _Tsc1Commander}
    return kinds[config.actuation.mode](config, retarder_addresses, engine_address)
