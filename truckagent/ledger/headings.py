"""What each column of a weighbridge's export holds, by its heading."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from truckagent.errors import InputError
from truckagent.files.csvfile import plain_name
from truckagent.ledger.times import ZONES
from truckagent.ledger.units import UNIT_NAMES, VAGUE_UNITS

_WEIGHT = "(?:weight|weigh|wt|wgt|mass|gewicht|masse|poids|peso)"
_NUMBER = "(?:id|no|nr|num|number|nummer|ref|code|name)"
_TRUCK = (
    "(?:vehicle|veh|truck|lorry|tractor|fleet|equipment|machine|vin"
    "|fahrzeug|lkw|kfz|vehicule|camion|vehiculo)"
)
_PLATE = (
    "(?:reg|rego|registration|vrn|vrm|(?:number|licen[cs]e)?plate|licen[cs]e|kennzeichen"
    "|immatriculation|matricula|kenteken|targa)"
)
_DATE = "(?:date|day|datum|fecha)"
_TIME = "(?:(?:date(?:and)?|datum)?(?:time|zeit|uhrzeit)|timestamp|heure|hora|tijd)"
_SIDES = {
    "in": "in|inbound|first|1st|1|entry|arrival|arrived|start|checkin|ein|einfahrt|erst",
    "out": "out|outbound|second|2nd|2|exit|departure|departed|end|checkout|aus|ausfahrt|zweit",
    "gross": "gross|brutto",
    "tare": "tare|tara",
}


def _either_way(one: str, other: str) -> str:
    return f"(?:{one})(?:{other})|(?:{other})(?:{one})"


# A heading is matched whole, without its spaces, punctuation and unit. The first match counts.
_ROLES = {
    "gross": _either_way("gross|brutto|brut|bruto", f"(?:vehicle|combination|train)?{_WEIGHT}?")
    + f"|(?:laden|loaded|full|gesamt){_WEIGHT}",
    "tare": _either_way("tare|tara|empty|unladen|leer", f"{_WEIGHT}?"),
    "net": _either_way("net|nett|netto|neto|payload", f"{_WEIGHT}?") + f"|(?:load|cargo){_WEIGHT}",
    "weight_in": _either_way(_SIDES["in"], _WEIGHT),
    "weight_out": _either_way(_SIDES["out"], _WEIGHT),
    # These may also be the net, or the most that the truck is allowed.
    "weight": f"(?:total|vehicle|truck|scale|ticket)?{_WEIGHT}|g[vct][wm]{_WEIGHT}?",
    "time_s": "times|timesec|timeseconds",
    "time": f"(?:ticket|weigh|weighing|transaction|local)?{_TIME}|weighed(?:at|on)?",
    "zone": "timezone|tz|(?:utc|gmt|tz)offset",
    "date": f"(?:ticket|weigh|weighing|transaction)?{_DATE}",
    **{f"time_{side}": _either_way(words, _TIME) for side, words in _SIDES.items()},
    **{f"date_{side}": _either_way(words, _DATE) for side, words in _SIDES.items()},
    "vehicle": f"(?:customer|haul[ie]+r|carrier)?(?:{_TRUCK}{_PLATE}?|{_PLATE}){_NUMBER}?"
    f"|unit{_NUMBER}",
    "ticket": "(?:ticket|docket|serial|slip|transaction|trans|receipt|reference|wiegeschein|beleg)"
    f"{_NUMBER}?",
    "unit": f"(?:gross)?{_WEIGHT}?(?:units?|uom|einheit)|unitofmeasure",
    "status": "(?:ticket)?(?:status|state)",
    "void": "void|voided|cancell?ed|deleted|storno",
    "other": "(?:product|material|customer|client|order|job|site|driver|haul[ie]+r|carrier|trailer"
    "|operator|scale|source|destination|account|notes?|comments?|remarks?|description|po).*|.*(?:type|class|make|model|owner)",
}
_ABOUT_A_VEHICLE = (
    f"^(?!.*(?:{_WEIGHT}|tare|gross|net|max|limit)).*(?:vehicle|truck|lorry|plate|asset)"
)
WEIGHTS = ("gross", "tare", "net", "weight_in", "weight_out", "weight")
CHOOSABLE = (
    *("gross", "tare", "net", "weight_in", "weight_out", "date", "time", "time_in", "time_out"),
    *("time_s", "vehicle", "ticket", "unit", "zone"),
)


class TicketColumn(NamedTuple):
    place: int
    name: str  # as `CsvFile.names` has it
    role: str | None
    unit: str  # of a weight as written, or the zone of a time; "" if the heading names none


def columns_of(names: Sequence[str], chosen: dict[str, str]) -> list[TicketColumn]:
    """`chosen` gives a role to the column of a plain name, and takes it from all others."""
    roles = {name: role for role, name in chosen.items() if name}
    columns = []
    for place, name in enumerate(names):
        role, unit = _read(name)
        role = roles.get(name) or ("other" if role in chosen else role)
        columns.append(TicketColumn(place, name, role, unit))
    return columns


def chosen_columns(options: Sequence[str]) -> dict[str, str]:
    """From texts such as "gross=Weight 2". Raises InputError."""
    chosen = {}
    for option in options:
        role, equals, heading = option.partition("=")
        if not equals or plain_name(role) not in CHOOSABLE:
            raise InputError(
                f"--ticket-column: expected ROLE=HEADING, with one of {', '.join(CHOOSABLE)}; "
                f"got {option!r:.60}"
            )
        chosen[plain_name(role)] = plain_name(heading)
    return chosen


def _read(name: str) -> tuple[str | None, str]:
    name = "".join(one for one in unicodedata.normalize("NFKD", name) if one.isascii())
    whole = name.replace("_", "")
    units = sorted((*UNIT_NAMES, *VAGUE_UNITS), key=len, reverse=True)
    for unit in units:
        # "Gross (t)", "Gross in kg", "GrossLbs"; but "ticket" does not end in tonnes.
        joint = "_?" if len(unit) > 1 and unit not in ("to", "te", "mt") else "_"
        if found := re.fullmatch(f"(.+?){joint}{unit}|{unit}_(.+)", name):
            stem = re.sub("^(gross|tare|net)(.*)_in$", r"\1\2", found[1] or found[2])
            role = "weight" if stem in ("ticket", "total") else _role(stem.replace("_", ""))
            if role in WEIGHTS or (role is None and _role(whole) is None):
                return role, unit
    if name in units:
        return "weight", name
    name = re.sub(r"_(utc|gmt)(_\d\d?){1,2}$", "_utc", name)  # its sign is in the heading alone
    stem, _, zone = name.rpartition("_")
    if zone in (*ZONES, "local") and stem:
        return _role(stem.replace("_", "")), zone.replace("local", "")
    if re.fullmatch(f"utc{_TIME}?|{_TIME}utc", whole):
        return "time", "utc"
    if re.fullmatch("(?:check)?in|arriv(?:al|ed)", whole):
        return "time_in", ""
    if re.fullmatch("(?:check)?out|depart(?:ure|ed)", whole):
        return "time_out", ""
    return _role(whole), ""


def _role(stem: str) -> str | None:
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, stem)), None)
    # Better to ask which truck once too often than to learn another's tickets.
    return role or ("vehicle" if re.search(_ABOUT_A_VEHICLE, stem) else None)
