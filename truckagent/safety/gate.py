"""The safety gate. Every command frame is made here, and none is made outside a run."""

import math
from enum import Enum, auto

from truckagent.config import Safety
from truckagent.frame import Frame
from truckagent.j1939.commands import Commander
from truckagent.safety.states import IN_CONTROL, Reason, State, Step, after
from truckagent.vehicle.realtime.powertrain import TICK_S, Demand

# A gateway lets go after 100 ms of silence. We must not take over again after that.
STALL_S = 0.1
RELEASE_REPEATS = 2  # three frames in all, in case one is lost


class Delivery(Enum):
    """What has become of the frames that were handed to the interface."""

    TAKEN = auto()  # the bus has them all
    WAITING = auto()  # some may still be in a queue
    FAILED = auto()  # since the last tick, some were refused or may have been lost


class Gate:
    def __init__(self, limits: Safety, commander: Commander, enabled: bool) -> None:
        self._limits = limits
        self._commander = commander
        self._source: int
        self._commanded_s: float
        self._repeats_left: int
        self.state = State.READY if enabled else State.OFF
        self.commanded = Demand()

    @property
    def armed(self) -> bool:
        return self.state in IN_CONTROL

    def arm(self, now_s: float, source: int) -> None:
        if self.state is State.READY:
            self._source, self._commanded_s = source, now_s
            self.state = after(self.state, Step.START)

    def advance(self, step: Step) -> None:
        """Move between the phases of a run."""
        if self.armed:
            self.state = after(self.state, step)

    def objection(self, now_s: float, demand: Demand) -> Reason | None:
        if not all(map(math.isfinite, (now_s, demand.drive_pct, *demand.brake_pcts))):
            return Reason.NON_FINITE
        if not 0 <= now_s - self._commanded_s <= STALL_S:
            return Reason.LOOP_STALLED
        return None

    def command(self, now_s: float, demand: Demand) -> list[Frame] | Reason:
        """The frames for this demand, or the reason why the run must end."""
        if not self.armed:
            return []
        if reason := self.objection(now_s, demand):
            return reason
        # The rise is capped at one tick's worth, even if this tick is late.
        rise_pct = self._limits.max_rise_pct_per_s * min(now_s - self._commanded_s, TICK_S)
        before = self.commanded.brake_pcts or (0.0,) * len(demand.brake_pcts)
        brake_pcts = tuple(
            max(0.0, min(wanted_pct, was_pct + rise_pct, self._limits.max_brake_pct))
            for wanted_pct, was_pct in zip(demand.brake_pcts, before, strict=True)
        )
        drive_pct = min(
            demand.drive_pct, self.commanded.drive_pct + rise_pct, self._limits.max_drive_pct
        )
        self.commanded = Demand(0.0 if any(brake_pcts) else max(0.0, drive_pct), brake_pcts)
        self._commanded_s = now_s
        return self._commander.control(now_s, self._source, self.commanded.drive_pct, brake_pcts)

    def release(self, now_s: float, reason: Reason) -> list[Frame]:
        if not self.armed:
            return []
        self.state, self.commanded = after(self.state, reason), Demand()
        self._repeats_left = RELEASE_REPEATS
        return self._commander.release(now_s, self._source)

    def repeat_release(
        self, now_s: float, address: int | None, delivery: Delivery = Delivery.TAKEN
    ) -> list[Frame]:
        """Offer the release until the bus takes it, then repeat it if the address is still ours.

        A queue may hold commands from that address, so one release must follow whoever has it now.
        """
        if self.state is not State.RELEASING or delivery is Delivery.WAITING:
            return []
        if delivery is Delivery.FAILED:
            self._repeats_left = RELEASE_REPEATS
            return self._commander.release(now_s, self._source)
        self._repeats_left -= 1
        if not self._repeats_left:
            self.state = after(self.state, Step.RELEASED)
        return self._commander.release(now_s, self._source) if address == self._source else []
