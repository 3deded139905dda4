"""Weights, runs and their outcomes in Chromium, in front of a stand-in daemon."""

import re

import pytest
from playwright.async_api import expect

from tests.web.phone import Driver, phone
from tests.web.standin import CUE, NO_MASS, OVER, RUN, STATUS, cut_short, standing_in
from truckagent.cli._demo_web import Visitor
from truckagent.safety.states import Reason
from truckagent.web.wording import ENDINGS

pytestmark = pytest.mark.asyncio(loop_scope="module")

MARKUP = "<img src=x onerror=alert(1)>"
JARGON = re.compile(r"SPN|0x|excitation|interval|daemon|%|m/s|\bbus\b", re.I)
ROUGH = {
    "status": "rough",
    "reason": "the largest part of the interval (80 %) is sensor noise: more excitation is needed",
}
LONGEST = max(ENDINGS, key=lambda reason: len(ENDINGS[reason]))
TOO_FAST = "the truck is too fast: 15.3 m/s, and the window ends at 6.4"
TIMED_OUT = RUN | {"end_reason": "time_limit", "mass_kg": None}
NOTE_FIRST_THEME = """new MutationObserver(() => {
  if (document.body) window.firstTheme ??= document.documentElement.dataset.theme ?? "none";
}).observe(document, { childList: true, subtree: true })"""
# The status after a run, and what the driver must then read, see and hear.
OUTCOMES = {
    "weighed": ({"last_run": RUN}, ["Weighed", "31.3 t", "Under the limit"], {"green"}, "fanfare"),
    "rough": (
        ROUGH | {"last_run": RUN, "limit": None},
        ["Only a rough weight", "30.6 to 32.0 t", "Speed up and slow down"],
        {"amber"},
        "doubt",
    ),
    "close": (
        {"last_run": RUN, "limit": "close", "legal_limit_kg": 31_500},
        ["31.3 t", "Close to the limit", "Cross a weighbridge"],
        {"green", "amber"},
        "doubt",
    ),
    "over": (OVER | {"last_run": RUN}, ["43.1 t", "Over the limit"], {"red"}, "siren"),
    "no-mass": (NO_MASS | {"last_run": TIMED_OUT}, ["No weight", "time ran out"], {"red"}, "buzz"),
    "old-mass": ({"last_run": TIMED_OUT}, ["No new weight", "31.3 t"], {"red", "green"}, "buzz"),
    "crashed": (NO_MASS | {"last_run": None}, ["Run lost", "Weigh again."], {"red"}, "buzz"),
    "cut-short-over": (
        OVER | ROUGH | {"last_run": cut_short(LONGEST)},
        ["Cut short", ENDINGS[LONGEST], "Over the limit", "43.1 t"],
        {"red", "amber"},
        "siren",
    ),
}


@pytest.mark.parametrize("name", OUTCOMES)
async def test_words_colour_and_sound_agree_with_the_outcome(driver, name):
    status, texts, colours, tune = OUTCOMES[name]
    await driver.told(state="exciting", cue=CUE)
    await driver.told(state="ready", cue=None, **status)
    await driver.sees_at_every_size(name, *texts)
    assert (await driver.colours(), await driver.heard()) == (colours, ["rising", tune])
    assert not JARGON.search(await driver.text())


async def test_an_advised_haul_truck_shows_its_mass_and_asks_nothing_of_the_cab(driver):
    masses = {"mass_kg": 397_240.0, "interval_kg": [385_000.0, 409_900.0], "limit": "close"}
    payload = {"payload_kg": 233_240.0, "payload_interval_kg": [221_000.0, 245_900.0]}
    advice = {"speed_offset_mps": 0.3, "accel_offset_mps2": 0.1, "expires_in_s": 0.2}
    truck = {"mode": "advise", "tare_kg": 164_000, "legal_limit_kg": 400_000, "advice": advice}
    await driver.told(**masses, **payload, **truck)
    await driver.sees_at_every_size("haul-truck", "397.2 t", "233.2 t of 236.0 t")
    await expect(driver.page.locator("#start")).to_be_hidden()
    await expect(driver.page.locator("#stop")).to_be_hidden()


async def test_each_cue_has_its_word_and_tune(driver):
    lift = {"action": "lift", "pedal_pct": 0}
    too_fast = "Too fast: slow down, and shift down"
    for texts, tune, cue in (
        (["Lift off", "Next: accelerate"], "level", lift | {"next_action": "accelerate"}),
        (["Paused"], "pause", lift | {"paused": True, "next_action": None}),
        (
            ["Retarder", "Lever 60 %", too_fast],
            "falling",
            {"action": "retard", "pedal_pct": 0, "lever_pct": 60, "text": too_fast},
        ),
        (["Accelerate", "Pedal 45 %", "Stop the run"], "rising", {}),
    ):
        await driver.told(state="exciting", cue=CUE | cue)
        await driver.sees_at_every_size(texts[0], *texts)
        assert await driver.heard() == [tune]
    await expect(driver.page.locator("#controls")).to_be_hidden()
    await driver.told(calibrating={"covered": ["coasting"], "lacking": ["firm pedal", "lever"]})
    await driver.sees_at_every_size("calibrating", "Accelerate", "1 of 3 covered")


async def test_the_last_cue_is_to_lift_and_the_outcome_waits_for_it(driver):
    await driver.told(state="exciting", cue=CUE)
    cue = {"action": "lift", "text": f"Lift off: {LONGEST.value}", "number": 2}
    await driver.told(state="releasing", cue=cue, last_run=cut_short(LONGEST))
    await driver.sees_at_every_size("parting", "Lift off", "Cut short", ENDINGS[LONGEST])
    await driver.told(cue=cue | {"number": 3})  # the foot is still down
    assert await driver.heard() == ["rising", "level", "level"]
    steep = cue | {"text": f"Lift off and slow down: {Reason.STEEP_SLOPE.value}"}
    await driver.told(cue=steep, last_run=cut_short(Reason.STEEP_SLOPE))
    await driver.sees("Slow down. Too steep")
    await driver.told(state="ready", cue=None)
    assert await driver.heard() == ["level", "buzz"]


async def test_a_restart_after_a_run_loses_no_run(driver):
    await driver.told(last_run=cut_short(Reason.ABS))
    await driver.sees("Cut short", "ABS stepped in")
    await driver.told(last_run=None)
    assert "lost" not in await driver.text()


async def test_a_commanded_run_can_be_stopped_but_not_started(driver):
    await driver.told(mode="pedal", state="exciting")
    await driver.sees("The computer is driving")
    async with driver.page.expect_response("**/api/abort"):
        await driver.tap("Stop the run")
    assert driver.daemon.commands() == [{"command": "abort"}]
    await driver.told(state="ready", last_run=cut_short(Reason.ABORT))
    await driver.sees("Cut short", "Stop was pressed")
    await expect(driver.page.locator("#start")).to_be_hidden()


async def test_weighing_again_asks_first_and_a_refusal_is_in_view(driver):
    driver.daemon.answers["start"] = {"accepted": False, "unmet": [TOO_FAST]}
    await driver.told(**OVER, speed_mps=15.3)
    await driver.tap("Weigh again")
    await driver.sees_at_every_size("confirm", "Forget 43.1 t", "Keep it")
    await driver.tap("Keep it")
    assert driver.daemon.commands() == []
    await driver.tap("Weigh again", "Weigh again")
    texts = "Cannot start", "Too fast. Slow to 23 km/h or less", "Over the limit", "43.1 t"
    await driver.sees_at_every_size("refused", *texts, "55 km/h")
    assert driver.daemon.commands() == [{"command": "start", "fresh": True, "only_guided": True}]


async def test_a_run_too_short_to_be_seen_has_its_outcome(driver):
    await driver.told(**ROUGH)
    async with driver.page.expect_response("**/api/start"):
        await driver.tap("Start weighing")
    await driver.told(last_run=cut_short(Reason.STEEP_SLOPE))
    await driver.wait(1700)
    await driver.sees("Cut short", "Too steep")
    assert await driver.heard() == ["buzz"]


@pytest.mark.parametrize("size", [(360, 640), (640, 280)], ids=str)
async def test_a_second_tap_does_not_land_on_the_next_screen(driver, size):
    page, daemon = driver.page, driver.daemon
    await page.set_viewport_size({"width": size[0], "height": size[1]})
    where = await driver.middle("Weigh again")
    for wait_ms in (0, 200, 1000):  # a late one says no
        await driver.wait(wait_ms)
        await page.touchscreen.tap(*where)
    await driver.sees("31.3 t")
    assert daemon.commands() == []

    await driver.tap("Weigh again", "Weigh again")
    await driver.told(state="exciting", cue=CUE)
    await driver.wait(800)
    box = await page.locator("#stop").bounding_box()
    where = box["x"] + 0.55 * box["width"] - 30 * (size[0] < size[1]), box["y"] + 10
    await page.touchscreen.tap(*where)
    await driver.wait(1600)
    await driver.told(state="ready", cue=None, last_run=cut_short(Reason.ABORT))
    await page.touchscreen.tap(*where)
    await driver.told()
    assert "Cut short" in await driver.text()
    assert not await page.is_visible("#confirm")


async def test_an_overload_found_by_driving_sounds_once_and_shows_on_every_tab(driver):
    await driver.tap("Loads")
    for status in (OVER, {"limit": "close"}, OVER):
        await driver.told(**status)
    assert await driver.heard() == ["siren"]
    await expect(driver.button("Weight")).to_have_css("background-color", "rgb(168, 0, 0)")


async def test_pounds_and_miles_are_kept_for_this_phone(driver):
    driver.daemon.answers["start"] = {"accepted": False, "unmet": [TOO_FAST]}
    await driver.tap("kg")
    await driver.page.reload()
    # 31,280 kg are 68,961 lb; the bounds are 67,660 and 70,350; 4 m/s are 8.9 mph.
    await driver.sees("69 000 lb", "67 600 to 70 400 lb", "Payload 35 900 lb of 55 100 lb", "9 mph")
    await driver.told(**OVER | {"mass_kg": 46_000.0, "interval_kg": [45_400.0, 46_600.0]})
    await driver.tap("Weigh again", "Weigh again")
    await driver.sees_at_every_size("pounds", "101 400 lb", "Slow to 14 mph", "Over the limit")
    assert not re.search(r"\d (t|kg|km/h)\b", await driver.text())


async def test_a_driver_gets_plain_words_and_the_workshop_the_rest(driver):
    why = "too little excitation: speed up and slow down firmly in one gear"
    await driver.told(**NO_MASS | {"reason": why})
    await driver.sees_at_every_size("first", "Not known", "Speed up and slow down firmly")
    assert not JARGON.search(await driver.text())

    await driver.told(bus=STATUS["bus"] | {"open": False, "problem": f"SPN 84 {MARKUP}"})
    await driver.sees_at_every_size("deaf", "No data from the truck", "Is the ignition on?")
    assert "firmly" not in await driver.text()
    await expect(driver.page.locator("#start")).to_be_disabled()

    await driver.told(bus=STATUS["bus"], missing_signals=["accelerometer"])
    await driver.tap("Truck")
    await driver.sees_at_every_size("truck", "does not send", "Accelerometer")
    await driver.told(bus=STATUS["bus"] | {"open": False, "problem": f"SPN 84 {MARKUP}"})
    assert not JARGON.search(await driver.text())
    await driver.page.tap("summary")
    await driver.sees(f"SPN 84 {MARKUP}", "Too little excitation", "The grade is unseen")


async def test_the_next_step_a_drift_and_the_trucks_own_overload_are_shown(driver):
    own = {"mass_kg": 41_500, "over_limit": True}
    await driver.told(next_step="one laden ticket", drift=0.05, own_weight=own)
    await driver.sees("own scale says over", "41.5 t", "have shifted", "weighbridge loaded")
    assert not JARGON.search(await driver.text())


async def test_the_demos_buttons_leave_room_for_what_matters(browser, tmp_path):
    async with standing_in(tmp_path, simulation=Visitor(43_000)) as daemon, phone(browser) as page:
        await (driver := Driver(page, daemon)).open(daemon.url)
        await driver.told(state="exciting", cue=CUE | {"text": "Drive off, in a forward gear"})
        await driver.sees_at_every_size("demo-run", "Accelerate", "Drive off", "Retarder")
        await driver.told(state="ready", cue=None, last_run=cut_short(LONGEST), **OVER)
        await driver.sees_at_every_size("demo", "Cut short", "43.1 t", "Over the limit", "Tip")
        for button, doing in (("Stop", "Stopping"), ("Drive", "Simulated")):
            await driver.tap(button)
            await driver.sees(doing)


async def test_night_lasts_past_midnight_and_is_dark_from_the_first_paint(driver):
    page = driver.page
    await driver.tap("Night")
    await page.clock.set_system_time("2027-03-02T00:30:00")
    await page.add_init_script(NOTE_FIRST_THEME)
    await page.reload()
    assert await page.evaluate("firstTheme") == "night"
    await expect(page.locator("html")).to_have_css("background-color", "rgb(0, 0, 0)")
    await driver.tap("Day")
    await expect(page.locator("html")).to_have_css("background-color", "rgb(255, 255, 255)")
    await page.emulate_media(color_scheme="dark")  # the phone decides again
    await expect(page.locator("html")).to_have_css("background-color", "rgb(0, 0, 0)")
