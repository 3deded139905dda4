"""What the bus says of the road speed, and what it has yet to be asked for."""

from collections.abc import Iterator

from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.identity import unanswered
from truckagent.vehicle.signals.channels import KMH_PER_MPS
from truckagent.vehicle.signals.layout import Layout
from truckagent.vehicle.signals.needs import SPEED_SIGNALS

_REFERENCES = {
    "engine_torque_pct": "engine_reference_nm",
    "retarder_torque_pct": "retarder_reference_nm",
}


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
