"""Simulated shifts and weighed drives, kept on disk so that each is simulated once."""

import math
from array import array
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from truckagent import simulation
from truckagent.files.atomic import replacing
from truckagent.frame import Frame
from truckagent.simulation.duties import LEAST_CHANGE_KG, draw_tare_kg
from truckagent.study.shift import Shift, duty_shift

LADEN_DRIVE_KG = 38_000
DRIVE_S = 120.0
SISTER_TORQUE_OFF = 0.05
CHECKED_FRAMES = 10_000  # of a kept recording, against the simulator as it is now
BLOCK_FRAMES = 50_000

SHIFTS = {
    **{
        duty: partial(duty_shift, duty)
        for duty in ("town", "forest", "motorway", "deliveries", "bins")
    },
    "town-fms": partial(duty_shift, "town", fms=True),
    "town-long": partial(duty_shift, "town", loads=24),
    "town-scales": lambda seed: duty_shift(
        "town", seed, day=simulation.draw_day(seed, (*simulation.ON_DUTY, "scales"))
    ),
}


@dataclass(frozen=True)
class Recorded:
    """Frames in columns, and the truth about each load."""

    time_us: np.ndarray
    can_id: np.ndarray
    data: np.ndarray  # eight bytes a frame
    mass_kg: np.ndarray
    empty: np.ndarray
    spans_s: np.ndarray
    tickets: np.ndarray  # time and mass, for every load

    @classmethod
    def of(cls, frames):
        time_s, can_id, data = array("d"), array("I"), bytearray()
        for frame in frames:
            time_s.append(frame[0])
            can_id.append(frame[1])
            data += frame[2]
        truth = [()] * 4
        if isinstance(frames, Shift):
            masses_kg, empty = zip(*((leg.mass_kg, leg.empty) for leg in frames.hauls), strict=True)
            truth = [masses_kg, empty, frames.spans_s, frames.tickets()]
        time_us = np.rint(np.array(time_s) * 1e6).astype(np.int64)
        return cls(time_us, np.array(can_id), np.frombuffer(data, "V8"), *map(np.array, truth))

    def frames(self, from_s=0.0, until_s=math.inf, later_s=0.0):
        first, stop = np.searchsorted(self.time_us, (from_s * 1e6, until_s * 1e6))
        for start in range(first, stop, BLOCK_FRAMES):
            part = slice(start, min(start + BLOCK_FRAMES, stop))
            columns = (self.time_us[part] / 1e6 + later_s, self.can_id[part], self.data[part])
            rows = zip(*(column.tolist() for column in columns), strict=True)
            yield from map(partial(tuple.__new__, Frame), rows)


class Repeated:
    """A shift whose loads, from `first` on, come round again until there are `count` or more."""

    def __init__(self, shift, first, count):
        # Each lap must begin with a real change of load.
        last = np.flatnonzero(abs(shift.mass_kg - shift.mass_kg[first]) >= LEAST_CHANGE_KG)[-1]
        self._shift, self._lap_s = shift, shift.spans_s[[first - 1, last], 1]
        lap = np.arange(first, last + 1)
        self._laps_s = np.ptp(self._lap_s) * np.arange(math.ceil((count - first) / len(lap)))
        numbers = np.r_[:first, np.tile(lap, len(self._laps_s))]
        later_s = np.r_[np.zeros(first), np.repeat(self._laps_s, len(lap))]
        self.mass_kg, self.empty = shift.mass_kg[numbers], shift.empty[numbers]
        self.spans_s, self.tickets = shift.spans_s[numbers] + later_s[:, None], shift.tickets

    def frames(self):
        yield from self._shift.frames(0.0, self._lap_s[0])
        for later_s in self._laps_s:
            yield from self._shift.frames(*self._lap_s, later_s)


def _kept(folder, name, simulate):
    """From the folder, if it has a recording of that name that begins as this one does."""
    if not folder:
        return Recorded.of(simulate())
    path = Path(folder) / f"{name}.npz"
    if path.exists():
        with np.load(path) as saved:
            kept = Recorded(**{**saved, "time_us": np.cumsum(saved["time_us"], dtype=np.int64)})
        if list(islice(simulate(), CHECKED_FRAMES)) == list(islice(kept.frames(), CHECKED_FRAMES)):
            return kept
    fresh = Recorded.of(simulate())
    path.parent.mkdir(parents=True, exist_ok=True)
    steps_us = np.diff(fresh.time_us, prepend=0).astype(np.int32)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **vars(fresh) | {"time_us": steps_us})
    return fresh


def recorded(name, seed, folder=None):
    """One of SHIFTS."""
    return _kept(folder, f"{name}-{seed}", partial(SHIFTS[name], seed))


def weighed_drives(seed, folder=None, sister=False):
    """An empty and a laden drive by hand in one gear, each with its mass.

    A sister is of the same type, with tyres, sensors and a torque signal of its own.
    """
    truck = simulation.draw_truck(seed, cvw_gain=None)
    if sister:
        other = simulation.draw_truck(-1 - seed)
        own = ("speed_gain", "accel_bias_mps2", "rolling_resistance", "friction_torque_gain")
        gain = truck.engine_torque_gain * (1 + SISTER_TORQUE_OFF * (-1) ** seed)
        truck = replace(truck, engine_torque_gain=gain, **{key: vars(other)[key] for key in own})
    day = simulation.draw_day(seed, simulation.ON_DUTY)

    def drive(number, mass_kg):
        drive_seed = 1000 * (seed + 1) + number
        road = simulation.Road.rolling(drive_seed)
        driver = simulation.make_driver("calibration", drive_seed)
        driven = simulation.SimulatedTruck(truck, mass_kg, road, drive_seed, driver, day)
        return simulation.stream_drive(driven, DRIVE_S)

    name = "sister" if sister else "drive"
    return [
        (_kept(folder, f"{name}{number}-{seed}", partial(drive, number, mass_kg)), mass_kg)
        for number, mass_kg in enumerate((draw_tare_kg(seed), LADEN_DRIVE_KG))
    ]
