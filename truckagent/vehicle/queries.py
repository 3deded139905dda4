"""What the bus says of the road speed, and what it has yet to be asked for."""

import math
from collections.abc import Iterator

from truckagent.estimation.loads.stops import ROLLING_MPS
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.identity import unanswered
from truckagent.vehicle.signals.channels import KMH_PER_MPS
from truckagent.vehicle.signals.layout import Layout
from truckagent.vehicle.signals.needs import NEEDS, SPEED_SIGNALS

_REFERENCES = {need.signals[0]: need.reference for need in NEEDS if need.reference}
_WEIGHTS = ("axle_weight_kg", "axle_group_weight_kg", "gross_weight_kg", "combination_weight_kg")
_SETTLING_S = 3.0  # braking moves tonnes between axles
_WEIGHT_EVERY_S = 12.0  # those that are broadcast come every 10 s or sooner
_UNANSWERED_EVERY_S = 300.0  # a trailer that answers may have been coupled since


def road_speed_mps(bus: SignalBus, layout: Layout, now_s: float) -> float | None:
    """By the layout's signal or, while it has none, by the best that is fresh."""
    chosen = layout.speed
    for name in [chosen.signal] if chosen else SPEED_SIGNALS:
        for address, speed_kmh in bus.fresh(name, now_s).items():
            if chosen is None or address == chosen.address:
                return round(speed_kmh / KMH_PER_MPS, 3)
    return None


def messages_to_request(
    bus: SignalBus, layout: Layout, since_s: float
) -> Iterator[tuple[int, int]]:
    """The PGN and sender of each identity and reference torque that has not come."""
    if layout.engine is not None and bus.track("engine_torque_pct", layout.engine):
        yield from unanswered(bus, layout.engine, since_s)
    for torque, reference in _REFERENCES.items():
        for track in bus.tracks(torque):
            if bus.track(reference, track.source) is None:
                yield bus.signals[reference].pgn, track.source


class WeightRequests:
    """Asks for the truck's own weights at rest, and at most once a stop for what never came."""

    def __init__(self, bus: SignalBus) -> None:
        self._bus = bus
        self._stood_s = math.inf
        self._asked_s = dict.fromkeys(_WEIGHTS, -math.inf)

    def due(self, speed_mps: float | None, own_address: int | None, now_s: float) -> Iterator[int]:
        stands = speed_mps is not None and speed_mps < ROLLING_MPS
        self._stood_s = min(self._stood_s, now_s) if stands else math.inf
        if own_address is None or now_s - self._stood_s < _SETTLING_S:
            return
        for name, asked_s in self._asked_s.items():
            heard_s = [
                one.times_s[-1] for one in self._bus.tracks(name) if one.source != own_address
            ]
            if heard_s:
                is_due = now_s - max(asked_s, min(heard_s)) >= _WEIGHT_EVERY_S
            else:
                is_due = asked_s < self._stood_s and now_s - asked_s >= _UNANSWERED_EVERY_S
            if is_due:
                self._asked_s[name] = now_s
                yield self._bus.signals[name].pgn
