import math
from dataclasses import replace

import numpy as np
import pytest

from tests.trucks import demo_calibration, demo_drive
from truckagent.config import Config
from truckagent.estimation.belief import Belief, Normal
from truckagent.estimation.samples import Rejection, Samples
from truckagent.estimation.unknowns import Term, unknown
from truckagent.frame import Frame
from truckagent.j1939.signals import SignalBus
from truckagent.simulation import SimulatedTruck, TruckParameters
from truckagent.vehicle.calibration import calibrated_layout
from truckagent.vehicle.model.force import resultant_force
from truckagent.vehicle.model.priors import calibrated_belief
from truckagent.vehicle.realtime.powertrain import Operating, Powertrain, Torques
from truckagent.vehicle.sampler import Sampler
from truckagent.vehicle.signals.channels import align
from truckagent.vehicle.signals.layout import Layout, RetarderLayout, discover_layout

LAYOUT = Layout(
    reference_nm=3000,
    retarders=(RetarderLayout(15, "engine", 1000), RetarderLayout(16, "driveline", 4000)),
)
KNOWN = {"inertia_kgm2": 4, "efficiency": 0.9, "drag_efficiency": 0.8, "wheel_mass_kg": 500}
KNOWN |= {"air_drag_kg_per_m": 3}
VALUES = Belief().assuming({name: Normal(value, 0.0) for name, value in KNOWN.items()})


def channels_at(torque_pct, accel_mps2, retarder_pcts):
    def one(value):
        return np.array([float(value)])

    return replace(
        align(SignalBus(), LAYOUT, np.zeros(1)),
        torque_pct=one(torque_pct),
        friction_pct=one(10),
        engine_radps=one(150),
        engine_radps2=one(30 * accel_mps2),
        speed_mps=one(5),
        wheel_accel_mps2=one(accel_mps2),
        retarder_pct=np.array([retarder_pcts], dtype=float),
        measured_ratio_rad_per_m=one(30),
        axle_rad_per_m=one(6),
    )


def test_driving_by_hand_calculation():
    force = resultant_force(channels_at(50, 1.0, [0, 0]), LAYOUT, VALUES)
    assert force.force_n[0] == pytest.approx(30 * 0.9 * (1500 - 300 - 120) - 500 - 75)


@pytest.mark.parametrize(("torque_pct", "factor"), [(50, 0.97), (0, 1 / 0.97)])
def test_cold_oil_drags_whichever_way_the_torque_flows(torque_pct, factor):
    warm = channels_at(torque_pct, 0.0, [0, 0])
    cold = replace(warm, auxiliaries=replace(warm.auxiliaries, coldness=np.ones(1)))
    warm_n, cold_n = (resultant_force(one, LAYOUT, VALUES).force_n[0] + 75 for one in (warm, cold))
    assert cold_n == pytest.approx(factor * warm_n)


def test_only_the_engine_retarder_is_multiplied_by_the_gear():
    force = resultant_force(channels_at(0, -0.5, [40, 25]), LAYOUT, VALUES)
    assert force.force_n[0] == pytest.approx(30 / 0.8 * (-300 - 400 + 60) - 6 * 1000 + 250 - 75)


@pytest.mark.parametrize("layout", [LAYOUT, replace(LAYOUT, reference_nm=None)])
@pytest.mark.parametrize("channels", [channels_at(50, 1, [0, 0]), channels_at(0, -1, [40, 25])])
def test_derivatives_match_finite_differences(channels, layout):
    force = resultant_force(channels, layout, VALUES)
    per_column = {Term.FORCE: 1, Term.GEARED: 1, Term.INERTIA: -channels.wheel_accel_mps2[0]}
    for name, column in zip(force.unknowns, force.columns[0], strict=True):
        nudged = VALUES.assuming({name: Normal(VALUES.value(name) + 1e-6, 0.0)})
        slope = (resultant_force(channels, layout, nudged).force_n - force.force_n)[0] / 1e-6
        expected = column * per_column.get(unknown(name).term, 0)
        assert slope == pytest.approx(expected, rel=1e-4, abs=1e-3), name


@pytest.mark.parametrize("boost_s", [0.5, 1.6])
def test_a_turbo_that_is_quicker_or_slower_than_usual_can_be_fitted(boost_s):
    time_s = np.arange(-300, 150) / 100
    steady = np.ones(len(time_s))
    channels = replace(
        align(SignalBus(), LAYOUT, time_s),
        torque_pct=np.where(time_s < 0, 20.0, 70.0),
        friction_pct=10 * steady,
        engine_radps=150 * steady,
        engine_radps2=0 * steady,
        retarder_pct=np.zeros((len(time_s), 2)),
        measured_ratio_rad_per_m=30 * steady,
    )
    force, after = resultant_force(channels, LAYOUT, VALUES), time_s >= 0
    places = [force.unknowns.index(name) for name in ("turbo_lag", "turbo_slowness")]
    missing_n = -0.1 * 1500 * 30 * 0.9 * np.exp(-time_s[after] / boost_s)
    one, both = (
        np.linalg.lstsq(force.columns[after][:, some], missing_n)[1][0] ** 0.5
        for some in (places[:1], places)
    )
    assert both < one / 2


def test_the_control_loop_has_the_estimators_force():
    calibration = demo_calibration()
    layout, powertrain = calibrated_layout(calibration), Powertrain(Config(), calibration, 30.0)
    for torque_pct, retarder_pct in ((70, 0), (0, 40)):
        retarder_pcts = [retarder_pct] * len(layout.retarders)
        channels = replace(
            channels_at(torque_pct, 0.0, retarder_pcts),
            axle_rad_per_m=np.array([layout.axle_rad_per_m]),
        )
        force = resultant_force(channels, layout, calibrated_belief(calibration))
        in_the_loop_n = powertrain.force_n(
            Torques(torque_pct, retarder_pcts), Operating(150 * 30 / math.pi, 10)
        )
        assert in_the_loop_n == pytest.approx(force.driven_n[0], rel=0.01)


def sampled(frames, calibration, every_s=0.5):
    sampler, parts, due_s = Sampler(SignalBus(), calibration), [], 0.0
    for frame in frames:
        sampler.bus.receive(frame)
        if frame.time_s >= due_s:
            parts.append(sampler.take(frame.time_s))
            due_s += every_s
    return Samples.join([part for part in (*parts, sampler.flush(frames[-1].time_s)) if part])


def test_samples_do_not_depend_on_how_often_they_are_taken():
    frames = demo_drive(30_000, "ordinary", 40)
    often, seldom = (sampled(frames, demo_calibration(), every_s) for every_s in (0.01, 9))
    np.testing.assert_array_equal(often.rejected, seldom.rejected)
    ok = often.rejected == Rejection.ACCEPTED
    np.testing.assert_allclose(often.force_n[ok], seldom.force_n[ok], atol=1e-3)
    assert ok.mean() > 0.5


def disturbed(disturb, calibration=None, **changes):
    """The commonest verdict on a second of creeping, a second after `disturb`."""
    truck, frames = SimulatedTruck(TruckParameters(**changes), 30_000), []
    truck.controls.pedal_pct = 20
    for tick in range(400):
        if tick == 200:
            disturb(truck)
        frames += truck.step()
    samples = sampled(frames, calibration or demo_calibration())
    late = samples.rejected[(samples.time_s > 2.6) & (samples.time_s < 3.0)]
    return Rejection(np.bincount(late).argmax())


@pytest.mark.parametrize(
    ("disturb", "expected"),
    [
        (lambda truck: None, Rejection.ACCEPTED),
        (lambda truck: setattr(truck.controls, "brake_pct", 3), Rejection.BRAKING),
        (lambda truck: setattr(truck.faults, "external_brake_pct", 3), Rejection.BRAKING),
        (lambda truck: setattr(truck.faults, "abs_active", True), Rejection.SLIPPING),
        (lambda truck: setattr(truck.faults, "clutch_slip_pct", 20), Rejection.SLIPPING),
        (lambda truck: truck.faults.speed_offset_mps.update({0xFE6E: 1.5}), Rejection.SLIPPING),
        (lambda truck: truck.faults.silenced.add(0xF004), Rejection.NO_TORQUE),
        (lambda truck: truck.faults.not_available.add(0xF004), Rejection.NO_TORQUE),
        (lambda truck: truck.faults.errored.add(0xFE6E), Rejection.NO_SPEED),
        (lambda truck: truck.faults.truncated.add(0xF009), Rejection.STALE),
        (lambda truck: truck.faults.silenced.add(0xF000), Rejection.STALE),
    ],
)
def test_samples_are_rejected_with_their_reason(disturb, expected):
    assert disturbed(disturb) is expected


def test_a_pressed_clutch_is_rejected_unless_the_gearbox_says_that_it_is_fully_open():
    def press(truck):
        truck.controls.clutch = True

    assert disturbed(press, has_etc=False) is Rejection.SHIFTING
    assert disturbed(press) is Rejection.ACCEPTED


def test_of_a_shift_only_the_open_part_is_used_and_its_force_is_nil():
    truck, frames, carried = SimulatedTruck(TruckParameters(), 30_000), [], []
    truck.controls.pedal_pct = 60
    for tick in range(700):
        if tick == 300:
            truck.controls.gear = 5
        frames += truck.step()
        carried.append((truck.vehicle.gearbox.shifting, truck.vehicle.chassis.shaft_n))
    samples = sampled(frames, demo_calibration())
    shifting, shaft_n = np.array(carried)[samples.index].T
    used = (shifting > 0) & (samples.time_s > 3.015) & (samples.rejected == Rejection.ACCEPTED)
    assert 25 <= used.sum() < shifting.sum() / 2
    assert not shaft_n[used].any()
    assert np.abs(samples.force_n[used]).mean() < 300


def test_another_trucks_calibration_gives_no_samples():
    calibration = demo_calibration()
    engine = calibration.engine.model_copy(update={"reference_torque_nm": 2600.0})
    other = calibration.model_copy(update={"engine": engine})
    assert disturbed(lambda truck: None, other) is Rejection.OTHER_TRUCK


def test_the_sender_whose_speed_varies_is_chosen():
    bus = SignalBus()
    for step in range(5):
        for address, speed in ((0x00, "FFFF"), (0x11, "0000"), (0x31, f"00{step:02X}")):
            bus.receive(
                Frame(step / 10, 0x18FEF100 | address, bytes.fromhex(f"FF{speed}FFFFFFFFFF"))
            )
    assert discover_layout(bus, 0.5, Layout()).speed.address == 0x31


def test_a_late_signal_is_moved_back_by_its_delay():
    bus = SignalBus()
    for step in range(200):  # 1 rpm more every 10 ms
        bus.receive(
            Frame(
                step / 100,
                0x0CF00400,
                b"\xff\xff\x7d" + (8 * step).to_bytes(2, "little") + bytes(3),
            )
        )
    channels = align(bus, Layout(engine=0, engine_speed_delay_s=0.25), np.array([1.0]))
    assert channels.engine_radps[0] == pytest.approx(125 * math.pi / 30)
    assert channels.engine_radps2[0] == pytest.approx(100 * math.pi / 30)
