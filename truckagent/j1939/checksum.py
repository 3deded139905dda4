"""The checksums that protect command frames."""

from collections.abc import Callable
from functools import reduce
from operator import xor


def _total(can_id: int, data: bytes, counter: int) -> int:
    return sum(data[:7]) + counter + sum(can_id.to_bytes(4, "little"))


def tsc1_checksum(can_id: int, data: bytes, counter: int) -> int:
    total = _total(can_id, data, counter)
    return (((total >> 6) & 3) + (total >> 3) + total) & 7


def xbr_checksum(can_id: int, data: bytes, counter: int) -> int:
    total = _total(can_id, data, counter)
    return ((total >> 4) + total) & 15


def sealed(can_id: int, body: bytes, counter: int) -> bytes:
    """Seven bytes and, after them, TSC1's counter and checksum."""
    return body + bytes([tsc1_checksum(can_id, body, counter) << 4 | counter])


# Each takes the identifier, the data with the checksum's own bits zero, and the counter.
CHECKSUMS: dict[str, Callable[[int, bytes, int], int]] = {
    "tsc1": tsc1_checksum,
    "xbr": xbr_checksum,
    "sum": lambda _id, data, _counter: sum(data) & 0xFF,
    "xor": lambda _id, data, _counter: reduce(xor, data),
}
