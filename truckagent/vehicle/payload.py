"""A gross mass against the tare and the legal limit: one rule for the status, runs and loads."""

import math
from collections.abc import Sequence
from typing import Any

from truckagent.config import VehicleSettings

_LIGHTEST = 0.85  # of the tare: empty tanks, and a tare that was taken with a muddy body
_HEAVIEST = 1.25  # of `mass_max_kg`, which is the heaviest that was foreseen
_WORST_OVERLOAD = 2.0  # of the limit. Pounds taken for kilograms make 2.2.


def payload_of(
    vehicle: VehicleSettings,
    mass_kg: float | None,
    interval_kg: Sequence[float] | None,
    ticket_kg: float | None = None,
    start_mass_kg: float | None = None,
) -> dict[str, Any]:
    """From the ticket if there is one, else from the estimate.

    A load that drained from `start_mass_kg` is held against the limit as it was at first.
    """
    tare_kg, limit_kg = vehicle.tare_kg, vehicle.legal_limit_kg
    gross_kg, bounds_kg = (ticket_kg, [ticket_kg] * 2) if ticket_kg else (mass_kg, interval_kg)
    judged_kg = bounds_kg
    if mass_kg and interval_kg and start_mass_kg and start_mass_kg > mass_kg:
        at_first_kg = [start_mass_kg / mass_kg * bound_kg for bound_kg in interval_kg]
        if not ticket_kg or ticket_kg < min(at_first_kg[0], (start_mass_kg + mass_kg) / 2):
            judged_kg = at_first_kg
    payload: dict[str, Any] = dict.fromkeys(("payload_kg", "payload_interval_kg", "limit"))
    if gross_kg and bounds_kg and tare_kg:
        payload["payload_kg"] = round(gross_kg - tare_kg, 1)
        payload["payload_interval_kg"] = [round(bound - tare_kg, 1) for bound in bounds_kg]
    if judged_kg and limit_kg:
        low_kg, high_kg = judged_kg
        payload["limit"] = (
            "over" if low_kg > limit_kg else "close" if high_kg > limit_kg else "under"
        )
    return payload | {
        "ticket_kg": ticket_kg,
        "gross_kg": gross_kg and round(gross_kg, 1),
        "basis": "ticket" if ticket_kg else "estimate" if mass_kg else None,
        "tare_kg": tare_kg,
        "legal_limit_kg": limit_kg,
    }


def possible_kg(vehicle: VehicleSettings) -> tuple[float, float]:
    """What this truck can weigh. The defaults of the mass range say nothing about it."""
    stated = vehicle.model_dump(exclude_defaults=True, exclude_none=True)
    empty_kg = min((stated[key] for key in ("tare_kg", "mass_min_kg") if key in stated), default=0)
    heavy_kg = max(
        _HEAVIEST * stated.get("mass_max_kg", 0), _WORST_OVERLOAD * stated.get("legal_limit_kg", 0)
    )
    return _LIGHTEST * empty_kg, heavy_kg or math.inf
