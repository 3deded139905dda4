"""What a bend does to the truck. Left is positive, and speeds are the rear axle's."""

import math

from truckagent.simulation.day import Cornering
from truckagent.simulation.parameters import GRAVITY_MPS2, STEP_S

SLIDING_FRICTION = 0.7  # of a truck tyre on a dry road
STEER_AXLE_KG = 6000.0  # nearly the same, laden or empty


class Turning:
    def __init__(self, cornering: Cornering) -> None:
        self.cornering = cornering
        self.curvature_per_m = self.yaw_rad_s = self.yaw_rad_s2 = self.lateral_mps2 = 0.0
        self.front_gain = 1.0  # the front axle's speed over the rear's

    def step(self, curvature_per_m: float, speed_mps: float, mass_kg: float) -> float:
        """Returns the drag in newtons."""
        if not (curvature_per_m or self.curvature_per_m or self.yaw_rad_s2):
            return 0.0
        c = self.cornering
        yaw_rad_s = speed_mps * curvature_per_m
        self.yaw_rad_s2 = (yaw_rad_s - self.yaw_rad_s) / STEP_S
        self.curvature_per_m, self.yaw_rad_s = curvature_per_m, yaw_rad_s
        self.lateral_mps2 = lateral_mps2 = speed_mps * yaw_rad_s
        self.front_gain = math.hypot(1.0, c.wheelbase_m * curvature_per_m)
        # A tyre that runs at a slip angle drags with its side force times that angle.
        cornering_n = mass_kg * lateral_mps2**2 / (c.stiffness_per_rad * GRAVITY_MPS2)
        # The axles of a tandem cannot both point at the bend's centre, however slow the truck.
        slip_rad = c.scrub_arm_m * abs(curvature_per_m)
        grip = SLIDING_FRICTION * math.tanh(c.stiffness_per_rad * slip_rad / SLIDING_FRICTION)
        return cornering_n + max(0.0, mass_kg - STEER_AXLE_KG) * GRAVITY_MPS2 * grip * slip_rad

    def right_over_axle(self, driven: bool) -> float:
        """The share by which the right wheel leads its axle, and the left one trails it."""
        share = self.cornering.track_m / 2 * self.curvature_per_m
        return self.cornering.tyre_mismatch + (share if driven else share / self.front_gain**2)

    def felt_along_mps2(self) -> float:
        """What the turn adds to the longitudinal accelerometer."""
        c = self.cornering
        return c.sensor_askew_rad * self.lateral_mps2 - c.sensor_ahead_m * self.yaw_rad_s**2

    def felt_across_mps2(self) -> float:
        c = self.cornering
        rolled_mps2 = (1 + c.roll_gain) * self.lateral_mps2
        return rolled_mps2 + c.sensor_ahead_m * self.yaw_rad_s2 + c.lateral_bias_mps2

    def steering_rad(self) -> float:
        c = self.cornering
        wheels_rad = math.atan(c.wheelbase_m * self.curvature_per_m)
        return c.steering_ratio * (wheels_rad + c.understeer_rad_per_mps2 * self.lateral_mps2)
