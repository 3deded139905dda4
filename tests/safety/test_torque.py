from types import SimpleNamespace as Fake

import pytest

from truckagent.safety.states import Fault, Reason
from truckagent.safety.torque import PullMonitor, TorqueMonitor, off_by_pct
from truckagent.vehicle.realtime.tracker import Tracker

STEP_S = 1 / 16


class Bench:
    """The retarder at 16 is the one under test; the one at 15 rests."""

    def __init__(self):
        readings = Fake(sources=Fake(torque=("torque", 0)), named=lambda one: f"{one[0]} {one[1]}")
        self.truck = Fake(now_s=64.0, step_s=STEP_S, retarders=[15, 16], readings=readings)
        self.truck.powertrain = Fake(torque_at_pedal_pct=lambda pct, load: pct * load)
        self.truck.operating = 1.0
        self.monitor = TorqueMonitor(self.truck)

    def ends_s(self, engine=(0, 0, 0), retarder=(0, 0, 0), near_idle=False, span_s=2.0):
        """Each is measured, lagged and settled."""
        truck = self.truck
        truck.measured, lagged, settled = (
            Fake(engine_pct=pct, retarder_pcts=[0, retarder_pct])
            for pct, retarder_pct in zip(engine, retarder, strict=True)
        )
        truck.expected, truck.near_idle = Fake(lagged=lagged, settled=settled), near_idle
        for tick in range(round(span_s / STEP_S)):
            truck.now_s += STEP_S
            if fault := self.monitor.fault():
                self.fault = fault
                return tick * STEP_S
        return None


def test_the_band_reaches_by_points_or_by_a_share_whichever_is_more():
    def off(measured, *expected):
        return off_by_pct(measured, *expected, tolerance=(4, 0.25))

    assert [off(pct, 8) for pct in (3, 4, 12, 13)] == [-1, 0, 0, 1]
    assert [off(pct, 80, 40) for pct in (29, 30, 100, 101)] == [-1, 0, 0, 1]


@pytest.mark.parametrize(
    ("engine", "near_idle", "ends"),
    [
        ((15, 10, 10), False, False),
        ((15.5, 10, 10), False, True),
        ((80, 60, 20), False, False),
        ((80, 20, 60), False, False),
        ((82, 60, 60), False, True),
        ((38, 60, 60), False, True),
        ((15.5, 10, 10), True, False),
        ((4.5, 10, 10), True, True),
    ],
)
def test_the_engine_has_half_a_second_and_may_add_torque_near_idle(engine, near_idle, ends):
    expected_s = 0.5 if ends else None
    assert Bench().ends_s(engine, near_idle=near_idle) == expected_s


@pytest.mark.parametrize(
    ("engine", "ends_s"),
    [((20, 50, 50), 1.5), ((19.9, 50, 50), 0.5), ((32.4, 50, 50), 1.5), ((67.6, 50, 50), 0.5)],
)
def test_an_engine_that_gives_what_it_can_without_boost_has_longer(engine, ends_s):
    bench = Bench()
    bench.truck.operating = 0.5  # full load is 50 %
    assert bench.ends_s(engine) == ends_s


@pytest.mark.parametrize(
    ("retarder", "near_idle", "ends"),
    [
        ((12, 0, 0), False, False),
        ((12.5, 0, 0), False, True),
        ((79, 50, 0), False, False),
        ((79, 0, 50), False, False),
        ((81, 50, 50), False, True),
        ((19.5, 50, 50), False, True),
        ((19.5, 50, 50), True, False),
        ((12.5, 0, 0), True, True),
        ((0, 3, 3), False, True),
        ((0, 2.9, 9), False, False),
        ((0, 9, 2.9), False, False),
        ((0, 3, 3), True, False),
        ((1, 9, 9), False, False),
    ],
)
def test_a_retarder_has_a_second_must_report_and_may_cut_out_near_idle(retarder, near_idle, ends):
    expected_s = 1.0 if ends else None
    assert Bench().ends_s(retarder=retarder, near_idle=near_idle) == expected_s


def test_brief_applications_without_a_report_add_up_until_one_comes():
    bench = Bench()
    assert bench.ends_s(retarder=(0, 5, 9), span_s=0.75) is bench.ends_s() is None
    assert bench.monitor.silent_retarders == [16]
    assert bench.ends_s(retarder=(1, 5, 9), span_s=STEP_S) is None
    assert bench.monitor.silent_retarders == []
    assert bench.ends_s(retarder=(0, 5, 9), span_s=0.75) is bench.ends_s() is None
    assert bench.ends_s(retarder=(0, 5, 9)) == 0.25
    told = "retarder at 0 %, expected 5 %, by retarder_torque_pct 16"
    assert bench.fault == Fault(Reason.TORQUE_MISMATCH, told)
    assert bench.ends_s(engine=(90, 20, 30)) == 0
    bench = Bench()
    assert bench.ends_s(engine=(90, 20, 30))
    assert bench.fault == Fault(
        Reason.TORQUE_MISMATCH, "engine at 90 %, expected 20 %, by torque 0"
    )


def pulling_truck(step):
    """10 t, with 1 kN for each percent."""
    return Fake(
        now_s=64.0,
        step_s=0.01,
        operating=1000,
        tracker=Fake(step=step, accel_for_mps2=lambda n: n / 10_000, rest_mps2=0.25),
        powertrain=Fake(force_n=lambda pct, n_per_pct: pct * n_per_pct),
        readings=Fake(speed=lambda: (63.9, 3.0)),
    )


@pytest.mark.parametrize(("rest_mps2", "pct", "held_ticks"), [(-0.15, 9, 208), (0.65, 11.01, 400)])
def test_a_new_resistance_is_not_counted_on_until_it_has_lasted(rest_mps2, pct, held_ticks):
    truck, held = pulling_truck(lambda *_: None), 0
    monitor, truck.expected = PullMonitor(truck, 1.0), Fake(lagged=5, settled=pct)
    monitor._tracker.rest_mps2 = rest_mps2
    for _ in range(400):
        monitor.step(speed_is_doubted=False)
        held += monitor.is_ahead
    assert held == held_ticks  # half of it counts after 3 s × ln 2


def test_the_pedal_is_held_once_the_commands_alone_promise_the_hardest_pull():
    steps = []
    truck = pulling_truck(lambda *told: steps.append(told))
    monitor, held = PullMonitor(truck, 1.0), []
    truck.tracker.step = None  # the run's own tracker is left alone
    for settled_pct in (11.01, 11):
        held.append(monitor.is_ahead)
        truck.expected = Fake(lagged=5, settled=settled_pct)
        monitor.step(speed_is_doubted=False)
    assert [*held, monitor.is_ahead] == [False, True, False]
    assert steps == [(64.0, 5000, 63.9, 3.0)] * 2


@pytest.mark.parametrize("doubted", [False, True])
def test_a_doubted_speed_that_does_not_follow_frees_no_pedal(doubted):
    truck = Fake(now_s=0.0, step_s=0.01, operating=1000)
    truck.tracker = Tracker(0.0, 3.0, 0.0, 0.0, 10_000.0)
    truck.powertrain = Fake(force_n=lambda pct, n_per_pct: pct * n_per_pct)
    truck.readings, truck.expected = (
        Fake(speed=lambda: (truck.now_s, 3.0)),
        Fake(lagged=5, settled=20),
    )
    monitor = PullMonitor(truck, 1.0)
    for _ in range(100):
        truck.now_s += 0.01
        monitor.step(doubted)
    assert monitor.is_ahead is doubted
