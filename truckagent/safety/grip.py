"""Whether the tyres have grip to spare: no hard bend, and no driven wheel that spins."""

from truckagent.j1939.signals import SignalBus
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.readings import Source
from truckagent.vehicle.signals.channels import KMH_PER_MPS

_HARD_BEND_MPS2 = 2.0  # a laden truck may roll over from 3 m/s²
_TRACK_M = 2.05  # between a heavy truck's front wheels
_TYRE_SHARE = 0.015  # a new tyre beside a half-worn one
# Gravel lets a driven wheel lead by a tenth, and a real truck's was seen to lead by 1.8 m/s in a
# turn at speed. SPN 907 to 910 end at 2.17 m/s.
_SPIN_MPS, _SPIN_SHARE, _MOST_SPIN_MPS = 0.3, 0.15, 2.0
_PATIENCE_S = 0.3  # longer than a bump
_LOOK_S = 0.045  # every fifth tick
# Each wheel's own speed (HRW), and its lead over the front axle (EBC2): the front pair first.
_WHEELS = (
    (
        "front_left_speed_kmh",
        "front_right_speed_kmh",
        "rear_left_speed_kmh",
        "rear_right_speed_kmh",
    ),
    tuple(
        f"{axle}_{side}_lead_kmh"
        for axle in ("front", "rear", "rear2")
        for side in ("left", "right")
    ),
)


def _yaw_rates_radps(bus: SignalBus, now_s: float, speed_mps: float) -> dict[Source, float]:
    """As sent, and by each pair of front wheels. None is negative."""
    rates_radps = _sensed(bus, "yaw_rate_radps", now_s)
    for left, right, *_ in _WHEELS:
        for source, left_kmh in bus.fresh(left, now_s).items():
            if (right_kmh := bus.latest(right, source)) is not None:
                apart_mps = abs(left_kmh - right_kmh) / KMH_PER_MPS - _TYRE_SHARE * speed_mps
                rates_radps[left, source] = max(apart_mps, 0.0) / _TRACK_M
    return rates_radps


def _sensed(bus: SignalBus, name: str, now_s: float) -> dict[Source, float]:
    lowest = bus.signals[name].offset  # a sender with no such sensor may fill in zeros
    sent = bus.fresh(name, now_s).items()
    return {(name, source): abs(value) for source, value in sent if value > lowest}


def _spinning(bus: SignalBus, now_s: float, speed_mps: float) -> Fault | None:
    most_lead_mps = min(_SPIN_MPS + _SPIN_SHARE * speed_mps, _MOST_SPIN_MPS)
    for left, right, *rear in _WHEELS:
        for source, left_kmh in bus.fresh(left, now_s).items():
            right_kmh = bus.latest(right, source)
            front_kmh = left_kmh if right_kmh is None else max(left_kmh, right_kmh)
            for name in rear:
                rear_kmh = bus.latest(name, source)
                lead_mps = 0.0 if rear_kmh is None else (rear_kmh - front_kmh) / KMH_PER_MPS
                if lead_mps > most_lead_mps:
                    told = f"{lead_mps:.2f} m/s ahead by {bus.named(name, source)}"
                    return Fault(Reason.WHEEL_SPIN, told)
    return None


def losing_grip(bus: SignalBus, now_s: float, speed_mps: float) -> tuple[Fault | None, float]:
    """By the latest frames alone. Also gives the yaw rate, at its highest."""
    rates_radps = _yaw_rates_radps(bus, now_s, speed_mps)
    lateral_mps2 = _sensed(bus, "lateral_accel_mps2", now_s)
    lateral_mps2 |= {source: rate * speed_mps for source, rate in rates_radps.items()}
    hard = (
        Fault(Reason.HARD_BEND, f"{accel_mps2:.1f} m/s² sideways by {bus.named(*source)}")
        for source, accel_mps2 in lateral_mps2.items()
        if accel_mps2 > _HARD_BEND_MPS2
    )
    fault = _spinning(bus, now_s, speed_mps) or next(hard, None)
    return fault, max(rates_radps.values(), default=0.0)


class GripMonitor:
    def __init__(self, bus: SignalBus, now_s: float) -> None:
        self._bus = bus
        self._looked_s = self._gripped_s = now_s
        self.is_suspect, self.yaw_rate_radps = False, 0.0

    def fault(self, now_s: float, speed_mps: float) -> Fault | None:
        """Call it every tick."""
        if now_s - self._looked_s < _LOOK_S:
            return None
        fault, highest_radps = losing_grip(self._bus, now_s, speed_mps)
        # A bend excuses a changed ratio, and one false wheel looks like a bend. The sensor rules.
        sensed_radps = _sensed(self._bus, "yaw_rate_radps", now_s).values()
        self.yaw_rate_radps = max(sensed_radps, default=highest_radps)
        self._looked_s, self.is_suspect = now_s, fault is not None
        if fault is None:
            self._gripped_s = now_s
        return fault if now_s - self._gripped_s > _PATIENCE_S else None
