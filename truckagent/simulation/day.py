"""A working day: what acts on a real truck and is mostly not on its bus.

A Day holds what stays the same from drive to drive. When things switch, how the wind blows
and how cold the oil is follow from each drive's own seed.
"""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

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
        if self.gravel:
            changes["rolling_resistance"] = self.gravel.rolling_resistance
            changes["frame_shake_mps2"] = max(truck.frame_shake_mps2, self.gravel.shake_mps2)
            changes["frame_shake_hz"] = self.gravel.shake_hz
        return replace(truck, **changes)


CALM = Day()


def draw_day(seed: int, effects: Iterable[str] = EVERYDAY) -> Day:
    """One truck's working day. An effect's size does not depend on which others are chosen."""
    chosen = {effects} if isinstance(effects, str) else set(effects)
    if unknown := sorted(chosen - set(EFFECTS)):
        raise ValueError(f"effects must be among {', '.join(EFFECTS)}, got {unknown[0]!r}")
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
    for effect in chosen:
        day = replace(day, **sizes[effect])
    return day


def day_named(names: str, seed: int) -> Day:
    """From "calm", or a list of effects, "working" and "all". Raises InputError."""
    groups = {"working": EVERYDAY, "all": EFFECTS} | {effect: (effect,) for effect in EFFECTS}
    chosen = [name.strip().lower().replace("-", "_") for name in names.split(",")]
    if chosen == ["calm"]:
        return CALM
    if unknown := [name for name in chosen if name not in groups]:
        raise InputError(
            f"--day: expected calm alone, or a list of {', '.join(groups)}; got {unknown[0]!r}"
        )
    return draw_day(seed, [effect for name in chosen for effect in groups[name]])
