"""Which frames are worth hearing, in the form that CAN filters take."""

from collections.abc import Iterable

from truckagent.frame import STANDARD_FLAG, is_addressed

_MAX_KNOWN_IDS = 20_000


class Interest(dict[int, bool]):
    """`interest[can_id]` holds for any frame from `address`, and for `pgns` (None: all).

    Priority and destination never matter: a rival's command is not addressed to us.
    """

    def __init__(self, pgns: Iterable[int] | None, address: int) -> None:
        self.address = address
        self.own_mask = address, 0xFF
        self.mapped: list[tuple[int, int]] = []  # a signal map's masks, 11-bit ones among them
        self.masks = [(0, 0)]  # a frame passes if `can_id & mask == value` for any pair
        if pgns is not None:
            self.masks = [self.own_mask] + [
                (pgn << 8, 0x3FF0000 if is_addressed(pgn) else 0x3FFFF00) for pgn in sorted(pgns)
            ]

    def add_mapped(self, masks: Iterable[tuple[int, int]]) -> None:
        self.mapped += masks
        self.clear()

    def __missing__(self, can_id: int) -> bool:
        if len(self) >= _MAX_KNOWN_IDS:
            self.clear()
        masks = self.mapped + (self.masks if can_id < STANDARD_FLAG else [])
        self[can_id] = wanted = any(can_id & mask == value for value, mask in masks)
        return wanted
