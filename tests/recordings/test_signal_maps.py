"""A truck's own signals, from a DBC or from decoded columns, in the desk commands."""

import json
import tomllib

import numpy as np
import pytest

from tests.recordings import maker
from tests.recordings.maker import candump, diesel, electric, signal_map, with_add_on_sensor
from tests.recordings.recordings import manoeuvre, mass_kg, save
from tests.trucks import demo_calibration, holds
from truckagent import resources
from truckagent.config import Can
from truckagent.frame import Frame
from truckagent.j1939.signals import SignalBus
from truckagent.recordings.formats import RecordingFiles
from truckagent.recordings.replay import replay_file
from truckagent.service.mapped import MappedBuses
from truckagent.vehicle.calibration import load_calibration
from truckagent.vehicle.mapping.loading import load_signal_map

SHIPPED = ("--calibration", resources.SIMULATED_CALIBRATION)
SENSOR = {"accelerometer": 'signal = "Inertial.Ax"'}


def calibrated(cli, folder, drives, *options):
    logs = [("--log", save(folder, candump(frames), f"{kg}.log"), kg) for kg, frames in drives]
    status, _, err = cli("calibrate", *sum(logs, ()), "--output", "truck.toml", *options)
    assert status == 0, err
    return load_calibration(folder / "truck.toml")


def weighed(folder, frames, calibration, signals=None):
    return replay_file(RecordingFiles((save(folder, candump(frames)),), signals), calibration)


def test_an_add_on_sensor_and_a_makers_torque_replace_the_standard_ones(cli, tmp_path):
    def own(frames):
        return maker.NetTorque()(with_add_on_sensor(frames))

    path = signal_map(tmp_path, **SENSOR, engine_torque='signal = "NetTorque"')
    drives = [(kg, own(diesel(kg, "calibration", 90, kg))) for kg in (15_000, 38_000)]
    truck = calibrated(cli, tmp_path, drives, "--signals", path)
    assert (truck.accelerometer.sign, truck.accelerometer.sees_gravity) == (-1, "yes")
    assert truck.engine.torque_step_pct == 0.004  # 0.1 of 2,500 N m
    assert truck.pedal is not None
    # The calibration is all that is needed from here on.
    (tmp_path / "maker.dbc").rename(tmp_path / "elsewhere")
    estimate = weighed(tmp_path, own(diesel(27_000, "manoeuvre", 18, 3)), truck).estimate
    assert (estimate.status, holds(estimate, 27_000)) == ("valid", True)

    other = signal_map(tmp_path, accelerometer='signal = "Inertial.Ay"')
    status, _, err = cli("estimate", "recording", "--calibration", "truck.toml", "--signals", other)
    assert (status, "accelerometer: the calibration was made with another" in err) == (2, True)
    reason = weighed(
        tmp_path, with_add_on_sensor(diesel(27_000, "manoeuvre", 18, 3)), truck
    ).estimate.reason
    assert "has no Engine.NetTorque" in reason


def test_an_electric_truck_calibrates_and_weighs(cli, tmp_path):
    drives = [(kg, electric(kg, 60, kg)) for kg in (15_000, 38_000)]
    truck = calibrated(cli, tmp_path, drives, "--signals", signal_map(tmp_path, **maker.ELECTRIC))
    replay = weighed(tmp_path, electric(27_000, 18, 1), truck)
    assert (replay.estimate.status, holds(replay.estimate, 27_000)) == ("valid", True)
    assert replay.estimate.used_s > 15  # regeneration is weighed too


def test_a_sensor_that_the_calibration_never_saw_is_second_best(tmp_path):
    frames = list(with_add_on_sensor(diesel(27_000, "manoeuvre", 18, 3)))
    without = weighed(tmp_path, frames, demo_calibration()).estimate
    replay = weighed(tmp_path, frames, demo_calibration(), signal_map(tmp_path, **SENSOR))
    assert holds(replay.estimate, 27_000)
    assert replay.estimate.interval_kg != without.interval_kg
    assert "(VDC2 SPN 1810) from 0x0B, but there is only Inertial.Ax" in replay.notes[0]


def test_what_the_daemon_recorded_replays_with_or_without_the_map(tmp_path):
    path = signal_map(tmp_path, engine_torque='signal = "NetTorque"')
    sent = list(maker.NetTorque()(diesel(27_000, "manoeuvre", 18, 3)))
    buses = MappedBuses(Can(), load_signal_map(path))
    recorded = buses.with_mapped([Frame(*frame) for frame in sent])
    expected = weighed(tmp_path, sent, None, path).estimate.mass_kg
    for signals in (None, path):
        replay = weighed(tmp_path, recorded, None, signals)
        assert replay.estimate.mass_kg == pytest.approx(expected, rel=0.001)


def test_a_sensor_on_a_second_channel(cli, tmp_path):
    save(tmp_path, candump(with_add_on_sensor(diesel(27_000, "manoeuvre", 18, 3)), "imu"))

    def inspected(channel, *options):
        path = signal_map(tmp_path, accelerometer=f'signal = "Ax"\nchannel = "{channel}"')
        return json.loads(cli("inspect", "recording", "--signals", path, "--json", *options)[1])

    assert "accelerometer" not in inspected("imu", "--channel", "can0")["missing"]
    assert "accelerometer" in inspected("can0")["missing"]
    status, _, err = cli("estimate", "recording", "--signals", "signals.toml")
    assert (status, "did you mean channel imu?" in err) == (2, True)


def test_inspect_suggests_a_map_that_works(cli, tmp_path):
    save(tmp_path, candump(with_add_on_sensor(diesel(27_000, "manoeuvre", 18, 3))))
    save(tmp_path, maker.DBC, "maker.dbc")
    draft = cli("inspect", "recording", "--dbc", "maker.dbc")[1].partition("--signals\n")[2]
    assert tomllib.loads(draft) == {"accelerometer": {"dbc": "maker.dbc", "signal": "Inertial.Ax"}}
    out = cli("inspect", "recording", "--signals", save(tmp_path, draft, "draft.toml"))[1]
    assert "accelerometer Inertial.Ax mapped 10 ms" in " ".join(out.split())


def test_inspect_suggests_a_map_for_a_bus_with_no_j1939(cli, tmp_path):
    save(tmp_path, candump(electric(27_000, 1, 1)))
    status, _, err = cli("inspect", "recording", "--dbc", save(tmp_path, maker.DBC, "maker.dbc"))
    draft = tomllib.loads(err[err.index("\n[") :])
    assert (status, draft.keys()) == (2, maker.ELECTRIC.keys())
    assert draft["motor_torque"]["signal"] == "Inverter.MotorTorque"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            '[acelerometer]\nsignal = "Ax"',
            "acelerometer: unknown signal; did you mean [accelerometer]",
        ),
        ('[accelerometer]\nsignl = "Ax"', "did you mean accelerometer.signal?"),
        (
            '[accelerometer]\n@\nsignal = "Inertial.Axx"',
            "accelerometer.signal: maker.dbc has no 'Inertial.Axx'; did you mean Inertial.Ax?",
        ),
        (
            '[accelerometer]\n@\nsignal = "Ax"\nunit = "m/s"',
            "accelerometer.unit: expected one of m/s2, g, mg",
        ),
        ('[speed]\n@\nsignal = "Ax"', "speed.unit: for Inertial.Ax in the DBC, expected"),
        ('[speed]\ndbc = "makr.dbc"\nsignal = "Ax"', "did you mean maker.dbc?"),
        ('[speed]\ndbc = "recording"\nsignal = "Ax"', "not a DBC file"),
        (
            '[speed]\n@\nsignal = "VehicleSpeed"',
            "no Chassis.VehicleSpeed (11-bit identifier 0x121)",
        ),
        ('[speed]\n@\nsignal = "VehicleSpeed"\nnet = true', "speed.net: expected it only in"),
        ('[engine_torque]\n@\nsignal = "NetTorque"', "made with the J1939 torque"),
        ('[speed]\nsignal = "v"\nunit = "kmhr"', "got 'kmhr'; did you mean km/h?"),
        ("", "it maps no signal"),
    ],
)
def test_mistakes_name_the_file_the_key_and_the_nearest_match(cli, tmp_path, text, expected):
    save(tmp_path, candump(diesel(27_000, "manoeuvre", 18, 3)[:600]))
    save(tmp_path, maker.DBC, "maker.dbc")
    save(tmp_path, text.replace("@", 'dbc = "maker.dbc"'), "map.toml")
    status, _, err = cli("estimate", "recording", "--signals", "map.toml", *SHIPPED)
    assert (status, "map.toml: " in err) == (2, True)
    assert expected in err


COLUMNS = {
    "engine_torque_pct": ("ActualEnginePercentTorque", "%"),
    "torque_fraction_pct": ("ActlEngPrcntTorqueHighResolution", "%"),
    "engine_speed_rpm": ("EngineSpeed", "rpm"),
    "friction_torque_pct": ("NominalFrictionPercentTorque", "%"),
    "parasitic_torque_pct": ("EstEngPrsticLossesPercentTorque", "%"),
    "retarder_torque_pct": ("ActualRetarderPercentTorque", "%"),
    "front_left_speed_kmh": ("FrontAxleLeftWheelSpeed", "km/h"),
    "front_right_speed_kmh": ("FrontAxleRightWheelSpeed", "km/h"),
    "vdc2_accel_mps2": ("my_ax", "m/s²"),
    "brake_switch": ("BrakeSwitch", ""),
}


def decoded():
    bus = SignalBus()
    for frame in manoeuvre():
        bus.receive(frame)
    for name, (title, unit) in COLUMNS.items():
        yield (
            title,
            unit,
            *min(bus.tracks(name), key=lambda one: one.source).history(bus.signals[name]),
        )


def decoded_csv(folder):
    """A row for each frame, with the other cells empty, as a German spreadsheet saves it."""
    columns = list(decoded())
    rows = sorted(
        (time_s, f"{time_s:.6f};{';' * k}{value:.6f}".replace(".", ","))
        for k, (*_, times_s, values) in enumerate(columns)
        for time_s, value in zip(times_s, values, strict=True)
    )
    header = ";".join(
        ["timestamps", *(f"CAN1.Msg.{title} [{unit}]" for title, unit, *_ in columns)]
    )
    return save(folder, "\r\n".join([header, *(row for _, row in rows), ""]).encode("cp1252"))


def decoded_mf4(folder):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF() as mdf:
        for title, unit, times_s, values in decoded():
            mdf.append(asammdf.Signal(np.array(values), times_s - 1_750_000_000, unit, title))
        return mdf.save(folder / "recording.mf4")


@pytest.mark.parametrize("write", [decoded_csv, decoded_mf4])
def test_decoded_signals_weigh_like_their_frames(cli, tmp_path, write):
    path = write(tmp_path)
    assert "accelerometer" in json.loads(cli("inspect", path, "--json")[1])["missing"]
    save(tmp_path, '[vdc2_accel]\nsignal = "my_ax"', "map.toml")
    result = json.loads(cli("estimate", path, "--signals", "map.toml", *SHIPPED, "--json")[1])
    assert result["status"] == "valid"
    assert result["mass_kg"] == pytest.approx(mass_kg(manoeuvre()), rel=0.001)
    loads = json.loads(cli("loads", path, "--signals", "map.toml", *SHIPPED, "--json")[1])["loads"]
    assert [load["mass_kg"] for load in loads] == [pytest.approx(result["mass_kg"], rel=0.005)]
    save(tmp_path, '[accelerometer]\nsignal = "my_ay"', "map.toml")
    assert "my_ax?" in cli("estimate", path, "--signals", "map.toml")[2]
