"""A signal map in the daemon, and in a run."""

import uuid

import can
import pytest

from tests.recordings import maker
from tests.service.rig import open_rig
from tests.service.waiting import until
from tests.trucks import commanding, demo_calibration
from truckagent.frame import STANDARD_FLAG, Frame
from truckagent.service.client import ask
from truckagent.simulation import SimulatedTruck, TruckParameters
from truckagent.study.trial import Rig, run_trial
from truckagent.vehicle.mapping.loading import load_signal_map
from truckagent.vehicle.mapping.translator import Translator


@pytest.mark.parametrize("where", ["main", "second", "socketcand"])
async def test_the_daemon_reads_an_11_bit_signal(tmp_path, where):
    async with open_rig(tmp_path, networked=where == "socketcand") as rig:
        name = f"second-{uuid.uuid4()}"
        channel = f'channel = "{name}"' if where == "second" else ""
        path = maker.signal_map(tmp_path, speed=f'signal = "VehicleSpeed"\n{channel}')
        with can.Bus(name, interface="virtual") as second:
            await rig.embed("off", vehicle={"signals": str(path)})
            message = can.Message(arbitration_id=289, is_extended_id=False, data=b"\x10\x27")

            async def heard():
                if where == "socketcand":
                    rig.bus.send([Frame(0.0, 289, message.data)], extended=False)
                else:
                    (second.send if where == "second" else rig.bus.send_message)(message)
                return (await rig.status())["speed_mps"] == 20

            await until(heard, 30)
            assert [bus["open"] for bus in (await rig.status())["other_buses"]] == [True] * (
                where == "second"
            )


@pytest.mark.parametrize("mode", ["pedal", "guide"])
async def test_a_brake_switch_on_a_dead_second_bus_refuses_the_start(tmp_path, mode):
    async with open_rig(tmp_path) as rig:
        switch = f'signal = "BrakeSwitch"\nchannel = "second-{uuid.uuid4()}"'
        path = maker.signal_map(tmp_path, brake_switch=switch)
        await rig.embed(mode, vehicle={"signals": str(path)})

        async def refused_for_it():
            unmet = (await ask(rig.socket, "start"))["unmet"]
            assert unmet
            return any("the mapped signal brake_switch" in line for line in unmet)

        await until(refused_for_it, 30)


class WithSensor(SimulatedTruck):
    """Its accelerometer and its brake switch come through a map."""

    translator, sensor_dies, brakes = None, False, False

    def step(self, frames=()):
        sent = list(maker.with_add_on_sensor(super().step(frames)))
        sent.append((self.time_s, 289, bytes([0, 0, self.brakes]) + bytes(5)))
        heard = [Frame(*frame) for frame in sent if frame[1] > 0x7FF]
        for time_s, can_id, data in sent:
            if can_id == 289 or (can_id == 111 and not self.sensor_dies):
                carried = self.translator.translate(time_s, can_id + STANDARD_FLAG, data, "can0")
                heard += [Frame(time_s, *one) for one in carried]
        return heard


@pytest.mark.parametrize(
    ("event", "end", "within_s"),
    [
        (None, "target_met", 40),
        ("sensor_dies", "stale_signal", 2.15),
        ("brakes", "driver_brake", 2.05),
    ],
)
def test_a_mapped_signal_is_watched_in_a_run(tmp_path, event, end, within_s):
    path = maker.signal_map(
        tmp_path, accelerometer='signal = "Ax"', brake_switch='signal = "BrakeSwitch"'
    )
    truck, known = WithSensor(TruckParameters(), 30_000), demo_calibration()
    truck.translator = Translator(load_signal_map(path))
    mounted = {"signal": "accs_accel_mps2", "address": 253, "sign": -1}
    calibration = known.model_copy(
        update={"accelerometer": known.accelerometer.model_copy(update=mounted)}
    )

    def each_step(rig):
        if event and rig.agent.run and rig.agent.run.truck.elapsed_s >= 2:
            setattr(truck, event, True)

    result = run_trial(Rig(truck, commanding(), calibration), each_step).result
    assert (result["end_reason"], truck.commanded) == (end, False)
    assert result["time_s"] <= within_s
