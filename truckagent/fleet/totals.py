"""What a list of loads comes to: tonnes hauled, overloads, and the record against tickets."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

from truckagent.ledger.records import Json, track_record

# Shares of the tare. Fuel, mud and a passenger come to about 5 %: 750 kg on 15 t.
_EMPTY_UP_TO = 0.05
_SURELY_A_LOAD = 0.5  # an interval that reaches this far does not show an empty truck


class HauledLoad(NamedTuple):
    """A load at its heaviest, in whole kg, so that a column of them adds up to its total."""

    gross_kg: int | None
    interval_kg: tuple[int, int] | None  # None with a ticket
    kind: Literal["laden", "empty", "unclear", "no tare"]
    payload_kg: int  # 0 unless it is laden


def haul_of(load: Json) -> HauledLoad:
    mass_kg, ticket_kg, tare_kg = load["mass_kg"], load["ticket_kg"], load["tare_kg"]
    first_kg = load["start_mass_kg"] or 0.0
    drained = bool(mass_kg and first_kg > mass_kg)
    if ticket_kg and not (drained and ticket_kg < (first_kg + mass_kg) / 2):
        gross_kg, interval_kg = round(ticket_kg), None
    elif mass_kg and load["interval_kg"]:
        gross_kg = round(max(mass_kg, first_kg))
        low_kg, high_kg = (round(bound * gross_kg / mass_kg) for bound in load["interval_kg"])
        interval_kg = low_kg, high_kg
    else:
        return HauledLoad(None, None, "unclear", 0)
    if not tare_kg:
        return HauledLoad(gross_kg, interval_kg, "no tare", 0)
    least, most = (bound_kg / tare_kg - 1 for bound_kg in interval_kg or (gross_kg, gross_kg))
    if least > _EMPTY_UP_TO:
        return HauledLoad(gross_kg, interval_kg, "laden", gross_kg - round(tare_kg))
    return HauledLoad(gross_kg, interval_kg, "empty" if most < _SURELY_A_LOAD else "unclear", 0)


def distance_km(load: Json) -> float:
    """As it is printed."""
    return round(float(load["distance_m"]) / 1000, 1)


def totals_of(loads: Sequence[Json]) -> Json:
    hauls = [haul_of(load) for load in loads]
    laden = [pair for pair in zip(loads, hauls, strict=True) if pair[1].kind == "laden"]
    kinds, limits = Counter(haul.kind for haul in hauls), Counter(load["limit"] for load in loads)
    payload_kg = sum(haul.payload_kg for _, haul in laden)
    # A truck's estimates share their errors, so the bounds are added and not their squares.
    bounds_kg = [
        payload_kg + sum(h.interval_kg[end] - (h.gross_kg or 0) for _, h in laden if h.interval_kg)
        for end in (0, 1)
    ]
    has_tare = any(load["tare_kg"] for load in loads)
    payload = {
        "payload_kg": payload_kg,
        "payload_interval_kg": bounds_kg,
        "ticketed_payload_kg": sum(haul.payload_kg for _, haul in laden if not haul.interval_kg),
        "haulage_tkm": round(sum(_haulage_tkm(load, haul) for load, haul in laden), 1),
    }
    return {
        "loads": len(loads),
        "distance_km": round(sum(map(distance_km, loads)), 1),
        **{
            kind.replace(" ", "_"): kinds[kind] for kind in ("laden", "empty", "unclear", "no tare")
        },
        **(payload if has_tare else dict.fromkeys(payload)),
        **{limit: limits[limit] for limit in ("over", "close", "under")},
        "track_record": _track_record(loads),
    }


def _relative_miss(load: Json) -> float | None:
    """A load that changed on the way has no one mass to compare with its ticket."""
    if load["ticket_kg"] and load["mass_kg"] and load["interval_kg"] and not load["start_mass_kg"]:
        return float(load["mass_kg"] / load["ticket_kg"] - 1)
    return None


def _track_record(loads: Sequence[Json]) -> Json:
    """From the loads alone, since a `load` message tells no more of its ticket than the mass."""
    return track_record(
        [
            {
                "load": place,
                "state": "learned",
                "relative_miss": miss,
                "held": load["interval_kg"][0] <= load["ticket_kg"] <= load["interval_kg"][1],
            }
            for place, load in enumerate(loads)
            if (miss := _relative_miss(load)) is not None
        ]
    )


def _haulage_tkm(load: Json, haul: HauledLoad) -> float:
    """A load that changed on the way is taken to have done so evenly."""
    first_kg, last_kg = load["start_mass_kg"], load["mass_kg"]
    change_kg = min(abs(first_kg - last_kg), haul.payload_kg) if first_kg and last_kg else 0.0
    return (haul.payload_kg - change_kg / 2) / 1000 * distance_km(load)
