"""The one list of signals by which the truck warns. The estimate and the run both read it."""

import math
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import Floats, Rejection

PRESSED_PCT = 1.0  # a pedal at rest may read two steps of 0.4 %
RESTING_PCT = 4.0  # a worn accelerator or lever, or a foot that only rests on it, reads no more
CLUTCH_SLIP_PCT = 4.0  # a closed clutch may read a few percent while the driveline winds up


@dataclass(frozen=True)
class WarningSignal:
    """It warns while any sender's value lies outside `quiet`."""

    name: str
    ends_run_as: str  # the name of a `safety.states.Reason`
    rejects_as: Rejection | None  # None if the force is still known, as when the driver drives
    quiet: tuple[float, float] = (0, 0)
    must_keep_coming: bool = True  # during a run, if it came steadily at the start
    also_quiet: tuple[float, float] = (math.inf, math.inf)  # for a code with two quiet ranges

    @overload
    def warns(self, value: float) -> bool: ...

    @overload
    def warns(self, value: Floats) -> NDArray[np.bool_]: ...

    def warns(self, value: float | Floats) -> bool | NDArray[np.bool_]:
        outside = (value < self.quiet[0]) | (value > self.quiet[1])
        return outside & ((value < self.also_quiet[0]) | (value > self.also_quiet[1]))


_RELEASED, _AT_LEAST_ONE = (0, PRESSED_PCT), (1, math.inf)
AT_REST = (0, RESTING_PCT)  # in a run, such a control also warns once it moves from where it rested
_PTO_STANDBY = (3, 4)  # SPN 976

# In order of precedence.
WARNING_SIGNALS = (
    WarningSignal("brake_switch", "DRIVER_BRAKE", Rejection.BRAKING),
    WarningSignal("ebs_brake_switch", "DRIVER_BRAKE", Rejection.BRAKING),
    WarningSignal("brake_pedal_pct", "DRIVER_BRAKE", Rejection.BRAKING, _RELEASED),
    WarningSignal("pedal_pct", "DRIVER_ACCELERATOR", None, AT_REST),
    WarningSignal("engine_brake_lever_pct", "DRIVER_LEVER", None, AT_REST),
    WarningSignal("retarder_lever_pct", "DRIVER_LEVER", None, AT_REST),
    WarningSignal("clutch_switch", "DRIVER_CLUTCH", Rejection.SHIFTING),
    WarningSignal("parking_brake", "PARKING_BRAKE", Rejection.BRAKING),
    WarningSignal("abs_active", "ABS", Rejection.SLIPPING),
    WarningSignal("traction_engine_active", "TRACTION_CONTROL", Rejection.SLIPPING),
    WarningSignal("traction_brake_active", "TRACTION_CONTROL", Rejection.SLIPPING),
    WarningSignal("rollover_brake_active", "STABILITY_CONTROL", Rejection.BRAKING),
    WarningSignal("yaw_brake_active", "STABILITY_CONTROL", Rejection.BRAKING),
    WarningSignal("rollover_engine_active", "STABILITY_CONTROL", Rejection.SLIPPING),
    WarningSignal("yaw_engine_active", "STABILITY_CONTROL", Rejection.SLIPPING),
    WarningSignal("pto_engaged", "POWER_TAKE_OFF", None),
    WarningSignal("pto_state", "POWER_TAKE_OFF", None, also_quiet=_PTO_STANDBY),
    WarningSignal("remote_pedal_pct", "REMOTE_ACCELERATOR", None, AT_REST, False),
    WarningSignal("foundation_brakes", "FOUNDATION_BRAKES", Rejection.BRAKING),
    WarningSignal("cruise_active", "CRUISE_CONTROL", None),
    WarningSignal("shift_in_progress", "SHIFT", Rejection.SHIFTING),
    WarningSignal("driveline_engaged", "DRIVELINE_OPEN", Rejection.SHIFTING, _AT_LEAST_ONE),
    WarningSignal("current_gear", "DRIVELINE_OPEN", Rejection.SHIFTING, _AT_LEAST_ONE),
    # A truck that keeps rolling cannot change direction, so these may fall silent.
    WarningSignal("selected_gear", "DRIVELINE_OPEN", Rejection.SHIFTING, (0, math.inf), False),
    WarningSignal("tachograph_reverse", "DRIVELINE_OPEN", Rejection.SHIFTING, (0, 0), False),
    WarningSignal("reverse_switch", "DRIVELINE_OPEN", Rejection.SHIFTING, (0, 0), False),
    WarningSignal("clutch_slip_pct", "DRIVELINE_OPEN", Rejection.SLIPPING, (0, CLUTCH_SLIP_PCT)),
)
# A gearbox with no converter may say "open" all day. So this one warns only where the speeds
# do not show that the engine turns with the gearbox.
OPEN_CONVERTER = WarningSignal(
    "converter_locked", "DRIVELINE_OPEN", Rejection.SLIPPING, _AT_LEAST_ONE
)
