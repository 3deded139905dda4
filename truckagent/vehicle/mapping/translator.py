"""A truck's own frames and columns, turned into values of the standard signals."""

import math
import struct
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from truckagent.frame import STANDARD_FLAG, Frame
from truckagent.j1939.catalog import catalog
from truckagent.j1939.mapped import mapped_data, mapped_id, mapped_payloads
from truckagent.vehicle.mapping.model import Bits, Encoding, MappedSignal, SignalMap
from truckagent.vehicle.mapping.targets import unit_conversion, usual_address
from truckagent.vehicle.warning_signals import WARNING_SIGNALS

# What 100 % stands for, where a torque comes in N m and the map does not say.
_ENGINE_REFERENCE_NM, _RETARDER_REFERENCE_NM = 2500.0, 2000.0
_LOCATIONS = {"engine": 2.0, "driveline": 3.0}  # codes of SPN 902
# Pedal maps know no negative torque, so an engine's net torque is given as J1939 would give it:
# raised by a friction that is more than any engine's drag, and that is then taken off again.
_NOTIONAL_FRICTION_PCT = 15.0
_CONSTANTS_EVERY_S = 0.1
_MAX_KNOWN_IDS = 20_000
# Other nodes' warnings and other retarders still count beside a mapped one.
_SHARED = frozenset(warning.name for warning in WARNING_SIGNALS)

Carried = tuple[int, bytes]  # a mapped frame's identifier and data


def is_net(signal: MappedSignal, signals: SignalMap) -> bool:
    """Whether the engine's torque has its friction taken off already."""
    if signal.net is not None:
        return signal.net
    has_friction = any(one.target == "friction_torque_pct" for one in signals)
    return signal.key == "motor_torque" or (signal.in_nm and not has_friction)


def reference_nm(signal: MappedSignal, signals: SignalMap) -> float | None:
    if signal.reference_nm or not signal.in_nm:
        return signal.reference_nm
    if signal.target == "retarder_torque_pct":
        return _RETARDER_REFERENCE_NM
    engine = next((one for one in signals if one.target == "engine_torque_pct"), signal)
    return engine.reference_nm or _ENGINE_REFERENCE_NM


class Supply:
    """One mapped signal's values as frames, with the constants that give them meaning."""

    def __init__(self, signal: MappedSignal, signals: SignalMap, step: float) -> None:
        """`step` is the resolution, in the signal's own unit."""
        self.signal, standard = signal, catalog().signals[signal.target]
        self._address = usual_address(standard) if signal.address is None else signal.address
        conversion, reference = (
            unit_conversion(signal.key, signal.unit or ""),
            reference_nm(signal, signals),
        )
        worth = conversion.factor * (100 / reference if conversion.is_torque and reference else 1)
        self._gain, self._offset = worth * signal.scale, worth * signal.offset
        self._step, self._replaces = abs(self._gain) * step, _replaces(standard.name)
        self._id = mapped_id(standard.spn, self._address)
        constants: dict[str, float | None] = {}
        if standard.name == "engine_torque_pct":
            constants = {
                "torque_fraction_pct": math.nan,
                "engine_reference_nm": reference,
                "engine_inertia_kgm2": signal.inertia_kgm2,
            }
            if is_net(signal, signals):
                friction_pct = 0.0 if signal.key == "motor_torque" else _NOTIONAL_FRICTION_PCT
                self._offset += friction_pct
                constants |= {"friction_torque_pct": friction_pct, "parasitic_torque_pct": math.nan}
        elif standard.name == "retarder_torque_pct":
            location = signal.place and _LOCATIONS[signal.place]
            constants = {"retarder_reference_nm": reference, "retarder_location": location}
        given = {one.target for one in signals}
        self._constants = [
            (
                mapped_id(catalog().signals[name].spn, self._address),
                mapped_data(value, 0, _replaces(name)),
            )
            for name, value in constants.items()
            if value is not None and name not in given
        ]
        self._constants_s = -math.inf

    def carried(self, time_s: float, value: float) -> list[Carried]:
        data = mapped_data(value * self._gain + self._offset, self._step, self._replaces)
        if not self._constants or 0 <= time_s - self._constants_s < _CONSTANTS_EVERY_S:
            return [(self._id, data)]
        self._constants_s = time_s
        return [*self._constants, (self._id, data)]

    def carried_all(
        self, times_s: NDArray[np.float64], values: NDArray[np.float64]
    ) -> Iterator[tuple[NDArray[np.float64], int, NDArray[np.void]]]:
        """`carried` for many values: for each identifier, its times and its data."""
        slots = np.floor(times_s / _CONSTANTS_EVERY_S)
        due_s = times_s[np.diff(slots, prepend=np.nan) != 0]
        for can_id, data in self._constants:
            yield due_s, can_id, np.frombuffer(data, "V8")
        with np.errstate(all="ignore"):
            values = values * self._gain + self._offset
        yield times_s, self._id, mapped_payloads(values, self._step, self._replaces)


def _replaces(name: str) -> bool:
    return name not in _SHARED and not name.startswith("retarder_")


def _raw_reader(field: Bits) -> Callable[[bytes], int | None]:
    """None if the frame is too short for the field."""
    start, bits = field.start_bit, field.bits
    end = (start // 8 * 8 + 7 - start % 8 if field.big_endian else start) + bits
    length, mask = (end + 7) // 8, (1 << bits) - 1

    def raw(data: bytes) -> int | None:
        if len(data) < length:
            return None
        if field.big_endian:
            return int.from_bytes(data[:length], "big") >> (8 * length - end) & mask
        return int.from_bytes(data, "little") >> start & mask

    return raw


class Decoder:
    def __init__(self, encoding: Encoding) -> None:
        self._encoding, self._raw = encoding, _raw_reader(encoding)
        self._selectors = [(_raw_reader(one), frozenset(one.values)) for one in encoding.selector]
        self._no_value = frozenset(raw % (1 << encoding.bits) for raw in encoding.no_value)
        self.step = 0.0 if encoding.number == "float" else abs(encoding.factor)
        # A DBC rounds its limits.
        self._lowest = -math.inf if encoding.lowest is None else encoding.lowest - self.step / 2
        self._highest = math.inf if encoding.highest is None else encoding.highest + self.step / 2

    def takes(self, can_id: int) -> bool:
        encoding = self._encoding
        same_width = (can_id < STANDARD_FLAG) == encoding.extended
        return same_width and can_id & encoding.id_mask == encoding.can_id

    def value(self, data: bytes) -> float | None:
        """None if this frame does not hold the signal, and NaN if it holds no real value."""
        encoding, raw = self._encoding, self._raw(data)
        if raw is None or any(read(data) not in values for read, values in self._selectors):
            return None
        number: float = raw
        if encoding.number == "float":
            form = "<f" if encoding.bits == 32 else "<d"
            number = struct.unpack(form, raw.to_bytes(encoding.bits // 8, "little"))[0]
        elif encoding.number == "signed" and raw >> (encoding.bits - 1):
            number = raw - (1 << encoding.bits)
        value = number * encoding.factor + encoding.offset
        real = self._lowest <= value <= self._highest and raw not in self._no_value
        return value if real else math.nan


class _Rule:
    def __init__(self, signal: MappedSignal, encoding: Encoding, signals: SignalMap) -> None:
        self.decoder = Decoder(encoding)
        self.supply = Supply(signal, signals, self.decoder.step)
        self.sender: int | None = None  # the first that gave a value: two are never mixed


class Translator:
    """An 11-bit identifier is given with STANDARD_FLAG added."""

    def __init__(self, signals: SignalMap) -> None:
        self._rules = [_Rule(one, one.encoding, signals) for one in signals if one.encoding]
        self._by_id: dict[int, list[_Rule]] = {}

    def opening(self, time_s: float) -> list[Frame]:
        """No value yet for any of them, so that what they replace is never used instead."""
        carried = (one for rule in self._rules for one in rule.supply.carried(time_s, math.nan))
        return [Frame(time_s, *one) for one in carried]

    def takes(self, can_id: int) -> bool:
        if can_id not in self._by_id:
            if len(self._by_id) >= _MAX_KNOWN_IDS:
                self._by_id.clear()
            self._by_id[can_id] = [rule for rule in self._rules if rule.decoder.takes(can_id)]
        return bool(self._by_id[can_id])

    def translate(self, time_s: float, can_id: int, data: bytes, channel: str) -> list[Carried]:
        carried: list[Carried] = []
        for rule in self._by_id[can_id] if self.takes(can_id) else ():
            channels = rule.supply.signal.channel
            if channels and channel not in channels:
                continue
            value = rule.decoder.value(data)
            if value is None or rule.sender not in (None, can_id & 0xFF):
                continue
            if not math.isnan(value):
                rule.sender = can_id & 0xFF
            carried += rule.supply.carried(time_s, value)
        return carried
