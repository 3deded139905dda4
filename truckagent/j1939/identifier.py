"""The fields of a 29-bit J1939 identifier."""

from truckagent.frame import is_addressed

GLOBAL_ADDRESS = 255
NULL_ADDRESS = 254


def pgn_of(can_id: int) -> int:
    pgn = (can_id >> 8) & 0x3FFFF
    return pgn & 0x3FF00 if is_addressed(pgn) else pgn


def source_of(can_id: int) -> int:
    return can_id & 0xFF


def destination_of(can_id: int) -> int:
    return (can_id >> 8) & 0xFF if is_addressed(can_id >> 8) else GLOBAL_ADDRESS


def make_id(priority: int, pgn: int, source: int, destination: int = GLOBAL_ADDRESS) -> int:
    if is_addressed(pgn):
        pgn |= destination
    return priority << 26 | pgn << 8 | source
