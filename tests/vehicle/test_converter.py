"""SPN 573 says "open": of a converter that slips, or of a gearbox that has none."""

import pytest

from tests.trucks import demo_calibration, demo_drive
from tests.vehicle.test_force import sampled
from truckagent.estimation.samples import Rejection

EEC1, ETC1, ETC2 = 0x0CF00400, 0x0CF00203, 0x18F00503


def says_open(without, slip):
    """The engine turns faster than the gearbox by `slip`, and at first by more."""
    frames = []
    for frame in demo_drive(27_000):
        data = bytearray(frame.data)
        if frame.can_id == ETC1:
            data[0] &= 0xF3
            data[3] = 0xFF
            if 161 in without:
                data[5:7] = b"\xff\xff"
        elif frame.can_id == EEC1:
            factor = 1 + slip * (1 + 2 / (1 + frame.time_s))
            data[3:5] = round(int.from_bytes(data[3:5], "little") * factor).to_bytes(2, "little")
        if frame.can_id != ETC2 or 526 not in without:
            frames.append(frame._replace(data=bytes(data)))
    return frames


def used_share(frames, calibration):
    return (sampled(frames, calibration).rejected == Rejection.ACCEPTED).mean()


@pytest.mark.parametrize("without", [(), (161,), (161, 526)])
def test_an_open_converter_gives_no_samples(without):
    assert used_share(says_open(without, slip=0.08), demo_calibration()) < 0.05


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize("without", [(), (161,), (161, 526)])
def test_a_gearbox_with_no_converter_may_say_open_all_day(without, calibrated):
    calibration = demo_calibration() if calibrated else None
    usual = used_share(demo_drive(27_000), calibration)
    assert used_share(says_open(without, slip=0), calibration) > 0.9 * usual > 0.4
