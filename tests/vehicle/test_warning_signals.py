"""What each signal's values mean by J1939-71, and that the estimate heeds the whole list."""

import numpy as np
import pytest

from truckagent.estimation.samples import Rejection
from truckagent.frame import Frame
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.checks.warned import warned
from truckagent.vehicle.signals.channels import align
from truckagent.vehicle.signals.layout import Layout
from truckagent.vehicle.warning_signals import OPEN_CONVERTER, WARNING_SIGNALS

FLAG, SET, PEDAL = ([0], [1]), ([1], [0]), ([0, 0.8, 1], [1.2, 100])
WORN = ([0, 1.2, 4], [4.4, 100])
# Quiet values and warning ones, what it rejects, and whether it must keep coming.
MEANINGS = {
    "brake_switch": (FLAG, "BRAKING", True),
    "ebs_brake_switch": (FLAG, "BRAKING", True),
    "brake_pedal_pct": (PEDAL, "BRAKING", True),
    "pedal_pct": (WORN, None, True),
    "engine_brake_lever_pct": (WORN, None, True),
    "retarder_lever_pct": (WORN, None, True),
    "clutch_switch": (FLAG, "SHIFTING", True),
    "parking_brake": (FLAG, "BRAKING", True),
    "abs_active": (FLAG, "SLIPPING", True),
    "traction_engine_active": (FLAG, "SLIPPING", True),
    "traction_brake_active": (FLAG, "SLIPPING", True),
    "rollover_brake_active": (FLAG, "BRAKING", True),
    "yaw_brake_active": (FLAG, "BRAKING", True),
    "rollover_engine_active": (FLAG, "SLIPPING", True),
    "yaw_engine_active": (FLAG, "SLIPPING", True),
    "pto_engaged": (FLAG, None, True),
    "pto_state": (([0, 3, 4], [1, 2, 5, 19]), None, True),
    "remote_pedal_pct": (WORN, None, False),
    "foundation_brakes": (FLAG, "BRAKING", True),
    "cruise_active": (FLAG, None, True),
    "shift_in_progress": (FLAG, "SHIFTING", True),
    "driveline_engaged": (SET, "SHIFTING", True),
    "current_gear": (([1, 18], [0, -1]), "SHIFTING", True),
    "selected_gear": (([0, 18], [-1]), "SHIFTING", False),
    "tachograph_reverse": (FLAG, "SHIFTING", False),
    "reverse_switch": (FLAG, "SHIFTING", False),
    "clutch_slip_pct": (([0, 4], [4.4]), "SLIPPING", True),
    "converter_locked": (SET, "SLIPPING", True),
}
EVERY = (*WARNING_SIGNALS, OPEN_CONVERTER)


def test_each_signal_means_what_the_standard_says():
    assert [warning.name for warning in EVERY] == list(MEANINGS)
    for warning in EVERY:
        (quiet, loud), rejects_as, must_keep_coming = MEANINGS[warning.name]
        assert [warning.warns(value) for value in quiet + loud] == [0] * len(quiet) + [1] * len(
            loud
        )
        assert warning.warns(np.array([np.nan, loud[0]])).tolist() == [False, True]
        assert warning.rejects_as is (rejects_as and Rejection[rejects_as])
        assert warning.must_keep_coming is must_keep_coming
    with pytest.raises(AttributeError):
        OPEN_CONVERTER.quiet = (0, 1)


def test_the_estimate_leaves_out_what_each_of_them_rejects():
    for warning in EVERY:
        bus = SignalBus()
        signal, value = bus.signals[warning.name], MEANINGS[warning.name][0][1][0]
        raw = round((value - signal.offset) / signal.scale)
        others = (1 << 64) - 1 ^ ((1 << signal.bits) - 1) << signal.start_bit
        data = (others | raw << signal.start_bit).to_bytes(8, "little")
        bus.receive(Frame(1.0, 0x18000003 | signal.pgn << 8, data))
        channels = align(bus, Layout(), np.array([1.0, 1.01]))
        causes = [cause for cause in Rejection if warned(bus, Layout(), channels, cause).any()]
        assert causes == [warning.rejects_as] * bool(warning.rejects_as)
