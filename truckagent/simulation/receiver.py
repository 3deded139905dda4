"""The truck's side of commanding: the pedal gateway, and TSC1 to the engine and retarders."""

from dataclasses import dataclass

from truckagent.simulation.parameters import STEP_S, TruckParameters

ENGINE, ENGINE_RETARDER, DRIVELINE_RETARDER = 0, 15, 16
GATEWAY = -1  # takes a broadcast, so it has no address
GATEWAY_TIMEOUT_S = 0.1
SPEED_CONTROL, TORQUE_CONTROL, LIMIT = 1, 2, 3


def check_byte(can_id: int, first_seven: bytes, counter: int) -> int:
    """The last byte of TSC1 and of the pedal frame."""
    total = sum(first_seven) + counter + sum(can_id.to_bytes(4, "big"))
    return ((((total >> 6) & 3) + (total >> 3) + total) & 7) << 4 | counter


@dataclass(slots=True)
class HeardCommand:
    """One sender's standing request to one receiver."""

    source: int
    data: bytes
    counter: int
    expires_tick: int

    @property
    def mode(self) -> int:
        return self.data[0] & 3

    @property
    def torque_pct(self) -> float:
        eighths = self.data[5] & 15
        return self.data[3] - 125 + (eighths / 8 if eighths < 8 else 0)

    @property
    def speed_rpm(self) -> float:
        return int.from_bytes(self.data[1:3], "little") / 8


class CommandReceiver:
    def __init__(self, parameters: TruckParameters) -> None:
        timeouts_s = {GATEWAY: GATEWAY_TIMEOUT_S, ENGINE: parameters.tsc1_engine_timeout_s}
        if parameters.engine_retarder:
            timeouts_s[ENGINE_RETARDER] = parameters.tsc1_retarder_timeout_s
        if parameters.driveline_retarder:
            timeouts_s[DRIVELINE_RETARDER] = parameters.tsc1_retarder_timeout_s
        self._timeout_ticks = {key: round(value / STEP_S) for key, value in timeouts_s.items()}
        self._standing: dict[tuple[int, int], HeardCommand] = {}
        self.in_force: dict[int, HeardCommand] = {}  # by receiver
        self.bad_frames = 0
        self.timeouts = 0
        self.releases = 0

    def take(self, target: int, can_id: int, data: bytes, tick: int) -> None:
        if target not in self._timeout_ticks:
            return
        if len(data) != 8 or data[7] != check_byte(can_id, data[:7], data[7] & 7):
            self.bad_frames += 1
            return
        key = (target, can_id & 0xFF)
        counter = data[7] & 7
        previous = self._standing.get(key)
        if not (data[2] if target == GATEWAY else data[0]) & 3:
            self.releases += self._standing.pop(key, None) is not None
        elif previous and counter != (previous.counter + 1) & 7:
            # The sequence resumes from here, so a lost frame costs only one more.
            previous.counter = counter
            self.bad_frames += 1
        elif _in_range(target, data):
            self._standing[key] = HeardCommand(
                key[1], data, counter, tick + self._timeout_ticks[target]
            )
        else:
            self.bad_frames += 1

    def arbitrate(self, tick: int, deaf: bool) -> None:
        """Drop what has timed out. Among senders the highest priority wins, then the first."""
        if not self._standing and not self.in_force:
            return
        in_force = self.in_force
        in_force.clear()
        for key, command in list(self._standing.items()):
            target = key[0]
            if tick > command.expires_tick:
                del self._standing[key]
                self.timeouts += 1
            elif not deaf and (
                target not in in_force
                or (target != GATEWAY and command.data[0] & 0x30 < in_force[target].data[0] & 0x30)
            ):
                in_force[target] = command


def _in_range(target: int, data: bytes) -> bool:
    if target == GATEWAY:
        return data[2] & 3 == 1 and data[0] <= 250 and data[1] <= 250
    mode = data[0] & 3
    if mode == SPEED_CONTROL:
        return target == ENGINE and data[2] <= 250
    if mode == LIMIT and data[3] == 0xFF:
        return True
    return 125 <= data[3] <= 250 if target == ENGINE else data[3] <= 125
