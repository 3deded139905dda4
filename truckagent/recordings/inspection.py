"""What a recording offers and what it lacks, in the JSON form that `inspect` prints."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from truckagent.j1939.catalog import Signal
from truckagent.j1939.signals import SignalBus, Track
from truckagent.j1939.transport import CONTROL_PGN, DATA_PGN
from truckagent.recordings.formats import FrameLog, Paths, SignalTable, Source, open_recording
from truckagent.recordings.formats.framelog import frames_of
from truckagent.vehicle.needs import NEEDS, SPEED_SIGNALS

__all__ = ["inspect_recording"]

Json = dict[str, Any]

_MOVING_KMH = 1.0
# Some nodes send zero for "unknown" in these.
_NEVER_ZERO = ("engine_reference_nm", "engine_inertia_kgm2", "retarder_reference_nm")
_RETARDER_LOCATIONS = {
    0: "engine compression brake",
    1: "exhaust brake",
    2: "transmission input",
    3: "transmission output",
    4: "driveline",
    5: "trailer",
}
_TABLE_NEEDS = (
    ("force_n", "force", "N", "no estimate"),
    ("accel_mps2", "acceleration", "m/s2", "it is taken from the speed, and the grade is unseen"),
    ("speed_mps", "speed", "m/s", "air resistance cannot be told from the other forces"),
)


@dataclass
class _Range:
    seen: int = 0
    valid: int = 0
    low: float = math.inf
    high: float = -math.inf
    last: float = math.nan

    def add(self, values: NDArray[np.float64]) -> None:
        self.seen += len(values)
        values = values[np.isfinite(values)]
        if len(values):
            self.valid += len(values)
            self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
            self.last = values[-1]

    def as_json(self) -> Json:
        values = {"min": self.low, "max": self.high, "last": self.last}
        return {"count": self.seen, "valid": self.valid} | {
            key: round(float(value), 6) if self.valid else None for key, value in values.items()
        }


class _Pace:
    """The usual time between messages, from a histogram of powers of two."""

    _BINS = 40
    _ONE_SECOND_BIN = 20

    def __init__(self) -> None:
        self.first_s = self.last_s = math.nan
        self._longest_s = 0.0
        self._counts, self._sums_s = np.zeros((2, self._BINS))

    def add(self, times_s: NDArray[np.float64]) -> None:
        if math.isnan(self.first_s):
            self.first_s, steps_s = float(times_s[0]), np.diff(times_s)
        else:
            steps_s = np.diff(times_s, prepend=self.last_s)
        self.last_s = float(times_s[-1])
        self._longest_s = float(steps_s.max(initial=self._longest_s))
        powers = np.frexp(np.maximum(steps_s, 1e-9))[1]
        bins = np.clip(powers + self._ONE_SECOND_BIN, 0, self._BINS - 1)
        self._counts += np.bincount(bins, minlength=self._BINS)
        self._sums_s += np.bincount(bins, steps_s, self._BINS)

    def as_json(self, timed: bool = True) -> Json:
        if not timed or not self._sums_s.any():
            return {"period_s": None, "longest_silence_s": None}
        # A mean, since loggers stamp frames in bursts; but not over the gaps.
        usual = int(np.searchsorted(self._counts.cumsum(), 0.75 * self._counts.sum()))
        kept = slice(max(self._ONE_SECOND_BIN, usual + 1) + 1)
        return {
            "period_s": round(float(self._sums_s[kept].sum() / self._counts[kept].sum()), 6),
            "longest_silence_s": round(self._longest_s, 6),
        }


class _Survey:
    """Ranges and rates by signal and sender, gathered a batch at a time."""

    def __init__(self) -> None:
        self.bus = SignalBus()
        self.ranges: dict[tuple[str, int], _Range] = defaultdict(_Range)
        self.paces: dict[tuple[int, int], _Pace] = defaultdict(_Pace)
        self.axles: dict[tuple[int, int], _Range] = defaultdict(_Range)
        self.by_pgn: dict[int, list[Signal]] = defaultdict(list)
        for signal in self.bus.signals.values():
            self.by_pgn[signal.pgn].append(signal)

    def gather(self) -> None:
        for pgn, signals in self.by_pgn.items():
            for track in self.bus.tracks(signals[0].name):
                # The bus keeps the last frame of each track, which we have already counted.
                start = int((pgn, track.source) in self.paces)
                if len(track.times_s) > start:
                    self.paces[pgn, track.source].add(np.array(track.times_s[start:]))
                    self._gather_values(track, signals, start)
        self.bus.forget_before()

    def _gather_values(self, track: Track, signals: list[Signal], start: int) -> None:
        decoded = {signal.name: signal.values(track.payloads[start:]) for signal in signals}
        for name, values in decoded.items():
            if name in _NEVER_ZERO:
                values[values == 0] = np.nan
            self.ranges[name, track.source].add(values)
        if "axle_location" in decoded:
            locations = np.nan_to_num(decoded["axle_location"], nan=0xFF)
            for location in np.unique(locations):
                weights_kg = decoded["axle_weight_kg"][locations == location]
                self.axles[track.source, int(location)].add(weights_kg)

    def senders(self, *names: str) -> list[int]:
        """Those that gave a real value for any of these signals."""
        return sorted({key[1] for key, one in self.ranges.items() if key[0] in names and one.valid})

    def summary(self, name: str, address: int) -> Json:
        return self.ranges.get((name, address), _Range()).as_json()


def inspect_recording(paths: Paths, channel: str | None = None) -> Json:
    recording = open_recording(paths, channel, need_time=False)
    if isinstance(recording, SignalTable):
        found, files = _inspect_table(recording), Source.of(paths).files()
    else:
        found, files = _inspect_frames(recording), recording.files
    return {
        "file": str(Source.of(paths).paths[0]),
        "files": list(map(str, files)),
        "format": recording.format,
        **found,
        "missing": [need["name"] for need in found["needs"] if not need["present"]],
        "counts": recording.counts,
        "notes": recording.notes() + found["notes"],
    }


def _inspect_frames(log: FrameLog) -> Json:
    survey, span = _Survey(), _Pace()
    pgns = {*survey.by_pgn, CONTROL_PGN, DATA_PGN}
    for batch in log.batches():
        span.add(batch.time_s)
        for frame in frames_of(batch, pgns):
            survey.bus.receive(frame)
        survey.gather()
    needs = [
        {
            "name": need.name,
            "signals": list(need.signals),
            "present": bool(survey.senders(*need.signals)),
            "essential": need.essential,
            "cost": need.cost,
        }
        for need in NEEDS
    ]
    damage = {
        "frames too short for their message": survey.bus.short_frames,
        "multi-packet transfers that broke off": survey.bus.transport.dropped,
    }
    return {
        "duration_s": round(span.last_s - span.first_s, 6) if log.timed else None,
        "channels": log.channels,
        "obstacles": _obstacles(survey, needs, log.timed),
        "needs": needs,
        "signals": _signals(survey, log.timed),
        "engines": _engines(survey),
        "retarders": _retarders(survey),
        "weights": _weights(survey),
        "notes": [f"{what}: {count:,}" for what, count in damage.items() if count],
    }


def _obstacles(survey: _Survey, needs: list[Json], timed: bool) -> list[str]:
    """What rules out an estimate, as far as ranges can tell."""
    obstacles = [
        f"no {need['name']}" for need in needs if need["essential"] and not need["present"]
    ]
    if not timed:
        obstacles.append(
            "no time stamps, or too coarse ones (record with candump -l or candump -ta)"
        )
    ranges = [(name, one) for (name, _), one in survey.ranges.items() if one.valid]
    speeds_kmh = [one.high for name, one in ranges if name in SPEED_SIGNALS]
    if speeds_kmh and max(speeds_kmh) < _MOVING_KMH:
        obstacles.append("the truck never moves")
    torques = [one for name, one in ranges if name in ("engine_torque_pct", "retarder_torque_pct")]
    if survey.senders("engine_torque_pct") and all(one.high - one.low <= 1 for one in torques):
        obstacles.append("the torque never changes")
    return obstacles


def _signals(survey: _Survey, timed: bool) -> list[Json]:
    return [
        {
            "name": signal.name,
            "message": signal.message,
            "pgn": signal.pgn,
            "spn": signal.spn,
            "unit": signal.unit,
            "address": address,
            **survey.paces[signal.pgn, address].as_json(timed),
            **survey.summary(signal.name, address),
        }
        for signal in survey.bus.signals.values()
        for address in sorted(track.source for track in survey.bus.tracks(signal.name))
    ]


def _engines(survey: _Survey) -> list[Json]:
    return [
        {
            "address": address,
            "reference_torque_nm": survey.summary("engine_reference_nm", address)["last"],
            "inertia_kgm2": survey.summary("engine_inertia_kgm2", address)["last"],
        }
        for address in survey.senders("engine_torque_pct", "engine_reference_nm")
    ]


def _retarders(survey: _Survey) -> list[Json]:
    return [
        {
            "address": address,
            "location": _RETARDER_LOCATIONS.get(
                survey.summary("retarder_location", address)["last"]
            ),
            "reference_torque_nm": survey.summary("retarder_reference_nm", address)["last"],
            "strongest_pct": survey.summary("retarder_torque_pct", address)["min"],
        }
        for address in survey.senders(
            "retarder_torque_pct", "retarder_reference_nm", "retarder_location"
        )
    ]


def _weights(survey: _Survey) -> list[Json]:
    """The truck's own figures. They are shown, never used."""
    weights = [
        _weight(address, kind, survey.ranges[f"{kind}_weight_kg", address])
        for kind in ("combination", "vehicle")
        for address in survey.senders(f"{kind}_weight_kg")
    ]
    for (address, location), weight_kg in sorted(survey.axles.items()):
        if weight_kg.valid:
            axle, tyre = (None if nibble == 0xF else nibble for nibble in divmod(location, 16))
            weights.append(_weight(address, "axle", weight_kg) | {"axle": axle, "tyre": tyre})
    return weights


def _weight(address: int, kind: str, weight_kg: _Range) -> Json:
    summary = weight_kg.as_json()
    return {"address": address, "kind": kind} | {
        f"{key}_kg": summary[key] for key in ("last", "min", "max")
    }


def _inspect_table(table: SignalTable) -> Json:
    pace, ranges = _Pace(), {quantity: _Range() for quantity, *_ in _TABLE_NEEDS}
    for block in table.blocks():
        pace.add(block.time_s)
        for quantity, one in ranges.items():
            one.add(getattr(block, quantity))
    force = ranges["force_n"]
    obstacles = {
        "no force": not force.valid,
        "the force never changes": force.low == force.high,
        "no acceleration or speed": not (ranges["accel_mps2"].valid or ranges["speed_mps"].valid),
    }
    return {
        "duration_s": round(pace.last_s - pace.first_s, 6),
        "channels": [],
        "obstacles": [obstacle for obstacle, applies in obstacles.items() if applies],
        "needs": [
            {
                "name": name,
                "signals": [quantity],
                "present": bool(ranges[quantity].valid),
                "essential": quantity == "force_n",
                "cost": cost,
            }
            for quantity, name, _, cost in _TABLE_NEEDS
        ],
        "signals": [
            {"name": quantity, "column": table.columns[quantity], "unit": unit}
            | pace.as_json()
            | ranges[quantity].as_json()
            for quantity, _, unit, _ in _TABLE_NEEDS
            if quantity in table.columns
        ],
        "engines": [],
        "retarders": [],
        "weights": [],
        "notes": [],
    }
