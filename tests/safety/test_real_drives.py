"""Runs laid over two real drives. What the driver asked for stands in for our commands."""

import numpy as np

from tests.safety.scenes import calibration, pgn, with_bytes
from truckagent.agent import Agent
from truckagent.config import Config
from truckagent.recordings.formats import open_recording
from truckagent.safety.signals import lacking_signals
from truckagent.safety.states import Reason
from truckagent.safety.supervision import Supervision
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.powertrain import Demand

EEC2, CCVS1 = 0xF003, 0xFEF1
RUN_S = 7.0
CONFIG = Config.model_validate(
    {
        "actuation": {"mode": "tsc1"},
        "experiment": {"speed_min_mps": 0.5, "speed_max_mps": 30, "accel_max_mps2": 1.5},
        "safety": {"ignore_lever_from": [41]},
    }
)


def stand_in(reference_nm, speed, accelerometer, retarders):
    content = calibration().model_dump(exclude={"identity"})
    content["engine"] |= {"reference_torque_nm": reference_nm}
    content["pedal"] |= {"pole": 0.7, "dead_time_s": 0.0}
    content["speed"] = {"signal": speed, "address": 11, "delay_s": 0.0}
    content["accelerometer"] = accelerometer and content["accelerometer"] | accelerometer
    content["retarder"] = [content["retarder"][0] | {"address": one} for one in retarders]
    size = len(calibration().fitted()) + 2 * (len(retarders) - 1)
    content["uncertainty"]["correlation"] = np.eye(size).tolist()
    return Calibration.model_validate(content)


def hands_off(frame):
    if pgn(frame) == EEC2 and frame.data[1] <= 250:
        return with_bytes(frame, 1, b"\x00")
    return frame


def ends(path, truck):
    """Of runs begun back to back: the fault or None, and when. Also a trace of the drive."""
    agent, run, due_s, found, trace = Agent(CONFIG, truck), None, 0.0, [], []
    bus = agent.weighing.bus
    for frame in open_recording(path):
        agent.receive(hands_off(frame))
        if (now_s := frame.time_s) < due_s:
            continue
        due_s = now_s + 0.01
        bus.forget_before(now_s - 2.5)
        speed_kmh = bus.latest(truck.speed.signal, 11) or 0
        rpm, pct = (bus.latest(name, 0) or 0 for name in ("engine_speed_rpm", "engine_torque_pct"))
        trace.append((now_s, rpm / max(speed_kmh, 1), speed_kmh, pct))
        if run:
            asked = Demand(run.truck.readings.torque_pct(), tuple(run.truck.measured.retarder_pcts))
            peers = agent.supervisor.peers
            fault = run.step(now_s, asked) or peers.rival(run.truck.began_s)
            if fault or run.truck.elapsed_s >= RUN_S:
                found.append((fault, run.truck.began_s, now_s))
                run = None
        elif speed_kmh > 5 and now_s > (found[-1][2] + 0.5 if found else 0):
            ready = not lacking_signals(bus, truck, now_s)
            run = Supervision(CONFIG, truck, None, bus, now_s) if ready else None
    return found, np.array(trace).T


def test_the_highway_drive_raises_no_fault(real_logs):
    truck = stand_in(2450.0, "front_axle_speed_kmh", {"address": 62}, [16, 41])
    found, _ = ends(real_logs / "highway-cruise.log.gz", truck)
    assert [fault for fault, *_ in found] == [None] * 3


def test_the_kenworths_faults_are_its_drivers_pedals_its_gear_changes_and_its_hills(real_logs):
    truck = stand_in(2457.0, "front_left_speed_kmh", None, [15])
    found, (times_s, ratios, speeds_kmh, torque_pct) = ends(
        real_logs / "kenworth-drive.log.gz", truck
    )
    for fault, began_s, at_s in found:
        if fault and fault.reason is Reason.STEEP_SLOPE:  # it gathers speed with no torque
            before = (times_s > at_s - 1) & (times_s < at_s)
            assert speeds_kmh[before][-1] > speeds_kmh[before][0] + 0.5
            assert torque_pct[before].mean() < 5
        elif fault and not fault.reason.name.startswith("DRIVER_"):
            # It has no ETC1, so a gear change shows only in the ratio, which a gear moves by 25 %.
            around = ratios[(times_s > began_s - 0.5) & (times_s < at_s + 1.0)]
            assert fault.reason is Reason.SPEEDS_DISAGREE
            assert around.max() > 1.15 * around.min()
    assert sum(fault is None for fault, *_ in found) >= 8
