"""A visitor's first minutes: the real daemon and a simulated truck, behind the page in Chromium."""

import asyncio
import re
import signal
import sys

import pytest
from playwright.async_api import expect

from tests.web.phone import CHROMIUM, phone, screenshot

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")

MASS_KG, LOADED_KG, TARE_KG = 31_400, 43_400, 14_000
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
        await asyncio.sleep(0.1)
    await page.keyboard.up("ArrowUp")
    await page.mouse.up()
    return followed


async def weigh(page, mass_kg):
    for _ in range(6):  # a busy computer stalls the simulated truck, which bars or ends a run
        await page.tap("#start")
        if await page.is_visible("#yes"):
            await page.tap("#yes")
        await expect(page.locator("#start:visible", has_text="Starting")).to_have_count(0)
        followed = await follow_the_cues(page)
        if not (news := await page.inner_text("#news")) and followed:
            break
    await screenshot(page, f"demo-{mass_kg}")
    assert "Accelerate" in followed, news
    await expect(page.locator("#verdict")).to_have_text("Weighed")
    low_t, high_t = re.findall(r"\d+\.\d", await page.inner_text("#interval"))
    assert float(low_t) < mass_kg / 1000 < float(high_t)


async def give_ticket(page, keys, expected):
    await page.tap("nav >> text='Ticket'")
    if await page.is_visible("#another"):
        await page.tap("#another")
    for key in (*keys, "Save"):
        await page.tap(f"#keypad >> text='{key}'")
    await expect(page.locator("#ticket-answer")).to_contain_text(expected)


async def change_load(page, job, doing):
    await page.tap("text='Weight'")
    await page.tap(f"#jobs >> text='{job}'")
    await expect(page.locator("#link")).to_have_text(doing, timeout=60_000)
    await expect(page.locator("#link")).to_have_text("Standing", timeout=60_000)


async def test_a_visitor_weighs_loads_gives_tickets_and_tips():
    command = f"-m truckagent demo --web --port 0 --mass-kg {MASS_KG}".split()
    demo = await asyncio.create_subprocess_exec(
        sys.executable, *command, stdout=asyncio.subprocess.PIPE
    )
    try:
        async with phone() as page:
            await page.goto(re.search(r"http\S+", (await demo.stdout.readline()).decode())[0])
            await expect(page.locator("#mass")).to_contain_text("Not known")
            await expect(page.locator("#speed")).to_contain_text("km/h")
            await screenshot(page, "demo-first")
            await weigh(page, MASS_KG)
            await give_ticket(page, "318000", "Not accepted")
            await expect(page.locator("#insist")).to_be_hidden()
            await give_ticket(page, "31.4", "31.4 t Saved")

            await change_load(page, "Load", "Loading")
            await screenshot(page, "demo-loaded")
            await give_ticket(page, str(LOADED_KG), "Over the limit")
            await page.tap("text='Weight'")
            await expect(page.locator("#limit")).to_contain_text("By 3 400 kg")
            await screenshot(page, "demo-over")
            await page.tap("text='Loads'")
            await page.tap("#load-list >> text=Ticket 43 400 kg")
            await page.tap("#withdraw")
            await page.tap("#yes")
            await expect(page.locator("#ticket-answer")).to_contain_text("Taken back")

            await change_load(page, "Tip", "Tipping")
            await expect(page.locator("#mass")).to_contain_text("The load may have changed")
            await weigh(page, TARE_KG)
            await page.tap("text='Loads'")
            await expect(page.locator("#load-list .load")).to_have_count(2)
            await screenshot(page, "demo-loads")

            await page.tap("text='Weight'")
            demo.send_signal(signal.SIGINT)
            assert await demo.wait() == 0
            await expect(page.get_by_text("Link lost")).to_be_visible()
            assert not re.search(r"\d\st", await page.inner_text("body"))
    finally:
        if demo.returncode is None:
            demo.terminate()
            await demo.wait()
