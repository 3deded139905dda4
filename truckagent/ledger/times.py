"""Dates and times as tickets give them."""

import contextlib
import re
import time
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

Order = Literal["day first", "month first"]

ORDERS: tuple[Order, ...] = ("day first", "month first")
EXAMPLE = "expected a date and time such as 2027-03-01 14:05"
# Hours from UTC. CST and IST are left out, since each names several zones.
ZONES = {
    name: hours
    for hours, names in {
        -10: "hst",
        -8: "pst",
        -7: "pdt mst",
        -6: "mdt",
        -5: "est cdt",
        -4: "edt",
        0: "z utc gmt wet",
        1: "cet mez bst west",
        2: "cest mesz eet sast",
        3: "eest",
        8: "awst",
        9: "jst",
        9.5: "acst",
        10: "aest",
        10.5: "acdt",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
    }.items()
    for name in names.split()
}
_MONTHS = (
    *("jan", "feb", "m[aä]r|mrz", "apr", "ma[yi]", "jun"),
    *("jul", "aug", "sep", "o[ck]t", "nov", "de[cz]"),
)
_CLOCK = re.compile(
    r"(?:^|(?<=[T ,_])|(?<=[./]\d{4}-))(\d{1,2})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![\d:])"
    r" ?([ap]\.? ?m\b\.?|uhr|hrs?\b)?",
    re.I,
)
_OFFSET = re.compile(r"\(?(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?\)?(?![-/.\d])", re.I)
_ZONE_NAME = re.compile(r"[A-Za-z]{3,}(?:/[A-Za-z_-]+)+|\b(?:[A-Z]{1,4}T|Z|UTC|MES?Z|utc|gmt|z)\b")
_NO_ZONES = ("SAT", "OCT", "OKT", "SEPT", "AT")
# 14.05.30 and 140530 are times only beside a date.
_OTHER_CLOCKS = re.compile(r"(?<=\d[T _])(\d\d?)\.?(\d\d)(?:\.?(\d\d))?(?=$|Z| ?[-+][01]\d| [A-Z])")


def has_clock(text: str) -> bool:
    return _CLOCK.search(text) is not None


def names_zone(text: str) -> bool:
    """Of a text that `moments_s` accepts: whether it means the same in any place."""
    return moments_s(text, 1e9, zone="utc") == moments_s(text, 1e9, zone="jst")


def moments_s(
    text: str, around_s: float, order: Order | None = None, zone: str = ""
) -> list[float]:
    """Every Unix time that the text may mean. Raises ValueError.

    It is local time, unless the text or else `zone` says otherwise.
    """
    problem = ValueError(f"{EXAMPLE}, got {text!r:.40}")
    text = " ".join(text.replace("\u2212", "-").split())
    text = re.sub(r"^(20\d{6})(\d{6})$", r"\1T\2", text)
    if not has_clock(text) and re.search(r"\d[-/.]\w+[-/.]\d+[T _]|\d{8}[T _]", text):
        text = _OTHER_CLOCKS.sub(lambda found: ":".join(found.groups("00")), text, 1)
    if not (clock := _CLOCK.search(text)):
        raise problem
    hours, minutes = int(clock[1]), int(clock[2])
    seconds, half = float((clock[3] or "0").replace(",", ".")), (clock[4] or " ")[0].lower()
    if half in "ap" and hours <= 12:
        hours = hours % 12 + 12 * (half == "p")
    offset, after = _zone(text[clock.end() :].strip(), zone)
    day = f"{text[: clock.start()].removesuffix('T')} {after}".strip(" ,")
    moments = set()
    for date in _dates(day, datetime.fromtimestamp(around_s), order):
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime(*date, hours, minutes, tzinfo=offset)
            # The hour in which summer time ends comes twice.
            moments |= {moment.replace(fold=fold).timestamp() + seconds for fold in (0, 1)}
    if not moments or seconds >= 61:
        raise problem
    return sorted(moments)


def one_moment_s(text: str, from_s: float, until_s: float) -> float:
    """The reading that lies in that span, such as of 03/04/2027. Raises ValueError."""
    return chosen_s(text, moments_s(text, until_s), from_s, until_s)


def chosen_s(text: str, moments: list[float], from_s: float, until_s: float) -> float:
    inside = [moment for moment in moments if from_s <= moment <= until_s]
    if len(inside) > 1:
        raise ValueError(f"{text!r:.40} may mean two times; write it as 2027-03-01 14:05+01:00")
    return inside[0] if inside else min(moments, key=lambda moment: abs(moment - until_s))


def _zone(text: str, default: str) -> tuple[tzinfo | None, str]:
    """The zone named in what follows a time of day, or None for local time, and the rest."""
    if found := _OFFSET.match(text):
        span = timedelta(hours=min(int(found[2]), 23), minutes=int(found[3] or 0) % 60)
        return timezone(-span if found[1] == "-" else span), text[found.end() :]
    names = [name for name in _ZONE_NAME.findall(text) if name not in _NO_ZONES]
    names += [word for word in text.split() if word.lower() in ZONES]
    name = names[0] if names else default
    rest = text.replace(name, "") if names else text
    if not names and _OFFSET.match(default):
        return _zone(default, "")[0], rest
    if name.lower() in ZONES:
        return timezone(timedelta(hours=ZONES[name.lower()])), rest
    if not name or name.upper() in time.tzname:
        return None, rest
    if "/" in name:
        with contextlib.suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name), rest
    raise ValueError(f"{name!r:.40} is not one known time zone; write its offset, such as +01:00")


def _dates(text: str, around: datetime, order: Order | None) -> list[tuple[int, int, int]]:
    if not re.search(r"\w", text):
        days = (around + timedelta(days=step) for step in (-1, 0, 1))
        return [(day.year, day.month, day.day) for day in days]
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    named = [place for place, name in enumerate(_MONTHS, 1) if re.search(name, text, re.I)]
    if len(numbers) + len(named) != 3 or len(named) > 1:
        return []
    year_first = len(numbers[0]) == 4
    year = int(numbers.pop(0 if year_first else -1))
    first, second = *named, *map(int, numbers)
    readings = {"month first": (first, second), "day first": (second, first)}
    orders = ["month first"] if named or year_first else [order] if order else ORDERS
    return [(year + 2000 * (year < 100), *readings[one]) for one in orders]
