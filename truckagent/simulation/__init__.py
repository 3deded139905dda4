"""A truck that speaks J1939. Its physics and frame packing share no code with the agent."""

from truckagent.simulation.autopilot import Autopilot, pulse_and_glide
from truckagent.simulation.day import EFFECTS, ON_DUTY, Day, draw_day
from truckagent.simulation.drivers import DRIVE_KINDS, make_driver, record_drive, stream_drive
from truckagent.simulation.inputs import Controls, Faults
from truckagent.simulation.parameters import (
    Retarder,
    TruckParameters,
    behind_fms,
    draw_haul_truck,
    draw_traits,
    draw_truck,
)
from truckagent.simulation.road import Road
from truckagent.simulation.truck import SimulatedTruck

__all__ = [
    "DRIVE_KINDS",
    "EFFECTS",
    "ON_DUTY",
    "Autopilot",
    "Controls",
    "Day",
    "Faults",
    "Retarder",
    "Road",
    "SimulatedTruck",
    "TruckParameters",
    "behind_fms",
    "draw_day",
    "draw_haul_truck",
    "draw_traits",
    "draw_truck",
    "make_driver",
    "pulse_and_glide",
    "record_drive",
    "stream_drive",
]
