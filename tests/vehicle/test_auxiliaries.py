import numpy as np
import pytest

from truckagent.frame import Frame
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.signals.channels import align
from truckagent.vehicle.signals.layout import Layout

AT_1500_RPM = "0CF00400 FF FF 87 E0 2E FF FF FF"


def channels(*lines, period_s=0.25):
    bus = SignalBus()
    for step in range(8):
        for line in (AT_1500_RPM, *lines):
            can_id, data = line.split(maxsplit=1)
            bus.receive(Frame(step * period_s, int(can_id, 16), bytes.fromhex(data)))
    return align(bus, Layout(engine=0, friction_broadcast=True), np.array([1.1]))


def test_parasitic_losses_add_up_over_their_senders():
    engine, fan_drive = "18FEDF00 85 FF FF FF 7F FF FF FF", "18FEDF4E FF FF FF FF 82 FF FF FF"
    assert channels(engine, fan_drive).friction_pct[0] == 8 + 2 + 5


@pytest.mark.parametrize(
    ("data", "drag"),
    [
        ("7D F1 FF FF", 0.25),  # half its speed
        ("FF F1 40 38", 1.0),  # 1,800 rpm
        ("FF F0 20 03", 0.003),  # the Kenworth's, released
        ("FF F1 20 03", 1.0),  # and engaged, with the same 100 rpm
        ("FF F1 FF FF", 1.0),
        ("FF F0 FF FF", 0.0),
    ],
)
def test_the_fans_drag_comes_from_the_best_of_its_signals(data, drag):
    fan = channels(f"18FEBD00 {data} FF FF FF FF").auxiliaries.fan
    assert fan[0] == pytest.approx(drag, abs=0.001)


def test_what_is_not_told_is_unknown_and_counts_as_warm():
    told = channels().auxiliaries
    assert np.isnan([told.fan, told.compressor, told.air_kpa, told.pto]).all()
    assert told.coldness[0] == 0


def test_the_oil_nearest_the_gears_tells_how_cold_they_are():
    warm_engine, gearbox_at_40 = (
        "18FEEE00 7C FF 20 2E FF FF FF FF",
        "18FEF803 FF FF FF FF 20 27 FF FF",
    )
    assert channels(warm_engine).auxiliaries.coldness[0] == 0
    assert channels(warm_engine, gearbox_at_40).auxiliaries.coldness[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("line", "engaged"),
    [
        ("18FDA403 FF FF FF FF FF FF FD FF", 1),
        ("18FEF100 FF FF FF FF FF FF E5 FF", 1),  # set
        ("18FEF100 FF FF FF FF FF FF E4 FF", 0),  # standby
    ],
)
def test_a_power_take_off(line, engaged):
    assert channels(line).auxiliaries.pto[0] == engaged
