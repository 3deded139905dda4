def load(number, series="a", **changes):
    from_s = 1_800_000_000 + 600 * number
    record = {"id": f"{series}-{number}", "finished": True, "ticket_kg": None, "mass_kg": 30_000.0}
    return record | {"from_s": from_s, "until_s": from_s + 500} | changes


def weighed(number, mass_kg, ticket_kg=None, series="a", error=0.02, **changes):
    """With the keys that release 0.1 stored, for a truck of 15 t with a limit of 40 t."""
    low_kg, high_kg = (
        (ticket_kg,) * 2 if ticket_kg else (mass_kg * (1 - error), mass_kg * (1 + error))
    )
    return (
        load(number, series, mass_kg=mass_kg, ticket_kg=ticket_kg, status="valid", reason=None)
        | {"interval_kg": [mass_kg * (1 - error), mass_kg * (1 + error)], "confidence": 0.99}
        | {"from_time": None, "until_time": None, "distance_m": 12_340.0, "start_mass_kg": None}
        | {"payload_kg": (ticket_kg or mass_kg) - 15_000, "tare_kg": 15_000}
        | {"payload_interval_kg": [low_kg - 15_000, high_kg - 15_000], "legal_limit_kg": 40_000}
        | {"limit": "over" if low_kg > 40_000 else "close" if high_kg > 40_000 else "under"}
        | changes
    )


def ticket_for(load, number, **changes):
    mass_kg = changes.get("ticket_kg", load["ticket_kg"])
    low_kg, high_kg = load["interval_kg"]
    return (
        {"id": f"{load['id'].partition('-')[0]}-t{number}", "number": number, "load": load["id"]}
        | {"time_s": load["from_s"] + 60, "time": None, "ticket_kg": mass_kg, "state": "learned"}
        | {"reason": None, "estimate_kg": load["mass_kg"], "interval_kg": load["interval_kg"]}
        | {"relative_miss": load["mass_kg"] / mass_kg - 1, "held": low_kg <= mass_kg <= high_kg}
        | changes
    )
