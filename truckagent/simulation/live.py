"""The simulated truck in real time on a python-can bus."""

import asyncio
import math
import queue
import threading
import time

import can

from truckagent.errors import TruckagentError
from truckagent.frame import Frame
from truckagent.simulation.parameters import STEP_S
from truckagent.simulation.truck import SimulatedTruck

MAX_CATCH_UP_STEPS = 50  # after a longer stall the lost time is dropped, not sent as a flood
READ_TIMEOUT_S = 0.1
BUS_ERRORS = (can.CanError, OSError, ValueError)


def _read(
    bus: can.BusABC, inbox: queue.SimpleQueue[can.Message | Exception], stop: threading.Event
) -> None:
    """A blocking read in a thread works on every interface, and polls none."""
    try:
        while not stop.is_set():
            message = bus.recv(READ_TIMEOUT_S)
            if message is not None:
                inbox.put(message)
    except Exception as error:  # each interface has its own; the loop reports it
        inbox.put(error)


def _take(inbox: queue.SimpleQueue[can.Message | Exception], own_ids: set[int]) -> list[Frame]:
    frames = []
    for _ in range(inbox.qsize()):
        message = inbox.get()
        if isinstance(message, Exception):
            raise TruckagentError(f"cannot read the bus: {message}") from message
        is_data = not (message.is_error_frame or message.is_remote_frame)
        if is_data and message.is_extended_id and message.arbitration_id not in own_ids:
            frames.append(Frame(message.timestamp, message.arbitration_id, bytes(message.data)))
    return frames


async def drive_on_bus(
    truck: SimulatedTruck, bus: can.BusABC, duration_s: float | None = None
) -> None:
    """Run until cancelled, or for `duration_s`. Raises TruckagentError if the bus fails."""
    inbox: queue.SimpleQueue[can.Message | Exception] = queue.SimpleQueue()
    stop = threading.Event()
    reader = threading.Thread(target=_read, args=(bus, inbox, stop), daemon=True)
    reader.start()
    steps_left = math.inf if duration_s is None else round(duration_s / STEP_S)
    own_ids: set[int] = set()  # some interfaces echo; no other node may use these
    due_s = time.monotonic() + STEP_S
    try:
        while steps_left > 0:
            await asyncio.sleep(due_s - time.monotonic())
            behind = max(1, 1 + int((time.monotonic() - due_s) / STEP_S))
            due_s += behind * STEP_S
            steps = int(min(behind, MAX_CATCH_UP_STEPS, steps_left))
            steps_left -= steps
            received = _take(inbox, own_ids)
            for step in range(steps):
                # Spread over the steps, so that our own stall does not time a sender out.
                share = received[
                    len(received) * step // steps : len(received) * (step + 1) // steps
                ]
                echoed = {frame.can_id for frame in share}
                for frame in truck.step(share):
                    # A contested claim has our identifier, and an echo another node's.
                    if frame.can_id >> 16 & 0xFF != 0xEE and frame.can_id not in echoed:
                        own_ids.add(frame.can_id)
                    _send(bus, frame)
    finally:
        stop.set()
        await asyncio.to_thread(reader.join, 1.0)


def _send(bus: can.BusABC, frame: Frame) -> None:
    try:
        bus.send(can.Message(arbitration_id=frame.can_id, data=frame.data))
    except BUS_ERRORS as error:
        raise TruckagentError(f"cannot send on the bus: {error}") from error
