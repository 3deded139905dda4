"""Other people's DBC files. A flaw is held against the signal that it touches, and no other.

cantools is not used here: it refuses a whole file for one odd comment, keeps no line numbers, and
takes any mark but @0 for a little-endian integer.
"""

import math
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from truckagent.errors import InputError
from truckagent.files.textfile import read_text
from truckagent.frame import is_addressed
from truckagent.vehicle.mapping.model import Encoding, Selector

MAX_STATEMENTS = 500_000
_MAX_MULTIPLEXERS, _MAX_PAGES = 8, 65_536
_ANY_SENDER = 0xFE  # J1939 databases give it as the address
_ID_MASK, _EXTENDED_FLAG = (1 << 29) - 1, 1 << 31
_LARGEST = sys.float_info.max  # tools round it up, as the limit of a double
_J1939_FORMAT = "3"  # its place in the usual list of frame formats
_NO_VALUE = re.compile(r"error|fault|invalid|not.?avail|unavail|^(s?na|n/a|init)$", re.IGNORECASE)

_KEYWORD = re.compile(r"(?:^|;)[^\S\n]*+([A-Z][A-Z_]*_)(?!\w)", re.MULTILINE)
_TEXT = r'"((?:\\.|[^"\\])*+)"'
_COMMENT = re.compile(rf'[^"\\\n]*+\s*+{_TEXT}\s*+(?=;)', re.DOTALL)
_ID = r"(0x[0-9A-Fa-f]{1,8}|\d{1,10})"
_MESSAGE = re.compile(rf"\s*{_ID}\s+([^:\n]{{1,200}}):\s*(\d{{1,5}})\b", re.ASCII)
_LIKE_A_MESSAGE = re.compile(r"^(?![ \t]*+//)[^@\n]{0,20}\d[ \t]+\w+[ \t]*:[ \t]*\d[^@\n]*$", re.M)
_NAME = re.compile(r"\s*([^\s:]+)(?:[ \t]+(M|m\d{0,10}M?)(?=[\s:]))?", re.ASCII)
_NUMBER = r"([-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?)"
# What follows a signal's name, and how each part is described if it is not there.
_PARTS = {
    ": start|length": r":\s*(\d{1,5})\s*\|\s*(\d{1,5})",
    "@0 or @1, and + or -": r"@\s*(\d)\s*([-+])",
    "(factor,offset)": rf"\(\s*{_NUMBER}\s*,\s*{_NUMBER}\s*\)",
    "[minimum|maximum]": rf'\[\s*+{_NUMBER}?\s*+\|\s*+{_NUMBER}?\s*\]|(?=")',
    '"unit"': r'"([^"\n]*)"',
}
_ABOUT_A_SIGNAL = re.compile(r"\s*+(\S++)\s+([^\s:;]+)", re.ASCII)
_CHOICE = re.compile(rf"\s*+([-+]?\d{{1,20}})\s*{_TEXT}")
# A name in place of the choices stands for a table that is defined elsewhere.
_END_OF_CHOICES = re.compile(r'[ \t]*+([A-Za-z]\w*+)?[ \t]*+(;|(\n|$)(?!\s*+\d\S*\s*"))')
_PAGES = re.compile(r"\s*+(\S++)((?:[\s,]++\d{1,20}\s*-\s*\d{1,20})++)[ \t]*(?:;|\n|$)")
_ATTRIBUTE = re.compile(rf'\s*"(\w+)"\s*(?:BO_|SG_)\s+{_ID}\s+(?:(\w+)\s+)?(?:{_TEXT}|(\w+))')


class _Statement(NamedTuple):
    line: int
    text: str  # after its keyword


def _statements(text: str) -> Iterator[tuple[str, _Statement]]:
    """Each runs to the next keyword, so that one which never ends spoils no other."""
    line, counted = 1, 0
    found = _KEYWORD.search(text)
    while found:
        line, counted = line + text.count("\n", counted, found.end()), found.end()
        keyword, start = found[1], found.end()
        if keyword == "CM_" and (comment := _COMMENT.match(text, start)):
            start = comment.end()  # it may quote anything
        found = _KEYWORD.search(text, start)
        yield keyword, _Statement(line, text[start : found.start() if found else None])


def _identifier(text: str) -> int | None:
    return int(text, 16 if "x" in text else 10) if re.fullmatch(_ID, text, re.ASCII) else None


class _Message:
    def __init__(self, statement: _Statement) -> None:
        self.statement, self.signals = statement, list["DbcSignal"]()
        match = _MESSAGE.match(statement.text)
        self.identifier = _identifier(match[1]) if match else None  # None if it is unreadable
        self.length = int(match[3]) if match else 0
        words = statement.text.strip().partition("\n")[0].partition(":")[0].split()
        self.name = match[2].strip() if match else "".join(words[-1:])
        self.key = (self.identifier or 0) & _ID_MASK


class Dbc:
    def __init__(self, path: Path) -> None:
        """Raises InputError only if there is no signal at all."""
        self.name, self.signals = path.name, list["DbcSignal"]()
        # By keyword and signal name, then with the identifier as written.
        self.remarks: dict[tuple[str, str], list[tuple[str, _Statement]]] = defaultdict(list)
        self.attributes: dict[tuple[str, int, str], str] = {}  # by name, message and signal
        self._formats, self._default_format = list[str](), ""
        message = _Message(_Statement(1, ""))
        text = read_text(path, allow_zeros=True)
        for count, (keyword, statement) in enumerate(_statements(text)):
            if count == MAX_STATEMENTS:
                raise InputError(f"{path}: more than {MAX_STATEMENTS:,} statements")
            if keyword == "BO_":
                message = _Message(statement)
            elif keyword == "SG_" and (name := _NAME.match(statement.text)):
                message.signals.append(DbcSignal(self, message, statement, name))
                self.signals.append(message.signals[-1])
            else:
                self._take(keyword, statement)
            # Signals below a message that has lost its keyword are not of the one above.
            below = statement.text.partition("\n")[2]
            if ":" in below and (lost := _LIKE_A_MESSAGE.search(below)):
                line = statement.line + 1 + below.count("\n", 0, lost.start())
                message = _Message(_Statement(line, f"? {lost[0]}"))
        if not self.signals:
            raise InputError(f"{path}: not a DBC file, or one that defines no signal")

    def _take(self, keyword: str, statement: _Statement) -> None:
        text = statement.text
        if keyword in ("VAL_", "SIG_VALTYPE_", "SG_MUL_VAL_"):
            if about := _ABOUT_A_SIGNAL.match(text):
                rest = statement._replace(text=text[about.end() :])
                self.remarks[keyword, about[2]].append((about[1], rest))
        elif keyword == "BA_" and (match := _ATTRIBUTE.match(text)):
            key = (_identifier(match[2]) or 0) & _ID_MASK
            self.attributes[match[1], key, match[3] or ""] = match[4] or match[5] or ""
        elif keyword == "BA_DEF_" and '"VFrameFormat"' in text:
            self._formats = re.findall(r'"(\w*)"', text)[1:]
        elif keyword == "BA_DEF_DEF_" and '"VFrameFormat"' in text:
            self._default_format = "".join(re.findall(r"\w+", text)[1:2])

    def is_j1939(self, message: _Message) -> bool:
        stated = self.attributes.get(("VFrameFormat", message.key, ""), self._default_format)
        names = {str(k): name for k, name in enumerate(self._formats)} or {_J1939_FORMAT: "J1939PG"}
        return names.get(stated, stated) == "J1939PG"


class DbcSignal:
    """`unit` and `encoding` raise ValueError, which names the line at fault."""

    def __init__(
        self, dbc: Dbc, message: _Message, statement: _Statement, name: re.Match[str]
    ) -> None:
        self._dbc, self._message, self.line = dbc, message, statement.line
        self._short_name, self._mark = name[1], name[2] or ""
        self._text = statement.text[name.end() :]

    @property
    def name(self) -> str:
        key = "SystemSignalLongSymbol", self._message.key, self._short_name
        return self._dbc.attributes.get(key, self._short_name)

    @property
    def full_name(self) -> str:
        key = "SystemMessageLongSymbol", self._message.key, ""
        return f"{self._dbc.attributes.get(key, self._message.name)}.{self.name}"

    @property
    def unit(self) -> str:
        return self._fields[-1]

    def encoding(self) -> Encoding:
        *_, order, sign, factor, offset, lowest, highest, _ = self._fields
        numbers = [float(text or 0) for text in (factor, offset, lowest, highest)]
        if not numbers[0] or not all(map(math.isfinite, numbers[:2])):
            raise self._flaw(f"({factor:.20},{offset:.20}) cannot be a factor and an offset")
        low, high = (min(max(limit, -_LARGEST), _LARGEST) for limit in numbers[2:])
        has_range = bool(lowest and highest) and low < high
        bits = self._bits()
        is_float = self._is_float() or order == "5"
        if is_float and bits["bits"] not in ((32,) if order == "5" else (32, 64)):
            raise self._flaw(f"it is marked as a float, but has {bits['bits']} bits")
        return Encoding(
            number="float" if is_float else "signed" if sign == "-" else "unsigned",
            factor=numbers[0],
            offset=numbers[1],
            lowest=low if has_range else None,
            highest=high if has_range else None,
            no_value=self._no_value(),
            selector=self._selectors(),
            **self._address(),
            **bits,
        )

    def _flaw(self, cause: str, line: int | None = None) -> ValueError:
        place = f"{self._dbc.name}, line {line or self.line}"
        return ValueError(f"{place}: {self._short_name:.80}: {cause}")

    @cached_property
    def _fields(self) -> list[str]:
        fields, rest = list[str](), self._text
        for expected, pattern in _PARTS.items():
            rest = rest.lstrip()
            if not (match := re.match(pattern, rest, re.ASCII)):
                got = rest.partition("\n")[0][:30]
                raise self._flaw(f"expected {expected}, got {got!r}")
            fields, rest = [*fields, *match.groups("")], rest[match.end() :]
        return fields

    def _bits(self) -> dict[str, Any]:
        start, length, order = map(int, self._fields[:3])
        if order not in (0, 1, 5):  # 5 is SavvyCAN's little-endian float
            raise self._flaw(f"the byte order @{order} is unknown; expected @0 or @1")
        first = start // 8 * 8 + 7 - start % 8 if order == 0 else start
        if not 0 <= first < first + length <= 64:
            raise self._flaw(f"{start}|{length} lies outside the 8 bytes of a classic CAN frame")
        return {"start_bit": start, "bits": length, "big_endian": order == 0}

    def _address(self) -> dict[str, Any]:
        message, line = self._message, self._message.statement.line
        if message.identifier is None:
            raise self._flaw("expected its message here, as BO_ identifier Name: length", line)
        can_id, mask = message.identifier & ~_EXTENDED_FLAG, _ID_MASK
        if can_id > _ID_MASK:
            raise self._flaw(f"its message's {message.identifier} is no CAN identifier", line)
        if message.length > 8:
            cause = "CAN FD and multi-packet messages cannot be mapped"
            raise self._flaw(f"{message.name} has {message.length} bytes; {cause}", line)
        extended = message.identifier > 0x7FF  # with its flag or without
        if extended and (self._dbc.is_j1939(message) or can_id & 0xFF == _ANY_SENDER):
            mask = 0x3FFFF00 if can_id & 0xFF == _ANY_SENDER else 0x3FFFFFF
            if is_addressed(can_id >> 8) and can_id >> 8 & 0xFF == _ANY_SENDER:
                mask &= ~0xFF00
        return {"can_id": can_id & mask, "id_mask": mask, "extended": extended}

    def _remarks(self, keyword: str) -> Iterator[_Statement]:
        for written, statement in self._dbc.remarks.get((keyword, self._short_name), ()):
            if (identifier := _identifier(written)) is None:
                raise self._flaw(f"expected an identifier, got {written!r:.30}", statement.line)
            if identifier & _ID_MASK == self._message.key:
                yield statement

    def _is_float(self) -> bool:
        is_float = False
        for line, text in self._remarks("SIG_VALTYPE_"):
            if not (match := re.match(r"[\s:]*([012])(?![\w.])", text)):
                raise self._flaw("expected the type 0, 1 or 2", line)
            is_float = match[1] != "0"
        return is_float

    def _no_value(self) -> list[int]:
        choices: dict[int, str] = {}
        for line, text in self._remarks("VAL_"):
            at = 0
            while choice := _CHOICE.match(text, at):
                choices[int(choice[1])], at = choice[2], choice.end()
            if not _END_OF_CHOICES.match(text, at):
                raise self._flaw(f'expected value "name", got {text[at:].strip()!r:.30}', line)
        return [raw for raw, name in choices.items() if _NO_VALUE.search(name)]

    def _selectors(self) -> list[Selector]:
        selectors, inner = list[Selector](), self
        while selection := inner._selection():
            if len(selectors) == _MAX_MULTIPLEXERS:
                raise self._flaw("its multiplexers select each other")
            inner, values = selection
            selectors.append(Selector(values=list(set(values)), **inner._bits()))
        return selectors

    def _selection(self) -> "tuple[DbcSignal, list[int]] | None":
        """Its multiplexer, and the values of that for which it is there."""
        others = [one for one in self._message.signals if one is not self]
        outers = [one for one in others if one._mark == "m" or one._mark.endswith("M")]
        values = [int(digits) for digits in re.findall(r"\d+", self._mark)]
        is_extended, stated = len(outers) > 1 or self._mark.endswith("M"), list[int]()
        for line, text in self._remarks("SG_MUL_VAL_"):
            match = _PAGES.match(text)
            spans = re.findall(r"(\d+)\s*-\s*(\d+)", match[2] if match else "")
            pages = [range(int(low), int(high) + 1) for low, high in spans]
            if not match or sum(max(0, one.stop - one.start) for one in pages) > _MAX_PAGES:
                raise self._flaw("expected a multiplexer and ranges such as 1-3", line)
            outers = [one for one in others if one._short_name == match[1]]
            stated += [page for one in pages for page in one]
        if not (values or stated):
            return None
        if len(outers) != 1:
            raise self._flaw(f"it is multiplexed, but has {len(outers) or 'no'} multiplexers")
        return outers[0], stated if stated and is_extended else values + stated
