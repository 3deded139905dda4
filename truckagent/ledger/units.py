"""Masses as weighbridges print them and people type them."""

import math
import re
import unicodedata

from truckagent.files.csvfile import plain_name

KG_PER_UNIT = {"kg": 1.0, "t": 1000.0, "lb": 0.45359237, "short_ton": 907.18474}
UNIT_NAMES = {
    name: unit
    for unit, names in {
        "kg": "kg kgs kilo kilos kilogram kilograms kilogramm",
        "t": "t te mt mg to tonne tonnes tonnen metric_ton metric_tons",
        "lb": "lb lbs pound pounds",
        "short_ton": "short_ton short_tons us_ton us_tons",
    }.items()
    for name in names.split()
}
VAGUE_UNITS = ("ton", "tons", "tn")  # 907 kg in America, and 1,000 or 1,016 elsewhere


def is_unit(text: str) -> bool:
    return plain_name(text) in (*UNIT_NAMES, *VAGUE_UNITS)


def in_kg(mass: float, unit: str) -> float:
    return round(float(mass) * KG_PER_UNIT[unit], 1 if mass >= 1 else 6)


def split_unit(text: str) -> tuple[str, str]:
    """The number, and the plain name of the words after it."""
    text = unicodedata.normalize("NFKC", text).strip()
    found = re.fullmatch(r"(.*\d) ?([A-Za-z][A-Za-z _.]*)", text)
    return (found[1], plain_name(found[2])) if found else (text, "")


def plain_mass(digits: str, unit: str) -> float:
    """NaN if it is not plainly a mass. No scale shows grams, and no truck weighs 38,200 t.

    So three digits after a point or a comma are thousands of kg or lb, and decimals of a tonne.
    """
    grouped = re.fullmatch(
        r"([1-9]\d{0,2}([.,' \u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", digits
    )
    if grouped and unit in ("kg", "lb"):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    return float(digits.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d*)?", digits) else math.nan
