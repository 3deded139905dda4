"""Chromium as a phone."""

import contextlib
import os
import shutil
from pathlib import Path

from playwright.async_api import async_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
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


@contextlib.asynccontextmanager
async def phone():
    """Script errors, and whatever the page's policy had to block, fail the test."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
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
            await browser.close()
            assert errors == []


async def screenshot(page, name):
    """Into the folder that TRUCKAGENT_SCREENSHOTS names, if any."""
    if folder := os.environ.get("TRUCKAGENT_SCREENSHOTS"):
        await page.screenshot(path=Path(folder, f"{name}.png"))
