"""A signal map on live buses: the truck's own frames in, mapped values out."""

from operator import itemgetter
from typing import Any

from truckagent.config import Can
from truckagent.frame import STANDARD_FLAG, Frame
from truckagent.j1939.interest import Interest
from truckagent.service import clock
from truckagent.service.link import Link
from truckagent.vehicle.mapping.model import SignalMap
from truckagent.vehicle.mapping.translator import Translator


class MappedBuses:
    """Other buses are only listened to. If one is lost, its signals go stale like any others."""

    def __init__(self, keys: Can, signals: SignalMap) -> None:
        self._translator, self._main = Translator(signals), str(keys.channel)
        self._wanted: dict[str, list[tuple[int, int]]] = {self._main: []}
        for one in signals:
            if encoding := one.encoding:
                on_main = not one.channel or self._main in one.channel
                can_id = encoding.can_id + STANDARD_FLAG * (not encoding.extended)
                masks = self._wanted.setdefault(self._main if on_main else one.channel[0], [])
                masks.append((can_id, encoding.id_mask | STANDARD_FLAG))
        self._links = {
            name: Link(
                keys.model_copy(
                    update={"channel": type(keys.channel)(name) if name.isdecimal() else name}
                )
            )
            for name in self._wanted
            if name != self._main
        }
        self._opening: list[Frame] = []

    def open(self, main: Interest) -> None:
        """Before the main link is opened with this interest."""
        main.add_mapped(self._wanted[self._main])
        self._opening = self._translator.opening(round(clock.now_s(), 6))
        for name, link in self._links.items():
            interest = Interest((), main.address)
            interest.add_mapped(self._wanted[name])
            link.open(interest)

    def close(self) -> None:
        for link in self._links.values():
            link.close()

    def note_tick(self, now_s: float) -> None:
        for link in self._links.values():
            link.note_tick(now_s)

    def with_mapped(self, main: list[Frame]) -> list[Frame]:
        """The main bus's J1939 frames, and the values mapped from all buses."""
        frames, self._opening = self._opening, []
        frames += [frame for frame in main if frame.can_id < STANDARD_FLAG]
        frames += self._mapped(main, self._main)
        for name, link in self._links.items():
            link.take_events()
            frames += self._mapped(link.take_frames(), name)
        frames.sort(key=itemgetter(0))
        return frames

    def status(self) -> list[dict[str, Any]]:
        return [
            {"name": link.name, "open": link.is_open, "problem": link.problem}
            for link in self._links.values()
        ]

    def _mapped(self, frames: list[Frame], channel: str) -> list[Frame]:
        takes, translate = self._translator.takes, self._translator.translate
        return [
            Frame(frame.time_s, *carried)
            for frame in frames
            if takes(frame.can_id)
            for carried in translate(*frame, channel)
        ]
