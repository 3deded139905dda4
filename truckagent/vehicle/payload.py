"""A gross mass against the tare and the legal limit."""

from collections.abc import Sequence
from typing import Any

from truckagent.config import Vehicle


def payload_of(
    vehicle: Vehicle, mass_kg: float | None, interval_kg: Sequence[float] | None, peak: float = 1.0
) -> dict[str, Any]:
    """`peak` is how many times heavier the truck has been with this load than it now is."""
    tare_kg, limit_kg = vehicle.tare_kg, vehicle.legal_limit_kg
    payload: dict[str, Any] = dict.fromkeys(("payload_kg", "payload_interval_kg", "limit"))
    if mass_kg and interval_kg and tare_kg:
        payload["payload_kg"] = round(mass_kg - tare_kg, 1)
        payload["payload_interval_kg"] = [round(bound - tare_kg, 1) for bound in interval_kg]
    if interval_kg and limit_kg:
        low_kg, high_kg = (peak * bound for bound in interval_kg)
        payload["limit"] = (
            "over" if low_kg > limit_kg else "close" if high_kg > limit_kg else "under"
        )
    return payload | {"tare_kg": tare_kg, "legal_limit_kg": limit_kg}
