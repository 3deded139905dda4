def load(number, series="a", **changes):
    from_s = 1_800_000_000 + 600 * number
    record = {"id": f"{series}-{number}", "finished": True, "ticket_kg": None, "mass_kg": 30_000.0}
    return record | {"from_s": from_s, "until_s": from_s + 500} | changes
