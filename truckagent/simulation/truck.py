"""The simulated truck as its users see it: frames in, frames out, and the truth beside them."""

import math
from collections.abc import Callable, Sequence

from truckagent.frame import Frame
from truckagent.simulation.day import CALM, Day
from truckagent.simulation.inputs import Controls, Faults
from truckagent.simulation.network import Network
from truckagent.simulation.parameters import RPM, TruckParameters
from truckagent.simulation.road import FLAT, Road
from truckagent.simulation.vehicle import Machine

Driver = Callable[["SimulatedTruck"], None]


class SimulatedTruck:
    """Starts creeping at idle in the test gear. A driver is called before every step."""

    def __init__(
        self,
        parameters: TruckParameters,
        mass_kg: float,
        road: Road = FLAT,
        seed: int = 0,
        driver: Driver | None = None,
        day: Day = CALM,
    ) -> None:
        self.driver = driver
        self.vehicle = Machine(parameters, _checked(mass_kg), road, seed, day)
        self.parameters = self.vehicle.parameters  # as the day has changed them
        self._network = Network(self.vehicle, seed)
        self._tick = 0
        self.received: Sequence[Frame] = ()  # in this step, for a driver that reads the bus

    def step(self, received: Sequence[Frame] = ()) -> list[Frame]:
        """Take these frames now, advance 10 ms, and return the frames sent meanwhile."""
        tick, vehicle = self._tick, self.vehicle
        self.received = received
        for frame in received:
            self._network.receive(frame, tick)
        vehicle.receiver.arbitrate(tick, vehicle.faults.ignore_commands)
        if self.driver:
            self.driver(self)
        # Sending first keeps every frame later than the state that it reports.
        frames = self._network.send(tick)
        vehicle.step()
        self._tick = tick + 1
        return frames

    def roll_at(self, speed_mps: float, gear: int) -> None:
        """Jump to steady rolling at this speed, to begin a test there. Gear -1 rolls backward."""
        p = self.parameters
        speed_mps = abs(speed_mps) if gear < 0 else speed_mps
        rpm = speed_mps * p.engine_rad_per_m(gear) / RPM
        if not 0.999 * p.idle_rpm <= rpm <= p.governor_rpm:
            raise ValueError(
                f"{speed_mps:g} m/s in gear {gear} is {rpm:.0f} rpm, "
                f"expected {p.idle_rpm:.0f} to {p.governor_rpm:.0f}"
            )
        self.vehicle.settle(speed_mps, gear)

    def set_mass(self, mass_kg: float) -> None:
        """Load or unload. The truck must be standing; `controls.drain_kg_per_s` needs no stop."""
        chassis = self.vehicle.chassis
        if chassis.speed_mps:
            raise ValueError(f"cannot change the load at {chassis.speed_mps:.2f} m/s: stop first")
        chassis.mass_kg = _checked(mass_kg)
        chassis.loadings += 1
        chassis.select(chassis.gear)

    @property
    def controls(self) -> Controls:
        return self.vehicle.controls

    @property
    def faults(self) -> Faults:
        return self.vehicle.faults

    @property
    def time_s(self) -> float:
        return self._tick / 100

    @property
    def mass_kg(self) -> float:
        return self.vehicle.chassis.mass_kg

    @property
    def speed_mps(self) -> float:
        """Negative when going backward."""
        return self.vehicle.chassis.direction * self.vehicle.chassis.speed_mps

    @property
    def accel_mps2(self) -> float:
        return self.vehicle.chassis.direction * self.vehicle.chassis.accel_mps2

    @property
    def distance_m(self) -> float:
        return self.vehicle.chassis.distance_m

    @property
    def engine_rpm(self) -> float:
        return self.vehicle.chassis.engine_rad_s / RPM

    @property
    def gear(self) -> int:
        return self.vehicle.chassis.gear

    @property
    def pedal_pct(self) -> float:
        """The pedal in effect: the driver's or the gateway's, whichever is greater."""
        return self.vehicle.pedal_pct

    @property
    def lever_pct(self) -> float:
        return self.vehicle.lever_pct

    @property
    def commanded(self) -> bool:
        """Whether the gateway, the engine or a retarder is obeying another node."""
        return bool(self.vehicle.receiver.in_force)

    @property
    def bad_frames(self) -> int:
        """Commands ignored for their length, checksum, counter or range."""
        return self.vehicle.receiver.bad_frames

    @property
    def timeouts(self) -> int:
        """Commands that ended in silence instead of a release."""
        return self.vehicle.receiver.timeouts

    @property
    def releases(self) -> int:
        """Commands that ended with a release."""
        return self.vehicle.receiver.releases


def _checked(mass_kg: float) -> float:
    if not 0 < mass_kg < math.inf:
        raise ValueError(f"mass_kg must be positive and finite, got {mass_kg}")
    return mass_kg
