"""A value from a signal map, carried as a frame so that it is recorded and replayed like any.

These frames are never sent. Their identifier lies on the data page that SAE keeps reserved, and
holds the SPN of the standard signal that the value stands for, and its sender's address.
"""

import struct

import numpy as np
from numpy.typing import NDArray

PREFIX = 0x1E  # the identifier's top five bits: priority 7, extended data page
VALUE_BYTES = 4
_DATA = struct.Struct("<fe?c")  # value, resolution, whether the standard senders are hidden, mark
_MARK = b"\xa7"
_LARGEST = 1e30
_COARSEST = 1e4


def mapped_id(spn: int, address: int) -> int:
    return PREFIX << 24 | spn << 8 | address


def mapped_data(value: float, step: float, replaces: bool) -> bytes:
    """NaN stands for no value."""
    value = value if abs(value) < _LARGEST else float("nan")
    return _DATA.pack(value, min(step, _COARSEST), replaces, _MARK)


def mapped_payloads(values: NDArray[np.float64], step: float, replaces: bool) -> NDArray[np.void]:
    """`mapped_data` for many values."""
    words = np.tile(np.frombuffer(mapped_data(0.0, step, replaces), "<f4"), (len(values), 1))
    words[:, 0] = np.where(np.abs(values) < _LARGEST, values, np.nan)
    return words.view("V8")[:, 0]


def read_mapped(can_id: int, data: bytes) -> tuple[int, float, bool] | None:
    """The SPN, the resolution and whether it replaces; None for any other frame."""
    if can_id >> 24 != PREFIX or len(data) != _DATA.size or not data.endswith(_MARK):
        return None
    _, step, replaces, _ = _DATA.unpack(data)
    return can_id >> 8 & 0xFFFF, step, replaces
