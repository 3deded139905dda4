"""Signals that look sound and yet mislead: another truck's, and a silent retarder's."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from truckagent.config import Config
from truckagent.estimation.samples import Distrust, Rejection, Samples
from truckagent.frame import Frame
from truckagent.j1939.commands import TSC1_PGN
from truckagent.j1939.identifier import pgn_of
from truckagent.j1939.pedal import make_pedal_frame
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.checks.recognition import Recognition
from truckagent.vehicle.checks.retarders import SilentRetarders
from truckagent.vehicle.signals.channels import Channels
from truckagent.vehicle.signals.layout import Layout


class Scrutiny:
    """Unlike the other rules for samples, these need a memory."""

    def __init__(self, bus: SignalBus, calibration: Calibration | None) -> None:
        self.recognition = Recognition(bus, calibration) if calibration else None
        self.retarders = SilentRetarders(bus, calibration)
        self.discredited: str | None = None  # by a run, until the next one or the next standstill

    def distrust(self) -> Distrust | None:
        if self.recognition and (differences := self.recognition.other_truck()):
            return Distrust(f"{Rejection.OTHER_TRUCK.text} ({differences})", voids=True)
        if silent := self.retarders.proven:
            return Distrust(
                f"the retarder at address {silent[0]} reports no torque while asked to brake"
            )
        return Distrust(self.discredited) if self.discredited else None

    def screen(self, samples: Samples, layout: Layout, channels: Channels, first: int) -> Samples:
        """The samples before row `first` have been seen before."""
        accepted = samples.rejected == Rejection.ACCEPTED
        news = accepted & (np.arange(len(samples)) >= first)
        rejected = samples.rejected.copy()
        silent = self.retarders.screen(layout, channels, news)
        rejected[accepted & silent] = Rejection.RETARDER_UNKNOWN
        if self.discredited:
            rejected[accepted] = Rejection.DISCREDITED
            if (samples.rejected == Rejection.STANDING).all():
                self.discredited = None
        if self.recognition:
            self.recognition.compare_ratios(channels, news)
            if self.recognition.other_truck():
                lesser = accepted | (rejected > Rejection.OTHER_TRUCK)
                rejected[lesser] = Rejection.OTHER_TRUCK
        return replace(samples, rejected=rejected, distrust=self.distrust())


def request_pgns(config: Config) -> frozenset[int]:
    return frozenset({TSC1_PGN, make_pedal_frame(config).pgn})


class RequestListener:
    """Tells the scrutiny of braking that frames ask for: our own, or any other node's."""

    def __init__(self, config: Config, scrutiny: Scrutiny) -> None:
        self._pedal_frame, self._retarders = make_pedal_frame(config), scrutiny.retarders

    def passing(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """The same frames, heard on the way."""
        pedal_format = self._pedal_frame.pgn >> 8 & 0xFF
        for frame in frames:
            if frame[1] >> 16 & 0xFF in (0, pedal_format):
                self.hear(frame)
            yield frame

    def hear(self, frame: Frame) -> None:
        pgn = pgn_of(frame.can_id)
        if pgn == TSC1_PGN:
            self._retarders.hear_tsc1(frame)
        elif pgn == self._pedal_frame.pgn and self._pedal_frame.takes_control(frame.data):
            self._retarders.hear_lever(frame.time_s, self._pedal_frame.lever_pct(frame.data))
