"""A released signal map, and a calibration that holds it, still mean the same."""

from pathlib import Path

import pytest

from truckagent.frame import STANDARD_FLAG, Frame
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.binding import signal_map_for
from truckagent.vehicle.calibration import load_calibration
from truckagent.vehicle.mapping.translator import Translator

FOLDER = Path(__file__).parent / "2"
RECORDED = (0x1E14E4FD, bytes.fromhex("0ae81c41041401a7"))  # 1 g, as a run's recording has it


@pytest.mark.parametrize("path", [None, FOLDER / "signals.toml"])
def test_the_map_gives_the_frame_that_recordings_hold(path):
    signals = signal_map_for(path, load_calibration(FOLDER / "mapped-truck.toml"))
    assert Translator(signals).translate(0.0, 111 + STANDARD_FLAG, b"\x27\x10", "9") == [RECORDED]
    bus = SignalBus()
    bus.receive(Frame(0.0, *RECORDED))
    assert bus.latest("accs_accel_mps2", 253) == pytest.approx(9.80665)
