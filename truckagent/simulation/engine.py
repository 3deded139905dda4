"""Where torque comes from: the engine with its governors, and the retarders."""

import math
from collections import deque
from itertools import pairwise

from truckagent.simulation.day import Day
from truckagent.simulation.parameters import RPM, STEP_S, Retarder, TruckParameters

# Engine speed in rpm, and the share of the peak torque available there.
FULL_LOAD = ((0, 0.2), (500, 0.55), (1000, 1.0), (1400, 1.0), (1900, 0.85), (2600, 0.55))
GOVERNOR_DROOP_RPM = 200.0
IDLE_GAIN_IN_GEAR = 70.0  # N m per rad/s
IDLE_GAIN_FREE = 30.0
IDLE_INTEGRAL_TIME_S = 1.5
IDLE_LAG_S = 0.05  # the governor bypasses the slow filter that shapes the driver's demand
ENGINE_BRAKE_FADE_RPM = (50.0, 200.0)  # above idle: off below the first, whole above the second


class DelayedLag:
    """A dead time, to the nearest step, and then a first-order lag."""

    __slots__ = ("_line", "_share", "value")

    def __init__(self, dead_time_s: float, lag_s: float, value: float = 0.0) -> None:
        length = round(dead_time_s / STEP_S) + 1
        self._line = deque([value] * length, maxlen=length)
        self._share = 1 - math.exp(-STEP_S / lag_s) if lag_s else 1.0
        self.value = value

    def step(self, demand: float) -> float:
        self._line.append(demand)
        self.value += self._share * (self._line[0] - self.value)
        return self.value


class Diesel:
    """Torques are indicated (in the cylinders), in N m, and true once the turbo has caught up."""

    def __init__(self, parameters: TruckParameters, day: Day) -> None:
        self._p = p = parameters
        self._size = p.size
        self._turbo, self._turbo_lag, self._map = day.response, day.turbo_lag, day.torque_map
        self.map_gain = 1.0  # what the map adds to the broadcast torque's gain, here and now
        self._peak_nm = p.peak_torque_share * p.reference_torque_nm
        self._idle_rad_s = p.idle_rpm * RPM
        # Friction is a constant plus a square of the speed; the fan and pumps are a square.
        rise_nm = (p.friction_share_2000_rpm - p.friction_share_idle) * p.reference_torque_nm
        self._friction_square = rise_nm / ((2000 * RPM) ** 2 - self._idle_rad_s**2)
        self._friction_base_nm = (
            p.friction_share_idle * p.reference_torque_nm
            - self._friction_square * self._idle_rad_s**2
        )
        self._parasitic_nm = p.parasitic_share_2000_rpm * p.reference_torque_nm
        self._full_load_nm = [self._full_load_at(10.0 * index) for index in range(301)]
        self._idle_share = 1 - math.exp(-STEP_S / IDLE_LAG_S)
        self.settle(self._idle_rad_s, 0.0, 0.0)

    def _full_load_at(self, rpm: float) -> float:
        share = FULL_LOAD[-1][1]
        for (low_rpm, low), (high_rpm, high) in pairwise(FULL_LOAD):
            if low_rpm <= rpm < high_rpm:
                share = low + (high - low) * (rpm - low_rpm) / (high_rpm - low_rpm)
        governed = 1 - (rpm - self._p.governor_rpm) / GOVERNOR_DROOP_RPM
        return self._peak_nm * share * min(1.0, max(0.0, governed))

    def settle(self, speed_rad_s: float, load_nm: float, demand_nm: float) -> None:
        """Start in the steady state that carries this load at the flywheel."""
        self.friction_nm, self.parasitic_nm = self.losses_nm(speed_rad_s)
        self.available_nm = self.full_load_nm(speed_rad_s)
        needed_nm = load_nm + self.friction_nm + self.parasitic_nm
        self.indicated_nm = min(max(0.0, needed_nm), self.available_nm)
        self._boost = self.indicated_nm / max(1.0, self.available_nm)
        self._aired_nm = self.indicated_nm  # the torque that there is air for
        if self._map:
            self.map_gain = self._map.gain(speed_rad_s / RPM, self.indicated_nm / self._peak_nm)
        self.idling = not demand_nm
        self._idle_nm = self.indicated_nm if self.idling else 0.0
        self._idle_integral_nm = load_nm if self.idling else 0.0
        self._lag = DelayedLag(self._p.engine_dead_time_s, self._p.engine_lag_s, demand_nm)

    def losses_nm(self, speed_rad_s: float) -> tuple[float, float]:
        """Friction, and parasitic losses."""
        square = speed_rad_s * speed_rad_s
        return (
            self._friction_base_nm + self._friction_square * square,
            self._parasitic_nm * (0.3 + 0.7 * square / (2000 * RPM) ** 2),
        )

    def full_load_nm(self, speed_rad_s: float) -> float:
        place = speed_rad_s / (10 * RPM)
        if not 0 <= place < 300:
            return 0.0
        index = int(place)
        low_nm = self._full_load_nm[index]
        return low_nm + (self._full_load_nm[index + 1] - low_nm) * (place - index)

    def pedal_demand_nm(self, pedal_pct: float, speed_rad_s: float) -> float:
        p = self._p
        if pedal_pct <= p.pedal_dead_pct:
            return 0.0
        travel = (pedal_pct - p.pedal_dead_pct) / (100 - p.pedal_dead_pct)
        share = math.pow(travel, p.pedal_exponent) if travel < 1 else 1.0
        droop = p.pedal_droop * (speed_rad_s / RPM - 1200) / 1000
        return self._peak_nm * share * (1 - droop * (1 - share))

    def step(self, demand_nm: float, ceiling_nm: float, speed_rad_s: float, in_gear: bool) -> float:
        """Returns the torque at the crankshaft. The ceiling is the gearbox's, and acts at once."""
        self.friction_nm, self.parasitic_nm = friction_nm, parasitic_nm = self.losses_nm(
            speed_rad_s
        )
        losses_nm = friction_nm + parasitic_nm
        self.available_nm = available_nm = self.full_load_nm(speed_rad_s)
        torque_nm = self._lag.step(demand_nm if demand_nm < available_nm else available_nm)
        if self._turbo:
            # Boost follows the load, and the air that it brings caps the fuel.
            unboosted = self._turbo.unboosted_share
            share = unboosted + (1 - unboosted) * min(1.0, 1.25 * self._boost)
            torque_nm = min(torque_nm, share * available_nm)
            load = self.indicated_nm / max(1.0, available_nm)
            self._boost += (load - self._boost) * STEP_S / self._turbo.spool_s
        if torque_nm > ceiling_nm:
            torque_nm = self._lag.value = ceiling_nm

        gain = self._size * (IDLE_GAIN_IN_GEAR if in_gear else IDLE_GAIN_FREE)
        correction_nm = gain * (self._idle_rad_s - speed_rad_s)
        wanted_nm = losses_nm + correction_nm + self._idle_integral_nm
        self._idle_nm += self._idle_share * ((wanted_nm if wanted_nm > 0 else 0.0) - self._idle_nm)
        self.idling = self._idle_nm > torque_nm
        if self.idling:
            torque_nm = self._idle_nm
        if self.idling and 0 < wanted_nm < available_nm:
            self._idle_integral_nm += correction_nm * STEP_S / IDLE_INTEGRAL_TIME_S
        elif wanted_nm < available_nm:
            self._idle_integral_nm *= 0.998  # forgets the old load over some seconds
        self.indicated_nm = torque_nm if torque_nm < available_nm else available_nm
        if self._map:
            self.map_gain = self._map.gain(speed_rad_s / RPM, self.indicated_nm / self._peak_nm)
        if lag := self._turbo_lag:
            ahead_nm = self.indicated_nm - self._aired_nm
            self._aired_nm += ahead_nm * STEP_S / (lag.rise_s if ahead_nm > 0 else lag.fall_s)
            if ahead_nm > 0:
                losses_nm += lag.missing_share * ahead_nm
        return self.indicated_nm - losses_nm

    def follow_nm(self, target_rad_s: float, speed_rad_s: float) -> float:
        """The demand that pulls the engine toward a speed."""
        losses_nm = self.friction_nm + self.parasitic_nm
        return max(0.0, losses_nm + self._size * IDLE_GAIN_FREE * (target_rad_s - speed_rad_s))


class Brake:
    """One retarder. Torques are true, positive when braking, on the shaft it sits on."""

    def __init__(self, retarder: Retarder, address: int, idle_rpm: float | None) -> None:
        """`idle_rpm` is None for a retarder behind the gearbox."""
        self.retarder = retarder
        self.address = address
        self.on_engine = idle_rpm is not None
        self._idle_rpm = idle_rpm
        self._lag = DelayedLag(retarder.dead_time_s, retarder.lag_s)
        self.torque_nm = 0.0

    def available_nm(self, shaft_rad_s: float) -> float:
        rpm = shaft_rad_s / RPM
        share = min(1.0, max(0.0, rpm / self.retarder.full_torque_rpm))
        if self._idle_rpm is None:
            return self.retarder.reference_torque_nm * share * share  # hydrodynamic
        off_rpm, whole_rpm = ENGINE_BRAKE_FADE_RPM
        fade = (rpm - self._idle_rpm - off_rpm) / (whole_rpm - off_rpm)
        return self.retarder.reference_torque_nm * share * min(1.0, max(0.0, fade))

    def lever_demand_nm(self, lever_pct: float, shaft_rad_s: float) -> float:
        """An engine brake gives a share of what it can; a hydraulic one regulates its torque."""
        if lever_pct <= 0:
            return 0.0
        share = math.pow(min(1.0, lever_pct / 100), self.retarder.lever_exponent)
        if self.on_engine:
            return share * self.available_nm(shaft_rad_s)
        return share * self.retarder.reference_torque_nm

    def step(self, demand_nm: float, shaft_rad_s: float) -> float:
        if demand_nm or self._lag.value > 1e-3:
            available_nm = self.available_nm(shaft_rad_s)
            self.torque_nm = min(self._lag.step(min(demand_nm, available_nm)), available_nm)
        else:
            self._lag.step(0.0)
            self.torque_nm = 0.0
        return self.torque_nm
