"""A pit cycle: a haul truck's own controller drives, and the agent only advises it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import dropwhile
from typing import Any, NamedTuple

from truckagent.config import Config
from truckagent.fitting import calibrate, read_drive
from truckagent.simulation import Autopilot, Day, SimulatedTruck, draw_haul_truck, record_drive
from truckagent.simulation.duties import shuttle_masses_kg
from truckagent.simulation.parameters import HAUL_RATED_KG, HAUL_TARE_SHARE, TruckParameters
from truckagent.study.trial import CALIBRATION_DRIVE_S, Rig
from truckagent.vehicle.calibration import Calibration

Json = dict[str, Any]

RATED_KG = HAUL_RATED_KG[1]
TARE_KG = HAUL_TARE_SHARE * RATED_KG
_LEGS = (("loaded", 9.0), ("tipped", 11.0))  # what is done at the stop, and the speed after it
_ARRIVED_MPS = 0.3
_STAND_S, _GLANCE_S = 25.0, 0.2
_LONGEST_DRIVE_S, _DRIVES_ON_S = 120.0, 20.0  # the second once it is weighed


class Moment(NamedTuple):
    time_s: float
    speed_mps: float
    reference_mps: float
    advised_mps: float | None  # the offset
    pedal_pct: float
    true_mass_kg: float
    mass_kg: float | None
    low_kg: float | None
    high_kg: float | None


def pit_config() -> Config:
    return Config.model_validate(
        {
            "vehicle": {"mass_min_kg": 150_000, "mass_max_kg": 440_000, "tare_kg": TARE_KG},
            "actuation": {"mode": "advise"},
            "publish": {"enabled": True},
        }
    )


def _calibrated(parameters: TruckParameters, seed: int, day: Day) -> Calibration:
    """From two weighed drives through the gears, empty and full."""
    drives = []
    for number, mass_kg in enumerate((TARE_KG, RATED_KG), 1000 * (seed + 1)):
        frames = record_drive(
            parameters, mass_kg, "gears", CALIBRATION_DRIVE_S, seed=number, day=day.at_calibration()
        )
        drives.append(read_drive(f"simulated-{mass_kg:.0f}-kg.log", frames, mass_kg))
    return calibrate(drives).calibration


@dataclass
class PitCycle:
    """`tell` gets the time and a line whenever something happens."""

    rig: Rig
    pilot: Autopilot
    tell: Callable[[float, str], None]
    moments: list[Moment] = field(default_factory=list)
    commanded: bool = False  # whether the truck ever obeyed a command

    @classmethod
    def prepare(cls, seed: int, day: Day, tell: Callable[[float, str], None]) -> "PitCycle":
        parameters = draw_haul_truck(seed, RATED_KG)
        truck = SimulatedTruck(parameters, TARE_KG, seed=seed, day=day)
        rig = Rig(truck, pit_config(), _calibrated(parameters, seed, day))
        return cls(rig, Autopilot(truck, 0.0, seed=seed), tell)

    def drive(self, seed: int) -> list[Json]:
        """What became of each leg."""
        masses_kg = shuttle_masses_kg(RATED_KG, TARE_KG, len(_LEGS), seed)
        legs = [
            self._leg(name, round(mass_kg), speed_mps)
            for (name, speed_mps), (mass_kg, _) in zip(_LEGS, masses_kg, strict=True)
        ]
        self._stop()
        return legs

    def _glance(self) -> Json:
        rig, truck = self.rig, self.rig.truck
        for _ in range(round(100 * _GLANCE_S)):
            rig.step()
            self.commanded |= truck.commanded
        status = rig.agent.status(rig.now_s)
        advised_mps = status["advice"] and status["advice"]["speed_offset_mps"]
        motion = truck.speed_mps, self.pilot.reference_mps, advised_mps, truck.pedal_pct
        low_kg, high_kg = status["interval_kg"] or (None, None)
        self.moments.append(
            Moment(rig.now_s, *motion, truck.mass_kg, status["mass_kg"], low_kg, high_kg)
        )
        return status

    def _stop(self) -> None:
        self.pilot.reference_mps = 0.0
        while self.rig.truck.speed_mps:
            self._glance()

    def _leg(self, name: str, mass_kg: float, speed_mps: float) -> Json:
        rig = self.rig
        self._stop()
        for glance in range(glances := round(_STAND_S / _GLANCE_S)):
            self._glance()
            if glance == glances // 2:
                rig.truck.set_mass(mass_kg)
                self.tell(rig.now_s, f"{name}: it truly weighs {mass_kg:,.0f} kg")
        self.pilot.reference_mps, began_s, first = speed_mps, rig.now_s, len(self.moments)
        self.tell(began_s, f"drives off, for {speed_mps:g} m/s")
        valid_after_s, advising = None, False
        for _ in range(round(_LONGEST_DRIVE_S / _GLANCE_S)):
            status = self._glance()
            if status["status"] == "valid" and valid_after_s is None:
                valid_after_s = round(rig.now_s - began_s, 1)
                self.tell(rig.now_s, f"weighed: {status['mass_kg']:,.0f} kg")
            if advising != (advising := status["advice"] is not None):
                self.tell(rig.now_s, "advice begins" if advising else "advice ends")
            weighed = status["status"] == "valid" and not advising
            if weighed and rig.now_s - began_s > (valid_after_s or 0.0) + _DRIVES_ON_S:
                break
        advised = [one for one in self.moments[first:] if one.advised_mps is not None]
        # While it still gathers speed, its distance from the reference is no cost of the advice.
        at_speed = dropwhile(lambda one: one.speed_mps < speed_mps - _ARRIVED_MPS, advised)
        strayed_mps = max((abs(one.speed_mps - speed_mps) for one in at_speed), default=0.0)
        keys = "status", "mass_kg", "interval_kg", "confidence", "reason"
        return {key: status[key] for key in keys} | {
            "after": name,
            "true_mass_kg": mass_kg,
            "error": status["mass_kg"] and round(status["mass_kg"] / mass_kg - 1, 5),
            "valid_after_s": valid_after_s,
            "advised_s": round(_GLANCE_S * len(advised), 1),
            "speed_strayed_mps": round(strayed_mps, 2),
        }
