"""Who sends what and when: periods, long messages, answers to requests, and bus faults."""

import random
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import cycle

from truckagent.frame import Frame
from truckagent.simulation import extras as x
from truckagent.simulation import messages as m
from truckagent.simulation.day import ScaleErrors
from truckagent.simulation.parameters import STEP_S
from truckagent.simulation.receiver import ENGINE, GATEWAY, check_byte
from truckagent.simulation.scales import Scales
from truckagent.simulation.vehicle import Machine

REQUEST, CLAIM, TRANSPORT_CONTROL, TRANSPORT_DATA = 0xEA00, 0xEE00, 0xEC00, 0xEB00
SUSPENSION, EVERYONE = 47, 255
RIVAL, RIVAL_NAME = 42, 1
CYCLE_TICKS = 100  # every period divides one second
CONFIGURATION_TICKS = 500
GROUP_WEIGHT_TICKS = 1000
BAM_GAP_TICKS = 5
JITTER_US = 300
STEP_US = round(STEP_S * 1e6)

Packer = Callable[[], bytes]

# All that an FMS gateway passes on: the shortest period, and the bits that it sets to "not
# available". It takes no request and no command.
FMS_MESSAGES = {
    m.EEC1: (0.02, "FFFF000000FFFFFF"),  # torque in whole percents, and engine speed
    m.EEC2: (0.05, "FF0000FFFFFFFFFF"),
    m.CCVS1: (0.1, "0000000000000000"),
    m.EBC1: (0.1, "FF00FFFFFFFFFFFF"),
    m.ETC2: (0.1, "00FFFF00FFFFFFFF"),  # the gears, without their ratio
    m.ERC1: (0.1, "0000FFFFFFFF00FF"),
    m.VDC2: (0.1, "0000000000000000"),
    **dict.fromkeys((m.CVW, m.VW, x.AIR1, x.ET1, x.PTODE), (0.1, "0000000000000000")),
}


def _masked(pack: Packer, mask_hex: str) -> Packer:
    mask = int(mask_hex, 16)
    return (lambda: (int.from_bytes(pack()) | mask).to_bytes(8)) if mask else pack


def _identifier(priority: int, pgn: int, source: int, destination: int = 0) -> int:
    return priority << 26 | (pgn | destination) << 8 | source


def _sealed(can_id: int, first_seven: bytes, counter: int) -> bytes:
    return first_seven + bytes((check_byte(can_id, first_seven, counter & 7),))


class Network:
    def __init__(self, vehicle: Machine, seed: int) -> None:
        self._vehicle = vehicle
        self._messages = messages = m.Messages(vehicle)
        self._rng = rng = random.Random(f"bus {seed}")
        self._jitter_us = cycle([int(rng.random() * JITTER_US) for _ in range(997)]).__next__
        self._schedule: list[list[tuple[int, int, Packer]]] = [[] for _ in range(CYCLE_TICKS)]
        self._addresses: set[int] = set()
        self._plan_periodic()

        self._long: dict[int, tuple[int, Packer]] = {ENGINE: (m.EC1, messages.ec1)}  # by sender
        for brake in vehicle.brakes:
            self._long[brake.address] = (m.RC, partial(messages.rc, brake))
        self._long_phase = dict(zip(rng.sample(range(5, 60), 3), self._long, strict=False))
        self._on_request: dict[int, Packer] = {}  # of the engine, by PGN
        self._gap_ticks = range(0)  # while the spare retarder is silent
        self._plan_extras()
        self._group_scales: Scales | None = None
        if errors := vehicle.day.scales:
            self._plan_weights(errors, Scales(errors, vehicle.chassis, seed))
        if vehicle.parameters.fms_gateway:
            self._long_phase.clear()
        self._bams: dict[int, deque[tuple[int, bytes]]] = {}  # frames still to go, by sender
        self._answers: list[tuple[int, bytes]] = []
        self._frozen: dict[int, bytes] = {}
        self._claimed: int | None = None
        self._chatter_count = 0

    def _plan_periodic(self) -> None:
        p, messages, every = self._vehicle.parameters, self._messages, self._every
        every(p.eec1_period_s, 3, m.EEC1, ENGINE, messages.eec1)
        every(0.05, 3, m.EEC2, ENGINE, messages.eec2)
        every(0.25, 6, m.EEC3, ENGINE, messages.eec3)
        every(0.1, 6, m.CCVS1, ENGINE, messages.ccvs1)
        every(0.1, 6, m.EBC1, m.BRAKES, messages.ebc1)
        every(0.1, 6, m.EBC2, m.BRAKES, messages.ebc2)
        every(0.05, 3, m.TCO1, m.TACHOGRAPH, messages.tco1)
        for brake in self._vehicle.brakes:
            every(0.1, 6, m.ERC1, brake.address, partial(messages.erc1, brake))
        if p.has_brake_signals:
            every(0.1, 6, m.EBC5, m.BRAKES, messages.ebc5)
        if p.has_hrw:
            every(0.02, 2, m.HRW, m.BRAKES, messages.hrw)
        if p.has_etc:
            every(0.01, 3, m.ETC1, m.GEARBOX, messages.etc1)
            every(0.1, 6, m.ETC2, m.GEARBOX, messages.etc2)
        if p.accelerometer == "VDC2":
            every(p.accel_period_s, 6, m.VDC2, m.BRAKES, messages.vdc2)
        if p.accelerometer == "ACCS":
            every(p.accel_period_s, 2, m.ACCS, m.BRAKES, messages.accs)
        if p.has_second_ccvs1:
            every(0.1, 6, m.CCVS1, m.CAB, messages.cab_ccvs1)
        if p.has_tsc1_chatter:
            every(0.05, 3, m.TSC1, m.GEARBOX, self._gearbox_tsc1)
        if p.cvw_gain is not None:
            every(1.0, 6, m.CVW, m.BRAKES, messages.cvw)

    def _plan_extras(self) -> None:
        p, day, every = self._vehicle.parameters, self._vehicle.day, self._every
        extras = x.Extras(self._vehicle)
        if day.sends_fan:
            every(1.0, 6, x.FD1, ENGINE, extras.fd1)
        if day.sends_air:
            every(1.0, 6, x.AIR1, x.AIR_SUPPLY, extras.air1)
        if day.sends_temperatures:
            every(1.0, 6, x.ET1, ENGINE, extras.et1)
        if day.sends_pto:
            every(0.1, 6, x.PTODE, m.CAB, extras.ptode)
        if day.accessory_gain is not None:
            every(0.25, 6, m.EEC3, x.FAN_DRIVE, extras.accessory_eec3)
        for brake in self._vehicle.brakes:
            to_brake = m.TSC1 | brake.address
            if p.has_relaying_gateway:
                every(0.05, 3, to_brake, m.RELAY, partial(extras.relayed_tsc1, brake))
            if p.has_idle_limits:
                every(0.05, 3, to_brake, m.BRAKES, lambda: x.NO_RETARDER_LIMIT)
        if p.has_idle_limits:
            every(0.05, 3, m.TSC1, m.BRAKES, lambda: x.NO_ENGINE_LIMIT)
        for present, source, phase, erc1, rc in (
            (p.has_retarder_sum, m.RELAY, 61, extras.sum_erc1, extras.sum_rc),
            (p.has_spare_retarder, x.SPARE_RETARDER, 63, extras.spare_erc1, extras.spare_rc),
        ):
            if present:
                every(0.1, 6, m.ERC1, source, erc1)
                self._long[source], self._long_phase[phase] = (m.RC, rc), source
        if p.vin:
            self._on_request[x.VI] = extras.vin
        if p.component_id:
            self._on_request[x.CI] = extras.component_id

    def _plan_weights(self, errors: ScaleErrors, scales: Scales) -> None:
        if errors.by_groups and not self._vehicle.parameters.fms_gateway:
            self._group_scales = scales
            self._addresses.add(SUSPENSION)
            return
        self._every(0.2, 6, m.VW, SUSPENSION, scales.vw)
        if errors.weighs_trailer:
            self._every(1.0, 6, m.CVW, SUSPENSION, scales.cvw)

    def _name(self, source: int) -> int:
        serial = self._vehicle.parameters.engine_serial if source == ENGINE else 1
        return 1 << 60 | source << 40 | serial

    def _every(self, period_s: float, priority: int, pgn: int, source: int, pack: Packer) -> None:
        if self._vehicle.parameters.fms_gateway:
            if pgn not in FMS_MESSAGES:
                return
            shortest_s, mask_hex = FMS_MESSAGES[pgn]
            period_s, pack = max(period_s, shortest_s), _masked(pack, mask_hex)
        ticks = round(period_s / STEP_S)
        if ticks < 1 or CYCLE_TICKS % ticks:
            raise ValueError(f"a period must be a multiple of 10 ms dividing 1 s, got {period_s}")
        entry = (self._rng.randrange(200, 9500), _identifier(priority, pgn, source), pack)
        for tick in range(self._rng.randrange(ticks), CYCLE_TICKS, ticks):
            self._schedule[tick].append(entry)
        self._addresses.add(source)

    def _gearbox_tsc1(self) -> bytes:
        """Mode 0 all day, but a torque limit once a shift has been announced."""
        gearbox = self._vehicle.gearbox
        limiting = gearbox.shifting and gearbox.shift_s > 0.05
        body = b"\xdf\xff\xff\x87\xfd\xff\xff" if limiting else b"\xfc\xff\xff\xff\xfd\xff\xff"
        self._chatter_count += 1
        return _sealed(_identifier(3, m.TSC1, m.GEARBOX), body, self._chatter_count)

    def receive(self, frame: Frame, tick: int) -> None:
        if self._vehicle.parameters.fms_gateway:
            return
        _, can_id, data = frame
        self._answers += [(can_id, data)] * self._vehicle.parameters.echoes
        pgn, destination = can_id >> 8 & 0x3FF00, can_id >> 8 & 0xFF
        if pgn == m.TSC1:
            self._vehicle.receiver.take(destination, can_id, data, tick)
        elif pgn | destination == m.PEDAL:
            self._vehicle.receiver.take(GATEWAY, can_id, data, tick)
        elif pgn == REQUEST and len(data) >= 3:
            self._answer(int.from_bytes(data[:3], "little"), destination)
        elif pgn == CLAIM:
            # Only a higher NAME is answered, so an echo of our own claim ends here.
            source, name = can_id & 0xFF, int.from_bytes(data, "little")
            if source == self._claimed and name > RIVAL_NAME:
                self._claimed = None  # so that the rival claims it again
            elif source in self._addresses and name > self._name(source):
                self._answer(CLAIM, source)

    def _answer(self, wanted: int, destination: int) -> None:
        for source in sorted(self._addresses):
            if destination not in (source, EVERYONE):
                continue
            if wanted == CLAIM:
                name = self._name(source).to_bytes(8, "little")
                self._answers.append((_identifier(6, CLAIM, source, EVERYONE), name))
            elif source in self._long and wanted == self._long[source][0]:
                self._announce(source, *self._long[source])
            elif source == ENGINE and wanted in self._on_request:
                self._announce(source, wanted, self._on_request[wanted])
            elif (wanted, source) == (m.CVW, m.BRAKES) and self._vehicle.parameters.cvw_gain:
                self._answers.append((_identifier(6, m.CVW, source), self._messages.cvw()))

    def _announce(self, source: int, pgn: int, pack: Packer) -> None:
        waiting = self._bams.get(source, ())
        control_id = _identifier(7, TRANSPORT_CONTROL, source, EVERYONE)
        named = pgn.to_bytes(3, "little")
        if any(can_id == control_id and data[5:] == named for can_id, data in waiting):
            return  # one that has not begun yet serves every asker
        data = self._spoil(pgn, source, pack())
        if data is None:
            return
        packets = -(-len(data) // 7)
        queue = self._bams.setdefault(source, deque())
        queue.append((control_id, bytes((32, len(data), 0, packets, 0xFF, pgn & 255, pgn >> 8, 0))))
        for index in range(packets):
            packet = bytes((index + 1,)) + data[7 * index : 7 * index + 7].ljust(7, b"\xff")
            queue.append((_identifier(7, TRANSPORT_DATA, source, EVERYONE), packet))

    def send(self, tick: int) -> list[Frame]:
        """The frames of the 10 ms that begin at this tick, in time order."""
        start_us, jitter_us, new = tick * STEP_US, self._jitter_us, tuple.__new__
        # tuple.__new__ skips the named tuple's constructor, which costs as much as the packing.
        frames = [
            new(Frame, ((start_us + phase_us + jitter_us()) / 1e6, can_id, pack()))
            for phase_us, can_id, pack in self._schedule[tick % CYCLE_TICKS]
        ]
        f = self._vehicle.faults
        if tick % CONFIGURATION_TICKS in self._long_phase:
            source = self._long_phase[tick % CONFIGURATION_TICKS]
            self._announce(source, *self._long[source])
        if self._group_scales and not tick % GROUP_WEIGHT_TICKS:
            groups = self._group_scales.groups()
            self._answers += [(_identifier(5, pgn, SUSPENSION), data) for pgn, data in groups]
        if self._vehicle.parameters.has_spare_retarder:
            frames = self._with_gaps(frames, tick)
        if self._bams and not tick % BAM_GAP_TICKS:
            self._answers += [queue.popleft() for queue in self._bams.values()]
            self._bams = {source: queue for source, queue in self._bams.items() if queue}
        if f.rival_tsc1 is not None or f.rival_xbr or f.rival_pedal:
            self._send_rivals(tick)
        if f.claimed_address != self._claimed:
            self._claimed = f.claimed_address
            if self._claimed is not None:
                claim_id = _identifier(6, CLAIM, self._claimed, EVERYONE)
                self._answers.append((claim_id, RIVAL_NAME.to_bytes(8, "little")))
        if self._answers:
            for index, (can_id, data) in enumerate(self._answers):
                offset_us = min(100 + 300 * index, STEP_US - 1)
                frames.append(Frame((start_us + offset_us) / 1e6, can_id, data))
            self._answers.clear()
        if f.silenced or f.not_available or f.errored or f.truncated or f.frozen or self._frozen:
            frames = self._spoil_all(frames)
        frames.sort()
        return frames

    def _with_gaps(self, frames: list[Frame], tick: int) -> list[Frame]:
        """Three or four of the spare retarder's frames go missing, about every 5 s."""
        if tick >= self._gap_ticks.stop:
            start = tick + self._rng.randrange(100, 800)
            self._gap_ticks = range(start, start + self._rng.choice((30, 40)))
        if tick not in self._gap_ticks:
            return frames
        missing = _identifier(6, m.ERC1, x.SPARE_RETARDER)
        return [frame for frame in frames if frame.can_id != missing]

    def _send_rivals(self, tick: int) -> None:
        faults = self._vehicle.faults
        if faults.rival_tsc1 is not None:
            can_id = _identifier(3, m.TSC1, RIVAL, faults.rival_tsc1)
            torque = 125 + (20 if faults.rival_tsc1 == ENGINE else -20)
            body = bytes((0xEE, 0xFF, 0xFF, torque, 0xFF, 0xFF, 0xFF))
            self._answers.append((can_id, _sealed(can_id, body, tick)))
        if faults.rival_pedal:
            can_id = _identifier(3, m.PEDAL, RIVAL)
            self._answers.append((can_id, _sealed(can_id, b"\x32\x00\xfd\xff\xff\xff\xff", tick)))
        if faults.rival_xbr and not tick % 2:
            can_id, counter = _identifier(3, m.XBR, RIVAL, m.BRAKES), tick // 2 & 15
            body = b"\x7f\x75\xe9\xff\xff\xff\xff"  # -1 m/s²
            total = sum(body) + counter + sum(can_id.to_bytes(4, "big"))
            last = ((total >> 4) + total & 15) << 4 | counter
            self._answers.append((can_id, body + bytes((last,))))

    def _spoil_all(self, frames: list[Frame]) -> list[Frame]:
        if not self._vehicle.faults.frozen:
            self._frozen.clear()
        kept = []
        for time_s, can_id, data in frames:
            pgn = can_id >> 8 & (0x3FFFF if can_id >> 16 & 0xFF >= 240 else 0x3FF00)
            spoilt = self._spoil(pgn, can_id & 0xFF, data)
            if spoilt is not None:
                kept.append(Frame(time_s, can_id, spoilt))
        return kept

    def _spoil(self, pgn: int, source: int, data: bytes) -> bytes | None:
        faults, names = self._vehicle.faults, {pgn, (pgn, source)}
        if names & faults.silenced:
            return None
        if names & faults.not_available:
            return b"\xff" * len(data)
        if names & faults.errored:
            return b"\xfe" * len(data)
        if names & faults.truncated:
            return data[:1]
        if names & faults.frozen:
            return self._frozen.setdefault(pgn << 8 | source, data)
        return data
