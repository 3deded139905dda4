"""People at the wheel. Each script is a generator that yields whenever 50 ms should pass."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from itertools import count, cycle

from truckagent.frame import Frame
from truckagent.simulation.day import CALM, Day
from truckagent.simulation.parameters import RPM, STEP_S, TruckParameters
from truckagent.simulation.road import FLAT, Road
from truckagent.simulation.truck import Driver, SimulatedTruck

GLANCE_TICKS = 5
GLANCE_S = GLANCE_TICKS * STEP_S
WINDOW_MPS = (1.7, 6.4)
TOP_RPM = 1850.0

Script = Iterator[None]


def setting_for(wanted: float, effect: Callable[[float], float]) -> float:
    """The percentage at which a rising effect reaches what is wanted."""
    low, high = 0.0, 100.0
    for _ in range(9):
        middle = (low + high) / 2
        low, high = (middle, high) if effect(middle) < wanted else (low, middle)
    return high if low else 0.0


class Person:
    """Knows the truck well enough to find the pedal for an acceleration, with an unsteady foot."""

    def __init__(self, truck: SimulatedTruck, rng: random.Random) -> None:
        self.truck = truck
        self.rng = rng
        self._tremor_pct = 0.0

    def shuffled(self, levels: Sequence[float]) -> Iterator[float]:
        """Every level in turn, roughly, so that even a short drive covers them."""
        while True:
            for level in self.rng.sample(levels, len(levels)):
                yield level * self.rng.uniform(0.9, 1.1)

    def speed_at(self, rpm: float) -> float:
        return rpm * RPM / self.truck.vehicle.chassis.rad_per_m

    def within_reach(self, speed_mps: float) -> float:
        """A haul truck is geared for less than the road's speeds."""
        p = self.truck.parameters
        return min(speed_mps, TOP_RPM * RPM / p.engine_rad_per_m(p.gears))

    def heading_mps(self) -> float:
        """The speed that the truck would reach if let go now."""
        p = self.truck.parameters
        lag_s = p.engine_lag_s + p.engine_dead_time_s + 0.1
        return self.truck.speed_mps + self.truck.accel_mps2 * lag_s

    def settings_for(self, accel_mps2: float) -> tuple[float, float]:
        """Pedal and lever."""
        vehicle, p = self.truck.vehicle, self.truck.parameters
        chassis, engine = vehicle.chassis, vehicle.engine
        wheel_n = (chassis.mass_kg + p.wheel_inertia_kg) * accel_mps2 + chassis.resistance_n()
        torque_nm = (
            chassis.shaft_for(wheel_n) / chassis.rad_per_m
            + p.engine_inertia_kgm2 * accel_mps2 * chassis.rad_per_m
            + engine.friction_nm
            + engine.parasitic_nm
            + vehicle.accessories.load_nm(chassis.engine_rad_s)
        )
        if torque_nm > 0:
            rad_s = chassis.engine_rad_s
            return setting_for(torque_nm, lambda pct: engine.pedal_demand_nm(pct, rad_s)), 0.0

        def braking_nm(lever_pct: float) -> float:
            return sum(
                brake.lever_demand_nm(lever_pct, vehicle.shaft_rad_s(brake))
                / (1.0 if brake.on_engine else chassis.gear_ratio)
                for brake in vehicle.brakes
            )

        return 0.0, setting_for(-torque_nm, braking_nm)

    def hold(
        self,
        pedal_pct: float,
        lever_pct: float,
        duration_s: float,
        until: Callable[[], bool] = lambda: False,
    ) -> Script:
        controls = self.truck.controls
        for _ in range(math.ceil(duration_s / GLANCE_S)):
            self._tremor_pct += 0.08 * self.rng.gauss() - 0.03 * self._tremor_pct
            wanted_pct = min(100.0, max(0.0, pedal_pct + self._tremor_pct)) if pedal_pct else 0.0
            # A foot comes off faster than it goes down.
            controls.pedal_pct += min(8.0, max(-20.0, wanted_pct - controls.pedal_pct))
            controls.lever_pct = 0.0 if controls.pedal_pct else lever_pct
            yield
            if until():
                return

    def shift(self, gear: int) -> Script:
        truck = self.truck
        truck.controls.gear = gear
        yield
        for _ in range(60):
            if truck.vehicle.chassis.locked and not truck.vehicle.gearbox.shifting:
                return
            yield

    def gear_for(self, speed_mps: float, rpm: float) -> int:
        p = self.truck.parameters
        gears = range(max(1, p.test_gear - 2), p.gears + 1)
        return min(gears, key=lambda gear: abs(p.engine_rad_per_m(gear) * speed_mps / RPM - rpm))


class _Sweeper:
    """Up on the pedal and down on the lever, at another level each time."""

    def __init__(self, person: Person) -> None:
        self._person = person
        self._pushes_mps2 = person.shuffled((0.3, 0.55, 0.8, 1.1, 1.5))
        self._levers_pct = person.shuffled((15, 30, 50, 70, 95))

    def up(self, top_mps: float) -> Script:
        person = self._person

        def there() -> bool:
            return person.heading_mps() >= top_mps

        for _ in range(6):  # a heavy truck on a hill may never get there
            pedal_pct, _lever = person.settings_for(next(self._pushes_mps2))
            yield from person.hold(pedal_pct, 0, person.rng.uniform(2, 4), there)
            if there():
                return

    def down(self, bottom_mps: float) -> Script:
        person, rng = self._person, self._person.rng

        def there() -> bool:
            return person.heading_mps() <= bottom_mps

        if rng.random() < 0.4:  # ease off, with the foot still on the pedal
            pedal_pct, _lever = person.settings_for(rng.uniform(-0.25, 0.05))
            yield from person.hold(pedal_pct, 0, rng.uniform(1.5, 3), there)
        yield from person.hold(0, 0, rng.uniform(1, 3), there)
        for _ in range(4):
            if there():
                break
            _pedal, bearable_pct = person.settings_for(-1.6)
            lever_pct = min(100, round(next(self._levers_pct) * max(bearable_pct, 25) / 100))
            yield from person.hold(0, lever_pct, rng.uniform(2, 4), there)
        yield from person.hold(0, 0, rng.uniform(0.3, 1.2))


def _calibration(person: Person) -> Script:
    sweeper, rng = _Sweeper(person), person.rng
    low_mps = max(WINDOW_MPS[0], person.truck.parameters.creep_speed_mps)
    yield from person.hold(0, 0, rng.uniform(1.5, 2.5))
    while True:
        yield from sweeper.up(WINDOW_MPS[1] - rng.uniform(0, 0.5))
        yield from sweeper.down(low_mps + rng.uniform(0.2, 0.7))


def _gears(person: Person) -> Script:
    sweeper, rng, p = _Sweeper(person), person.rng, person.truck.parameters
    yield from person.hold(0, 0, rng.uniform(1.5, 2.5))
    while True:
        for above in (2, 4, 2, 0):
            yield from sweeper.up(person.speed_at(rng.uniform(1750, 1900)))
            gear = min(p.gears, p.test_gear + above)
            if gear > person.truck.gear:
                yield from sweeper.down(person.speed_at(rng.uniform(1000, 1150)))
                yield from sweeper.up(person.speed_at(1600))
            else:
                yield from sweeper.down(person.speed_at(rng.uniform(800, 950)))
            # A shift down must wait until the engine can take it.
            if person.truck.speed_mps * p.engine_rad_per_m(gear) < p.governor_rpm * RPM:
                yield from person.shift(gear)


def _manoeuvre(person: Person) -> Script:
    low_mps = max(WINDOW_MPS[0], person.truck.parameters.creep_speed_mps + 0.15)

    def leg(accel_mps2: float, there: Callable[[], bool]) -> Script:
        for _ in range(120):
            yield from person.hold(*person.settings_for(accel_mps2), 0.25, there)
            if there():
                return

    yield from person.hold(0, 0, 2.0)
    while True:
        yield from leg(0.9, lambda: person.heading_mps() >= WINDOW_MPS[1])
        yield from leg(-0.4, lambda: person.heading_mps() <= low_mps)


def _start_rolling(person: Person, speed_mps: float) -> None:
    speed_mps = person.within_reach(speed_mps)
    person.truck.roll_at(speed_mps, person.gear_for(speed_mps, 1250))
    person.truck.controls.pedal_pct, _lever = person.settings_for(0.0)


def _ordinary(person: Person) -> Script:
    truck, rng = person.truck, person.rng
    _start_rolling(person, rng.uniform(8, 15))
    on_the_foot_brake = cycle((True, False))
    while True:
        change_mps = rng.uniform(3, 8)
        faster = rng.random() < (22 - truck.speed_mps) / 16
        target_mps = min(23.0, max(4.0, truck.speed_mps + (change_mps if faster else -change_mps)))
        target_mps, eagerness_mps2 = person.within_reach(target_mps), rng.uniform(0.3, 0.7)
        if not faster and next(on_the_foot_brake):
            yield from person.hold(0, 0, 0.8)
            truck.controls.brake_pct = rng.uniform(8, 20)
            for _ in range(200):
                if truck.speed_mps < target_mps + 0.5 or truck.engine_rpm < 750:
                    break
                yield
            truck.controls.brake_pct = 0.0
        for _ in range(round(rng.uniform(15, 30) / 0.5)):
            gear = person.gear_for(truck.speed_mps, 1250)
            if not 950 < truck.engine_rpm < 1650 and gear != truck.gear:
                yield from person.shift(gear)
            wanted_mps2 = min(eagerness_mps2, max(-0.4, 0.3 * (target_mps - truck.speed_mps)))
            pedal_pct, lever_pct = person.settings_for(wanted_mps2)
            yield from person.hold(pedal_pct, 20 * round(lever_pct / 20), 0.5)


def _route(person: Person) -> Script:
    """From rest up through the gears, on at a changing pace, and to a halt in traffic."""
    truck, rng, controls = person.truck, person.rng, person.truck.controls

    def drive_toward(target_mps: float, duration_s: float) -> Script:
        eagerness_mps2, shift_rpm = rng.uniform(0.5, 1.0), rng.uniform(1500, 1750)
        for _ in range(round(duration_s / 0.25)):
            gear = person.gear_for(truck.speed_mps, 1150)
            due = truck.engine_rpm > shift_rpm if gear > truck.gear else truck.engine_rpm < 900
            if due and gear != truck.gear and truck.speed_mps > 2 and truck.vehicle.chassis.locked:
                yield from person.shift(gear)
            wanted_mps2 = min(eagerness_mps2, max(-0.5, 0.3 * (target_mps - truck.speed_mps)))
            pedal_pct, lever_pct = person.settings_for(wanted_mps2)
            yield from person.hold(pedal_pct, 20 * round(lever_pct / 20), 0.25)

    while True:
        for _ in range(rng.randint(2, 3)):
            yield from drive_toward(person.within_reach(rng.uniform(8, 22)), rng.uniform(20, 35))
        yield from person.hold(0, 0, rng.uniform(1, 4))
        controls.brake_pct = rng.uniform(12, 25)
        yield from person.hold(0, 0, 60, lambda: truck.speed_mps <= 0)
        controls.gear = max(1, truck.parameters.test_gear - 1)
        yield from person.hold(0, 0, rng.uniform(4, 30))
        controls.brake_pct = 0.0


def _cruise(person: Person) -> Script:
    _start_rolling(person, person.rng.uniform(20, 24))
    person.truck.controls.pedal_pct = 0.0
    person.truck.controls.cruise = True
    while True:
        yield


_SCRIPTS = {
    "calibration": _calibration,
    "gears": _gears,
    "ordinary": _ordinary,
    "manoeuvre": _manoeuvre,
    "cruise": _cruise,
    "route": _route,
}
DRIVE_KINDS = tuple(_SCRIPTS)


def make_driver(kind: str, seed: int = 0) -> Driver:
    """A driver for one truck."""
    if kind not in _SCRIPTS:
        raise ValueError(f"kind must be one of {', '.join(DRIVE_KINDS)}, got {kind!r}")
    script: Script | None = None
    ticks = count()

    def drive(truck: SimulatedTruck) -> None:
        nonlocal script
        if next(ticks) % GLANCE_TICKS == 0:
            script = script or _SCRIPTS[kind](Person(truck, random.Random(f"driver {seed}")))
            next(script)

    return drive


def stream_drive(truck: SimulatedTruck, duration_s: float) -> Iterator[Frame]:
    """The truck's frames for this long, with nobody commanding it."""
    for _ in range(round(duration_s / STEP_S)):
        yield from truck.step()


def record_drive(
    parameters: TruckParameters,
    mass_kg: float,
    kind: str,
    duration_s: float,
    road: Road = FLAT,
    seed: int = 0,
    day: Day = CALM,
) -> list[Frame]:
    """Every frame of a drive by hand. `kind` is one of DRIVE_KINDS."""
    truck = SimulatedTruck(parameters, mass_kg, road, seed, make_driver(kind, seed), day)
    return list(stream_drive(truck, duration_s))
