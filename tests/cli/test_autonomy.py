"""What an autonomy engineer meets: the pit demo, the example client, and the texts on stealth."""

import asyncio
import json
import sys
from pathlib import Path

import pytest

from tests.control.on_the_way import configured, cruising
from tests.reports.helper import CALIBRATED, Report
from tests.service.rig import write_config
from truckagent.cli.start import _describe_run
from truckagent.config import load_config
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.service.daemon import Daemon
from truckagent.simulation import Autopilot, SimulatedTruck, TruckParameters
from truckagent.simulation.logfile import write_log
from truckagent.study.trial import Rig
from truckagent.vehicle.calibration import load_calibration

CLIENT = Path(__file__).parents[2] / "examples" / "autonomy_client.py"
CALIBRATION = load_calibration(SIMULATED_CALIBRATION)


def test_the_pit_demo_weighs_a_haul_truck_laden_and_empty(cli, tmp_path):
    code, out, progress = cli("demo", "--pit", "--json")
    result = json.loads(out)
    assert (code, result["commanded"]) == (0, False)
    assert [leg["true_mass_kg"] // 100_000 for leg in result["legs"]] == [3, 1]
    for leg in result["legs"]:
        assert leg["interval_kg"][0] < leg["true_mass_kg"] < leg["interval_kg"][1]
        assert leg["valid_after_s"] < 90 and leg["speed_strayed_mps"] < 0.7
    assert "advice begins" in progress
    report = Report(tmp_path / "truckagent-demo.html")
    assert "2 of 2 loads weighed" in report.text and len(report.charts) == 4


def test_the_pit_demo_has_no_page(cli):
    assert cli("demo", "--pit", "--web")[0] == 2


@pytest.fixture(scope="module")
def statuses():
    """Of an agent while it advises, and after the next stop."""
    rig = Rig(SimulatedTruck(TruckParameters(), 30_000), configured("advise"), CALIBRATION)
    pilot = Autopilot(rig.truck, 10.0)
    pilot.roll()
    while not ((status := rig.agent.status(rig.now_s))["advice"] and status["mass_kg"]):
        assert rig.now_s < 40
        rig.wait(0.5)
    pilot.reference_mps = 0
    rig.wait(15)
    return status, rig.agent.status(rig.now_s)


async def planned(*arguments):
    client = await asyncio.create_subprocess_exec(
        sys.executable, CLIENT, "--steps=1", *arguments, stdout=asyncio.subprocess.PIPE
    )
    return json.loads((await client.communicate())[0])


async def test_the_example_client_and_status_read_the_daemon(statuses, tmp_path, cli):
    advising, standing = statuses
    config = write_config(tmp_path, can={"interface": "virtual", "channel": "autonomy"})
    daemon, words = Daemon(load_config(config)), []
    daemon.agent.status = lambda now_s: advising
    say_unchanged = daemon.unchanged
    daemon.unchanged = lambda for_s: words.append(for_s) or say_unchanged(for_s)
    running = asyncio.create_task(daemon.run())
    await daemon.ready.wait()

    async def status_text():
        return (await asyncio.to_thread(cli, "status", "--config", config))[1]

    offset_mps = advising["advice"]["speed_offset_mps"]
    plan = await planned(daemon.socket, "--speed-mps=10")
    assert plan["speed_mps"] == pytest.approx(10 + offset_mps)
    assert (plan["mass_kg"], plan["mass_is"]) == (advising["mass_kg"], advising["status"])
    assert f"advice    {offset_mps:+z.2f} m/s, " in await status_text()

    daemon.agent.status = lambda now_s: standing
    plan = await planned(daemon.socket, "--unchanged")
    assert (plan["speed_mps"], plan["mass_is"], words) == (12, "last_known", [3])
    assert plan["mass_kg"] == pytest.approx(30_000, rel=0.1)
    assert "advice    none: the truck stands" in await status_text()

    daemon.stop()
    await running
    plan = await planned(daemon.socket)
    assert (plan["speed_mps"], plan["mass_kg"]) == (12, None)


@pytest.mark.parametrize(("enabled", "words"), [(True, "and on the bus"), (False, "only")])
def test_check_says_where_advice_goes(cli, tmp_path, enabled, words):
    config = write_config(tmp_path, actuation={"mode": "advise"}, publish={"enabled": enabled})
    code, out, _ = cli("check", "--config", config, "--listen", 0)
    assert code == 0
    assert f"advice         in the status {words}" in out


def test_a_stealth_runs_cost_is_in_its_text_and_its_report(cli, tmp_path):
    truck, frames = SimulatedTruck(TruckParameters(), 30_000), []
    rig = cruising(truck, configured("pedal", max_time_s=12), CALIBRATION, 10.0, 0)
    assert rig.agent.start(rig.now_s, forward=True) == []
    while not rig.ended:
        rig.step()
        frames += rig.heard + rig.sent
    result = rig.ended[0].result
    strayed = f"{result['cost']['speed_strayed_mps']:.2f} m/s"
    assert f"Cost: strayed {strayed}, lost " in _describe_run(result | {"recording": None})
    write_log(tmp_path / "run.log", frames)
    saved = {"format_version": 1, "clock_offset_s": 0, "result": result}
    (tmp_path / "run.json").write_text(json.dumps(saved | {"replay": rig.ended[0].replay}))
    cli("estimate", "run.log", *CALIBRATED, "--report", "r.html")
    facts = Report(tmp_path / "r.html").facts
    assert facts["Speed strayed"] == strayed
    assert {"Time lost", "Extra net work"} < set(facts)
