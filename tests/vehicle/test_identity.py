"""A calibration is bound to what the bus says of its truck."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from tests.safety.scenes import make_rig
from tests.trucks import demo_calibration, holds
from truckagent.errors import TruckagentError
from truckagent.fitting import calibrate, read_drive
from truckagent.fitting.writer import calibration_text
from truckagent.frame import Frame
from truckagent.j1939.signals import SignalBus
from truckagent.recordings.formats import open_recording
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import Retarder, Road, TruckParameters, record_drive
from truckagent.vehicle.calibration import load_calibration
from truckagent.vehicle.identity import Identity, told_differences, told_identity
from truckagent.vehicle.signals.layout import Layout, discover_layout

RELEASED = Path(__file__).parents[1] / "released"
VIN, OTHER_VIN = "0SMTRUCK000000017", "0SMTRUCK000000018"
TRUCK = TruckParameters(has_retarder_sum=True)
VI, CI, EC1 = 0xFEEC, 0xFEEB, 0xFEE3


def broadcast(pgn, data, at_s, source=0):
    """By BAM, as J1939-21 has it."""
    packets = -(-len(data) // 7)
    head = bytes([32, len(data), 0, packets, 0xFF]) + pgn.to_bytes(3, "little")
    parts = [bytes([n + 1]) + data[7 * n :][:7].ljust(7, b"\xff") for n in range(packets)]
    return [Frame(at_s, 0x1CECFF00 | source, head)] + [
        Frame(at_s, 0x1CEBFF00 | source, part) for part in parts
    ]


def answers(at_s, vin=VIN, component="SIMUL*D13*00000017*unit 4*", serial=17):
    name = (1 << 60 | serial).to_bytes(8, "little")
    texts = broadcast(VI, f"{vin}*".encode(), at_s) + broadcast(CI, component.encode(), at_s)
    return [*texts, Frame(at_s, 0x18EEFF00, name)]


def drive(mass_kg, kind="manoeuvre", duration_s=18, truck=TRUCK, **told):
    """The truck names itself only at the very end."""
    frames = list(record_drive(truck, mass_kg, kind, duration_s, Road.flat(), 3))
    return frames + answers(frames[-1].time_s, **told)


@cache
def weighed(mass_kg, **told):
    return read_drive(f"{mass_kg}.log", drive(mass_kg, "calibration", 60, **told), mass_kg)


@cache
def calibration():
    return calibrate([weighed(16_000), weighed(40_000)]).calibration


def test_calibrate_stores_the_identity_and_leaves_out_the_retarders_sum(tmp_path):
    (tmp_path / "truck.toml").write_text(calibration_text(calibration()), encoding="utf-8")
    stored = load_calibration(tmp_path / "truck.toml")
    known = stored.identity
    assert (stored.format_version, stored.fingerprint) == (3, calibration().fingerprint)
    assert (known.vin, known.engine_component) == (VIN, "SIMUL*D13*00000017")
    assert known.engine_name == "1000000000000011"
    assert ([one.address for one in stored.retarder], known.summing_retarders) == ([15], [39])
    (gear,) = known.gear
    assert (gear.number, gear.gearbox_ratio) == (4, pytest.approx(TRUCK.test_gear_ratio, abs=1e-3))
    assert gear.rad_per_m == pytest.approx(TRUCK.engine_rad_per_m(4), rel=0.01)


def test_drives_of_two_trucks_are_refused():
    with pytest.raises(TruckagentError, match=f"40000.log: the VIN is {OTHER_VIN}, not {VIN}"):
        calibrate([weighed(16_000), weighed(40_000, vin=OTHER_VIN)])


def test_a_stored_calibration_of_version_2_opens_whole():
    known = load_calibration(RELEASED / "2" / "truck.toml").identity
    assert (known.vin, known.summing_retarders, known.gear[0].number) == (VIN, [39], 4)
    assert len(known.engine_curve) == 3


def test_a_calibration_of_version_1_keeps_its_fingerprint():
    assert load_calibration(RELEASED / "1" / "truck.toml").fingerprint == "005f49c181da83d6"


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({}, {}),
        ({}, {"vin": "0" * 17, "component": "SIMUL*D13*00000017*sold*"}),
        ({"wheel_radius_m": 0.97 * TRUCK.wheel_radius_m}, {}),
    ],
    ids=["as it was", "a blank VIN and a new owner", "worn tyres"],
)
def test_the_same_truck_is_weighed_with_its_retarder_on(changes, told):
    replay = replay_frames(drive(48_000, truck=replace(TRUCK, **changes), **told), calibration())
    assert replay.estimate.status == "valid"
    assert holds(replay.estimate, 48_000)
    assert "retarder" not in str(replay.to_json()["rejected_s"])


@pytest.mark.parametrize(
    ("changes", "told", "said"),
    [
        ({}, {"vin": OTHER_VIN}, f"the VIN is {OTHER_VIN}, not {VIN}"),
        ({}, {"component": "SIMUL*D13*00000018**"}, "identification is SIMUL*D13*00000018, not"),
        ({}, {"serial": 18}, "NAME is 1000000000000012, not 1000000000000011"),
        ({"reference_torque_nm": 2600}, {}, "reference torque: 2600 N m, not 3500"),
        ({"axle_ratio": 1.1 * TRUCK.axle_ratio}, {}, "the axle's ratio"),
        ({"test_gear_ratio": 0.9 * TRUCK.test_gear_ratio}, {}, "the ratio in rad/m in gear 4"),
        ({"test_gear_ratio": 1.02 * TRUCK.test_gear_ratio}, {}, "the gearbox's ratio in gear 4"),
    ],
)
def test_another_truck_gets_no_mass_however_late_it_tells(changes, told, said):
    frames = drive(27_000, truck=replace(TRUCK, **changes), **told)
    estimate = replay_frames(frames, calibration()).estimate
    assert (estimate.status, estimate.mass_kg) == ("none", None)
    assert estimate.reason.startswith("the calibration is for another truck")
    assert said in estimate.reason


def heard(frames):
    bus = SignalBus()
    for frame in frames:
        bus.receive(frame)
    return bus


def curve(*points):
    data = b"".join((8 * rpm).to_bytes(2, "little") + bytes([125 + pct]) for rpm, pct in points)
    return heard(broadcast(EC1, bytes(6) + data + b"\xff" * 13, 0.0))


@pytest.mark.parametrize(
    ("point", "differs"),
    [((1400, 90), False), ((1400, 60), False), ((1400, 99), False), ((1500, 90), True)],
)
def test_a_rerated_curve_is_the_same_engines_and_one_at_other_speeds_is_not(point, differs):
    known = told_identity(curve((1000, 98), (1400, 90), (1800, 75)), 0)
    assert known.engine_curve == [[1000, 98], [1400, 90], [1800, 75]]
    assert bool(told_differences(curve((1000, 98), point, (1800, 75)), 0, known)) is differs


def test_a_trailers_vin_and_a_used_units_do_not_count():
    trailer, unit = (broadcast(VI, f"{OTHER_VIN}*".encode(), 0.0, source) for source in (200, 0))
    assert told_differences(heard(trailer), 0, Identity(vin=VIN)) == []
    cab = broadcast(VI, f"{VIN}*".encode(), 0.0, 49)
    assert told_differences(heard(unit + cab), 0, Identity(vin=VIN)) == []


@pytest.mark.parametrize("name", ["kenworth-drive.log.gz", "highway-cruise.log.gz", "idle.MF4"])
def test_a_real_engine_stays_the_same_throughout_its_recording(real_logs, name):
    bus, known, checked_s = SignalBus(), Identity(), 0.0
    for frame in open_recording(real_logs / name).frames({0xEC00, 0xEB00}):
        bus.receive(frame)
        if frame.time_s > checked_s + 1:
            checked_s = frame.time_s
            assert told_differences(bus, 0, known) == []
            known = known if known.engine_curve else told_identity(bus, 0)
    assert known.engine_curve


def test_the_real_highway_trucks_gateway_is_no_third_retarder(real_logs):
    layout = discover_layout(
        heard(open_recording(real_logs / "highway-cruise.log.gz")), 0, Layout()
    )
    assert sorted(one.address for one in layout.retarders) == [0x10, 0x29]
    assert layout.summing_retarders == (0x27,)


def test_two_real_retarders_may_have_the_same_reference_torque():
    frames = drive(20_000, duration_s=6, truck=TruckParameters(driveline_retarder=Retarder()))
    assert len(discover_layout(heard(frames), 0, Layout()).retarders) == 2


def bound_rig(vin):
    bound = demo_calibration().model_copy(update={"identity": Identity(vin=VIN)})
    rig = make_rig(parameters=TruckParameters(vin=vin), bound=bound)
    rig.wait(1.5)
    return rig


OTHER_TRUCK = f"the calibration is for another truck (the VIN is {OTHER_VIN}, not {VIN})"


@pytest.mark.parametrize(("vin", "unmet"), [(VIN, []), (None, []), (OTHER_VIN, [OTHER_TRUCK])])
def test_the_daemon_asks_for_the_vin_and_refuses_another(vin, unmet):
    rig = bound_rig(vin)
    assert rig.agent.start(rig.now_s) == unmet


def test_a_run_ends_when_another_truck_tells_late():
    rig = bound_rig(None)
    assert rig.agent.start(rig.now_s) == []
    rig.wait(6)
    for frame in answers(rig.now_s, vin=OTHER_VIN):
        rig.agent.receive(frame)
    rig.step()
    result = rig.ended[0].result
    assert (result["end_reason"], result["end_detail"]) == ("other_truck", OTHER_TRUCK)
    assert result["status"] == "none"
