import math
from types import SimpleNamespace as Fake

import pytest

from truckagent.design.route import Bounds
from truckagent.safety.speeds import SpeedMonitor, slipping, speeds_disagree
from truckagent.safety.states import Fault, Reason

STEP_S = 1 / 32
WIDE = Bounds(0.5, 40.0, -1, 1)


class Bench:
    """At 10 m/s the speeds may differ by 1 m/s."""

    def __init__(
        self,
        traction_mps2=0.0,
        margin_mps=0.5,
        shafts_rpm=(),
        first_mps=10.0,
        parting=Reason.SPEEDS_DISAGREE,
    ):
        readings = Fake(
            sources=Fake(speed=("road", 0), engine_speed=("engine", 0)),
            named=lambda source: source[0],
            engine_rpm=lambda: 1250.0,
            speed=lambda: (64.0, first_mps),
            gearbox_input_rpms=lambda _: {("shaft", n): rpm for n, rpm in enumerate(shafts_rpm)},
        )
        self.truck = Fake(now_s=64.0, traction_mps2=traction_mps2, readings=readings)
        self.truck.speed_by_engine_mps = first_mps
        self.monitor = SpeedMonitor(
            self.truck, [("cab", 1), ("tachograph", 2)], margin_mps, parting
        )
        self.ticks = 0

    def step(
        self, lead=0.0, road=10.0, other=None, age_s=0.0, frozen=False, window=WIDE, reached=True
    ):
        truck, self.ticks = self.truck, self.ticks + 1
        truck.now_s += STEP_S
        road += 0 if frozen else 1e-9 * self.ticks
        others = {
            "cab": (truck.now_s, road),
            "tachograph": (truck.now_s - age_s, road if other is None else other),
        }
        truck.readings.speed = lambda: (truck.now_s, road)
        truck.readings.speed_from = lambda name, _: others[name]
        truck.speed_by_engine_mps = road + lead
        return self.monitor.fault(window, reached)

    def hold(self, lead=0.0, **keys):
        return next(filter(None, (self.step(lead, **keys) for _ in range(16))), None)

    def drifts_to(self, direction=-1, **keys):
        """How far the engine may slowly part from the road."""
        leads = (direction * tick / 100 for tick in range(400))
        return abs(next(lead for lead in leads if self.step(lead, **keys)))

    def bears(self, amplitude, mean=0.0):
        """A swing at 2.5 Hz that builds up over a second."""
        return not any(
            self.step(min(tick / 32, 1) * (mean + amplitude * math.sin(tick * math.tau / 13)))
            for tick in range(64)
        )


def test_speeds_may_differ_by_half_a_metre_a_second_and_five_percent():
    def disagree(*speeds_mps, **keys):
        return speeds_disagree(Fake(named=str), dict(zip("abc", speeds_mps, strict=False)), **keys)

    assert disagree(10.0, 9.0, 9.5) is disagree(10.0, 8.5, allowance_mps=0.5) is None
    told = "10.00 m/s by a, 8.99 m/s by b, 9.50 m/s by c"
    assert disagree(10.0, 8.99, 9.5) == Fault(Reason.SPEEDS_DISAGREE, told)


@pytest.mark.parametrize("sign", [1, -1])
def test_no_truck_changes_its_speed_by_more_than_one_g_and_a_bump(sign):
    bench = Bench(first_mps=30.0)  # a tick allows 2.3125 m/s
    assert bench.step(road=30 + 2.31 * sign) is bench.step(road=30 + 4.5 * sign) is None
    told = f"road jumped from 30.00 to {30 + 2.32 * sign:.2f} m/s"
    assert Bench(first_mps=30.0).step(road=30 + 2.32 * sign) == Fault(Reason.SPEEDS_DISAGREE, told)


@pytest.mark.parametrize(
    ("first_mps", "road", "reason"),
    [(1.5, 0.0, "SPEED_LIMIT"), (1.51, 0.0, "SPEEDS_DISAGREE"), (1.5, 0.1, "SPEEDS_DISAGREE")],
)
def test_but_a_sensor_may_drop_out_at_walking_pace(first_mps, road, reason):
    assert Bench(first_mps=first_mps).step(road=road, frozen=True).reason is Reason[reason]


def test_a_speed_that_drops_out_reads_nothing_at_all():
    fault = Bench(first_mps=1.5).step(road=0.1, frozen=True)
    assert fault.detail == "road jumped from 1.50 to 0.10 m/s"


def test_under_a_driver_an_engine_that_parts_from_the_road_is_a_shift():
    told = "10.00 m/s by road, 13.00 m/s by engine"
    assert Bench().step(3.0) == Fault(Reason.SPEEDS_DISAGREE, told)
    assert Bench(parting=Reason.DRIVELINE_OPEN).step(3.0) == Fault(Reason.DRIVELINE_OPEN, told)
    assert Bench(parting=Reason.DRIVELINE_OPEN).step() is None
    assert Bench(parting=Reason.DRIVELINE_OPEN).step(3.0, other=13.0) == Fault(
        Reason.SPEEDS_DISAGREE, "10.00 m/s by road, 13.00 m/s by tachograph"
    )


def test_the_input_shaft_must_turn_with_the_engine_if_it_is_measured():
    assert Bench(shafts_rpm=(1100, 1400)).step() is None
    assert Bench(shafts_rpm=(1401,)).step().reason is Reason.DRIVELINE_OPEN
    told = "engine at 1250 rpm by engine, input shaft at 1099 by shaft"
    assert slipping(Bench(shafts_rpm=(1250, 1099)).truck.readings, 0) == Fault(
        Reason.DRIVELINE_OPEN, told
    )


@pytest.mark.parametrize("margin_mps", [0.25, 1.0])
def test_the_window_has_a_margin_on_both_sides_and_a_floor_until_it_is_reached(margin_mps):
    def fault(road, window=Bounds(3.0, 6.0, -1, 1), **keys):  # noqa: B008
        bench = Bench(margin_mps=margin_mps, first_mps=road)
        return bench.step(road=road, window=window, frozen=True, **keys)

    for edge_mps, outward in ((6 + margin_mps, 0.01), (3 - margin_mps, -0.01)):
        assert fault(edge_mps) is None
        assert fault(edge_mps + outward) == Fault(
            Reason.SPEED_LIMIT, f"{edge_mps + outward:.2f} m/s by road"
        )
    for keys in ({"reached": False}, {"window": WIDE}):
        assert fault(0.3, **keys) is None
        assert fault(0.29, **keys).reason is Reason.SPEED_LIMIT


@pytest.mark.parametrize(("traction_mps2", "most_mps"), [(0, 1.0), (-0.5, 1.5), (1, 2.0), (3, 2.0)])
def test_a_drift_earns_only_the_tyres_slip_and_a_frozen_speed_not_even_that(
    traction_mps2, most_mps
):
    assert Bench(traction_mps2).drifts_to() == pytest.approx(most_mps, abs=0.015)
    assert Bench(traction_mps2).drifts_to(frozen=True) == pytest.approx(1.0, abs=0.015)


@pytest.mark.parametrize("sign", [1, -1])
def test_road_and_engine_must_not_jump_together_though_they_still_agree(sign):
    def fault(road_mps, engine_mps, **keys):
        bench = Bench(first_mps=4.0, **keys)
        return bench.step(sign * (engine_mps - road_mps), 4 + sign * road_mps, frozen=True)

    most_mps = 0.32 + 3 * STEP_S  # 8 %, and what a tick of shuffle adds
    assert fault(0.319, 0.5) is fault(0.5, most_mps - 0.001) is None
    told = "road and engine jumped together"
    assert fault(0.321, most_mps + 0.001) == Fault(Reason.SPEEDS_DISAGREE, told)
    assert fault(0.5, 0.5, parting=Reason.DRIVELINE_OPEN).reason is Reason.DRIVELINE_OPEN


@pytest.mark.parametrize(("ticks", "together"), [(4, True), (5, False)])
def test_a_slow_road_speed_may_jump_a_period_after_the_engine(ticks, together):
    bench = Bench(first_mps=4.0)
    assert not any(bench.step(-0.5, 4.0, frozen=True) for _ in range(ticks))
    assert bool(bench.step(0.0, 3.5)) is together


@pytest.mark.parametrize(("change_mps", "jumps"), [(0.6, False), (0.62, True)])
def test_an_engine_speed_that_comes_seldom_may_change_by_more(change_mps, jumps):
    bench = Bench(first_mps=4.2)
    assert not any(bench.step(road=road_mps, frozen=True) for road_mps in (4.2, 4.0, 4.0, 4.0))
    assert bool(bench.step(road=4.0 + change_mps, frozen=True)) is jumps


def test_a_speed_is_frozen_after_four_tenths_of_a_second():
    bench = Bench(traction_mps2=1.0)
    assert bench.step(-0.75) is None
    faults = [bench.step(-1.5, frozen=True) for _ in range(14)]
    assert list(map(bool, faults)) == [False] * 13 + [True]


@pytest.mark.parametrize("lead_mps", [-1.01, 1.1])
def test_a_jump_is_a_fault_at_once(lead_mps):
    assert Bench(traction_mps2=1.0).step(lead_mps).reason is Reason.SPEEDS_DISAGREE
    bench = Bench(traction_mps2=1.0)
    assert bench.hold(0.1 * lead_mps) is None
    assert bench.step(1.1 * lead_mps).reason is Reason.SPEEDS_DISAGREE


def test_twist_is_borne_while_it_averages_out_and_stays_within_reason():
    assert Bench().bears(2.0)
    assert Bench().bears(1.0, mean=-0.4)
    assert not Bench().bears(1.0, mean=-0.6)
    assert Bench(traction_mps2=0.25).bears(1.0, mean=-0.6)
    assert Bench().bears(2.0, mean=-0.4)
    assert not Bench().bears(2.05, mean=-0.48)
    assert Bench(traction_mps2=0.25).bears(2.05, mean=-0.48)


def test_twist_earns_no_more_than_it_has_swung():
    for before, bears in ((-0.75, False), (-0.25, True)):
        bench = Bench(traction_mps2=0.0)
        assert bench.hold(before) is None
        assert (bench.step(-1.125) is None) is bears


def test_another_speed_may_go_with_the_road_or_with_the_engine_as_it_lately_was():
    for lead, lowest, highest in ((0.0, 9.0, 11.05), (0.5, 9.0, 11.57), (-0.5, 8.53, 11.05)):
        bench = Bench()
        assert bench.hold(lead) is None
        assert bench.step(lead, other=lowest + 0.01) is bench.step(lead, other=highest) is None
        assert bench.step(lead, other=lowest - 0.02).reason is Reason.SPEEDS_DISAGREE
        assert bench.step(lead, other=highest + 0.02).reason is Reason.SPEEDS_DISAGREE
    bench = Bench()
    assert bench.step(0.5) is None
    assert [bool(bench.step(other=11.5)) for _ in range(13)] == [False] * 12 + [True]


def test_an_old_speed_does_not_count_nor_one_that_drops_out_at_walking_pace():
    assert Bench().step(other=5.0, age_s=0.25) is None
    assert Bench().step(other=5.0, age_s=0.24)
    assert Bench(first_mps=1.5).step(road=1.5, other=0.0, frozen=True) is None
    assert Bench(first_mps=1.5).step(road=1.51, other=0.0)
    assert Bench(first_mps=1.5).step(road=1.5, other=0.1, frozen=True)
    assert Bench(first_mps=0.4).step(road=0.4, other=3.0).reason is Reason.SPEEDS_DISAGREE


@pytest.mark.parametrize(
    ("leads_mps", "expected_mps"),
    [((0.5, -0.5), 1.0), ((2, 0, -2), 3.0), ((0.5, 1.0), 0.5), ((0.5, 1.5), 1.0), ((1, 1.5), 0.0)],
)
def test_the_allowance_is_the_swing_up_to_one_and_a_half_tolerances(leads_mps, expected_mps):
    monitor = Bench().monitor  # at 30 m/s the tolerance is 2 m/s
    assert [monitor._allowance_mps(lead_mps, 30.0) for lead_mps in leads_mps][-1] == expected_mps
