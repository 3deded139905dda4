"""A first draft of a signal map, from a DBC and from what a recording holds."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from truckagent.files.textfile import StreamedFile
from truckagent.j1939.catalog import catalog
from truckagent.j1939.identifier import pgn_of
from truckagent.recordings.formats import FrameLog
from truckagent.recordings.formats.tally import ReadCounts
from truckagent.vehicle.mapping.dbc import Dbc
from truckagent.vehicle.mapping.suggest import Candidate, candidates
from truckagent.vehicle.mapping.targets import targets
from truckagent.vehicle.mapping.translator import Decoder

_ENOUGH_FRAMES = 100_000  # of each of the first files
_ENOUGH_FILES = 4
_OTHERS = 3


def suggest(log: FrameLog, dbc: Path) -> list[dict[str, Any]]:
    """For each of our signals, the likeliest of the DBC's that the recording holds."""
    found = list(candidates(Dbc(dbc)))
    ids = _identifiers(log)
    by_target: dict[str, list[Candidate]] = {}
    for one in sorted(found, key=lambda one: -one.merit):
        is_standard = one.encoding.extended and pgn_of(one.encoding.can_id) in catalog().messages
        if not is_standard and any(map(Decoder(one.encoding).takes, ids)):
            by_target.setdefault(targets()[one.key].name, []).append(one)
    return [
        {
            "key": best.key,
            "dbc": str(dbc),
            "signal": best.signal,
            "unit": best.unit,
            "others": [one.signal for one in others[:_OTHERS]],
        }
        for best, *others in by_target.values()
    ]


def as_toml(suggestions: list[dict[str, Any]]) -> str:
    tables = (
        f"[{one['key']}]\n"
        f"dbc = {json.dumps(one['dbc'], ensure_ascii=False)}\n"
        f"signal = {json.dumps(one['signal'])}"
        + (f"  # or {', '.join(one['others'])}" if one["others"] else "")
        for one in suggestions
    )
    return "\n\n".join(tables)


def _identifiers(log: FrameLog) -> set[int]:
    ids: set[int] = set()
    for file in log.logs[:_ENOUGH_FILES]:
        count = 0
        for batch in file.read(StreamedFile(file.path), ReadCounts()):
            ids.update(np.unique(batch.can_id).tolist())
            if (count := count + len(batch.can_id)) >= _ENOUGH_FRAMES:
                break
    return ids
