"""Stealth runs and advised loads, judged by the simulated truck's true motion."""

import math
from dataclasses import dataclass, field

import numpy as np

from truckagent.config import Config
from truckagent.design.road.redesign import redesign
from truckagent.simulation import Autopilot
from truckagent.simulation.cued import CuedDriver, Manner
from truckagent.study.trial import Rig

COMMAND_PGNS = (0x0000, 0xFF10)  # TSC1, whoever it is for, and the pedal frame
_JERK_TICKS = 50  # a period of the driveline's shuffle and a bit: what a person feels


def configured(mode, **experiment):
    return Config.model_validate(
        {
            "actuation": {"mode": mode},
            "experiment": {"objective": "stealth", **experiment},
            "safety": {"cue_at_road_speed": True},
            "publish": {"enabled": mode == "advise"},
        }
    )


def is_command(frame):
    number = frame.can_id >> 8 & 0xFFFF
    return (number & 0xFF00 if number < 0xF000 else number) in COMMAND_PGNS


@dataclass(repr=False)
class OnTheWay:
    mass_kg: float
    reference_mps: float
    result: dict = field(default_factory=dict)
    end: str = ""
    time_s: float = 0.0
    valid_s: float = math.inf
    commands: int = 0
    retarder_nm: float = 0.0
    motion: list = field(default_factory=list)  # speed and acceleration, each tick
    advice: list = field(default_factory=list)

    def count_commands(self, rig):
        self.commands += sum(map(is_command, rig.sent))

    def note(self, rig):
        truck = rig.truck
        self.motion.append((truck.speed_mps, truck.accel_mps2))
        self.count_commands(rig)
        self.retarder_nm = max(self.retarder_nm, *(one.torque_nm for one in truck.vehicle.brakes))
        self.time_s = len(self.motion) / 100

    @property
    def error(self):
        return self.result.get("mass_kg") and self.result["mass_kg"] / self.mass_kg - 1

    @property
    def holds(self):
        low_kg, high_kg = self.result.get("interval_kg") or (0, 0)
        return low_kg <= self.mass_kg <= high_kg

    @property
    def off_mps(self):
        return np.array(self.motion or [(self.reference_mps, 0)])[:, 0] - self.reference_mps

    @property
    def strayed_mps(self):
        return np.abs(self.off_mps).max()

    @property
    def mean_off_mps(self):
        return self.off_mps.mean()

    @property
    def end_off_mps(self):
        return self.off_mps[-1]

    @property
    def jerk_mps3(self):
        speeds_mps, n = self.off_mps, _JERK_TICKS
        bends_mps = speeds_mps[2 * n :] - 2 * speeds_mps[n:-n] + speeds_mps[: -2 * n]
        return np.abs(bends_mps).max(initial=0) / (n / 100) ** 2

    @property
    def extra_work(self):
        """Against the air and rolling, over steady driving on the same road. Both are generous:
        the largest drag area drawn in a head wind of 5 m/s, and the least rolling resistance."""

        def resistance_n(speed_mps):
            return 0.005 * 9.81 * self.mass_kg + 0.6 * 7.5 * (speed_mps + 5) ** 2

        speeds_mps = self.off_mps + self.reference_mps
        steady_j = resistance_n(self.reference_mps) * speeds_mps.sum()
        return resistance_n(speeds_mps) @ speeds_mps / steady_j - 1

    def __str__(self):
        told = f"{self.reference_mps:.1f} m/s {self.mass_kg / 1000:.0f} t {self.time_s:.0f} s"
        if self.error is not None:
            sizes = (self.result[key] for key in ("relative_error", "error_floor"))
            told += " {:+.1%} ±{:.1%} floor {:.1%}".format(self.error, *sizes)
        motion = (self.strayed_mps, self.mean_off_mps, self.end_off_mps, self.jerk_mps3)
        told += " strayed {:.2f} mean {:+.2f} end {:+.2f} jerk {:.2f}".format(*motion)
        return f"{told} {self.end}"


def cruising(truck, config, calibration, speed_mps, seed, planner=redesign, table=None):
    """Held at this speed until a moment ago."""
    rig = Rig(truck, config, calibration, table, planner)
    Autopilot(truck, speed_mps, seed=seed).roll()
    rig.wait(3)
    truck.driver, truck.controls.pedal_pct = None, 0.0
    rig.wait(0.3)
    return rig


def stealth_run(truck, config, calibration, speed_mps, seed, planner=redesign):
    rig = cruising(truck, config, calibration, speed_mps, seed, planner)
    driver = CuedDriver(Manner.draw(seed), seed) if config.actuation.mode == "guide" else None
    found = OnTheWay(truck.mass_kg, truck.speed_mps)
    found.end = "; ".join(rig.agent.start(rig.now_s, forward=True))
    while not (found.end or rig.ended):
        if driver:
            driver.drive(rig.now_s, rig.agent.cue(), truck.speed_mps, truck.controls)
        rig.step()
        found.note(rig)
    if rig.ended:
        found.result = rig.ended[0].result
        found.end = found.result["end_detail"]
        found.valid_s = found.time_s if found.result["status"] == "valid" else math.inf
    return found


def advised_load(truck, calibration, speed_mps, seed, share=1.0, delay_s=0.0, within_s=90, **keys):
    """From a standstill, until the mass is valid and the advice has ceased."""
    rig = Rig(truck, configured("advise", **keys), calibration)
    pilot = Autopilot(truck, 0.0, share, delay_s, seed)
    rig.wait(5)
    pilot.reference_mps, found, began_s = speed_mps, OnTheWay(truck.mass_kg, speed_mps), rig.now_s
    while rig.now_s - began_s < within_s:
        for _ in range(10):
            rig.step()
            found.note(rig) if found.advice else found.count_commands(rig)
        found.result = status = rig.agent.status(rig.now_s)
        found.advice += [status["advice"]] if status["advice"] else []
        if status["status"] == "valid":
            found.valid_s = min(found.valid_s, rig.now_s - began_s)
            if not status["advice"]:
                break
    found.end = f"{status['advice_withheld'] or 'still advising'}; valid at {found.valid_s:.0f} s"
    return found
