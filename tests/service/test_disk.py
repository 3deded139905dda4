import asyncio
import threading

from truckagent.service import disk as module
from truckagent.service.disk import Disk


async def test_a_write_that_hangs_is_reported_with_no_other_behind_it(monkeypatch, caplog):
    monkeypatch.setattr(module, "HUNG_AFTER_S", 0.05, raising=False)
    disk, card_answers = Disk(), threading.Event()

    async def until(condition):
        async with asyncio.timeout(20):
            while not condition():
                await asyncio.sleep(0.01)

    disk.open()
    disk.submit("saving the state", card_answers.wait)
    await until(lambda: disk.problems)
    assert "it hangs; saving the state began" in disk.problems["writing to the disk"]
    card_answers.set()
    await until(lambda: not disk.problems)
    assert caplog.text.count("it hangs") == 1
    await disk.close()
