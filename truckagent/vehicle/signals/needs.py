"""The one table of the signals that the mass rests on. dbc/truckagent.dbc has their layouts."""

from dataclasses import dataclass

from truckagent.j1939.signals import SignalBus

KMH_PER_MPS = 3.6
# Undriven wheels first: they neither slip nor wind up under load.
SPEED_SIGNALS = (
    "front_left_speed_kmh",
    "front_axle_speed_kmh",
    "wheel_speed_kmh",
    "tachograph_speed_kmh",
)
ACCELEROMETER_SIGNALS = ("accs_accel_mps2", "vdc2_accel_mps2")
BRAKE_SIGNALS = ("brake_switch", "ebs_brake_switch", "brake_pedal_pct")
LEVER_SIGNALS = ("engine_brake_lever_pct", "retarder_lever_pct")


@dataclass(frozen=True)
class Need:
    name: str
    signals: tuple[str, ...]  # any one of them will do
    cost: str
    essential: bool = False  # no estimate without it
    alias: str | None = None  # a plainer key in a signal map, for the first of them
    reference: str | None = None  # the signal that says what its 100 % stands for


NEEDS = (
    Need(
        "engine torque",
        ("engine_torque_pct",),
        "no force, so no estimate",
        essential=True,
        alias="motor_torque",
        reference="engine_reference_nm",
    ),
    Need(
        "engine speed",
        ("engine_speed_rpm",),
        "no force, so no estimate",
        essential=True,
        alias="motor_speed",
    ),
    Need("road speed", SPEED_SIGNALS, "no force, so no estimate", essential=True, alias="speed"),
    Need(
        "reference engine torque",
        ("engine_reference_nm",),
        "a ticket, the tare or vehicle.reference_torque_nm must give the scale",
    ),
    Need("engine inertia", ("engine_inertia_kgm2",), "a wider interval until calibrated"),
    Need("friction torque", ("friction_torque_pct",), "a wider interval until calibrated"),
    Need(
        "torque fraction",
        ("torque_fraction_pct",),
        "torque comes in 1 % steps: a wider interval when the truck is light",
    ),
    Need(
        "accelerometer",
        ACCELEROMETER_SIGNALS,
        "the grade is unseen: a much wider interval unless the road is known to be flat",
        alias="accelerometer",
    ),
    Need(
        "driver's brake",
        BRAKE_SIGNALS,
        "runs are refused, and only stretches under power are used",
    ),
    Need("accelerator pedal", ("pedal_pct",), "runs are refused, and there is no pedal map"),
    Need(
        "retarder torque",
        ("retarder_torque_pct",),
        "runs slow down on engine drag alone",
        reference="retarder_reference_nm",
    ),
    Need(
        "reference retarder torque",
        ("retarder_reference_nm",),
        "stretches with the retarder on are left out until calibrated",
    ),
    Need("retarder lever", LEVER_SIGNALS, "no lever map: pedal mode uses engine drag alone"),
    Need(
        "driveline state",
        ("driveline_engaged", "shift_in_progress", "clutch_switch"),
        "shifts show only in the ratio of engine to road speed, a moment later",
    ),
    Need("ABS and traction control", ("abs_active",), "wheel slip shows only in the speeds"),
)
SIGNALS_FOR = {need.name: need.signals for need in NEEDS}


def missing_needs(bus: SignalBus, now_s: float) -> list[Need]:
    return [need for need in NEEDS if not any(bus.fresh(name, now_s) for name in need.signals)]
