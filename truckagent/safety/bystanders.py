"""Other nodes' TSC1 that is no rival's: limits far above our request, and our request relayed."""

from collections import deque

from truckagent.frame import Frame
from truckagent.j1939.identifier import destination_of, source_of
from truckagent.safety.torque import ENGINE_TOLERANCE, RETARDER_TOLERANCE, off_by_pct
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.powertrain import Demand, Torques

_TORQUE_CONTROL, _LIMIT = 2, 3  # SPN 695
_TORQUE_OFFSET_PCT = 125
_RELAY_DELAY_S = 0.35  # the gateway's time-out and its 50 ms period, with room for a slow bus
_FIRST_STEP_PCT = 10  # a gateway with a dead band joins in late, but gently
# A limit this low is some node's intervention, such as traction control's, whatever we ask.
_LOWEST_LIMIT_PCT, _LIMIT_ROOM_PCT = 30.0, 10.0


def _torque_pct(tsc1: Frame, mode: int) -> int | None:
    """SPN 518, if the frame is in this mode."""
    is_whole = len(tsc1.data) >= 4
    return tsc1.data[3] - _TORQUE_OFFSET_PCT if is_whole and tsc1.data[0] & 3 == mode else None


def limits_nothing(tsc1: Frame, engine: int, max_rpm: float, asked: Torques | None = None) -> bool:
    """Whether it allows every engine speed that a run may use, and well over what it has asked."""
    limit_pct = _torque_pct(tsc1, _LIMIT)
    if limit_pct is None or int.from_bytes(tsc1.data[1:3], "little") / 8 < max_rpm:
        return False
    asked = asked or Torques(0.0, ())
    asked_pct = asked.engine_pct
    if destination_of(tsc1.can_id) != engine:
        asked_pct = max(asked.retarder_pcts, default=0.0)
        if limit_pct < _TORQUE_OFFSET_PCT:  # the top codes mean "no limit"
            limit_pct = -limit_pct
    return limit_pct >= min(max(asked_pct + _LIMIT_ROOM_PCT, _LOWEST_LIMIT_PCT), 100)


class Relay:
    """A sender is taken for a gateway while it asks what we ask, if it began when we did."""

    def __init__(self, truck: Observer, engine: int) -> None:
        self._truck, self._engine = truck, engine
        self._recent: deque[tuple[float, Demand]] = deque([(truck.began_s, Demand())])
        self._gateways: dict[int, int] = {}  # by destination; a second sender is a rival

    def note(self, now_s: float, commanded: Demand) -> None:
        self._recent.append((now_s, commanded))
        while self._recent[0][0] < now_s - _RELAY_DELAY_S:
            self._recent.popleft()

    def asked(self, time_s: float) -> Torques | None:
        """The torques that we are asking for, if the run is still on."""
        is_on = time_s - self._recent[-1][0] <= _RELAY_DELAY_S
        return self._truck.expected.settled if is_on else None

    def explains(self, tsc1: Frame) -> bool:
        torque_pct = _torque_pct(tsc1, _TORQUE_CONTROL)
        demands = [one for at_s, one in self._recent if at_s >= tsc1.time_s - _RELAY_DELAY_S]
        if torque_pct is None or not demands:
            return False
        source, destination = source_of(tsc1.can_id), destination_of(tsc1.can_id)
        to_engine = destination == self._engine
        told_pct = torque_pct if to_engine else -torque_pct

        def level_pct(demand: Demand) -> float:
            return demand.drive_pct if to_engine else max(demand.brake_pcts, default=0.0)

        least, most = min(demands, key=level_pct), max(demands, key=level_pct)
        # A gateway may pass a percentage on as it is, or through its own map.
        expected_pcts = [level_pct(least), level_pct(most)]
        for demand in (least, most):
            torques = self._truck.powertrain.torques_for(demand, self._truck.operating)
            expected_pcts += [torques.engine_pct] if to_engine else torques.retarder_pcts
        relays_braking = not to_engine and self._gateways.get(destination) == source
        if relays_braking and self._truck.near_idle:
            expected_pcts.append(0.0)  # an engine brake fades out there, and so may its request
        # Our retarder's map is the rougher one, but only a known gateway gets the benefit of that.
        tolerance = RETARDER_TOLERANCE if relays_braking and level_pct(most) else ENGINE_TOLERANCE
        if off_by_pct(told_pct, *expected_pcts, tolerance=tolerance):
            return False
        run_began = tsc1.time_s < self._truck.began_s + _RELAY_DELAY_S
        if run_began or (level_pct(most) and (not level_pct(least) or told_pct <= _FIRST_STEP_PCT)):
            self._gateways.setdefault(destination, source)
        return self._gateways.get(destination) == source
