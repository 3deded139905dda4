"""An open interface: reading it cheaply, and knowing what it still has to send."""

import binascii
import contextlib
import fcntl
import re
import socket
import struct
from dataclasses import dataclass

import can
from can.interfaces.socketcan import SocketcanBus

from truckagent.config import Can
from truckagent.frame import STANDARD_FLAG, Frame
from truckagent.j1939.interest import Interest

Raw = tuple[float, int, bytes]  # the interface's timestamp, the identifier and the data

_SEND_TIMEOUT_S = 0.01  # not 0, which some interfaces take for "for ever" and others always miss
_BUS_OFF_BIT = 0x40  # in the identifier of a SocketCAN error frame
# Their `flush_tx_buffer` discards nothing: it waits for the queue or, on Vector, sends a frame.
_CANNOT_DISCARD = frozenset({"canalystii", "ixxat", "vector"})


@dataclass
class Counts:
    """Since the daemon began, over every opening of the interface."""

    j1939_frames: int = 0
    echoes: int = 0  # among those
    sent: int = 0
    lost: int = 0
    ignored: int = 0
    error_frames: int = 0
    send_errors: int = 0

    @property
    def received(self) -> int:
        return self.j1939_frames - self.echoes

    @property
    def arrived(self) -> int:
        return self.j1939_frames + self.ignored + self.error_frames


class Port:
    """Any python-can interface. It may block in any call, and hides its transmit queue."""

    # If true, `read` returns all that has come, and `send` to an empty queue returns at once.
    never_blocks = False

    def __init__(self, bus: can.BusABC, keys: Can, counts: Counts) -> None:
        self.bus, self._keys, self._counts = bus, keys, counts
        self.went_bus_off = False
        self.keeps_standard = False  # 11-bit frames, for a signal map

    def read(self, wait_s: float) -> list[Raw]:
        """Data frames with 29-bit identifiers. The rest is counted."""
        message = self.bus.recv(wait_s)
        if message is None:
            return []
        if message.is_error_frame:
            self._note_error_frame(message.arbitration_id)
        elif message.is_remote_frame or len(message.data) > 8:
            self._counts.ignored += 1
        elif not message.is_extended_id:
            return self._standard(message.timestamp, message.arbitration_id, bytes(message.data))
        else:
            return [(message.timestamp, message.arbitration_id, bytes(message.data))]
        return []

    def send(self, frame: Frame) -> None:
        message = can.Message(arbitration_id=frame.can_id, data=frame.data)
        self.bus.send(message, timeout=_SEND_TIMEOUT_S)

    def holds_frames(self) -> bool:
        """Whether some of our frames are known to be queued."""
        return False

    def awaits_confirmation(self) -> bool:
        """Whether the last frame is in the adapter, or was lost there."""
        return False

    def discard_unsent(self, *, reset: bool) -> None:
        """As far as the interface allows. With `reset`, even if that disturbs its other users."""
        if self._keys.interface not in _CANNOT_DISCARD:
            self.bus.flush_tx_buffer()

    def _standard(self, stamp_s: float, can_id: int, data: bytes) -> list[Raw]:
        self._counts.ignored += not self.keeps_standard
        return [(stamp_s, can_id + STANDARD_FLAG, data)] if self.keeps_standard else []

    def _note_error_frame(self, can_id: int) -> None:
        self._counts.error_frames += 1
        self.went_bus_off |= bool(can_id & _BUS_OFF_BIT)


class SocketCanPort(Port):
    """The kernel filters what comes, and tells what has gone.

    A frame counts against the socket's memory until the driver has it. The driver then hands it
    back once a node has acknowledged it or, if the driver cannot tell, the kernel does at once.
    """

    never_blocks = True
    _FRAME = struct.Struct("=IB3x8s")
    _TIMESTAMP = struct.Struct("@ll")
    _MEMORY = struct.Struct("=9I")  # SO_MEMINFO, as in linux/sock_diag.h
    _SO_MEMINFO, _QUEUED_BYTES, _DROPS = 55, 2, 8
    _EXTENDED, _REMOTE, _ERROR = 1 << 31, 1 << 30, 1 << 29
    _RECEIVE_BYTES = 1 << 20  # the kernel caps it
    _MOST_FRAMES = 4096  # in one read, so that a flood cannot keep the caller

    def __init__(
        self, bus: SocketcanBus, keys: Can, counts: Counts, interest: Interest | None
    ) -> None:
        super().__init__(bus, keys, counts)
        self._socket = bus.socket
        self._unconfirmed: tuple[int, bytes] | None = None
        self._drops = 0
        self._address: int | None = None  # whose frames are confirmed
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, self._RECEIVE_BYTES)
        if interest is None:
            return
        if self._socket.getsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_LOOPBACK):
            self._socket.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_RECV_OWN_MSGS, 1)
            self._address = interest.address
        # The user's own filters narrow what is heard, but never hide our address.
        masks = [interest.own_mask] if bus.filters else interest.masks
        bus.set_filters(
            [*(bus.filters or ())]
            + [{"can_id": value, "can_mask": mask, "extended": True} for value, mask in masks]
            + [
                {
                    "can_id": value % STANDARD_FLAG,
                    "can_mask": mask % STANDARD_FLAG,
                    "extended": value < STANDARD_FLAG,
                }
                for value, mask in interest.mapped
            ]
        )

    def read(self, wait_s: float) -> list[Raw]:
        frames = []
        receive, room = self._socket.recvmsg, socket.CMSG_SPACE(self._TIMESTAMP.size)
        dont_wait, confirmed = int(socket.MSG_DONTWAIT), int(socket.MSG_CONFIRM)
        with contextlib.suppress(BlockingIOError):
            for _ in range(self._MOST_FRAMES):
                packed, stamps, flags, _ = receive(self._FRAME.size, room, dont_wait)
                can_id, length, data = self._FRAME.unpack(packed)
                if can_id & self._ERROR:
                    self._note_error_frame(can_id)
                elif can_id & self._REMOTE or length > 8:
                    self._counts.ignored += 1
                elif can_id < self._EXTENDED:
                    seconds, nanoseconds = self._TIMESTAMP.unpack(stamps[0][2])
                    frames += self._standard(seconds + nanoseconds * 1e-9, can_id, data[:length])
                elif not flags & confirmed:
                    seconds, nanoseconds = self._TIMESTAMP.unpack(stamps[0][2])
                    stamp_s = seconds + nanoseconds * 1e-9
                    frames.append((stamp_s, can_id ^ self._EXTENDED, data[:length]))
                elif self._unconfirmed == (can_id ^ self._EXTENDED, data[:length]):
                    self._unconfirmed = None
        if len(frames) > 100:  # the socket's buffer holds more than that
            drops = self._memory()[self._DROPS]
            self._counts.lost, self._drops = self._counts.lost + drops - self._drops, drops
        return frames

    def send(self, frame: Frame) -> None:
        if frame.can_id & 0xFF == self._address:
            # Before sending, since its confirmation may come at once.
            self._unconfirmed = frame.can_id, frame.data
        try:
            super().send(frame)
        except Exception:
            self._unconfirmed = None
            raise

    def holds_frames(self) -> bool:
        return bool(self._memory()[self._QUEUED_BYTES])

    def awaits_confirmation(self) -> bool:
        return self._unconfirmed is not None

    def discard_unsent(self, *, reset: bool) -> None:
        """Nothing but taking the link down empties the kernel's and the driver's queues."""
        if not reset:
            return
        get_flags, set_flags, is_up = 0x8913, 0x8914, 1  # SIOCGIFFLAGS, SIOCSIFFLAGS, IFF_UP
        request, name = struct.Struct("16sH22x"), str(self._keys.channel).encode()
        _, flags = request.unpack(fcntl.ioctl(self._socket, get_flags, request.pack(name, 0)))
        for wanted in (flags & ~is_up, flags):
            fcntl.ioctl(self._socket, set_flags, request.pack(name, wanted))

    def _memory(self) -> tuple[int, ...]:
        try:
            told = self._socket.getsockopt(socket.SOL_SOCKET, self._SO_MEMINFO, self._MEMORY.size)
        except OSError:  # before Linux 4.12, or closed: the confirmations are left
            told = b""
        return self._MEMORY.unpack(told.ljust(self._MEMORY.size, b"\0"))


class SocketcandPort(Port):
    """python-can opens and writes the connection. Its reading is slow, and blind to a hang-up."""

    never_blocks = True
    _DATA_FRAME = re.compile(rb"< frame ([01][0-9A-Fa-f]{7}) ([0-9.]+) ([0-9A-Fa-f]{0,16}) >")
    _MESSAGE = re.compile(rb"< (frame|error) ([0-9A-Fa-f]+) ([^<>]*)>")
    _READ_BYTES = 1 << 16
    _MOST_READS = 16
    _LONGEST_MESSAGE = 256
    _SIOCOUTQNSD = 0x894B  # how many bytes TCP has not yet sent

    def __init__(
        self, bus: can.BusABC, keys: Can, counts: Counts, connection: socket.socket
    ) -> None:
        super().__init__(bus, keys, counts)
        self._socket, self._begun = connection, b""

    def read(self, wait_s: float) -> list[Raw]:
        text = self._begun + self._receive()
        end = text.rfind(b">") + 1
        text, self._begun = text[:end], text[end:][-self._LONGEST_MESSAGE :]
        found = self._DATA_FRAME.findall(text)
        frames = _converted(found)
        if len(frames) != text.count(b">"):
            frames = self._read_carefully(text)
        return list(filter(self._passes_filters, frames)) if self.bus.filters else frames

    def holds_frames(self) -> bool:
        try:
            return any(fcntl.ioctl(self._socket, self._SIOCOUTQNSD, bytes(4)))
        except (OSError, ValueError):  # closed: the next send says so
            return False

    def _passes_filters(self, frame: Raw) -> bool:
        """The user's own, from `can.options`."""
        return frame[1] >= STANDARD_FLAG or any(
            one.get("extended", True) and not (one["can_id"] ^ frame[1]) & one["can_mask"]
            for one in self.bus.filters or ()
        )

    def _receive(self) -> bytes:
        text = b""
        with contextlib.suppress(BlockingIOError):
            for _ in range(self._MOST_READS):
                chunk = self._socket.recv(self._READ_BYTES, socket.MSG_DONTWAIT)
                if not chunk and not text:
                    raise ConnectionError("the server closed the connection")
                text += chunk
                if len(chunk) < self._READ_BYTES:
                    break
            # Or the server holds its next frames back until our delayed acknowledgement.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return text

    def _read_carefully(self, text: bytes) -> list[Raw]:
        """There is more in it than J1939 frames, or the server puts spaces between the bytes."""
        found = []
        for kind, can_id, rest in self._MESSAGE.findall(text):
            stamp, _, data = rest.partition(b" ")
            plain = b"< frame %b %b %b >" % (can_id, stamp, data.replace(b" ", b""))
            if kind == b"error":
                self._note_error_frame(int(can_id, 16))
            elif frames := _converted(self._DATA_FRAME.findall(plain)):
                found += frames
            elif self.keeps_standard and len(can_id) == 3:
                wide = self._DATA_FRAME.findall(plain.replace(b"frame ", b"frame 00000"))
                found += [one for raw in _converted(wide) for one in self._standard(*raw)]
            else:
                self._counts.ignored += 1
        return found


def _converted(found: list[tuple[bytes, bytes, bytes]]) -> list[Raw]:
    """Nothing if one of them is garbled."""
    unhex = binascii.a2b_hex
    try:
        return [(float(stamp), int(can_id, 16), unhex(data)) for can_id, stamp, data in found]
    except ValueError:
        return []


def port_of(bus: can.BusABC, keys: Can, counts: Counts, interest: Interest | None) -> Port:
    port = _port_of(bus, keys, counts, interest)
    mapped = interest.mapped if interest is not None else ()
    port.keeps_standard = any(value >= STANDARD_FLAG for value, _ in mapped)
    return port


def _port_of(bus: can.BusABC, keys: Can, counts: Counts, interest: Interest | None) -> Port:
    if isinstance(bus, SocketcanBus):
        return SocketCanPort(bus, keys, counts, interest)
    connection = getattr(bus, "_SocketCanDaemonBus__socket", None)
    if isinstance(connection, socket.socket):
        return SocketcandPort(bus, keys, counts, connection)
    return Port(bus, keys, counts)
