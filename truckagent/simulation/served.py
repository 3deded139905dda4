"""A bus that other processes join over loopback with python-can's `socketcand`, without root."""

import contextlib
import queue
import socket
import threading
import time

import can

HOST = "127.0.0.1"
_SETTLE_S = 0.1  # python-can wants the last "ok" in a read of its own
_LONGEST_REQUEST = 200


class ServedBus(can.BusABC):
    """Every frame reaches every other member. Construction raises OSError."""

    def __init__(self, port: int) -> None:
        self._inbox: queue.SimpleQueue[can.Message] = queue.SimpleQueue()
        self._members: set[socket.socket] = set()
        self._lock = threading.Lock()
        self._listener = socket.create_server((HOST, port))
        self.port: int = self._listener.getsockname()[1]
        super().__init__(channel=f"{HOST}:{self.port}")
        threading.Thread(target=self._accept, daemon=True).start()

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        self._spread(msg, sender=None)

    def shutdown(self) -> None:
        super().shutdown()
        with self._lock:
            for one in (self._listener, *self._members):
                _hang_up(one)
        self._listener.close()

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        try:
            return self._inbox.get(timeout=timeout), False
        except queue.Empty:
            return None, False

    def _spread(self, message: can.Message, sender: socket.socket | None) -> None:
        name = f"{message.arbitration_id:0{8 if message.is_extended_id else 3}X}"
        text = f"< frame {name} {time.time():.6f} {message.data.hex()} >".encode()
        with self._lock:
            for member in self._members - {sender}:
                with contextlib.suppress(OSError):
                    if member.send(text, socket.MSG_DONTWAIT) == len(text):
                        continue
                _hang_up(member)  # one that does not read must not hold up the truck

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                member, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(member,), daemon=True).start()

    def _serve(self, member: socket.socket) -> None:
        with member:
            with contextlib.suppress(OSError, ValueError):
                member.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                member.sendall(b"< hi >")
                rest = b""
                while len(rest) < _LONGEST_REQUEST and (more := member.recv(4096)):
                    *requests, rest = (rest + more).split(b">")
                    for request in requests:
                        self._answer(member, request.decode("ascii").split())
            with self._lock:
                self._members.discard(member)

    def _answer(self, member: socket.socket, words: list[str]) -> None:
        match words:
            case ["<", "open", _]:
                member.sendall(b"< ok >")
            case ["<", "rawmode"]:
                member.sendall(b"< ok >")
                time.sleep(_SETTLE_S)
                with self._lock:
                    self._members.add(member)
            case ["<", "send", name, _, *data]:
                message = can.Message(
                    timestamp=time.time(),
                    arbitration_id=int(name, 16),
                    is_extended_id=len(name) > 3,
                    data=[int(byte, 16) for byte in data],
                    check=True,
                )
                self._inbox.put(message)
                self._spread(message, sender=member)
            case _:
                raise ValueError("not socketcand's raw mode")


def _hang_up(one: socket.socket) -> None:
    with contextlib.suppress(OSError):
        one.shutdown(socket.SHUT_RDWR)
