"""Makes Mosquitto behave as other brokers do, by altering what passes on loopback."""

import contextlib
import socket
import socketserver
import threading

CONNECT, PUBLISH, PUBACK, SUBACK = 1, 3, 4, 9


def packets(connection):
    with connection.makefile("rb") as stream:
        while packet := stream.read(2):
            while packet[-1] & 0x80:
                packet += stream.read(1)
            length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(packet[1:]))
            yield packet + stream.read(length)


@contextlib.contextmanager
def relay(port, alter):
    """Gives its port. `alter` is given each packet, and gives what to pass on; None hangs up."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as broker:
                threading.Thread(
                    target=self.carry, args=(broker, self.request), daemon=True
                ).start()
                self.carry(self.request, broker)

        def carry(self, source, sink):
            with contextlib.suppress(OSError):
                for packet in packets(source):
                    altered = alter(packet[0] >> 4, packet, source is self.request, self.request)
                    if altered is None:
                        break
                    sink.sendall(altered)
            for end in (source, sink):
                with contextlib.suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
