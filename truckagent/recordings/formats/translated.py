"""A signal map applied to a file's frames."""

from pathlib import Path

import numpy as np

from truckagent.errors import InputError
from truckagent.frame import STANDARD_FLAG
from truckagent.j1939.catalog import catalog
from truckagent.recordings.formats.batch import Batch
from truckagent.recordings.formats.naming import Lookup
from truckagent.recordings.formats.tally import ReadCounts
from truckagent.vehicle.mapping.model import MappedSignal, SignalMap
from truckagent.vehicle.mapping.translator import Decoder, Translator


class Translation:
    """One pass."""

    def __init__(self, signals: SignalMap, tally: ReadCounts) -> None:
        self._translator, self._tally = Translator(signals), tally
        self._is_recorded = False  # the daemon's own recordings hold the mapped values

    def apply(self, batch: Batch) -> Batch:
        """With the mapped values after the frames that held them. 11-bit ones make way."""
        self._is_recorded |= bool(batch.mapped().any())
        ids = [one for one in np.unique(batch.can_id).tolist() if self._translator.takes(one)]
        rows = np.flatnonzero(np.isin(batch.can_id, ids))
        if self._is_recorded or not len(rows):
            return batch
        names, places, records = list(self._tally.channels), [], []
        for row, time_s, can_id, channel, data in zip(
            rows.tolist(), *(column.tolist() for column in batch.take(rows)), strict=True
        ):
            self._tally.mapped_from.add((can_id, names[channel]))
            for mapped_id, value in self._translator.translate(
                time_s, can_id, data, names[channel]
            ):
                places.append(row)
                records.append((time_s, mapped_id, channel, value))
        kept = np.setdiff1d(
            np.arange(len(batch.time_s)),
            [row for row in places if batch.can_id[row] >= STANDARD_FLAG],
        )
        order = np.argsort(np.concatenate([kept, np.array(places, int)]), kind="stable")
        return Batch.join([batch.take(kept), Batch.of(records)]).take(order)


class MapCheck:
    """Opens a recording with the map's signals, and tells at its end of any that never came."""

    def __init__(self, lookup: Lookup, tally: ReadCounts) -> None:
        self._lookup, self._tally = lookup, tally
        self._unseen = {catalog().signals[one.target].spn: one for one in lookup.signals}
        self._opened = not lookup.signals

    def passing(self, batch: Batch) -> Batch:
        if self._unseen:
            for spn in np.unique(batch.can_id[batch.mapped()] >> 8 & 0xFFFF).tolist():
                self._unseen.pop(spn, None)
        if self._opened:
            return batch
        self._opened = True
        if batch.mapped().all():
            return batch  # there is nothing to replace
        opening = Translator(self._lookup.signals).opening(float(batch.time_s[0]))
        return Batch.join(
            [Batch.of([(at_s, can_id, 0, data) for at_s, can_id, data in opening]), batch]
        )

    def finish(self, path: Path, strict: bool) -> None:
        """If `strict`, a signal that the user named and that is not there is an error."""
        for one in self._unseen.values():
            is_given = one.key in self._lookup.given
            if strict and is_given:
                raise InputError(f"{self._lookup.map_name}: {one.key}: {path} {self._lack(one)}")
            if is_given or one.encoding:
                text = f"[{one.key}] of the signal map: the recording {self._lack(one)}"
                self._tally.remark(one.key, text, spoils=True)

    def _lack(self, one: MappedSignal) -> str:
        if one.encoding is None:
            return f"has no column {one.signal}; for CAN frames, give the dbc that defines it"
        takes, width = Decoder(one.encoding).takes, 29 if one.encoding.extended else 11
        what = f"{one.signal} ({width}-bit identifier 0x{one.encoding.can_id:X})"
        channels = sorted({name for can_id, name in self._tally.mapped_from if takes(can_id)})
        if one.channel and channels and not set(channels) & set(one.channel):
            return f"has no {what} on channel {one.channel[0]}; did you mean channel {channels[0]}?"
        if channels:
            return f"has the message of {what}, but too short for it or with another multiplexer"
        return f"has no {what}; is the DBC the right one?"
