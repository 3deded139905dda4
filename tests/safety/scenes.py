"""Runs frozen at chosen moments, and a reading of our frames that owes nothing to the product."""

import random
from copy import deepcopy
from functools import cache

from truckagent import resources
from truckagent.config import Config
from truckagent.control.planning import table_spec
from truckagent.design.road.table import Table
from truckagent.frame import Frame
from truckagent.j1939.catalog import catalog
from truckagent.simulation import SimulatedTruck, TruckParameters
from truckagent.simulation.road import FLAT
from truckagent.study.trial import Rig
from truckagent.vehicle.calibration import load_calibration

MODES = ("pedal", "tsc1")
OURS = 128
BUTTON = 0x18FF2021
# The window begins well above the creep speed, so that the approach lasts for seconds.
KEYS = {
    "experiment": {"speed_min_mps": 3.8, "accel_min_mps2": -0.6},
    "trigger": {"pgn": 0xFF20, "source": 0x21},
}


@cache
def calibration():
    return load_calibration(resources.SIMULATED_CALIBRATION)


def make_rig(
    mode="pedal", parameters=None, calibrated=True, bound=None, mass_kg=48_000, road=FLAT, **keys
):
    """It drives the fallback plan, so no solver runs. At 48 t it needs its retarder."""
    config = Config.model_validate(KEYS | {"actuation": {"mode": mode}} | keys)
    truck = SimulatedTruck(parameters or TruckParameters(), mass_kg, road)
    table = Table(table_spec(config, calibration()), ())
    return Rig(
        truck, config, (bound or calibration()) if calibrated else None, table, lambda *_: None
    )


def until(rig, condition, limit_s=30):
    deadline_s = rig.now_s + limit_s
    while not condition():
        assert rig.now_s < deadline_s, rig.ended and rig.ended[-1].result["end_detail"]
        rig.step()


def copy_of(rig):
    shared = [*catalog().messages.values(), *catalog().signals.values(), calibration()]
    # The simulator's streams of noise cannot be copied, so each copy gets new ones.
    draws, truck = random.Random(0), rig.truck
    streams = {
        id(truck.vehicle.sensors.noise): lambda: draws.gauss(0, 1),
        id(truck._network._jitter_us): lambda: draws.randrange(300),
    }
    return deepcopy(rig, {id(one): one for one in shared} | streams)


@cache
def _scenes(mode):
    rig, scenes = make_rig(mode), {}
    agent = rig.agent
    rig.wait(1.5)
    scenes["ready"] = copy_of(rig)
    assert agent.start(rig.now_s) == []
    # Or a state could be over before a fault has had time to show.
    agent.run.supervision.envelope.may_release, agent.run.enough = lambda: False, lambda: None
    rig.wait(1.0)
    scenes["approach"] = copy_of(rig)
    until(rig, lambda: agent.state.value == "exciting")
    scenes["exciting"] = copy_of(rig)
    until(rig, lambda: agent.status(rig.now_s)["lever_pct"] > 20)
    rig.wait(0.5)
    scenes["braking"] = copy_of(rig)
    del agent.run.enough
    until(rig, lambda: agent.state.value == "finishing")
    scenes["finishing"] = copy_of(rig)
    rig.truck.faults.abs_active = True
    until(rig, lambda: agent.state.value == "releasing")
    rig.truck.faults.abs_active = False
    scenes["releasing"] = rig
    return scenes


def scene(name, mode="pedal"):
    """`braking` is the exciting state with the retarder on."""
    rig = copy_of(_scenes(mode)[name])
    assert rig.agent.state.value == name.replace("braking", "exciting")
    return rig


def pgn(frame):
    whole = frame.can_id >> 8 & 0x3FFFF
    return whole if whole >> 8 & 0xFF >= 240 else whole & 0x3FF00


def _mode_bits(frame):
    return {0: frame.data[0] & 3, 0xFF10: frame.data[2] & 3}.get(pgn(frame))


def commands(frames):
    return [frame for frame in frames if _mode_bits(frame)]


def releases(frames):
    return [frame for frame in frames if _mode_bits(frame) == 0]


def hear(rig, can_id, data):
    rig.agent.receive(Frame(rig.now_s, can_id, bytes.fromhex(data)))


def press_button(rig):
    hear(rig, BUTTON, "00")
    hear(rig, BUTTON, "01")


def rewrite(rig, change):
    """From now on each of the truck's frames passes through `change`, which returns a list."""
    step = rig.truck.step
    rig.truck.step = lambda sent: [new for frame in step(sent) for new in change(frame)]


def with_bytes(frame, at, data):
    return frame._replace(data=frame.data[:at] + data + frame.data[at + len(data) :])
