"""The truck's own weights, from the pressure in its air springs."""

import random
import struct
from itertools import cycle

from truckagent.simulation.bends import STEER_AXLE_KG
from truckagent.simulation.chassis import Chassis
from truckagent.simulation.day import ScaleErrors
from truckagent.simulation.messages import AGW, GCVW, NA2, weight_word
from truckagent.simulation.parameters import GRAVITY_MPS2

TRAILER = 2  # its first axle, behind the steer axle and the drive axle
TRAILER_AXLES = 3
GROUP_LOCATIONS = (1, 3, 6)  # SPN 4073: steer, drive, first trailer
CG_HEIGHT_OVER_WHEELBASE = 0.15  # how much weight an acceleration moves to the rear


class Scales:
    def __init__(self, errors: ScaleErrors, chassis: Chassis, seed: int) -> None:
        self._errors, self._chassis = errors, chassis
        self._rng = random.Random(f"scales {seed}")
        self._axles = cycle(range(TRAILER + TRAILER_AXLES * errors.weighs_trailer))
        self._loading = -1
        self._kingpin_share = self._stuck_share = 0.0

    def _groups_kg(self) -> tuple[float, float, float]:
        """What it reads for the steer axle, the drive axle and the trailer."""
        errors, chassis, rng = self._errors, self._chassis, self._rng
        if self._loading != chassis.loadings:
            # Each load sits in another place, and the springs' friction holds them off by a bit.
            self._loading = chassis.loadings
            self._kingpin_share = rng.uniform(0.25, 0.4)
            self._stuck_share = errors.scatter * rng.gauss()
        gain = errors.gain * (1 + self._stuck_share)
        total_kg = gain * chassis.mass_kg + errors.offset_kg
        if chassis.speed_mps:
            total_kg *= 1 + errors.scatter * rng.gauss()
        behind_kg = total_kg - STEER_AXLE_KG
        moved_kg = CG_HEIGHT_OVER_WHEELBASE * STEER_AXLE_KG * chassis.accel_mps2 / GRAVITY_MPS2
        drive_kg = self._kingpin_share * behind_kg
        return STEER_AXLE_KG - moved_kg, drive_kg + moved_kg, behind_kg - drive_kg

    def cvw(self) -> bytes:
        steer_kg, drive_kg, trailer_kg = self._groups_kg()
        whole = weight_word((steer_kg + drive_kg + trailer_kg) / 10)
        return struct.pack("<4H", weight_word((steer_kg + drive_kg) / 10), whole, NA2, NA2)

    def vw(self) -> bytes:
        """One axle a frame, in turn."""
        axle, groups_kg = next(self._axles), self._groups_kg()
        weight_kg = groups_kg[axle] if axle < TRAILER else groups_kg[TRAILER] / TRAILER_AXLES
        return struct.pack("<BH", axle << 4 | 0x0F, weight_word(weight_kg * 2)) + b"\xff" * 5

    def groups(self) -> list[tuple[int, bytes]]:
        """An AGW for each axle group and then GCVW, each with its PGN."""
        groups_kg = self._groups_kg()
        frames = [
            (AGW, struct.pack("<BH", 0xF0 | location, weight_word(weight_kg / 2)) + b"\xff" * 5)
            for location, weight_kg in zip(GROUP_LOCATIONS, groups_kg, strict=True)
        ]
        if not self._errors.weighs_trailer:
            return frames[:TRAILER]
        return [*frames, (GCVW, round(sum(groups_kg) / 2).to_bytes(3, "little") + b"\xff" * 5)]
