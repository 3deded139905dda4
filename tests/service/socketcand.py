"""A socketcand server on loopback: the one bus that two processes can share without AF_CAN."""

import asyncio
import contextlib
import socket
import time

from truckagent.frame import Frame


class Socketcand:
    def __init__(self, echo=False):
        self.heard = []
        self.port = 0
        self.clients = []
        self._echo = echo

    async def open(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    def close(self):
        self._server.close()
        for client in self.clients:
            client.close()

    @property
    def can_keys(self):
        options = {"host": "127.0.0.1", "port": self.port}
        return {"interface": "socketcand", "channel": "can0", "options": options}

    def send(self, frames, extended=True):
        stamp = f"{time.time():.6f}"
        width = 8 if extended else 3
        text = "".join(f"< frame {f.can_id:0{width}X} {stamp} {f.data.hex()} >" for f in frames)
        for client in self.clients:
            if not client.is_closing():
                client.write(text.encode())

    async def _serve(self, reader, writer):
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            writer.write(b"< hi >")
            for _ in ("open", "rawmode"):
                await reader.readuntil(b">")
                writer.write(b"< ok >")
            await asyncio.sleep(0.1)  # python-can wants the "ok" in a read of its own
            self.clients.append(writer)
            while True:
                _, _, can_id, _, *data, _ = (await reader.readuntil(b">")).split()
                frame = Frame(time.monotonic(), int(can_id, 16), bytes(int(b, 16) for b in data))
                self.heard.append(frame)
                if self._echo:
                    self.send([frame])
        if writer in self.clients:
            self.clients.remove(writer)
        writer.close()
