"""The units that weighbridges print."""

KG_PER_UNIT = {"kg": 1.0, "t": 1000.0, "lb": 0.45359237, "short_ton": 907.18474}
# "ton" and "tons" are left out: in America they are 907 kg, and elsewhere 1,000 or 1,016.
UNIT_NAMES = {
    name: unit
    for unit, names in {
        "kg": "kg kgs kilo kilos kilogram kilograms kilogramm",
        "t": "t te mt to tonne tonnes tonnen metric_ton metric_tons",
        "lb": "lb lbs pound pounds",
        "short_ton": "short_ton short_tons us_ton us_tons",
    }.items()
    for name in names.split()
}


def in_kg(mass: float, unit: str) -> float:
    return round(float(mass) * KG_PER_UNIT[unit], 1 if mass >= 1 else 6)
