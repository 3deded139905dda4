"""The whole machine, without its bus: who asks for what torque, and what follows."""

from truckagent.simulation.chassis import Chassis
from truckagent.simulation.day import Day
from truckagent.simulation.disturbances import FanAndCompressor
from truckagent.simulation.engine import Brake, Diesel
from truckagent.simulation.gearbox import Gearbox
from truckagent.simulation.inputs import Controls, Faults
from truckagent.simulation.parameters import RPM, STEP_S, TruckParameters
from truckagent.simulation.receiver import (
    DRIVELINE_RETARDER,
    ENGINE,
    ENGINE_RETARDER,
    GATEWAY,
    LIMIT,
    SPEED_CONTROL,
    CommandReceiver,
    HeardCommand,
)
from truckagent.simulation.road import Road
from truckagent.simulation.sensors import Sensors

PARKING_BRAKE_PCT = 40.0
CRUISE_INTEGRAL_TIME_S = 10.0
EMPTY_KG = 3000.0  # draining stops here


class Machine:
    def __init__(
        self, parameters: TruckParameters, mass_kg: float, road: Road, seed: int, day: Day
    ) -> None:
        self.parameters = p = day.applied_to(parameters)
        self.day = day
        self.accessories = FanAndCompressor(day, seed, p.size)
        self.controls = Controls(gear=p.test_gear)
        self.faults = Faults()
        self.receiver = CommandReceiver(p)
        self.engine = Diesel(p, day)
        self.chassis = Chassis(p, mass_kg, road, day, seed)
        self.gearbox = Gearbox(p, self.engine, self.chassis)
        self.sensors = Sensors(p, self.engine, self.chassis, seed, day.tyre_wear)
        self.brakes: list[Brake] = []
        if p.engine_retarder:
            self.brakes.append(Brake(p.engine_retarder, ENGINE_RETARDER, p.idle_rpm))
        if p.driveline_retarder:
            self.brakes.append(Brake(p.driveline_retarder, DRIVELINE_RETARDER, None))
        self.shaft_rad_per_m = p.axle_ratio / p.wheel_radius_m
        self.pedal_pct = self.lever_pct = 0.0  # in effect: the driver's or the gateway's
        self.pedal_nm = self.demand_nm = 0.0
        self._cruise_mps: float | None = None
        self._cruise_nm = 0.0
        self.settle(p.creep_speed_mps, p.test_gear)

    def settle(self, speed_mps: float, gear: int) -> None:
        self.controls.gear = gear
        load_nm = self.chassis.settle(speed_mps, gear)
        engine_rad_s = self.chassis.engine_rad_s
        load_nm += self.accessories.load_nm(engine_rad_s)
        above_idle = engine_rad_s > 1.001 * self.parameters.idle_rpm * RPM
        demand_nm = max(1.0, load_nm + sum(self.engine.losses_nm(engine_rad_s)))
        self.engine.settle(engine_rad_s, load_nm, demand_nm if above_idle else 0.0)
        self.sensors.settle()

    def shaft_rad_s(self, brake: Brake) -> float:
        if brake.on_engine:
            return self.chassis.engine_rad_s
        return self.chassis.speed_mps * self.shaft_rad_per_m

    def reported_nm(self, brake: Brake) -> float:
        return (
            0.0
            if self.faults.retarders_report_zero
            else brake.torque_nm * brake.retarder.broadcast_gain
        )

    def step(self) -> None:
        p, controls, faults, chassis = self.parameters, self.controls, self.faults, self.chassis
        commands = self.receiver.in_force
        self.pedal_pct, self.lever_pct = controls.pedal_pct, controls.lever_pct
        if GATEWAY in commands:
            data = commands[GATEWAY].data
            self.pedal_pct = max(self.pedal_pct, data[0] * 0.4)
            self.lever_pct = max(self.lever_pct, data[1] * 0.4)

        engine_rad_s = chassis.engine_rad_s
        self.pedal_nm = demand_nm = self.engine.pedal_demand_nm(self.pedal_pct, engine_rad_s)
        if controls.cruise:
            demand_nm = max(demand_nm, self._cruise_demand_nm())
        else:
            self._cruise_mps = None
        if ENGINE in commands:
            demand_nm = self._obey(commands[ENGINE], demand_nm)
        self.demand_nm = demand_nm
        if faults.stuck_torque_pct is not None:
            demand_nm = faults.stuck_torque_pct * p.reference_torque_nm / 100 / p.engine_torque_gain
        fuelled = demand_nm > 0
        demand_nm, ceiling_nm = self.gearbox.step(controls, demand_nm, faults.converter_open)
        crank_nm = self.engine.step(demand_nm, ceiling_nm, engine_rad_s, chassis.locked)
        self.accessories.step()
        crank_nm -= self.accessories.load_nm(engine_rad_s) + controls.pto_nm
        if controls.drain_kg_per_s:
            chassis.mass_kg = max(EMPTY_KG, chassis.mass_kg - controls.drain_kg_per_s * STEP_S)

        retarder_n = 0.0
        for brake in self.brakes:
            shaft_rad_s = self.shaft_rad_s(brake)
            wanted_nm = brake.lever_demand_nm(self.lever_pct, shaft_rad_s)
            if brake.address in commands:
                wanted_nm = _obey_retarder(brake, commands[brake.address], wanted_nm)
            if faults.retarders_dead:
                wanted_nm = 0.0
            if brake.on_engine:
                # An engine brake needs the fuel off and the engine coupled to the wheels.
                usable = chassis.locked and not fuelled and not self.gearbox.shifting
                crank_nm -= brake.step(wanted_nm if usable else 0.0, shaft_rad_s)
            else:
                torque_nm = brake.step(wanted_nm, shaft_rad_s)
                retarder_n = torque_nm * self.shaft_rad_per_m / p.axle_efficiency

        brake_pct = controls.brake_pct + faults.external_brake_pct
        if controls.parking_brake:
            brake_pct += PARKING_BRAKE_PCT
        chassis.step(
            crank_nm,
            self.gearbox.clutch_nm,
            retarder_n,
            brake_pct,
            chassis.direction * faults.push_n,
        )
        self.sensors.step()

    def _obey(self, command: HeardCommand, driver_nm: float) -> float:
        p, mode = self.parameters, command.mode
        if mode == SPEED_CONTROL:
            return self.engine.follow_nm(command.speed_rpm * RPM, self.chassis.engine_rad_s)
        # The engine meets a request by its own measure of torque, gain error included.
        torque_nm = command.torque_pct * p.reference_torque_nm / 100 / p.engine_torque_gain
        torque_nm /= self.engine.map_gain
        if mode != LIMIT:
            return torque_nm
        speed_limit_nm = self.engine.follow_nm(command.speed_rpm * RPM, self.chassis.engine_rad_s)
        return min(driver_nm, torque_nm, speed_limit_nm)

    def _cruise_demand_nm(self) -> float:
        chassis = self.chassis
        if self._cruise_mps is None:
            self._cruise_mps, self._cruise_nm = chassis.speed_mps, self.engine.indicated_nm
        if not chassis.locked:
            return 0.0
        error_mps = self._cruise_mps - chassis.speed_mps
        correction_nm = self.day.cruise_gain_per_s * error_mps * chassis.mass_kg / chassis.rad_per_m
        integral_nm = self._cruise_nm + correction_nm * STEP_S / CRUISE_INTEGRAL_TIME_S
        self._cruise_nm = min(max(0.0, integral_nm), self.engine.available_nm)
        return self._cruise_nm + correction_nm


def _obey_retarder(brake: Brake, command: HeardCommand, driver_nm: float) -> float:
    if command.data[3] == 0xFF:
        return driver_nm
    retarder = brake.retarder
    share = max(0.0, -command.torque_pct / 100)
    torque_nm = share * retarder.reference_torque_nm / retarder.broadcast_gain
    return min(driver_nm, torque_nm) if command.mode == LIMIT else torque_nm
