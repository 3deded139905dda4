"""A working day: what acts on a real truck and is mostly not on its bus.

A Day holds what stays the same from drive to drive. When things switch, how the wind blows
and how cold the oil is follow from each drive's own seed.
"""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from truckagent.errors import InputError
from truckagent.simulation.parameters import TruckParameters

EFFECTS = (
    "compressor",
    "fan",
    "wind",
    "gravel",
    "response",
    "cold",
    "tyres",
    "torque_drift",
    "tank",
)
EVERYDAY = ("compressor", "fan", "wind", "response")  # what no truck is ever without
DUTY_EFFECTS = ("torque_map", "turbo", "gears", "bends", "trailer", "head_wind", "cruise")
ON_DUTY = (*EVERYDAY, *DUTY_EFFECTS)
_KNOWN = (*EFFECTS, *DUTY_EFFECTS, "scales")


@dataclass(frozen=True)
class Gravel:
    rolling_resistance: float = 0.025
    rolling_spread: float = 0.004  # standard deviation along the road
    rolling_length_m: float = 3.0
    shake_mps2: float = 0.45  # of the frame, at 5 m/s
    shake_hz: float = 2.0
    hop_mps: float = 0.04  # of each axle's speed, at 5 m/s
    hop_hz: float = 10.0
    grip: float = 7.0  # force over axle load, for each unit of slip


@dataclass(frozen=True)
class EngineResponse:
    dead_time_s: float = 0.1
    lag_s: float = 0.1
    unboosted_share: float = 0.55  # of full load: more must wait for the turbocharger
    spool_s: float = 0.8


@dataclass(frozen=True)
class Slosh:
    share: float = 0.15  # of the whole mass, that swings
    frequency_hz: float = 0.3
    damping_ratio: float = 0.05


@dataclass(frozen=True)
class TorqueMap:
    """The share by which the broadcast torque is too high, between the points of a table."""

    FIRST_RPM: ClassVar[float] = 700.0
    STEP_RPM: ClassVar[float] = 300.0

    errors: tuple[tuple[float, ...], ...]  # a row each 300 rpm, from no load to the peak torque

    def gain(self, rpm: float, load: float) -> float:
        rows = self.errors
        down = min(max(0.0, (rpm - self.FIRST_RPM) / self.STEP_RPM), len(rows) - 1.000001)
        across = min(max(0.0, load), 0.999999) * (len(rows[0]) - 1)
        row, column = int(down), int(across)
        slower, faster, across = rows[row], rows[row + 1], across - column
        low = slower[column] + (slower[column + 1] - slower[column]) * across
        high = faster[column] + (faster[column + 1] - faster[column]) * across
        return 1 + low + (high - low) * (down - row)


@dataclass(frozen=True)
class TurboLag:
    """The engine reports the fuel it injects, which burns less well until the air follows."""

    missing_share: float = 0.1  # of a rise in torque
    rise_s: float = 1.0
    fall_s: float = 0.7


@dataclass(frozen=True)
class Cornering:
    stiffness_per_rad: float = 5.5  # a tyre's side force over its load, for each rad of slip
    scrub_arm_m: float = 0.9  # the tandems' slip angle over the curvature
    wheelbase_m: float = 4.0
    track_m: float = 1.9
    tyre_mismatch: float = 0.0  # the share by which the right wheels lead on a straight
    steering_ratio: float = 20.0
    understeer_rad_per_mps2: float = 0.0
    sensor_ahead_m: float = 0.0  # of the rear axle
    sensor_askew_rad: float = 0.0
    roll_gain: float = 0.0  # the share by which roll inflates the lateral acceleration
    lateral_bias_mps2: float = 0.0
    yaw_bias_rad_s: float = 0.0


@dataclass(frozen=True)
class Trailer:
    braking_share: float = 0.5
    release_s: float = 0.5  # after the tractor's brakes
    drag_gain: float = 1.33


@dataclass(frozen=True)
class ScaleErrors:
    gain: float = 1.0
    offset_kg: float = 0.0
    scatter: float = 0.0  # standard deviation, as a share: from load to load, and while moving
    weighs_trailer: bool = True  # otherwise it sends the tractor's axles alone, and no total
    by_groups: bool = False  # AGW and GCVW, in place of VW and CVW


@dataclass(frozen=True)
class Day:
    """The defaults are the calm truck, on which nothing switches."""

    compressor_nm: float = 0.0
    fan_nm: float = 0.0  # at 1,800 rpm
    gust_mps: float = 0.0  # standard deviation
    gravel: Gravel | None = None
    response: EngineResponse | None = None
    cold_loss: float = 0.0  # efficiency lost with the oil at its coldest
    tyre_wear: float = 0.0  # share of the drive tyres' radius lost since calibration
    torque_drift: float = 0.0  # share by which the broadcast torque has risen since then
    tank: Slosh | None = None
    gear_gains: tuple[float, ...] = ()  # efficiency over the test gear's, from the top gear down

    sends_fan: bool = False  # FD1
    sends_air: bool = False  # AIR1's pressures
    sends_compressor: bool = False  # and its SPN 1351
    sends_temperatures: bool = False  # ET1
    sends_pto: bool = False  # SPN 976 and 3948
    accessory_gain: float | None = None  # a second SPN 2978 over the truth; None: not sent

    torque_map: TorqueMap | None = None
    turbo_lag: TurboLag | None = None
    cornering: Cornering | None = None  # None: the road's bends do nothing
    trailer: Trailer | None = None
    wind_mps: float = 0.0  # from one quarter, so that it changes as the truck turns
    cruise_gain_per_s: float = 0.4
    sends_cruise: bool = True  # SPN 595, and its code in SPN 899
    scales: ScaleErrors | None = None

    def at_calibration(self) -> Self:
        """The same truck before its tyres wore and its torque drifted."""
        return replace(self, tyre_wear=0.0, torque_drift=0.0)

    def applied_to(self, truck: TruckParameters) -> TruckParameters:
        changes: dict[str, Any] = {
            "wheel_radius_m": truck.wheel_radius_m * (1 - self.tyre_wear),
            "engine_torque_gain": truck.engine_torque_gain * (1 + self.torque_drift),
        }
        if self.response:
            changes["engine_dead_time_s"] = self.response.dead_time_s
            changes["engine_lag_s"] = self.response.lag_s
        if self.trailer:
            changes["drag_area_m2"] = truck.drag_area_m2 * self.trailer.drag_gain
        if self.scales:
            changes["cvw_gain"] = None
        if self.gravel:
            changes["rolling_resistance"] = self.gravel.rolling_resistance
            changes["frame_shake_mps2"] = max(truck.frame_shake_mps2, self.gravel.shake_mps2)
            changes["frame_shake_hz"] = self.gravel.shake_hz
        return replace(truck, **changes)


CALM = Day()


def draw_day(seed: int, effects: Iterable[str] = EVERYDAY) -> Day:
    """One truck's working day. An effect's size does not depend on which others are chosen."""
    chosen = {effects} if isinstance(effects, str) else set(effects)
    if unknown := sorted(chosen - set(_KNOWN)):
        raise ValueError(f"effects must be among {', '.join(_KNOWN)}, got {unknown[0]!r}")
    rng = random.Random(f"day {seed}")
    between = rng.uniform
    sizes: dict[str, dict[str, Any]] = {
        "compressor": {"compressor_nm": between(20, 55)},
        "fan": {"fan_nm": between(80, 220)},
        "wind": {"gust_mps": between(2.5, 4.5)},
        "gravel": {
            "gravel": Gravel(
                rolling_resistance=between(0.02, 0.03),
                rolling_spread=between(0.003, 0.005),
                rolling_length_m=between(2, 6),
                shake_mps2=between(0.3, 0.6),
                shake_hz=between(1.6, 2.5),
                hop_mps=between(0.02, 0.06),
                hop_hz=between(8, 12),
                grip=between(5, 10),
            )
        },
        "response": {
            "response": EngineResponse(
                dead_time_s=between(0.05, 0.15),
                lag_s=math.exp(between(math.log(0.03), math.log(0.35))),
                unboosted_share=between(0.45, 0.65),
                spool_s=between(0.5, 1.3),
            )
        },
        "cold": {"cold_loss": between(0.02, 0.045)},
        "tyres": {"tyre_wear": between(0.005, 0.03) * rng.choice((1, 1, -1))},  # or new ones
        "torque_drift": {"torque_drift": between(0.02, 0.04) * rng.choice((1, -1))},
        "tank": {"tank": Slosh(between(0.1, 0.3), between(0.15, 0.5), between(0.02, 0.08))},
    }
    sends_air, accessory_gain = rng.random() < 0.6, between(0.85, 1.15)
    day = Day(
        # The top gear is direct: its torque passes through no mesh.
        gear_gains=(between(0.015, 0.02), *(between(-0.004, 0.004) for _ in range(17))),
        sends_fan=rng.random() < 0.5,
        sends_air=sends_air,
        sends_compressor=rng.random() < 0.6 and sends_air,
        sends_temperatures=rng.random() < 0.85,
        sends_pto=rng.random() < 0.5,
        accessory_gain=accessory_gain if rng.random() < 0.4 else None,
    )
    sizes |= _draw_duty_sizes(random.Random(f"duty {seed}"))
    for effect in chosen:
        day = replace(day, **sizes[effect])
    return day


def _draw_torque_map(rng: random.Random) -> TorqueMap:
    """A tilt, a bow and a twist, and the error of each point as it was measured on the bench."""
    between = rng.uniform
    by_speed = between(0.02, 0.07) * rng.choice((1, -1))  # from 700 to 1,900 rpm
    by_load = between(0.01, 0.06) * rng.choice((1, -1))
    speed_bow, load_bow, twist = (between(-0.015, 0.015) for _ in range(3))

    def error(speed: float, load: float) -> float:
        tilt = (by_speed * speed + by_load * load) / 2
        bows = speed_bow * (speed**2 - 0.5) + load_bow * (load**2 - 0.5)
        return tilt + bows + twist * speed * load / 2 + rng.gauss(0, 0.004)

    steps = (-1.0, -0.5, 0.0, 0.5, 1.0)
    return TorqueMap(tuple(tuple(error(speed, load) for load in steps) for speed in (*steps, 1.5)))


def _draw_duty_sizes(rng: random.Random) -> dict[str, dict[str, Any]]:
    between = rng.uniform
    cornering = Cornering(
        stiffness_per_rad=between(3.5, 7.5),
        scrub_arm_m=between(0.65, 1.4),
        wheelbase_m=between(3.5, 5.5),
        track_m=between(1.8, 2.1),
        tyre_mismatch=between(-0.002, 0.002),
        steering_ratio=between(17, 24),
        understeer_rad_per_mps2=between(0.003, 0.012),
        sensor_ahead_m=between(0, 3.5),
        sensor_askew_rad=math.radians(between(-3, 3)),
        roll_gain=between(0.04, 0.14),
        lateral_bias_mps2=between(-0.2, 0.2),
        yaw_bias_rad_s=between(-0.005, 0.005),
    )
    trailer = Trailer(between(0.3, 0.6), between(0.3, 0.8), between(1.0, 1.4))
    scales = ScaleErrors(
        between(0.92, 1.08), between(-800, 800), between(0.003, 0.015), rng.random() < 0.7
    )
    gear_gains = (between(0.012, 0.03), *(between(-0.01, 0.01) for _ in range(17)))
    return {
        "torque_map": {"torque_map": _draw_torque_map(rng)},
        "turbo": {"turbo_lag": TurboLag(between(0.05, 0.18), between(0.6, 1.6), between(0.4, 1.2))},
        "gears": {"gear_gains": gear_gains},
        "bends": {"cornering": cornering},
        "trailer": {"trailer": trailer},
        "head_wind": {"wind_mps": between(2, 7)},
        "cruise": {"cruise_gain_per_s": between(0.2, 0.8), "sends_cruise": rng.random() < 2 / 3},
        "scales": {"scales": replace(scales, by_groups=rng.random() < 1 / 3)},
    }


def day_named(names: str, seed: int) -> Day:
    """From "calm", or a list of effects, "working", "duty" and "all". Raises InputError."""
    groups: dict[str, tuple[str, ...]] = {"working": EVERYDAY, "duty": ON_DUTY, "all": EFFECTS}
    groups |= {effect: (effect,) for effect in _KNOWN}
    chosen = [name.strip().lower().replace("-", "_") for name in names.split(",")]
    if chosen == ["calm"]:
        return CALM
    if unknown := [name for name in chosen if name not in groups]:
        raise InputError(
            f"--day: expected calm alone, or a list of {', '.join(groups)}; got {unknown[0]!r}"
        )
    return draw_day(seed, [effect for name in chosen for effect in groups[name]])
