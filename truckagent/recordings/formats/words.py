"""The words that decoders write in place of a switch's or a gear's number."""

import math
import re

from truckagent.files.csvfile import plain_name

# The first row with one of a cell's words decides. "Not" turns a switch round.
_SWITCH = (
    (
        0.0,
        r"off|false|released?|disengaged|inactive|passive|disabled|unlocked|unpressed|idle"
        r"|deactivated|falsch|aus|nein|faux",
    ),
    (
        1.0,
        r"on|true|yes|(de)?pressed|pushed|applied|engaged|active|activated|actuated|enabled|locked"
        r"|set|shift(ing)?|process|progress|braking|wahr|ein|ja|vrai|betätigt",
    ),
)
# Cells that mean something only when they stand alone.
_WHOLE = {
    **dict.fromkeys(("n", "f", "no", "not", "no_brake", "0x0", "0x00", "00b"), 0.0),
    **dict.fromkeys(("y", "t", "0x1", "0x01", "01b"), 1.0),
}
_GEAR = ((0.0, r"n|neutral|p|park"), (-1.0, r"r\d?|rev(erse)?"))
_NO_VALUE = re.compile(r"error|fault|invalid|avail|reserved|care|unknown|undefined|\bs?na\b")
_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])(?!(?<=In)Activ|(?<=Dis)|(?<=Un)|(?<=De))")
_NUMBERED = re.compile(r"(-?\d{1,3}) ?[-:=(] ?[^\W\d].*|[^\W\d].*\((-?\d{1,3})\)|[DF](\d\d?)")


def meaning(cell: str, is_switch: bool) -> float | None:
    """A number; infinity for "error" or "not available"; None if the words are not known."""
    words = plain_name(_NEW_WORD.sub(" ", cell)).split("_")
    if _NO_VALUE.search(" ".join(words)):
        return math.inf
    if numbered := _NUMBERED.fullmatch(cell.strip()):
        return float(next(filter(None, numbered.groups())))
    denied = is_switch and bool({"no", "not", "nicht"}.intersection(words))
    for value, pattern in _SWITCH if is_switch else _GEAR:
        if any(re.fullmatch(pattern, word) for word in words):
            return 1 - value if denied else value
    return _WHOLE.get("_".join(words)) if is_switch else None
