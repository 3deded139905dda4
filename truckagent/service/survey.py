"""Listening to the bus for a moment, to learn what it lacks. Nothing is ever sent."""

import time
from dataclasses import dataclass

from truckagent.config import Can
from truckagent.j1939.interest import Interest
from truckagent.j1939.signals import SignalBus
from truckagent.service import clock
from truckagent.service.link import Link
from truckagent.service.mapped import MappedBuses
from truckagent.vehicle.mapping.model import SignalMap
from truckagent.vehicle.signals.needs import NEEDS, Need, missing_needs

_NO_ADDRESS = 254
_POLL_S = 0.05
_GIVE_UP_S = 2.0  # a live J1939 bus is never quiet for this long


@dataclass(frozen=True)
class BusSurvey:
    problem: str | None  # why there was nothing to hear
    frames: int = 0
    missing: tuple[Need, ...] = ()


def survey_bus(keys: Can, duration_s: float, signal_map: SignalMap = ()) -> BusSurvey:
    link, signals, missing = Link(keys), SignalBus(), list(NEEDS)
    began_s = clock.now_s()
    mapped, interest = MappedBuses(keys, signal_map), Interest(None, _NO_ADDRESS)
    mapped.open(interest)
    link.open(interest if signal_map else None)
    try:
        while missing and clock.now_s() - began_s < duration_s:
            time.sleep(_POLL_S)
            for frame in mapped.with_mapped(link.take_frames()):
                signals.receive(frame)
            now_s = clock.now_s()
            missing = [need for need in missing_needs(signals, now_s) if need in missing]
            signals.forget_before(now_s - 1.0)
            if not link.counts.received and now_s - began_s > _GIVE_UP_S:
                break
        problem = link.problem
    finally:
        link.close()
        mapped.close()
    if link.counts.received:
        return BusSurvey(None, link.counts.received, tuple(missing))
    if problem is not None:
        return BusSurvey(f"down: {problem}")
    if link.counts.error_frames:
        return BusSurvey("only error frames: is the bit rate right?")
    if link.counts.ignored:
        return BusSurvey("no frame with a 29-bit identifier: this is not a J1939 bus")
    return BusSurvey("open, but silent: is the ignition on, and the bit rate right?")
