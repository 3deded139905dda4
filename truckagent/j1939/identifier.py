"""The fields of a 29-bit J1939 identifier."""

from truckagent.frame import is_addressed

GLOBAL_ADDRESS = 255
NULL_ADDRESS = 254


def pgn_of(can_id: int) -> int:
    # `is_addressed`, without the call: this runs several times for each frame.
    return (can_id >> 8) & (0x3FF00 if can_id & 0xFF0000 < 0xF00000 else 0x3FFFF)


def source_of(can_id: int) -> int:
    return can_id & 0xFF


def destination_of(can_id: int) -> int:
    return (can_id >> 8) & 0xFF if is_addressed(can_id >> 8) else GLOBAL_ADDRESS


def make_id(priority: int, pgn: int, source: int, destination: int = GLOBAL_ADDRESS) -> int:
    if is_addressed(pgn):
        pgn |= destination
    return priority << 26 | pgn << 8 | source
