"""What makes one simulated truck differ from another."""

import math
import random
from dataclasses import dataclass, replace
from typing import Any, Literal

STEP_S = 0.01
GRAVITY_MPS2 = 9.81
RPM = math.pi / 30  # in rad/s
REVERSE = -1
HAUL_RATED_KG = (90_000.0, 400_000.0)
HAUL_TARE_SHARE = 0.41  # of the rated mass


@dataclass(frozen=True)
class Retarder:
    """An auxiliary brake. The defaults suit an engine brake."""

    reference_torque_nm: float = 1300.0
    full_torque_rpm: float = 2200.0  # of the shaft it sits on; it is weaker below that
    lever_exponent: float = 1.15
    dead_time_s: float = 0.1
    lag_s: float = 0.25
    broadcast_gain: float = 0.95  # broadcast torque over true torque


@dataclass(frozen=True)
class TruckParameters:
    """The defaults are the demo truck. Each `*_gain` is the broadcast value over the true one."""

    # Engine. Shares are of the reference torque.
    reference_torque_nm: float = 3500.0
    peak_torque_share: float = 0.92
    engine_inertia_kgm2: float = 4.0
    idle_rpm: float = 520.0
    governor_rpm: float = 2250.0
    friction_share_idle: float = 0.055
    friction_share_2000_rpm: float = 0.105
    parasitic_share_2000_rpm: float = 0.02
    pedal_dead_pct: float = 3.0
    pedal_exponent: float = 1.35
    pedal_droop: float = 0.06  # part-pedal torque lost per 1,000 rpm
    engine_dead_time_s: float = 0.04
    engine_lag_s: float = 0.45

    # Driveline. The ratios form a geometric series through the test gear to a direct top gear.
    gears: int = 12
    test_gear: int = 4
    test_gear_ratio: float = 6.143
    axle_ratio: float = 2.73
    wheel_radius_m: float = 0.5
    wheel_inertia_kg: float = 528.0  # as a mass at the road
    drive_efficiency: float = 0.93
    drag_efficiency: float = 0.90
    axle_efficiency: float = 0.97  # all that a driveline retarder's torque passes through
    shaft_stiffness_nm_per_rad: float = 230_000.0  # at the wheels
    shaft_damping_ratio: float = 0.15
    backlash_rad: float = 0.015  # at the wheels, from flank to flank
    shift_time_s: float = 0.9
    engine_retarder: Retarder | None = Retarder()
    driveline_retarder: Retarder | None = None

    # Body. The pitch gain is the share by which pitch inflates the accelerometer's reading.
    rolling_resistance: float = 0.007
    drag_area_m2: float = 6.0
    pitch_gain: float = 0.012
    pitch_gain_per_tonne: float = 0.0012
    pitch_frequency_hz: float = 1.4
    pitch_damping_ratio: float = 0.4

    # Sensors
    accelerometer: Literal["VDC2", "ACCS"] | None = "VDC2"
    accel_period_s: float = 0.01
    accel_sees_gravity: bool = True
    accel_sign: int = 1
    accel_bias_mps2: float = 0.08
    accel_bias_mps2_per_tonne: float = 0.002  # the load tilts the frame
    accel_noise_mps2: float = 0.05
    accel_vibration_mps2: float = 0.06  # at 5 m/s
    accel_vibration_hz: float = 11.0
    accel_delay_s: float = 0.03
    speed_gain: float = 1.004
    speed_noise_mps: float = 0.01
    speed_delay_s: float = 0.04
    engine_torque_gain: float = 1.03
    friction_torque_gain: float = 0.94
    torque_delay_s: float = 0.01
    inertia_gain: float = 0.9

    # What is on the bus
    eec1_period_s: float = 0.01
    has_inertia: bool = True
    has_torque_fraction: bool = True
    has_parasitic_losses: bool = True  # otherwise they are counted in the friction torque
    has_hrw: bool = True
    has_etc: bool = True
    has_brake_signals: bool = True
    has_second_ccvs1: bool = True
    has_tsc1_chatter: bool = True
    cvw_gain: float | None = None  # None: no weight message
    tsc1_engine_timeout_s: float = 0.09
    tsc1_retarder_timeout_s: float = 0.15

    # Habits of real trucks, which `draw_traits` chooses among
    has_relaying_gateway: bool = False  # passes the lever on to the retarders as its own TSC1
    has_retarder_sum: bool = False  # a node reports all the retarders together as one more
    has_idle_limits: bool = False  # TSC1 limits that limit nothing
    has_spare_retarder: bool = False  # it never brakes, and its ERC1 has gaps of 0.4 to 0.5 s
    has_direction: bool = False  # TCO1's SPN 1619
    echoes: int = 0  # how many times each frame received comes back
    frame_shake_mps2: float = 0.0  # at 5 m/s
    frame_shake_hz: float = 2.0
    vin: str | None = None  # sent on request, like the next
    component_id: str | None = None  # make*model*serial*unit*
    engine_serial: int = 1  # in the engine's NAME
    reverse_gear_ratio: float | None = None  # None: the test gear's, so that no ratio tells
    fms_gateway: bool = False  # the bus is seen through one; `behind_fms` sets it
    haul_rated_kg: float | None = None  # a mining truck's gross mass; None: a road truck

    def gear_ratio(self, gear: int) -> float:
        """Engine turns for one turn of the propeller shaft; 0 in neutral."""
        if gear == REVERSE:
            return self.reverse_gear_ratio or self.test_gear_ratio
        if not 0 <= gear <= self.gears:
            raise ValueError(
                f"gear must be from 0 (neutral) to {self.gears}, or -1 (reverse), got {gear}"
            )
        exponent = (self.gears - gear) / (self.gears - self.test_gear)
        return round(math.pow(self.test_gear_ratio, exponent), 3) if gear else 0.0

    def engine_rad_per_m(self, gear: int) -> float:
        return self.gear_ratio(gear) * self.axle_ratio / self.wheel_radius_m

    @property
    def size(self) -> float:
        """Of its clutch, governors and accessories, against a road truck's."""
        return self.haul_rated_kg / HAUL_RATED_KG[0] if self.haul_rated_kg else 1.0

    @property
    def creep_speed_mps(self) -> float:
        """The speed at idle in the test gear."""
        return self.idle_rpm * RPM / self.engine_rad_per_m(self.test_gear)


def draw_truck(seed: int, **overrides: Any) -> TruckParameters:
    """A plausible truck, the same for the same seed. Overrides change nothing but themselves."""
    rng = random.Random(f"truck {seed}")
    between = rng.uniform

    def chance(share: float) -> bool:
        return rng.random() < share

    radius_m = between(0.47, 0.53)
    axle_ratio = between(2.5, 3.4)
    window_top_rpm = between(1900, 2150)  # at 6.4 m/s in the test gear
    friction_share = between(0.04, 0.075)
    efficiency = between(0.90, 0.96)
    engine_retarder = Retarder(
        reference_torque_nm=round(between(1000, 1800)),
        full_torque_rpm=between(2000, 2400),
        lever_exponent=between(0.85, 1.4),
        dead_time_s=between(0.05, 0.2),
        lag_s=between(0.15, 0.35),
        broadcast_gain=between(0.9, 1.1),
    )
    driveline_retarder = Retarder(
        reference_torque_nm=round(between(3000, 4200)),
        full_torque_rpm=between(250, 450),
        lever_exponent=between(0.85, 1.4),
        dead_time_s=between(0.1, 0.3),
        lag_s=between(0.4, 0.8),
        broadcast_gain=between(0.9, 1.1),
    )
    retarders = rng.random()  # a sixth have only the driveline retarder, a sixth both
    cvw_gain = between(0.9, 1.1)
    drawn = TruckParameters(
        reference_torque_nm=round(between(2800, 3800)),
        peak_torque_share=between(0.86, 0.95),
        engine_inertia_kgm2=between(3.0, 5.0),
        idle_rpm=between(490, 590),
        governor_rpm=window_top_rpm + between(150, 300),
        friction_share_idle=friction_share,
        friction_share_2000_rpm=friction_share + between(0.035, 0.065),
        parasitic_share_2000_rpm=between(0.01, 0.03),
        pedal_dead_pct=between(1, 6),
        pedal_exponent=between(0.9, 1.7),
        pedal_droop=between(0, 0.12),
        engine_dead_time_s=between(0.02, 0.08),
        engine_lag_s=between(0.33, 0.55),
        test_gear_ratio=round(window_top_rpm * RPM / 6.4 * radius_m / axle_ratio, 3),
        axle_ratio=axle_ratio,
        wheel_radius_m=radius_m,
        wheel_inertia_kg=between(450, 610),
        drive_efficiency=efficiency,
        drag_efficiency=efficiency - between(0.01, 0.05),
        axle_efficiency=between(0.96, 0.98),
        shaft_stiffness_nm_per_rad=between(150_000, 350_000),
        shaft_damping_ratio=between(0.1, 0.25),
        backlash_rad=between(0.008, 0.025),
        shift_time_s=between(0.7, 1.3),
        engine_retarder=engine_retarder if retarders >= 1 / 6 else None,
        driveline_retarder=driveline_retarder if retarders < 1 / 3 else None,
        rolling_resistance=between(0.005, 0.009),
        drag_area_m2=between(4.5, 7.5),
        pitch_gain=between(0.005, 0.02),
        pitch_gain_per_tonne=between(0.0006, 0.0015),
        pitch_frequency_hz=between(1.0, 2.0),
        pitch_damping_ratio=between(0.3, 0.5),
        accelerometer="ACCS" if chance(1 / 3) else "VDC2",
        accel_period_s=0.02 if chance(1 / 3) else 0.01,
        accel_sign=-1 if chance(0.25) else 1,
        accel_bias_mps2=between(-0.2, 0.2),
        accel_bias_mps2_per_tonne=between(0, 0.003),
        accel_noise_mps2=between(0.03, 0.08),
        accel_vibration_mps2=between(0.03, 0.1),
        accel_vibration_hz=between(8, 15),
        accel_delay_s=between(0.01, 0.08),
        speed_gain=between(0.99, 1.01),
        speed_noise_mps=between(0.005, 0.02),
        speed_delay_s=between(0.02, 0.08),
        engine_torque_gain=between(0.94, 1.06),
        friction_torque_gain=between(0.88, 1.12),
        torque_delay_s=between(0, 0.04),
        inertia_gain=between(0.8, 1.15),
        eec1_period_s=0.02 if chance(1 / 3) else 0.01,
        has_inertia=not chance(1 / 3),
        has_torque_fraction=not chance(1 / 3),
        has_parasitic_losses=not chance(1 / 3),
        has_hrw=not chance(1 / 3),
        has_etc=not chance(1 / 10),
        has_second_ccvs1=chance(1 / 2),
        has_tsc1_chatter=chance(2 / 3),
        cvw_gain=cvw_gain if chance(1 / 3) else None,
        tsc1_engine_timeout_s=rng.choice((0.03, 0.09, 0.15)),
    )
    return replace(drawn, **overrides)


def draw_haul_truck(seed: int, rated_kg: float = HAUL_RATED_KG[1]) -> TruckParameters:
    """A rigid mining truck with a mechanical drive, and the sensors and bus of `draw_truck`."""
    between, road = random.Random(f"haul truck {seed}").uniform, draw_truck(seed)
    size = rated_kg / HAUL_RATED_KG[0]
    radius_m = between(1.0, 1.1) * size ** (1 / 3)
    top_rad_per_m, step = between(11.5, 13.0), between(1.32, 1.37)  # 55 to 62 km/h at 1,900 rpm
    reference_nm = round(between(3000, 3500) * size)  # about 5 kW for each tonne
    efficiency = between(0.85, 0.90)  # a planetary gearbox, and reductions in the hubs
    per_tonne = 40_000 / rated_kg  # its springs are as much stiffer as its load is heavier
    return replace(
        road,
        haul_rated_kg=rated_kg,
        reference_torque_nm=reference_nm,
        engine_inertia_kgm2=between(4.5, 6.5) * size,
        idle_rpm=between(620, 700),
        governor_rpm=between(2000, 2100),
        gears=6,
        test_gear=3,
        test_gear_ratio=round(step**3, 3),
        axle_ratio=top_rad_per_m * radius_m,
        wheel_radius_m=radius_m,
        wheel_inertia_kg=between(0.03, 0.045) * rated_kg,
        drive_efficiency=efficiency,
        drag_efficiency=efficiency - between(0.01, 0.04),
        axle_efficiency=between(0.92, 0.95),
        shaft_stiffness_nm_per_rad=between(8, 16) * rated_kg * radius_m**2,
        backlash_rad=between(0.004, 0.01),
        shift_time_s=between(0.6, 0.9),
        engine_retarder=None,
        # Its cooled discs, which hold it on a 10 % ramp.
        driveline_retarder=Retarder(
            reference_torque_nm=round(between(0.9, 1.1) * rated_kg / top_rad_per_m),
            full_torque_rpm=between(150, 250),
            lever_exponent=between(0.85, 1.4),
            dead_time_s=between(0.1, 0.3),
            lag_s=between(0.3, 0.6),
            broadcast_gain=between(0.9, 1.1),
        ),
        rolling_resistance=between(0.018, 0.028),  # a graded haul road
        drag_area_m2=between(16, 20) * size ** (2 / 3),
        pitch_gain_per_tonne=road.pitch_gain_per_tonne * per_tonne,
        accel_bias_mps2_per_tonne=road.accel_bias_mps2_per_tonne * per_tonne,
        pitch_frequency_hz=between(0.9, 1.4),
    )


def draw_traits(truck: TruckParameters, seed: int, **overrides: Any) -> TruckParameters:
    """The same truck with an identity, and with each habit of real trucks one time in two."""
    rng = random.Random(f"traits {seed}")

    def toss() -> bool:
        return rng.random() < 0.5

    serial, shake_mps2 = rng.randrange(2, 1_000_000), rng.uniform(0.2, 0.5)
    if toss():  # as quick as the engine of a recorded Kenworth
        truck = replace(truck, engine_dead_time_s=0.095, engine_lag_s=0.03)
    drawn = replace(
        truck,
        has_relaying_gateway=toss(),
        has_retarder_sum=toss(),
        has_idle_limits=toss(),
        has_spare_retarder=toss(),
        has_direction=toss(),
        echoes=rng.choice((0, 0, 1, 2)),
        frame_shake_mps2=shake_mps2 * toss(),
        frame_shake_hz=rng.uniform(1.6, 2.5),
        vin=f"0SMTRUCK000{serial:06d}" if toss() else None,
        component_id=f"SIMUL*D13*{serial:08d}**" if toss() else None,
        engine_serial=serial,
    )
    return replace(drawn, **overrides)


def behind_fms(truck: TruckParameters, seed: int, **overrides: Any) -> TruckParameters:
    """The same truck through a gateway, a little late. One in two passes no accelerometer."""
    rng = random.Random(f"fms {seed}")
    seen = replace(
        truck,
        fms_gateway=True,
        has_torque_fraction=False,
        accelerometer="VDC2" if rng.random() < 0.5 else None,
        accel_delay_s=truck.accel_delay_s + rng.uniform(0, 0.1),
        speed_delay_s=truck.speed_delay_s + rng.uniform(0, 0.1),
        torque_delay_s=truck.torque_delay_s + rng.uniform(0, 0.02),
    )
    return replace(seen, **overrides)
