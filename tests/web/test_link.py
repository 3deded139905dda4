"""The page over a link that fails."""

import asyncio
import contextlib
import re

import pytest
from playwright.async_api import expect

from tests.web.phone import Driver, phone
from tests.web.standin import CUE, NO_MASS, cut_short, standing_in
from truckagent.safety.states import Reason
from truckagent.web import server

pytestmark = pytest.mark.asyncio(loop_scope="module")

TOKEN = "t" * 22
WATCH_FOR_CUES = """() => {
  window.seen = new Set();
  const word = document.getElementById("cue-word");
  new MutationObserver(() => seen.add(word.textContent)).observe(word, { childList: true });
}"""


@contextlib.asynccontextmanager
async def wifi(port):
    """A link that can fall silent, and later deliver all that it held back."""
    passing, writers = asyncio.Event(), []

    async def carry(reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while chunk := await reader.read(65_536):
                await passing.wait()
                writer.write(chunk)

    async def join(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        writers.extend((writer, far_writer))
        await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))

    passing.set()
    async with await asyncio.start_server(join, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], passing
        for writer in writers:
            writer.close()


async def test_a_silent_link_shows_within_a_second_and_what_it_held_back_never(browser, tmp_path):
    async with standing_in(tmp_path) as daemon, wifi(daemon.port) as link, phone(browser) as page:
        port, passing = link
        await (driver := Driver(page, daemon)).open(f"http://127.0.0.1:{port}/")
        await driver.told(state="exciting", cue=CUE)
        passing.clear()
        await asyncio.sleep(0.4)
        await page.clock.run_for(950)
        assert "Accelerate" not in await driver.text()
        assert await driver.heard() == ["rising", "buzz"]
        await driver.sees_at_every_size("lost", "Link lost", "Drive as usual", "Stop the run")

        await page.evaluate(WATCH_FOR_CUES)
        daemon.status["cue"] = CUE | {"action": "lift", "pedal_pct": 0}
        await asyncio.sleep(0.1)
        passing.set()
        await expect(page.locator("#cue-word")).to_have_text("Lift off")
        assert await page.evaluate("seen.has('Accelerate')") is False


async def test_a_stop_is_repeated_until_the_run_ends_and_no_pull_is_cued_meanwhile(driver):
    page, daemon = driver.page, driver.daemon
    await driver.told(state="exciting", cue=CUE)
    await page.route("**/api/abort", lambda route: route.abort())
    async with page.expect_event("requestfailed"):
        await driver.tap("Stop the run")
    await driver.told(cue=CUE | {"number": 2})
    await driver.sees("Lift off", "Stopping")
    assert "Accelerate" not in await driver.text()
    assert (await driver.heard(), daemon.commands()) == (["rising", "level"], [])

    await page.unroute("**/api/abort")
    async with asyncio.timeout(20):
        while not daemon.commands():
            await driver.wait(400)
    await driver.told(state="ready", cue=None, last_run=cut_short(Reason.ABORT))
    await driver.wait(400)
    assert {request["command"] for request in daemon.commands()} == {"abort"}
    daemon.asked.clear()
    await driver.told(state="exciting", cue=CUE)
    await driver.wait(800)
    await driver.sees("Accelerate")
    assert daemon.commands() == []


async def test_a_start_whose_answer_is_lost_is_not_called_refused(driver):
    await driver.told(**NO_MASS)
    await driver.page.route("**/api/start", lambda route: route.abort())
    await driver.tap("Start weighing")
    await driver.sees("No answer")
    assert "Cannot start" not in await driver.text()
    await driver.told(state="exciting", cue=CUE)
    assert "No answer" not in await driver.text()


async def test_a_start_that_was_held_up_starts_nothing(driver, monkeypatch):
    monkeypatch.setattr(server, "_START_WITHIN_S", 0.2)

    async def hold_up(route):
        await asyncio.sleep(0.3)
        await route.continue_()

    await driver.told(**NO_MASS)
    await driver.page.route("**/api/start", hold_up)
    await driver.tap("Start weighing")
    await driver.sees("Cannot start", "The link was slow")
    assert driver.daemon.commands() == []


async def test_without_a_daemon_no_weight_is_shown_and_no_command_is_advised(driver):
    driver.daemon.path.unlink()
    await driver.sees_at_every_size("no-daemon", "Not weighing", "tell the workshop")
    assert not re.search(r"daemon|truckagent|31\.3", await driver.text())


async def test_the_page_hides_its_token_and_asks_no_other_host(browser, tmp_path):
    async with standing_in(tmp_path, TOKEN) as daemon, phone(browser) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        await (driver := Driver(page, daemon)).open(f"{daemon.url}/?token={TOKEN}")
        await driver.sees("31.3 t")
        assert (page.url, await page.evaluate("document.cookie")) == (f"{daemon.url}/", "")
        assert [url for url in asked if not url.startswith(daemon.url)] == []
