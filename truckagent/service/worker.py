"""The planner's process: it either builds the table or redesigns, and never sees the bus.

One that has built ends, so that the one that stays holds none of a build's memory.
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
from typing import TYPE_CHECKING, Any, BinaryIO

from truckagent.service.lean import hiding_openssl

if TYPE_CHECKING:
    from truckagent.design.road.table import Table
    from truckagent.service.tables import TableStore

HEADER = struct.Struct("<I")
_NICENESS = 10


def packed(*message: Any) -> bytes:
    body = pickle.dumps(message)
    return HEADER.pack(len(body)) + body


def _listen(source: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    """In a thread, so that the parent's death ends us even in the middle of a build."""
    while len(header := source.read(HEADER.size)) == HEADER.size:
        inbox.put(source.read(HEADER.unpack(header)[0]))
    os._exit(0)


def _build(store: "TableStore", send: Callable[..., None]) -> None:
    from truckagent.design.road.tabulate import build_table
    from truckagent.errors import InputError, TruckagentError

    try:
        table = build_table(store.spec, lambda done, total: send("progress", done, total))
    except TruckagentError as error:
        send("impossible", str(error))
        return
    send("table", table)  # first, in case the disk hangs
    try:
        send("kept", f"saved as {store.keep(table)}")
    except (InputError, OSError) as error:
        send("kept", f"not saved: {error}")


def _redesign(table: "Table", receive: Callable[[], Any], send: Callable[..., None]) -> None:
    with hiding_openssl():
        from truckagent.design.road.redesign import redesign

    # On a single core, even a nice process would keep the control loop waiting for its turn.
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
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

    def receive() -> Any:
        return pickle.loads(inbox.get())

    job, subject = receive()
    if job == "build":
        _build(subject, send)
    else:
        _redesign(subject, receive, send)
    os._exit(0)


if __name__ == "__main__":
    main()
