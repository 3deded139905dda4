"""The baseline driver: a fixed plan through the paper's event executor. Only ever simulated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from truckagent.config import Config
from truckagent.design.plan import Segment
from truckagent.design.route import Bounds
from truckagent.estimation import Samples
from truckagent.j1939.commands import make_commander
from truckagent.j1939.signals import SignalBus
from truckagent.simulation import SimulatedTruck
from truckagent.study.outcome import TrueMotion
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.powertrain import TICK_S, Demand, Powertrain
from truckagent.vehicle.realtime.readings import Readings
from truckagent.vehicle.sampler import Sampler
from truckagent.vehicle.signals.channels import RADPS_PER_RPM

LEAD_IN_S = 1.5  # as for the agent, so that both start from the same state
_ROLLING_MPS2 = 0.07


@dataclass(frozen=True)
class Leg:
    """A segment with its percentages."""

    segment: Segment
    from_mps: float
    demand: Demand

    def is_over(self, spent_s: float, speed_mps: float, window: Bounds) -> bool:
        request_mps2, end_mps = self.segment.request_mps2, self.segment.end_speed_mps
        # The lag can leave a short segment's end speed behind its start. That is no target.
        has_target = request_mps2 * (end_mps - self.from_mps) > 0
        return (
            spent_s >= self.segment.duration_s - TICK_S / 2
            or (has_target and request_mps2 * (speed_mps - end_mps) >= 0)
            or (request_mps2 > 0 and speed_mps >= window.speed_max_mps)
            or (request_mps2 < 0 and speed_mps <= window.speed_min_mps)
        )


def window_of(config: Config) -> Bounds:
    return Bounds(*(getattr(config.experiment, name) for name in Bounds._fields))


def legs_for(
    segments: Sequence[Segment], assumed_kg: float, gear: Powertrain, from_mps: float
) -> list[Leg]:
    """The percentages that give each request halfway through its segment, at the assumed mass."""
    legs = []
    for segment in segments:
        force_n = (assumed_kg + gear.rotating_mass_kg) * segment.request_mps2
        halfway = gear.typical((from_mps + segment.end_speed_mps) / 2)
        demand = gear.demand_for(force_n + _ROLLING_MPS2 * assumed_kg, halfway)
        legs.append(Leg(segment, from_mps, demand))
        from_mps = segment.end_speed_mps
    return legs


def drive_fixed(
    truck: SimulatedTruck,
    config: Config,
    calibration: Calibration,
    segments: Sequence[Segment],
    assumed_kg: float,
    is_done: Callable[[Samples], bool],
) -> TrueMotion:
    """Drive the plan, over again if need be, until `is_done` or the time limit.

    `is_done` gets each new block of samples, as late as the agent would. Like the agent, the
    driver knows the truck only from the calibration and the bus.
    """
    bus, window, trace = SignalBus(), window_of(config), TrueMotion()
    sampler, readings = Sampler(bus, calibration), Readings(bus, calibration)
    for _ in range(round(LEAD_IN_S / TICK_S)):
        for frame in truck.step():
            bus.receive(frame)
        sampler.take(truck.time_s)
    seen = readings.engine_rpm() * RADPS_PER_RPM / max(readings.speed()[1], 0.1)
    ratio = min(calibration.driveline.ratios_rad_per_m, key=lambda known: abs(known - seen))
    legs = legs_for(
        segments, assumed_kg, Powertrain(config, calibration, ratio), window.speed_min_mps
    )
    commander = make_commander(config, [retarder.address for retarder in calibration.retarder])
    number, leg_from_s = 0, truck.time_s
    trace.note(truck)
    for _ in range(round(config.experiment.max_time_s / TICK_S)):
        now_s = truck.time_s
        if legs[number].is_over(now_s - leg_from_s, readings.speed()[1], window):
            number, leg_from_s = (number + 1) % len(legs), now_s
        demand = legs[number].demand
        sent = commander.control(now_s, config.j1939.address, demand.drive_pct, demand.brake_pcts)
        for frame in truck.step(sent):
            bus.receive(frame)
        trace.note(truck)
        if (samples := sampler.take(truck.time_s)) and is_done(samples):
            break
    return trace
