"""A visitor's first minute: the real daemon and a simulated truck, behind the page in Chromium."""

import asyncio
import re
import signal
import sys

import pytest
from playwright.async_api import expect

from tests.web.phone import CHROMIUM, phone, screenshot

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
expect.set_options(timeout=20_000)

MASS_KG = 27_400
REACTION_S = 0.4


async def follow_the_cues(page):
    """With a key for the accelerator and the button for the retarder."""
    followed = []
    while not await page.is_visible("#mass"):
        word = await page.text_content("#cue-word")
        if word and [word] != followed[-1:]:
            followed.append(word)
            await asyncio.sleep(REACTION_S)
            await page.mouse.up()
            await (page.keyboard.down if word == "Accelerate" else page.keyboard.up)("ArrowUp")
            if word == "Retarder" and (box := await page.locator("#controls").bounding_box()):
                await page.mouse.move(box["x"] + 30, box["y"] + 30)
                await page.mouse.down()
            await screenshot(page, f"demo-{len(followed)}")
        await asyncio.sleep(0.1)
    await page.keyboard.up("ArrowUp")
    await page.mouse.up()
    return followed


async def test_a_guided_run_a_ticket_and_a_lost_link():
    command = f"-m truckagent demo --web --port 0 --mass-kg {MASS_KG}".split()
    demo = await asyncio.create_subprocess_exec(
        sys.executable, *command, stdout=asyncio.subprocess.PIPE
    )
    try:
        async with phone() as page:
            await page.goto(re.search(r"http\S+", (await demo.stdout.readline()).decode())[0])
            await expect(page.locator("#mass")).to_contain_text("Not known")
            await expect(page.locator("#speed")).to_contain_text("km/h")
            await screenshot(page, "demo-0")
            for _ in range(3):  # a busy computer stalls the simulated truck, which ends a run
                await page.tap("#start")
                await expect(page.locator("#run")).to_be_visible()
                followed = await follow_the_cues(page)
                if "stale" not in await page.inner_text("#remarks"):
                    break
            await screenshot(page, "demo-result")
            assert "Accelerate" in followed
            await expect(page.locator("#verdict")).to_have_text("Valid")
            low_t, high_t = re.findall(r"\d+\.\d", await page.inner_text("#interval"))
            assert float(low_t) < MASS_KG / 1000 < float(high_t)

            await page.tap("text='Ticket'")
            for key in (*str(MASS_KG), "Save"):
                await page.tap(f"#keypad >> text='{key}'")
            await expect(page.locator("#ticket-answer")).to_contain_text("saved, and learned")
            await screenshot(page, "demo-ticket")
            await page.tap("text='Loads'")
            await expect(page.locator("#load-list")).to_contain_text("Ticket 27 400 kg")

            await page.tap("text='Mass'")
            demo.send_signal(signal.SIGINT)
            await expect(page.locator("#lost")).to_contain_text("Link lost")
            assert not re.search(r"\d\st", await page.inner_text("body"))
        assert await demo.wait() == 0
    finally:
        if demo.returncode is None:
            demo.terminate()
            await demo.wait()
