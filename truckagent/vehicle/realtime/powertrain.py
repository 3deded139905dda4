"""The calibrated truck in one gear: from torques to force, and from force to percentages."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from truckagent.config import Config
from truckagent.estimation.belief import Belief, Normal
from truckagent.vehicle.calibration import Calibration, Response
from truckagent.vehicle.model.force import (
    engine_terms_nm,
    retarder_terms_nm,
    through_driveline,
    total,
)
from truckagent.vehicle.signals.channels import RADPS_PER_RPM, friction_on_curve_pct

TICK_S = 0.01  # of the control loop, which is also TSC1's period
GOVERNOR_BAND_RPM = 200.0  # this near idle the governor adds torque and retarders cut out
_SHUFFLE_PERIOD_S = 0.4  # of a truck's driveline in a low gear
_GENTLE_LAG_S = 0.3  # an engine this slow does not ring it
_LEAST_GAIN = 0.05  # an edited calibration must not turn the demand round


def lag_s(response: Response) -> float:
    return -TICK_S / math.log(response.pole)


def _locate(axis: Sequence[float], value: float) -> tuple[int, float]:
    """The cell that holds the value, and how far along it lies. Held at the ends."""
    cell = bisect_right(axis, value, 1, len(axis) - 1) - 1
    width = axis[cell + 1] - axis[cell]
    return cell, min(max((value - axis[cell]) / width, 0.0), 1.0) if width > 0 else 0.0


def _along(values: Sequence[float], cell: int, share: float) -> float:
    return values[cell] + share * (values[cell + 1] - values[cell])


def _mapped_pct(response: Response, input_pct: float, speed_rpm: float) -> float:
    row, share = _locate(response.speed_rpm, speed_rpm)
    column = _locate(response.input_pct, input_pct)
    slower = _along(response.torque_pct[row], *column)
    faster = _along(response.torque_pct[row + 1], *column)
    return slower + share * (faster - slower)


def _input_for(inputs_pct: Sequence[float], outputs: Sequence[float], wanted: float) -> float:
    if wanted <= outputs[0]:
        return 0.0
    return _along(inputs_pct, *_locate(outputs, wanted))


class Demand(NamedTuple):
    """Pedal and lever, or in TSC1 mode the torques of the engine and of each retarder."""

    drive_pct: float = 0.0
    brake_pcts: tuple[float, ...] = ()


class Torques(NamedTuple):
    """As on the bus: the engine's indicated, and each retarder's as a positive number."""

    engine_pct: float
    retarder_pcts: Sequence[float]


class Operating(NamedTuple):
    """The engine's operating point."""

    engine_rpm: float
    friction_pct: float


class Powertrain:
    def __init__(self, config: Config, calibration: Calibration, ratio_rad_per_m: float) -> None:
        assert calibration.pedal is not None
        self.pedal = calibration.pedal
        self.ratio_rad_per_m = ratio_rad_per_m
        self._engine, self._driveline = calibration.engine, calibration.driveline
        self._retarders = calibration.retarder
        # The calibration alone: nothing learned on the road reaches a command or a limit.
        fitted = calibration.fitted().items()
        self._belief = Belief().assuming({name: Normal(one.value, one.sd) for name, one in fitted})
        self._net_values = [self._belief.value(name) for name in engine_terms_nm(1.0, 0, 0, 0)]
        self._shares = [through_driveline(self._belief, net_nm) for net_nm in (-1.0, 1.0)]
        self._by_torque = config.actuation.mode == "tsc1"
        self._limits = config.safety
        self._levers = [retarder.lever for retarder in self._retarders if retarder.lever]
        top_pct = min((lever.input_pct[-1] for lever in self._levers), default=0.0)
        self._lever_steps_pct = [top_pct * step / 10 for step in range(11)]
        efficiency = self._driveline.efficiency.value
        self.rotating_mass_kg = (
            self._driveline.wheel_mass_kg.value
            + self._engine.inertia_kgm2.value * ratio_rad_per_m**2 * efficiency
        )
        self.speed_range_mps = (
            self._engine.idle_rpm * RADPS_PER_RPM / ratio_rad_per_m,
            self._engine.max_rpm * RADPS_PER_RPM / ratio_rad_per_m,
        )
        gain_nm = self._engine.gain.value * self._engine.reference_torque_nm
        self.n_per_pct = gain_nm / 100 * ratio_rad_per_m * efficiency
        self.idle_rpm = self._engine.idle_rpm
        self.torque_step_pct = self._engine.torque_step_pct
        self.engine_lag_s = lag_s(self.pedal)
        self.ramp_s = _SHUFFLE_PERIOD_S * max(1 - self.engine_lag_s / _GENTLE_LAG_S, 0.0)
        self.retarder_lag_s = max(map(lag_s, self._levers), default=self.engine_lag_s)
        self.retarder_dead_time_s = max((lever.dead_time_s for lever in self._levers), default=0.0)

    def typical(self, speed_mps: float) -> Operating:
        engine_rpm = speed_mps * self.ratio_rad_per_m / RADPS_PER_RPM
        return Operating(engine_rpm, friction_on_curve_pct(self._engine.friction_pct, engine_rpm))

    def torque_at_pedal_pct(self, pedal_pct: float, operating: Operating) -> float:
        return _mapped_pct(self.pedal, pedal_pct, operating.engine_rpm)

    def _net_nm(self, torque_pct: float, at: Operating) -> float:
        reference_nm = self._engine.reference_torque_nm
        terms = engine_terms_nm(reference_nm, torque_pct, at.friction_pct, at.engine_rpm)
        return float(sum(map(mul, self._net_values, terms.values())))  # `total`, five times a tick

    def force_n(self, torques: Torques, operating: Operating) -> float:
        """At the road, in steady running."""
        net_nm, behind_nm = self._net_nm(torques.engine_pct, operating), 0.0
        for one, torque_pct in zip(self._retarders, torques.retarder_pcts, strict=True):
            if not torque_pct:
                continue
            terms = retarder_terms_nm(one.address, one.reference_torque_nm, torque_pct)
            if one.place == "engine":
                net_nm += total(self._belief, terms)
            else:
                behind_nm += total(self._belief, terms)
        geared_n = self.ratio_rad_per_m * net_nm * self._shares[int(net_nm > 0)]
        return geared_n + self._driveline.axle_rad_per_m * behind_nm

    def _retarder_pcts(self, lever_pct: float, operating: Operating) -> list[float]:
        if not lever_pct > 0:
            return [0.0] * len(self._retarders)
        axle_rpm = operating.engine_rpm * self._driveline.axle_rad_per_m / self.ratio_rad_per_m
        return [
            _mapped_pct(
                one.lever, lever_pct, operating.engine_rpm if one.place == "engine" else axle_rpm
            )
            if one.lever
            else 0.0
            for one in self._retarders
        ]

    def torques_for(self, demand: Demand, operating: Operating) -> Torques:
        """What the demand should give once the lags have passed."""
        brake_pcts = demand.brake_pcts
        if self._by_torque:
            most_pcts = self._retarder_pcts(100.0, operating)
            asked_pcts = brake_pcts or [0.0] * len(most_pcts)
            return Torques(demand.drive_pct, list(map(min, asked_pcts, most_pcts)))
        engine_pct = _mapped_pct(self.pedal, demand.drive_pct, operating.engine_rpm)
        return Torques(engine_pct, self._retarder_pcts(max(brake_pcts, default=0.0), operating))

    def _demand(self, drive_pct: float, lever_pct: float, operating: Operating) -> Demand:
        brake_pcts = self._retarder_pcts(lever_pct, operating) if self._by_torque else [lever_pct]
        return Demand(
            min(drive_pct, self._limits.max_drive_pct),
            tuple(min(pct, self._limits.max_brake_pct) for pct in brake_pcts),
        )

    def coasting(self, operating: Operating) -> Demand:
        return self._demand(0.0, 0.0, operating)

    def demand_for(self, force_n: float, operating: Operating, surplus_pct: float = 0.0) -> Demand:
        """The demand nearest to a force, for an engine that gives `surplus_pct` over its map."""
        idle = [0.0] * len(self._retarders)
        if force_n < self.force_n(Torques(0.0, idle), operating):
            braking_n = [
                -self.force_n(Torques(0.0, self._retarder_pcts(lever_pct, operating)), operating)
                for lever_pct in self._lever_steps_pct
            ]
            return self._demand(
                0.0, _input_for(self._lever_steps_pct, braking_n, -force_n), operating
            )
        net_nm = force_n / (self.ratio_rad_per_m * through_driveline(self._belief, force_n))
        idle_nm, torque_pct = self._net_nm(0.0, operating), 100.0
        for _ in range(2):  # by the slope from no torque to the last guess
            at_pct = min(max(torque_pct, 1.0), 100.0)
            nm_per_pct = (self._net_nm(at_pct, operating) - idle_nm) / at_pct
            least_nm = _LEAST_GAIN * self._engine.reference_torque_nm / 100
            torque_pct = (net_nm - idle_nm) / max(nm_per_pct, least_nm)
        torque_pct -= surplus_pct
        row_pct = [
            _mapped_pct(self.pedal, pct, operating.engine_rpm) for pct in self.pedal.input_pct
        ]
        if self._by_torque:
            return self._demand(min(max(torque_pct, 0.0), row_pct[-1]), 0.0, operating)
        return self._demand(_input_for(self.pedal.input_pct, row_pct, torque_pct), 0.0, operating)

    def force_range_n(self, operating: Operating) -> tuple[float, float]:
        lowest, highest = (self.demand_for(force_n, operating) for force_n in (-1e9, 1e9))
        return (
            self.force_n(self.torques_for(lowest, operating), operating),
            self.force_n(self.torques_for(highest, operating), operating),
        )
