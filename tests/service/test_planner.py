"""A planner that hangs before it is ready."""

import asyncio
import os
import signal
from types import SimpleNamespace

import pytest

from tests.service.waiting import until
from truckagent.service import clock
from truckagent.service import planner as planner_module
from truckagent.service.planner import Planner


@pytest.mark.parametrize("phase", ["building", "loading"])
async def test_one_that_stops_working_is_replaced(rig, phase, monkeypatch):
    monkeypatch.setattr(planner_module, "HUNG_AFTER_S", 0.2)
    outdated = {"experiment": {"speed_max_mps": 6.0}} if phase == "building" else {}
    daemon = await rig.embed(**outdated)
    planner = await until(lambda: (now := daemon.status()["planner"])["pid"] and now)
    os.kill(planner["pid"], signal.SIGSTOP)
    assert (planner["ready"], planner["table_ready"]) == (False, phase == "loading")
    status = await rig.status_when(lambda s: s["planner"]["restarts"] and s["planner"]["pid"], 15)
    assert status["planner"]["pid"] != planner["pid"]


class EndlessSpec:
    """Unpickling it keeps the planner busy for ever."""

    def __reduce__(self):
        return exec, ("while True: pass",)


async def test_one_that_works_and_gets_nowhere_is_replaced_and_then_given_longer():
    store = SimpleNamespace(find=dict, path="table.json", spec=EndlessSpec())
    planner = Planner(SimpleNamespace(set_table=lambda *_: None), store)
    running = asyncio.create_task(planner.run())
    try:
        for restarts, limit_s in enumerate((120, 240)):
            await until(lambda n=restarts: planner.status()["restarts"] == n)
            pid = await until(lambda: planner.status()["pid"])
            planner.check_for_hang(clock.now_s() + limit_s - 10)
            await asyncio.sleep(0.1)
            assert planner.status()["pid"] == pid
            planner._cpu_ticks = -1  # it has worked since, however busy this computer is
            planner.check_for_hang(clock.now_s() + limit_s + 1)
            await until(lambda: planner.status()["pid"] is None)
    finally:
        running.cancel()
        await asyncio.wait([running])
