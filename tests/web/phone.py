"""Chromium as a phone."""

import asyncio
import contextlib
import os
import shutil
from pathlib import Path

from playwright.async_api import async_playwright, expect

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
expect.set_options(timeout=20_000)

# What is left for a page once the browser has drawn its bars, upright and sideways.
SIZES = [
    *((320, 454), (375, 553), (360, 640), (768, 950)),
    *((533, 320), (640, 280), (667, 331), (844, 340), (1024, 700)),
]
# Notes each tune's pitches as the page plays it.
_LISTENER = """
window.tunes = [];
const set = AudioParam.prototype.setValueAtTime, start = OscillatorNode.prototype.start;
let pitches = [];
AudioParam.prototype.setValueAtTime = function (hz, at) {
  pitches.push(hz);
  return set.call(this, hz, at);
};
OscillatorNode.prototype.start = function () {
  tunes.push(pitches.splice(0));
  start.call(this);
};
"""
_TUNES = {
    (660, 880, 1320): "rising",
    (780,): "level",
    (880, 660, 440): "falling",
    (780, 780): "pause",
    (1760,): "tick",
    (1047, 1047, 1568): "fanfare",
    (1047, 988): "doubt",
    (500,) * 4: "buzz",
    (1400, 950) * 3: "siren",
}
_FLAWS = Path(__file__).with_name("flaws.js").read_text()


@contextlib.asynccontextmanager
async def chromium():
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
        try:
            yield browser
        finally:
            await browser.close()


@contextlib.asynccontextmanager
async def phone(browser=None):
    """Script errors, and whatever the page's policy had to block, fail the test."""
    async with contextlib.nullcontext(browser) if browser else chromium() as browser:
        size = {"width": 360, "height": 640}
        page = await browser.new_page(
            viewport=size, is_mobile=True, has_touch=True, ignore_https_errors=True
        )
        errors = []
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda line: "Policy" in line.text and errors.append(line.text))
        await page.add_init_script(_LISTENER)
        try:
            yield page
        finally:
            await page.close()
            assert errors == []


async def screenshot(page, name):
    """Into the folder that TRUCKAGENT_SCREENSHOTS names, if any."""
    if folder := os.environ.get("TRUCKAGENT_SCREENSHOTS"):
        await page.screenshot(path=Path(folder, f"{name}.png"))


class Driver:
    """Uses the page. Its clock stands until `wait`, so a busy computer changes nothing."""

    def __init__(self, page, daemon):
        self.page, self.daemon, self._views = page, daemon, 0
        page.on("websocket", lambda socket: socket.on("framereceived", self._count))

    def _count(self, _):
        self._views += 1

    async def open(self, url, at="2027-03-01T23:00:00"):
        await self.page.clock.install(time=at)
        await self.page.clock.pause_at(at.replace(":00:00", ":10:00"))
        await self.page.goto(url)
        await self.told()
        await self.page.tap("#link")  # which allows sound
        await expect(self.page.locator("#sound")).to_have_text("Sound on")

    async def told(self, **status):
        """Returns once the page has drawn this status."""
        self.daemon.status |= status
        await self.page.evaluate("0")  # and so all earlier views have been counted
        enough = self._views + 3
        async with asyncio.timeout(20):
            while self._views < enough:
                await asyncio.sleep(0.01)

    async def wait(self, ms):
        """In steps short enough for the link to stay live."""
        for _ in range(0, ms, 425):
            await self.page.clock.run_for(425)
            await self.told()

    def button(self, name):
        within = "#confirm:visible, body:not(:has(#confirm:visible))"
        return self.page.locator(within).get_by_role("button", name=name, exact=True)

    async def tap(self, *names):
        for name in names:
            if await self.page.is_visible("#shield"):
                await self.wait(850)
            await self.button(name).tap()

    async def middle(self, name):
        box = await self.button(name).bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    async def sees(self, *texts):
        for text in texts:
            await expect(self.page.locator("body")).to_contain_text(text, use_inner_text=True)

    async def text(self):
        return " ".join((await self.page.inner_text("body")).split())

    async def heard(self):
        """Since the last time."""
        return [_TUNES[tuple(tune)] for tune in await self.page.evaluate("tunes.splice(0)")]

    async def colours(self):
        """Of all that is on the screen by day."""
        names = {"rgb(0, 95, 40)": "green", "rgb(255, 208, 0)": "amber", "rgb(168, 0, 0)": "red"}
        found = await self.page.locator("main :visible").evaluate_all(
            "(all) => all.map((one) => getComputedStyle(one).backgroundColor)"
        )
        return {names[colour] for colour in found if colour in names}

    async def sees_at_every_size(self, name, *texts):
        """Whole, uncovered and without scrolling, on a screen with no flaw by day or night."""
        await self.sees(*texts)
        page, flaws = self.page, []
        for scheme, sizes in (("dark", [(360, 640)]), ("light", SIZES)):
            await page.emulate_media(color_scheme=scheme)
            theme = "night" if scheme == "dark" else "day"
            await expect(page.locator("html")).to_have_attribute("data-theme", theme)
            for width, height in sizes:
                await page.set_viewport_size({"width": width, "height": height})
                await screenshot(page, f"{name}-{width}x{height}-{theme}")
                found = await page.evaluate(_FLAWS, list(texts))
                flaws += [f"{name}, {width}×{height}: {flaw}" for flaw in found]
        await page.set_viewport_size({"width": 360, "height": 640})
        assert not flaws, "\n".join(flaws)
