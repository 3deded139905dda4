"""The frame that tells a drive-by-wire gateway the pedal and the lever: ours, or the user's."""

import difflib
import math
from collections.abc import Iterable
from typing import NoReturn, Protocol, cast

from cantools.database.can import Database, Message, Signal
from cantools.database.errors import Error as DatabaseError

from truckagent.config import Config
from truckagent.errors import InputError
from truckagent.files.textfile import read_text
from truckagent.j1939.checksum import CHECKSUMS, sealed
from truckagent.j1939.identifier import make_id, pgn_of

COMMAND_PRIORITY = 3
_PCT_PER_BIT = 0.4
_CHECKSUM_BITS = {"tsc1": 4, "xbr": 4, "sum": 8, "xor": 8}


class PedalFrame(Protocol):
    pgn: int

    def encode(
        self, source: int, pedal_pct: float, lever_pct: float, enabled: bool, count: int
    ) -> tuple[int, bytes]:
        """Identifier and data of the frame that follows `count` earlier ones."""

    def takes_control(self, data: bytes) -> bool: ...

    def lever_pct(self, data: bytes) -> float:
        """Of a frame that takes control."""


class DefaultPedalFrame:
    def __init__(self, pgn: int) -> None:
        self.pgn = pgn

    def encode(
        self, source: int, pedal_pct: float, lever_pct: float, enabled: bool, count: int
    ) -> tuple[int, bytes]:
        can_id = make_id(COMMAND_PRIORITY, self.pgn, source)
        levels = round(pedal_pct / _PCT_PER_BIT), round(lever_pct / _PCT_PER_BIT)
        body = bytes([*levels, 0xFC | enabled, 0xFF, 0xFF, 0xFF, 0xFF])
        return can_id, sealed(can_id, body, count % 8)

    def takes_control(self, data: bytes) -> bool:
        return len(data) > 2 and data[2] & 3 == 1

    def lever_pct(self, data: bytes) -> float:
        return data[1] * _PCT_PER_BIT


class UserPedalFrame:
    """Everything is checked here, at start-up, so that encoding cannot fail during a run."""

    def __init__(self, config: Config) -> None:
        self._keys = config.actuation.pedal
        self._message = self._load_message()
        self.pgn = pgn_of(self._message.frame_id)
        if config.publish.enabled and config.publish.pgn == self.pgn:
            self._refuse("message", f"its PGN, {self.pgn}, is also publish.pgn; change that one")
        self._roles: dict[str, Signal] = {}
        for key in ("pedal", "lever", "enable", "counter", "checksum"):
            if (name := getattr(self._keys, f"{key}_signal")) is not None:
                self._roles[key] = self._signal(f"{key}_signal", name)
        self._constants = {
            name: self._checked_raw("constants", self._signal("constants", name), value)
            for name, value in self._keys.constants.items()
        }
        self._check_every_signal_is_set()
        self._check_levels("pedal", config.safety.max_drive_pct)
        self._check_levels("lever", config.safety.max_brake_pct)
        self._enable_raw = [
            self._checked_raw(key, self._roles["enable"], getattr(self._keys, key))
            for key in ("release_value", "enable_value")
        ]
        self._counter_modulus = self._check_counter_and_checksum()

    def encode(
        self, source: int, pedal_pct: float, lever_pct: float, enabled: bool, count: int
    ) -> tuple[int, bytes]:
        can_id = self._message.frame_id & ~0xFF | source
        counter = count % self._counter_modulus
        raw = {"enable": self._enable_raw[enabled], "counter": counter, "checksum": 0.0}
        for role, pct in (("pedal", pedal_pct), ("lever", lever_pct)):
            if role in self._roles:
                low, high = _raw_range(self._roles[role])
                level = _raw(self._roles[role], pct / 100 * self._keys.full_scale)
                raw[role] = min(max(level, low), high)
        data = self._pack(raw)
        if "checksum" in self._roles:
            raw["checksum"] = CHECKSUMS[self._keys.checksum](can_id, data, counter)
            data = self._pack(raw)
        return can_id, data

    def takes_control(self, data: bytes) -> bool:
        if len(data) < self._message.length:
            return False
        raw = self._message.decode_simple(data, decode_choices=False, scaling=False)
        return bool(raw[self._roles["enable"].name] == self._enable_raw[True])

    def lever_pct(self, data: bytes) -> float:
        if "lever" not in self._roles:
            return 0.0
        level = self._message.decode_simple(data, decode_choices=False)[self._roles["lever"].name]
        return 100 * cast(float, level) / self._keys.full_scale

    def _pack(self, raw: dict[str, float]) -> bytes:
        values = {s.name: raw[role] for role, s in self._roles.items()} | self._constants
        return self._message.encode(values, scaling=False, padding=True, strict=False)

    def _refuse(self, key: str, cause: str) -> NoReturn:
        raise InputError(f"{self._keys.dbc}: actuation.pedal.{key}: {cause}")

    def _load_message(self) -> Message:
        assert self._keys.dbc is not None and self._keys.message is not None
        database = Database(strict=False)  # other messages' flaws are no concern of ours
        text = read_text(self._keys.dbc)
        try:
            database.add_dbc_string(text)
        except Exception as error:  # cantools lets its parser's and Python's own errors out
            self._refuse("dbc", f"not a readable DBC file: {error!s:.200}")
        messages = {message.name: message for message in database.messages}
        if self._keys.message not in messages:
            self._refuse("message", _unknown("message", self._keys.message, messages))
        message = messages[self._keys.message]
        if not message.is_extended_frame:
            self._refuse("message", f"expected a 29-bit identifier, {message.name} has 11 bits")
        if not 1 <= message.length <= 8:
            self._refuse("message", f"expected 1 to 8 bytes, {message.name} has {message.length}")
        if message.is_multiplexed():
            self._refuse("message", f"expected plain signals, {message.name} is multiplexed")
        try:
            message.refresh(strict=True)
        except DatabaseError as error:
            self._refuse("message", str(error))
        return message

    def _signal(self, key: str, name: str) -> Signal:
        signals = {signal.name: signal for signal in self._message.signals}
        if name not in signals:
            self._refuse(key, _unknown(f"signal of {self._message.name}", name, signals))
        if any(signal.name == name for signal in self._roles.values()):
            self._refuse(key, f"{name} already has another role")
        if signals[name].scale == 0:
            self._refuse(key, f"{name} has a scale of 0")
        return signals[name]

    def _check_every_signal_is_set(self) -> None:
        # No filler is safe to guess: all ones may mean full brake to a gateway.
        known = {signal.name for signal in self._roles.values()} | self._constants.keys()
        if unset := [s.name for s in self._message.signals if s.name not in known]:
            self._refuse("constants", f"expected a value for {', '.join(unset)}")

    def _check_levels(self, role: str, most_pct: float) -> None:
        if role not in self._roles:
            return
        signal, full_scale = self._roles[role], self._keys.full_scale
        hint = f"; full_scale is the signal's value at 100 %, now {full_scale:g}"
        for value in (0.0, most_pct / 100 * full_scale):
            self._checked_raw(f"{role}_signal", signal, value, hint)
        if not signal.is_float and abs(signal.scale) > full_scale / 10:
            self._refuse(f"{role}_signal", f"{signal.name} moves in steps above 10 %{hint}")

    def _checked_raw(self, key: str, signal: Signal, value: float, hint: str = "") -> float:
        low, high = _raw_range(signal)
        if not low <= _raw(signal, value) <= high:
            self._refuse(key, f"{signal.name} cannot hold {value:g}{hint}")
        return _raw(signal, value)

    def _check_counter_and_checksum(self) -> int:
        """Returns the number at which the counter wraps."""
        counter, checksum = self._roles.get("counter"), self._roles.get("checksum")
        for key, signal in (("counter_signal", counter), ("checksum_signal", checksum)):
            if signal is not None and (signal.is_signed or signal.is_float):
                self._refuse(key, f"expected an unsigned integer, {signal.name} is not")
        kind, bits = self._keys.checksum, _CHECKSUM_BITS[self._keys.checksum]
        if checksum is not None and checksum.length != bits:
            self._refuse(
                "checksum",
                f'"{kind}" needs {bits} bits, {checksum.name} has {checksum.length}',
            )
        if counter is None:
            return 1
        if checksum is not None and kind == "tsc1":
            return min(8, 1 << counter.length)
        return int(_raw_range(counter)[1]) + 1


def _raw(signal: Signal, value: float) -> float:
    raw = (value - signal.offset) / signal.scale
    return raw if signal.is_float or not math.isfinite(raw) else round(raw)


def _raw_range(signal: Signal) -> tuple[float, float]:
    """What both the signal's bits and the DBC's stated limits allow."""
    span = 1 << signal.length
    low: float = -span // 2 if signal.is_signed else 0
    high = low + span - 1
    if signal.is_float:
        low, high = -3e38, 3e38
    if signal.minimum is not None and signal.maximum is not None:
        stated = sorted((_raw(signal, signal.minimum), _raw(signal, signal.maximum)))
        low, high = max(low, stated[0]), min(high, stated[1])
    return low, high


def _unknown(kind: str, name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(name, list(known), n=1, cutoff=0.0)
    return f"no {kind} is named {name}" + (f"; did you mean {nearest[0]}?" if nearest else "")


def make_pedal_frame(config: Config) -> PedalFrame:
    keys = config.actuation.pedal
    return DefaultPedalFrame(keys.pgn) if keys.dbc is None else UserPedalFrame(config)
