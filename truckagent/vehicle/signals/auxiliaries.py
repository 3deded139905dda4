"""What the bus tells of the fan, the compressor, a power take-off and the oil's warmth."""

from dataclasses import dataclass

import numpy as np

from truckagent.estimation.samples import Floats
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.signals.resample import Series, every_sender

_HELD_S = 2.2  # these come once a second, and one frame may be lost
_FAN_OVERDRIVE = 1.2  # a fully engaged fan turns about this much faster than its engine
_RELEASED_FAN = 0.16  # of its drag: with the clutch open it turns at up to 40 % of its speed
_PTO_IDLE_STATES = (0, 3, 4)  # SPN 976: off, standby and remote standby
# Nearest to the gears first. Oil drags most below about 10 °C, and is warm from about 70.
_TEMPERATURES = ("gearbox_oil_c", "engine_oil_c", "coolant_c")
_WARM_C, _COLD_C, _COLDEST = 70.0, 10.0, 1.3


@dataclass(frozen=True)
class Auxiliaries:
    """NaN where the truck does not tell."""

    fan: Floats  # its drag, as a share of full engagement
    compressor: Floats
    air_kpa: Floats
    pto: Floats
    coldness: Floats  # 0 when warm or unknown, 1 after a cold start


def _first_known(time_s: Floats, senders: list[Series]) -> Floats:
    known = np.full(len(time_s), np.nan)
    for series in senders:
        known = np.where(np.isnan(known), series.held(time_s, _HELD_S), known)
    return known


def _fan(bus: SignalBus, engine: int | None, time_s: Floats) -> Floats:
    """A fan's drag goes with the square of its speed."""
    told = [
        Series(one.times_s, (one.values / 100) ** 2, one.period_s)
        for one in every_sender(bus, "fan_speed_pct")
    ]
    if (speeds := every_sender(bus, "fan_speed_rpm")) and (
        engine_rpm := Series.of(bus, "engine_speed_rpm", engine)
    ):
        for one in speeds:
            full_rpm = _FAN_OVERDRIVE * np.interp(
                one.times_s, engine_rpm.times_s, engine_rpm.values
            )
            told.append(Series(one.times_s, (one.values / np.maximum(full_rpm, 500)) ** 2, 1.0))
    by_speed = _first_known(time_s, told)
    on = np.minimum(_first_known(time_s, every_sender(bus, "fan_drive_state")), 1)
    # Some engines send a constant for the speed, so it only says how fast a fan that is on turns.
    agrees = (by_speed > _RELEASED_FAN) == (on > 0)
    return np.where(np.isnan(on) | (agrees & np.isfinite(by_speed)), by_speed, on)


def read_auxiliaries(bus: SignalBus, engine: int | None, time_s: Floats) -> Auxiliaries:
    def read(*names: str) -> Floats:
        return _first_known(time_s, [one for name in names for one in every_sender(bus, name)])

    state = read("pto_state")
    governed = np.where(np.isnan(state), np.nan, ~np.isin(state, _PTO_IDLE_STATES))
    coldness = (_WARM_C - read(*_TEMPERATURES)) / (_WARM_C - _COLD_C)
    return Auxiliaries(
        fan=_fan(bus, engine, time_s),
        compressor=read("compressor_on"),
        air_kpa=read("brake_air_kpa"),
        pto=np.fmax(read("pto_engaged"), governed),
        coldness=np.clip(np.nan_to_num(coldness), 0.0, _COLDEST),
    )
