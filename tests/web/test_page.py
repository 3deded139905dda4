"""The page in Chromium at a phone's size, in front of a stand-in daemon."""

import asyncio
import contextlib
import time

import pytest
from playwright.async_api import expect

from tests.web.phone import CHROMIUM, phone, screenshot
from tests.web.standin import CUE, standing_in

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
expect.set_options(timeout=20_000)

MARKUP = "<img src=x onerror=alert(1)>"
TOKEN = "t" * 22
# What a gloved finger cannot hit, what hangs over an edge, and what is too faint for sunlight.
FLAWS = """() => {
  const flaws = [];
  const light = (colour) => colour.match(/[\\d.]+/g).slice(0, 3).map((c) => c / 255)
    .map((c) => (c < 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4))
    .reduce((sum, c, n) => sum + c * [0.2126, 0.7152, 0.0722][n], 0.05);
  for (const one of document.querySelectorAll("body *")) {
    const box = one.getBoundingClientRect(), name = one.id || one.textContent;
    if (!box.width || !one.textContent.trim()) continue;
    if (one.matches("button") && Math.min(box.width, box.height) < 64) flaws.push(`small ${name}`);
    const fixed = one.matches("header *, footer *, .panel *, #next");
    if (box.right > innerWidth || (fixed && box.bottom > innerHeight)) flaws.push(`off ${name}`);
    if (one.matches("h1") && box.height > 1.5 * parseFloat(getComputedStyle(one).fontSize)) {
      flaws.push(`wrapped ${name}`);
    }
    let under = one;
    while (getComputedStyle(under).backgroundColor === "rgba(0, 0, 0, 0)") under = under.parentNode;
    const pair = [getComputedStyle(one).color, getComputedStyle(under).backgroundColor].map(light);
    if (Math.max(...pair) < 7 * Math.min(...pair)) flaws.push(`faint ${name}`); // WCAG's AAA
  }
  return flaws;
}"""
WATCH_FOR_CUES = """() => {
  window.seen = new Set();
  const word = document.getElementById("cue-word");
  new MutationObserver(() => seen.add(word.textContent)).observe(word, { childList: true });
}"""


async def looks_right(page, name):
    for theme in ("light", "dark"):
        await page.emulate_media(color_scheme=theme)
        await expect(page.locator("#theme")).to_have_text("Night" if theme == "light" else "Day")
        await screenshot(page, f"{name}-{theme}")
        assert await page.evaluate(FLAWS) == []


async def test_every_screen_by_day_and_night(tmp_path):
    async with standing_in(tmp_path, TOKEN) as daemon, phone() as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        await page.goto(f"{daemon.url}/?token={TOKEN}")
        body = page.locator("body")

        async def shows(*texts):
            for text in texts:
                await expect(body).to_contain_text(text, use_inner_text=True)

        await shows("31.3 t", "30.6 to 32.0 t", "3 min ago", "Payload 16.3 t of 25.0 t", "Under")
        assert (page.url, await page.evaluate("document.cookie")) == (f"{daemon.url}/", "")
        await looks_right(page, "mass")

        daemon.status |= {"status": "rough", "reason": MARKUP, "limit": "over"}
        daemon.status |= {"legal_limit_kg": 30_000, "missing_signals": ["accelerometer"]}
        daemon.answers["start"] = {"accepted": False, "unmet": ["the bus has no road speed"]}
        await page.tap("#start")
        await shows(MARKUP, "Rough", "Over the limit", "Cannot start: the bus has no road speed")
        await looks_right(page, "over")
        daemon.answers["start"] = {"accepted": True, "unmet": []}
        daemon.status["last_run"] = {"completed": True, "end_detail": "no more can be had"}
        await page.tap("#start")
        await shows("The run ended at once: no more can be had")
        daemon.status["missing_signals"] = ["accelerometer", "road speed"]
        await page.tap("text='Truck'")
        await shows("No data from the truck", "Accelerometer", "The grade is unseen")
        await looks_right(page, "truck")
        daemon.status["missing_signals"] = []

        now_s = time.time()
        load = daemon.status | {"from_s": now_s - 1, "until_s": now_s, "finished": True}
        old = load | {"from_s": now_s - 99_000, "until_s": now_s - 90_000}
        present = load | {"finished": False, "limit": "under", "ticket_kg": 31_400}
        daemon.answers["loads"]["loads"] = [old, load, present]
        await page.tap("text='Loads'")
        await shows("2 loads today", "Ticket 31 400 kg", "Over the limit")
        await looks_right(page, "loads")

        daemon.answers["ticket"] |= {"state": "questioned", "reason": MARKUP, "load": "a-1"}
        await page.tap("text='Ticket'")
        for key in ("3", "8", "2", "9", "Delete", "0", "0"):
            await page.tap(f"#keypad >> text='{key}'")
        await looks_right(page, "keypad")
        await page.tap("#save")
        await shows("38 200 kg: not believed", MARKUP)
        await looks_right(page, "ticket")
        for button, state, text in (
            ("#insist", "learned", "learned from"),
            ("#withdraw", "withdrawn", "taken back"),
        ):
            daemon.answers["ticket"] |= {"state": state, "reason": None}
            await page.tap(button)
            await shows(text)
        assert daemon.commands()[-3:] == [
            {"command": "ticket", "mass_kg": 38_200},
            {"command": "ticket", "mass_kg": 38_200, "load": "a-1", "insist": True},
            {"command": "ticket", "withdraw": 1},
        ]

        tunes = {}
        for word, cue in (
            ("Lift off", {"action": "lift", "pedal_pct": 0, "next_action": "accelerate"}),
            ("Paused", {"action": "lift", "pedal_pct": 0, "paused": True, "next_action": None}),
            ("Retarder", {"action": "retard", "pedal_pct": 0, "text": "Too fast: slow down"}),
            ("Accelerate", {}),
        ):
            daemon.status |= {"state": "exciting", "cue": CUE | cue}
            await shows(word)
            tunes[word] = await page.evaluate("tunes.findLast((tune) => tune.length < 4)")
            await looks_right(page, word)
        assert tunes["Accelerate"][0] < tunes["Accelerate"][-1]
        assert tunes["Retarder"][0] > tunes["Retarder"][-1]
        assert len(tunes["Lift off"]) == 1
        await expect(page.locator("#controls")).to_be_hidden()
        for width, height in ((740, 340), (1024, 700)):
            await page.set_viewport_size({"width": width, "height": height})
            await looks_right(page, f"wide-{width}")

        await page.set_viewport_size({"width": 360, "height": 640})
        daemon.status["calibrating"] = {"covered": ["coasting"], "lacking": ["firm pedal", "lever"]}
        await shows("1 of 3 covered", "firm pedal, lever")
        await looks_right(page, "calibrating")

        daemon.status |= {"mode": "pedal", "cue": None, "calibrating": None}
        await shows("The computer is driving")
        await page.tap("#stop")
        while daemon.commands()[-1] != {"command": "abort"}:
            await asyncio.sleep(0.01)
        daemon.status |= {"state": "ready"}
        await shows("Gross mass")
        await expect(page.locator("#start")).to_be_hidden()
        assert [url for url in asked if not url.startswith(daemon.url)] == []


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


async def test_a_silent_link_shows_within_a_second_and_what_it_held_back_never(tmp_path):
    async with standing_in(tmp_path) as daemon, wifi(daemon.port) as link, phone() as page:
        port, passing = link
        daemon.status |= {"state": "exciting", "cue": CUE}
        await page.clock.install()
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#cue-word")).to_have_text("Accelerate")
        # The page's clock is the test's from here on, so a busy computer changes nothing.
        await page.clock.pause_at(await page.evaluate("Date.now() / 1000 + 0.5"))
        await expect(page.locator("#cue-word")).to_have_text("Accelerate")
        await asyncio.sleep(0.5)
        passing.clear()
        await asyncio.sleep(0.4)
        await page.clock.run_for(950)
        text = await page.inner_text("body")
        assert "Link lost" in text
        assert "Accelerate" not in text
        await expect(page.locator("#stop")).to_be_enabled()
        await looks_right(page, "lost")

        await page.evaluate(WATCH_FOR_CUES)
        daemon.status["cue"] = CUE | {"action": "lift", "pedal_pct": 0}
        await asyncio.sleep(0.1)
        passing.set()
        await expect(page.locator("#cue-word")).to_have_text("Lift off")
        assert await page.evaluate("seen.has('Accelerate')") is False

        daemon.awake.clear()
        await expect(page.locator("#lost")).to_contain_text("The daemon does not answer")
        await page.tap("#stop")
        await page.clock.run_for(2000)
        await expect(page.locator("#notice")).to_contain_text("Use the brake")
