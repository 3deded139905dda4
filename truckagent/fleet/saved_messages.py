"""Loads and tickets in a text file, as an office saves them.

That is JSON objects in any layout: one to a line, after their topic or wrapped as `mosquitto_sub`
prints them, in an array, or as `loads --json` prints them. Other topics are passed over.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from truckagent.errors import InputError
from truckagent.files.textfile import StreamedFile, detect_encoding
from truckagent.ledger.records import Json

_MAX_BYTES = 1 << 30  # a year of every topic of a few trucks; it is read whole
_MAX_BROKEN = 1000
_OURS = re.compile(r'"(finished|vss|track_record)\\?"\s*:|/online (true|false)')
_OBJECT = re.compile(r'\{\s*"')
_TOPIC = re.compile(r"([^/]+)/(\w+)[\s:,;|]*$")


class Found(NamedTuple):
    record: Json
    vehicle: str | None  # by its topic
    line: int


def holds_messages(path: Path) -> bool:
    try:
        head = StreamedFile(path).head
    except InputError:
        return False
    return bool(_OURS.search(head.decode(detect_encoding(head), errors="replace")))


def read_messages(path: Path, notes: list[str]) -> Iterator[Found]:
    """Raises InputError."""
    file, raw = StreamedFile(path), bytearray()
    for piece in file.pieces():
        raw += piece
        if len(raw) > _MAX_BYTES:
            raise InputError(f"{path}: larger than 1 GB; save only the topic `load`, or split it")
    text, decoder = raw.decode(detect_encoding(file.head), errors="replace"), json.JSONDecoder()
    place, counted, line, broken = 0, 0, 1, list[int]()
    while found := _OBJECT.search(text, place):
        start = found.start()
        line, counted = line + text.count("\n", counted, start), start
        topic = text[max(place, start - 300) : start].rpartition("\n")[2]
        try:
            content, place = decoder.raw_decode(text, start)
            yield from (Found(*pair, line) for pair in _unwrapped(content, topic))
        except (ValueError, RecursionError):
            place = max(place, start + 1)  # a message may follow one that was cut short
            if (named := _TOPIC.search(topic)) is None or named[2] == "load":
                broken.append(line)
            if len(broken) > _MAX_BROKEN:
                raise InputError(f"{path}: line {broken[0]} and many more are not JSON") from None
    if lines := sorted(set(broken)):
        more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
        notes.append(f"{path}: line {lines[0]}{more} cannot be read, so loads may be missing")
    elif file.truncated:
        notes.append(f"{path} is cut off, so loads may be missing")


def _unwrapped(content: Any, topic: str) -> Iterator[tuple[Json, str | None]]:
    """Raises ValueError."""
    if not isinstance(content, dict):
        return
    named = _TOPIC.search(topic)
    if named and named[2] not in ("load", "ticket_state"):
        return
    if isinstance(content.get("topic"), str) and "payload" in content:
        payload, topic = content["payload"], content["topic"]
        is_text = isinstance(payload, str) and topic.endswith(("/load", "/ticket_state"))
        yield from _unwrapped(json.loads(payload) if is_text else payload, topic)
    elif isinstance(loads := content.get("loads"), list):
        tickets = content.get("tickets")
        for record in (*loads, *(tickets if isinstance(tickets, list) else ())):
            if isinstance(record, dict):
                yield record, None
    # A ticket without a revision is the answer on `ticket_result`, which may be out of date.
    elif named or content.keys() & {"until_s", "finished", "revision"}:
        yield content, named[1] if named else None
