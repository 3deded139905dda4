"""The states of a run, every reason for ending one, and the one table that joins them."""

from dataclasses import dataclass
from enum import Enum


class State(Enum):
    OFF = "off"  # actuation is switched off
    READY = "ready"
    APPROACH = "approach"  # bringing the truck up into the speed window
    EXCITING = "exciting"
    FINISHING = "finishing"  # getting to where the truck can be let go
    RELEASING = "releasing"  # repeating the release


class Step(Enum):
    """How a run moves on."""

    START = "start"
    IN_WINDOW = "in window"
    ENOUGH = "enough"
    NOT_ENOUGH = "not enough"
    RELEASED = "released"


class Reason(Enum):
    """Why a run ended. The name in lower case is `end_reason` in JSON."""

    TARGET_MET = "the target was met"
    TARGET_UNSUPPORTED = "the calibration cannot support the target"
    OUT_OF_REACH = "the engine alone cannot meet the target inside the band here"
    TIME_LIMIT = "the time limit was reached"
    DISTANCE_LIMIT = "the distance limit was reached"
    DRIVER_BRAKE = "the driver's brake is pressed"
    DRIVER_ACCELERATOR = "the driver's accelerator is pressed"
    DRIVER_LEVER = "the driver's retarder lever is on"
    DRIVER_CLUTCH = "the driver's clutch is pressed"
    PARKING_BRAKE = "the parking brake is set"
    FOUNDATION_BRAKES = "the foundation brakes are on"
    ABS = "ABS is acting"
    TRACTION_CONTROL = "traction control is acting"
    STABILITY_CONTROL = "stability control is acting"
    WHEEL_SPIN = "a driven wheel is spinning"
    HARD_BEND = "the truck is in a hard bend"
    POWER_TAKE_OFF = "a power take-off is engaged"
    REMOTE_ACCELERATOR = "a remote accelerator is pressed"
    CRUISE_CONTROL = "cruise control is active"
    SHIFT = "the gearbox is shifting"
    DRIVELINE_OPEN = "the driveline is open, slipping or not in a forward gear"
    STALE_SIGNAL = "a needed signal is stale"
    FROZEN_SIGNAL = "a needed signal has stopped changing"
    SPEEDS_DISAGREE = "the speed sources disagree"
    SPEED_LIMIT = "the speed is outside its hard limits"
    ACCEL_LIMIT = "the acceleration is outside its hard limits"
    STEEP_SLOPE = "the slope is too steep to hold the truck"
    TORQUE_MISMATCH = "the torque does not follow the command"
    UNEXPLAINED_FORCE = "a force that nothing explains holds the truck back"
    OTHER_TRUCK = "the calibration is for another truck"
    RIVAL = "another node is commanding"
    ADDRESS_LOST = "our J1939 address is not ours"
    SEND_ERROR = "a frame could not be sent"
    BUS_OFF = "the CAN controller is bus-off"
    NON_FINITE = "a value is not finite"
    ABORT = "abort was requested"
    SHUTDOWN = "the service is stopping"
    INTERNAL_ERROR = "an internal error occurred"
    LOOP_STALLED = "the control loop stalled"


@dataclass(frozen=True)
class Fault:
    reason: Reason
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.reason.value} ({self.detail})" if self.detail else self.reason.value


IN_CONTROL = (State.APPROACH, State.EXCITING, State.FINISHING)
# A run that ends for one of these did its job; any other reason cut it short.
COMPLETED = (
    Reason.TARGET_MET,
    Reason.TARGET_UNSUPPORTED,
    Reason.OUT_OF_REACH,
    Reason.TIME_LIMIT,
    Reason.DISTANCE_LIMIT,
)
# After these the signals of the run cannot be believed, and no mass may rest on them.
DISCREDITING = (
    Reason.FROZEN_SIGNAL,
    Reason.SPEEDS_DISAGREE,
    Reason.TORQUE_MISMATCH,
    Reason.UNEXPLAINED_FORCE,
)
# These point to a defect, and set our trouble code.
DEFECTS = (
    *DISCREDITING,
    Reason.STALE_SIGNAL,
    Reason.SPEED_LIMIT,
    Reason.ACCEL_LIMIT,
    Reason.OTHER_TRUCK,
    Reason.ADDRESS_LOST,
    Reason.SEND_ERROR,
    Reason.BUS_OFF,
    Reason.NON_FINITE,
    Reason.INTERNAL_ERROR,
    Reason.LOOP_STALLED,
)

TRANSITIONS: dict[tuple[State, Step | Reason], State] = {
    (State.READY, Step.START): State.APPROACH,
    (State.APPROACH, Step.IN_WINDOW): State.EXCITING,
    (State.EXCITING, Step.ENOUGH): State.FINISHING,
    (State.FINISHING, Step.NOT_ENOUGH): State.EXCITING,
    **{(state, reason): State.RELEASING for state in IN_CONTROL for reason in Reason},
    (State.RELEASING, Step.RELEASED): State.READY,
}


def after(state: State, event: Step | Reason) -> State:
    """An event that the table does not list changes nothing."""
    return TRANSITIONS.get((state, event), state)
