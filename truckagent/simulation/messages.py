"""The bytes of each message, packed by hand so that they owe nothing to the agent's DBC."""

import struct

from truckagent.simulation.engine import FULL_LOAD, GOVERNOR_DROOP_RPM, Brake
from truckagent.simulation.parameters import GRAVITY_MPS2, RPM
from truckagent.simulation.receiver import ENGINE, GATEWAY
from truckagent.simulation.vehicle import Machine

TSC1, XBR, PEDAL, ADVICE = 0, 1024, 65296, 65298
EEC1, EEC2, EEC3, EC1 = 61444, 61443, 65247, 65251
ERC1, RC, ETC1, ETC2 = 61440, 65249, 61442, 61445
CCVS1, EBC1, EBC2, EBC5, HRW, TCO1 = 65265, 61441, 65215, 64964, 65134, 65132
VDC2, ACCS = 61449, 61485
CVW, VW, AGW, GCVW = 65136, 65258, 64874, 64872
GEARBOX, BRAKES, CAB, TACHOGRAPH = 3, 11, 49, 238
RELAY = 39

NA, NA2 = 0xFF, 0xFFFF
SPEED_BITS_PER_MPS = 3.6 * 256
SHAFT_BITS_PER_RAD_S = 8 / RPM
SHAFT_NOISE_BITS = 8.0  # 1 rpm
ROLLING_BACK_MPS = 0.1
YAW_NOISE_RAD_S = 0.002

_EEC1 = struct.Struct("<BBBHBBB").pack
_ETC1 = struct.Struct("<BHBBHB").pack
_VDC2 = struct.Struct("<HBHHB").pack
_WORDS = struct.Struct("<4H").pack


def to_byte(value: float) -> int:
    return 0 if value < 0 else 250 if value > 250 else int(value + 0.5)


def to_word(value: float) -> int:
    return 0 if value < 0 else 0xFAFF if value > 0xFAFF else int(value + 0.5)


def weight_word(value: float) -> int:
    """Beyond its range a weight is not available: the largest value would pass for true."""
    return NA2 if value > 0xFAFF else to_word(value)


class Messages:
    def __init__(self, vehicle: Machine) -> None:
        self._vehicle = vehicle
        self._p = p = vehicle.parameters
        self._chassis = vehicle.chassis
        self._engine = vehicle.engine
        self._turning = vehicle.chassis.turning
        self._sensors = vehicle.sensors
        self._noise = vehicle.sensors.noise
        self._torque_pct_per_nm = 100 * p.engine_torque_gain / p.reference_torque_nm
        self._friction_pct_per_nm = 100 * p.friction_torque_gain / p.reference_torque_nm

    def _speed(self, pgn: int, driven: bool = False, gain: float = 1.0) -> int:
        speed_mps = gain * abs((self._sensors.drive_mps if driven else self._sensors.speed_mps)[0])
        if speed_mps:
            speed_mps += self._p.speed_noise_mps * self._noise()
        if offsets := self._vehicle.faults.speed_offset_mps:
            speed_mps += offsets.get(pgn, 0.0)
        return to_word(speed_mps * SPEED_BITS_PER_MPS)

    def eec1(self) -> bytes:
        vehicle, pct_per_nm = self._vehicle, self._torque_pct_per_nm
        actual_pct = self._sensors.indicated_nm[0] * pct_per_nm
        pct_per_nm *= self._engine.map_gain  # the delayed reading has it already
        if self._p.has_torque_fraction:
            whole, eighths = divmod(int(actual_pct * 8 + 0.5), 8)
        else:
            whole, eighths = int(actual_pct + 0.5), 15
        commands = vehicle.receiver.in_force
        source = ENGINE
        if vehicle.gearbox.shifting:
            mode, source = 6, GEARBOX
        elif ENGINE in commands:
            mode, source = 14, commands[ENGINE].source
        elif vehicle.controls.cruise and vehicle.day.sends_cruise:
            mode = 2
        elif self._engine.idling or not vehicle.pedal_nm:
            mode = 0
        elif self._chassis.engine_rad_s > self._p.governor_rpm * RPM:
            mode = 9
        else:
            mode = 11 if vehicle.pedal_pct > vehicle.controls.pedal_pct else 1
        demand_pct = actual_pct if self._engine.idling else vehicle.demand_nm * pct_per_nm
        speed = self._chassis.engine_rad_s * SHAFT_BITS_PER_RAD_S + SHAFT_NOISE_BITS * self._noise()
        return _EEC1(
            eighths << 4 | mode,
            to_byte(125 + vehicle.pedal_nm * pct_per_nm),
            125 + whole if whole < 125 else 250,
            to_word(speed),
            source,
            NA,
            to_byte(125 + demand_pct),
        )

    def eec2(self) -> bytes:
        pedal = to_byte(self._vehicle.controls.pedal_pct / 0.4)
        gateway = self._vehicle.receiver.in_force.get(GATEWAY)
        load = to_byte(100 * self._engine.indicated_nm / max(1.0, self._engine.available_nm))
        switches = 0xF0 | (pedal == 250) << 2 | (pedal == 0)
        return bytes((switches, pedal, load, gateway.data[0] if gateway else 0, NA, NA, NA, NA))

    def eec3(self) -> bytes:
        friction_pct = self._engine.friction_nm * self._friction_pct_per_nm
        parasitic_pct = self._engine.parasitic_nm * self._friction_pct_per_nm
        if self._p.has_parasitic_losses:
            friction, parasitic = to_byte(125 + friction_pct), to_byte(125 + parasitic_pct)
        else:
            friction, parasitic = to_byte(125 + friction_pct + parasitic_pct), 0xFB
        return bytes((friction, NA, NA, NA, parasitic, NA, NA, NA))

    def ec1(self) -> bytes:
        p = self._p
        data = bytearray(b"\xff" * 39)
        # Points 1 to 5 of the torque curve; the second is where the governor sets in.
        for index, rpm in enumerate((p.idle_rpm, p.governor_rpm, *(r for r, _ in FULL_LOAD[2:5]))):
            torque_pct = self._engine.full_load_nm(rpm * RPM) * self._torque_pct_per_nm
            struct.pack_into("<HB", data, 3 * index, to_word(rpm * 8), to_byte(125 + torque_pct))
        struct.pack_into("<H", data, 15, to_word((p.governor_rpm + GOVERNOR_DROOP_RPM) * 8))
        struct.pack_into("<H", data, 19, to_word(p.reference_torque_nm))
        if p.has_inertia:
            struct.pack_into(
                "<H", data, 30, to_word(p.engine_inertia_kgm2 * p.inertia_gain / 0.004)
            )
        return bytes(data)

    def erc1(self, brake: Brake) -> bytes:
        vehicle = self._vehicle
        pct_per_nm = 100 * brake.retarder.broadcast_gain / brake.retarder.reference_torque_nm
        shaft_rad_s = vehicle.shaft_rad_s(brake)
        lever_pct = vehicle.controls.lever_pct
        command = vehicle.receiver.in_force.get(brake.address)
        silent = vehicle.faults.retarders_report_zero
        actual = 125 if silent else to_byte(125 - brake.torque_nm * pct_per_nm)
        source = RELAY if self._p.has_relaying_gateway and vehicle.lever_pct else brake.address
        mode = 14 if command else int(vehicle.lever_pct > 0 or actual != 125)
        return bytes(
            (
                0xF0 | mode,
                actual,
                NA,
                NA,
                command.source if command else source,
                to_byte(125 - brake.lever_demand_nm(lever_pct, shaft_rad_s) * pct_per_nm),
                NA if brake.on_engine else to_byte(lever_pct / 0.4),
                to_byte(125 - brake.available_nm(shaft_rad_s) * pct_per_nm),
            )
        )

    def rc(self, brake: Brake) -> bytes:
        kind = 0x03 if brake.on_engine else 0x41  # compression release; hydraulic in the driveline
        reference = to_word(brake.retarder.reference_torque_nm).to_bytes(2, "little")
        return bytes((kind, 0)) + b"\xff" * 14 + reference + b"\xff"

    def etc1(self) -> bytes:
        vehicle, chassis, faults = self._vehicle, self._chassis, self._vehicle.faults
        slip_pct = faults.clutch_slip_pct
        if chassis.locked:  # the gearbox is on the engine's side of the elastic shaft
            output = chassis.engine_rad_s / chassis.gear_ratio
        else:
            output = abs(chassis.speed_mps) * vehicle.shaft_rad_per_m
            if not chassis.converting:
                slip_pct = 100 * abs(
                    1 - output * chassis.gear_ratio / max(1.0, chassis.engine_rad_s)
                )
        output *= SHAFT_BITS_PER_RAD_S
        input_speed = to_word(output * chassis.gear_ratio)
        if output:
            output += SHAFT_NOISE_BITS / 4 * self._noise()
        if ETC1 in faults.speed_offset_mps:
            offset_rad_s = faults.speed_offset_mps[ETC1] * vehicle.shaft_rad_per_m
            output += offset_rad_s * SHAFT_BITS_PER_RAD_S
        converter = (
            0 if faults.converter_unlocked or faults.converter_open else 0x0C
        )  # it has none: not available
        engaged = chassis.locked or chassis.converting or vehicle.gearbox.clutch_nm > 0
        flags = 0xC0 | vehicle.gearbox.shifting << 4 | converter | engaged
        return _ETC1(flags, to_word(output), to_byte(slip_pct / 0.4), NA, input_speed, NA)

    def etc2(self) -> bytes:
        ratio = to_word(self._chassis.gear_ratio * 1000)
        selected, current = self._vehicle.controls.gear, self._chassis.gear
        return struct.pack("<BHB", 125 + selected, ratio, 125 + current) + b"\xff" * 4

    def ccvs1(self) -> bytes:
        controls = self._vehicle.controls
        brake = controls.brake_pct > 0 if self._p.has_brake_signals else 3
        cruise = controls.cruise if self._vehicle.day.sends_cruise else 3
        switches = controls.clutch << 6 | brake << 4 | 0x0C | cruise
        parking = 0xF3 | controls.parking_brake << 2
        pto = 0xE0 | 5 * (controls.pto_nm > 0) if self._vehicle.day.sends_pto else NA  # 5: set
        return struct.pack("<BHBHBB", parking, self._speed(CCVS1, True), switches, NA2, pto, NA)

    def cab_ccvs1(self) -> bytes:
        return bytes((0xF3 | self._vehicle.controls.parking_brake << 2,)) + b"\xff" * 7

    def ebc1(self) -> bytes:
        vehicle, controls, faults = self._vehicle, self._vehicle.controls, self._vehicle.faults
        switch, pedal = 3, NA
        if self._p.has_brake_signals:
            switch, pedal = controls.brake_pct > 0, to_byte(controls.brake_pct / 0.4)
        flags = faults.abs_active << 4 | faults.asr_brake_active << 2 | faults.asr_engine_active
        remote = 0x3F | (GATEWAY in vehicle.receiver.in_force) << 6
        lever = to_byte(controls.lever_pct / 0.4) if self._p.engine_retarder else NA
        return bytes((switch << 6 | flags, pedal, NA, remote, lever, NA, NA, NA))

    def _wheel_gains(self) -> tuple[float, float, float, float]:
        """Each wheel's speed over its axle's: front left and right, then rear."""
        if not self._turning:
            return 1.0, 1.0, 1.0, 1.0
        front, rear = self._turning.right_over_axle(False), self._turning.right_over_axle(True)
        return 1 - front, 1 + front, 1 - rear, 1 + rear

    def ebc2(self) -> bytes:
        spread = self._p.speed_noise_mps * 3.6 * 16
        front_mps, rear_mps = abs(self._sensors.speed_mps[0]), abs(self._sensors.drive_mps[0])
        axles_mps = (front_mps, front_mps, rear_mps, rear_mps)
        relative = bytes(
            to_byte(125 + (gain * axle_mps - front_mps) * 3.6 * 16 + spread * self._noise())
            for gain, axle_mps in zip(self._wheel_gains(), axles_mps, strict=True)
        )
        return self._speed(EBC2).to_bytes(2, "little") + relative + b"\xff\xff"

    def ebc5(self) -> bytes:
        vehicle = self._vehicle
        demand = 1 if vehicle.controls.brake_pct else 3 if vehicle.faults.external_brake_pct else 0
        in_use = bool(demand or self._chassis.brake_mps2)
        return bytes((NA, demand << 4 | in_use)) + b"\xff" * 6

    def hrw(self) -> bytes:
        speed, gains = self._speed, self._wheel_gains()
        return _WORDS(
            speed(HRW, False, gains[0]),
            speed(HRW, False, gains[1]),
            speed(HRW, True, gains[2]),
            speed(HRW, True, gains[3]),
        )

    def tco1(self) -> bytes:
        direction = 0x3FFF | self._backward() << 14 if self._p.has_direction else NA2
        return _WORDS(NA2, direction, NA2, self._speed(TCO1, True))

    def _backward(self) -> bool:
        chassis = self._chassis
        return (chassis.direction < 0) != (chassis.speed_mps < -ROLLING_BACK_MPS)

    def vdc2(self) -> bytes:
        accel_mps2 = self._sensors.accel_mps2[0] + self._vehicle.faults.accel_offset_mps2
        if self._backward():  # SPN 1810 is positive when the speed rises, whichever way
            accel_mps2 = -accel_mps2
        along = to_byte(125 + 10 * accel_mps2)
        if not (turning := self._turning):
            return b"\x7f\x7d\xff\x71\x7d\x7f\x7d%c" % along  # straight ahead
        yaw_rad_s = turning.yaw_rad_s + turning.cornering.yaw_bias_rad_s
        return _VDC2(
            to_word((turning.steering_rad() + 31.374) * 1024),
            NA,
            to_word((yaw_rad_s + YAW_NOISE_RAD_S * self._noise() + 3.92) * 8192),
            to_word((self._lateral_mps2() + 15.687) * 2048),
            along,
        )

    def _lateral_mps2(self) -> float:
        if not self._turning:
            return 0.0
        return self._turning.felt_across_mps2() + self._p.accel_noise_mps2 * self._noise()

    def accs(self) -> bytes:
        accel_mps2 = self._sensors.accel_mps2[0] + self._vehicle.faults.accel_offset_mps2
        vertical = to_word(32_000 + 100 * GRAVITY_MPS2)
        across = to_word(32_000 + 100 * self._p.accel_sign * self._lateral_mps2())
        return _WORDS(across, to_word(32_000 + 100 * accel_mps2), vertical, 0xFFC0)

    def cvw(self) -> bytes:
        weight_kg = self._chassis.mass_kg * (self._p.cvw_gain or 0.0)
        return _WORDS(NA2, weight_word(weight_kg / 10), NA2, NA2)
