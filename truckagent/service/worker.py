"""The planner's process: it builds the table and redesigns, and never sees the bus.

It speaks to its parent alone, in length-prefixed pickles over its standard input and output.
"""

import contextlib
import os
import pickle
import queue
import signal
import struct
import sys
import threading
from collections.abc import Callable
from typing import Any, BinaryIO

HEADER = struct.Struct("<I")
_NICENESS = 5


def packed(*message: Any) -> bytes:
    body = pickle.dumps(message)
    return HEADER.pack(len(body)) + body


def _listen(source: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    """In a thread, so that the parent's death ends us even in the middle of a build."""
    while len(header := source.read(HEADER.size)) == HEADER.size:
        inbox.put(source.read(HEADER.unpack(header)[0]))
    os._exit(0)


def _serve(receive: Callable[[], Any], send: Callable[..., None]) -> None:
    from truckagent.design.road.redesign import redesign
    from truckagent.design.road.tabulate import build_table
    from truckagent.errors import InputError, TruckagentError

    store, table = receive()
    if table is None:
        try:
            table = build_table(store.spec, lambda done, total: send("progress", done, total))
        except TruckagentError as error:
            send("impossible", str(error))
            return
        try:
            send("table", table, f"saved as {store.keep(table)}")
        except (InputError, OSError) as error:
            send("table", table, f"not saved: {error}")
    send("ready")
    while True:
        request_id, situation = receive()
        send("plan", request_id, redesign(table, situation))


def main() -> None:
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, max(os.getpriority(os.PRIO_PROCESS, 0), 0) + _NICENESS)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(sys.stderr.fileno(), 1)  # solvers print
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, inbox), daemon=True).start()

    def send(*message: Any) -> None:
        sink.write(packed(*message))
        sink.flush()

    _serve(lambda: pickle.loads(inbox.get()), send)
    os._exit(0)


if __name__ == "__main__":
    main()
