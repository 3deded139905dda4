"""Pedal and lever from a recording: the driver's and, in a run, those that were commanded."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from cantools.database.can import Database

from truckagent.config import Config, Pedal
from truckagent.files.textfile import read_text
from truckagent.frame import Frame
from truckagent.j1939.catalog import catalog
from truckagent.j1939.commands import TSC1_PGN
from truckagent.j1939.identifier import destination_of, pgn_of, source_of
from truckagent.j1939.pedal import make_pedal_frame
from truckagent.recordings.formats import FrameLog
from truckagent.reports.thinning import Curve

Decoder = Callable[[Frame], Iterator[tuple[str, float]]]

_BROADCAST = {
    "pedal_pct": "driver's pedal",
    "retarder_lever_pct": "driver's retarder lever",
    "engine_brake_lever_pct": "driver's engine brake",
    "brake_pedal_pct": "driver's brake",
    "remote_pedal_pct": "remote pedal",
}
_OURS = ("pedal commanded", "lever commanded")
_ENGINES = (0, 1)
_GAP_S = 1.5
_CHUNK_FRAMES = 20_000
_MOST_CURVES = 6


def _tsc1(frame: Frame) -> Iterator[tuple[str, float]]:
    to, data = destination_of(frame.can_id), frame.data
    if len(data) == 8:
        torque_pct = data[3] - 125 + (data[5] & 7) / 8 * (not data[5] & 8)
        target = "engine" if to in _ENGINES else f"retarder {to}"
        commanding = data[0] & 3 == 2 and data[3] <= 250
        yield f"{target} torque asked by {source_of(frame.can_id)}", abs(torque_pct) * commanding


def _our_pedal(frame: Frame) -> Iterator[tuple[str, float]]:
    if frame.data[2:7] in (b"\xfd\xff\xff\xff\xff", b"\xfc\xff\xff\xff\xff"):
        yield from zip(_OURS, (0.4 * frame.data[0], 0.4 * frame.data[1]), strict=True)


def _users_pedal(keys: Pedal) -> Decoder:
    assert keys.dbc and keys.message
    database = Database(strict=False)
    database.add_dbc_string(read_text(keys.dbc))
    message = database.get_message_by_name(keys.message)

    def decode(frame: Frame) -> Iterator[tuple[str, float]]:
        if len(frame.data) >= message.length:
            values = message.decode_simple(frame.data, decode_choices=False)
            for label, name in zip(_OURS, (keys.pedal_signal, keys.lever_signal), strict=True):
                if name and isinstance(value := values[name], int | float):
                    yield label, 100 * value / keys.full_scale

    return decode


def read_controls(log: FrameLog, config: Config, is_run: bool) -> tuple[dict[str, Curve], bool]:
    """In %, by label, ours and whichever others moved; and whether any command frame was found."""
    decoders: dict[int, Decoder] = {}
    if is_run:
        keys, pgn = config.actuation.pedal, make_pedal_frame(config).pgn
        decoders = {TSC1_PGN: _tsc1, pgn: _users_pedal(keys) if keys.dbc else _our_pedal}
    signals = [catalog().signals[name] for name in _BROADCAST]
    commanded: dict[str, Curve] = defaultdict(lambda: Curve(_GAP_S))
    broadcast: dict[tuple[str, int], Curve] = defaultdict(lambda: Curve(_GAP_S))
    frames = log.frames({*decoders, *(signal.pgn for signal in signals)})
    while chunk := list(islice(frames, _CHUNK_FRAMES)):
        by_id: dict[int, list[Frame]] = defaultdict(list)
        for frame in chunk:
            by_id[frame.can_id].append(frame)
        for can_id, own in by_id.items():
            if decode := decoders.get(pgn_of(can_id)):
                for frame in own:
                    for label, level_pct in decode(frame):
                        commanded[label].add(np.array([frame.time_s]), np.array([level_pct]))
            for signal in signals:
                if signal.pgn == pgn_of(can_id):
                    whole = [frame for frame in own if len(frame.data) == 8]
                    broadcast[signal.name, source_of(can_id)].add(
                        np.array([frame.time_s for frame in whole]),
                        signal.values([frame.data for frame in whole]),
                    )
    curves = {label: one for label, one in commanded.items() if label in _OURS or _moves(one)}
    for name, source in sorted(broadcast, key=lambda key: list(_BROADCAST).index(key[0])):
        curve = broadcast[name, source]
        # The remote pedal only repeats our own command.
        if _moves(curve) and not (name == "remote_pedal_pct" and _OURS[0] in commanded):
            curves[f"{_BROADCAST[name]} (address {source})"] = curve
    return dict(islice(curves.items(), _MOST_CURVES)), bool(commanded)


def _moves(curve: Curve) -> bool:
    return len(np.unique(curve.values)) > 1
