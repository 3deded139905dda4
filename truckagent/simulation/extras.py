"""Messages that only some trucks send, packed by hand like the rest."""

import struct

from truckagent.simulation.engine import Brake
from truckagent.simulation.messages import NA, SHAFT_BITS_PER_RAD_S, to_byte, to_word
from truckagent.simulation.vehicle import Machine

FD1, AIR1, ET1, PTODE, VI, CI = 65213, 65198, 65262, 64932, 65260, 65259
SPARE_RETARDER, AIR_SUPPLY, FAN_DRIVE = 41, 48, 78
SPARE_REFERENCE_NM = 900
FAN_PULLEY_RATIO = 1.2

# Mode 3, with the highest speed and torque that the fields can hold.
NO_ENGINE_LIMIT = b"\xeb\xff\xfa\xfa\xff\xff\xff\xff"
NO_RETARDER_LIMIT = b"\xeb\xff\xfa\x00\xff\xff\xff\xff"


def _padded(*first: int) -> bytes:
    return bytes(first).ljust(8, b"\xff")


def _configuration(kind: int, reference_nm: float) -> bytes:
    return bytes((kind,)) + b"\xff" * 15 + struct.pack("<HB", to_word(reference_nm), NA)


class Extras:
    def __init__(self, vehicle: Machine) -> None:
        self._vehicle = vehicle
        self._p = p = vehicle.parameters
        self._all_retarders_nm = SPARE_REFERENCE_NM * p.has_spare_retarder + sum(
            brake.retarder.reference_torque_nm for brake in vehicle.brakes
        )

    def fd1(self) -> bytes:
        accessories = self._vehicle.accessories
        share = accessories.fan_speed_share
        rad_s = share * FAN_PULLEY_RATIO * self._vehicle.chassis.engine_rad_s
        speed = to_word(rad_s * SHAFT_BITS_PER_RAD_S).to_bytes(2, "little")
        return _padded(to_byte(250 * share), 0xF0 | accessories.fan.on, *speed)

    def air1(self) -> bytes:
        accessories = self._vehicle.accessories
        pressure = to_byte(accessories.air_kpa / 8)
        status = 0xFC | accessories.compressor.on if self._vehicle.day.sends_compressor else NA
        return _padded(NA, NA, pressure, to_byte(accessories.air_kpa / 8 - 0.6), NA, NA, status)

    def et1(self) -> bytes:
        oil = self._vehicle.chassis.oil
        return _padded(
            to_byte(oil.coolant_c + 40), NA, *to_word((oil.oil_c + 273) * 32).to_bytes(2, "little")
        )

    def ptode(self) -> bytes:
        return _padded(NA, NA, NA, NA, NA, NA, 0xFC | (self._vehicle.controls.pto_nm > 0))

    def accessory_eec3(self) -> bytes:
        vehicle = self._vehicle
        load_nm = vehicle.accessories.load_nm(vehicle.chassis.engine_rad_s)
        load_pct = 100 * load_nm * (vehicle.day.accessory_gain or 0.0) / self._p.reference_torque_nm
        return _padded(NA, NA, NA, NA, to_byte(125 + load_pct))

    def relayed_tsc1(self, brake: Brake) -> bytes:
        """The lever in effect as a torque request, and mode 0 for the rest of the day."""
        vehicle, retarder = self._vehicle, brake.retarder
        wanted_nm = brake.lever_demand_nm(vehicle.lever_pct, vehicle.shaft_rad_s(brake))
        wanted_pct = 100 * wanted_nm * retarder.broadcast_gain / retarder.reference_torque_nm
        return _padded(0xFE if vehicle.lever_pct else 0xFC, NA, NA, to_byte(125 - wanted_pct))

    def sum_erc1(self) -> bytes:
        total_nm = sum(self._vehicle.reported_nm(brake) for brake in self._vehicle.brakes)
        return _padded(0xF0, to_byte(125 - 100 * total_nm / max(1.0, self._all_retarders_nm)))

    def sum_rc(self) -> bytes:
        return _configuration(NA, self._all_retarders_nm)

    def spare_erc1(self) -> bytes:
        return _padded(0xF0, 125)

    def spare_rc(self) -> bytes:
        return _configuration(0x14, SPARE_REFERENCE_NM)  # an exhaust brake

    def vin(self) -> bytes:
        return f"{self._p.vin}*".encode("ascii")

    def component_id(self) -> bytes:
        return f"{self._p.component_id}".encode("ascii")
