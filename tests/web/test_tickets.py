"""The keypad, a ticket's states and the loads in Chromium, in front of a stand-in daemon."""

import time

import pytest
from playwright.async_api import expect

from tests.web.standin import NO_MASS, STATUS

pytestmark = pytest.mark.asyncio(loop_scope="module")

TICKET = {
    "id": "a-t1",
    "number": 1,
    "time_s": 1.8e9,
    "ticket_kg": 31_400.0,
    "mass": 31_400,
    "unit": "kg",
    "references": ["r"],
    "state": "learned",
    "load": "a-1",
    "interval_kg": STATUS["interval_kg"],
    "payload_kg": 16_400.0,
    "limit": "under",
    "doubt": None,
    "can_insist": False,
}
UNPLACED = {"load": None, "interval_kg": None}
UNCOUNTED = {"payload_kg": None, "limit": None}


def ticket(mass_kg, **keys):
    return TICKET | {"ticket_kg": mass_kg, "mass": mass_kg, "payload_kg": mass_kg - 15_000} | keys


DOUBTED = ticket(38_200, state="questioned", doubt="far_off", can_insist=True, **UNCOUNTED)
# The daemon's answer, and what the driver must then read and see.
ANSWERS = {
    "learned": (TICKET, ["31 400 kg Saved", "Payload 16 400 kg"], {"green"}),
    "unchecked": (ticket(31_400, state="waiting", **UNPLACED), ["not yet checked"], set()),
    "doubtful": (
        ticket(38_200, state="waiting", doubt="far_off", **UNPLACED),
        ["Check the number. It is fine if the load has changed"],
        {"amber"},
    ),
    "slip": (
        ticket(32_400, doubt="outside_interval"),
        ["Check the number", "The truck made it 30.6 to 32.0 t", "Take it back"],
        {"amber"},
    ),
    "overload": (
        ticket(43_000, state="waiting", limit="over", **UNPLACED),
        ["43 000 kg Over the limit"],
        {"red"},
    ),
    "digit": (
        ticket(4_040, state="questioned", doubt="digit_missing", **UNCOUNTED),
        ["4 040 kg Not accepted", "Is a digit missing?"],
        {"red"},
    ),
    "questioned": (DOUBTED, ["38 200 kg Not accepted", "It is right"], {"amber"}),
    "unsaved": (TICKET | {"saved": False}, ["Keep the paper"], {"amber"}),
}


def given(driver):
    return [request for request in driver.daemon.commands() if request["command"] == "ticket"]


async def enter(driver, keys, answer):
    driver.daemon.answers["ticket"] = {"saved": True} | answer
    await driver.tap("Ticket")
    await driver.page.keyboard.type(keys)
    await driver.tap("Save")
    await expect(driver.page.locator("#ticket-actions")).to_be_visible()


@pytest.mark.parametrize("name", ANSWERS)
async def test_only_a_ticket_that_fits_is_green(driver, name):
    answer, texts, colours = ANSWERS[name]
    await enter(driver, str(answer["mass"]), answer)
    await driver.sees_at_every_size(f"ticket-{name}", *texts)
    assert await driver.colours() == colours
    assert await driver.page.is_visible("#insist") == (name == "questioned")


@pytest.mark.parametrize(
    ("keys", "shown", "mass", "unit"),
    [
        (["3", "8", "2", "9", "Delete", "0", "0"], "38 200 kg", 38_200, "kg"),
        (["3", "8", "Decimal point", "Decimal point", "2"], "38.2 t", 38.2, "t"),
        ([*"104800", "Unit", "Unit"], "104 800 lb", 104_800, "lb"),
    ],
)
async def test_the_keypad_takes_kilograms_tonnes_and_pounds(driver, keys, shown, mass, unit):
    driver.daemon.answers["ticket"] = TICKET
    await driver.tap("Ticket", *keys)
    await driver.sees_at_every_size(f"keypad-{unit}", shown, "Delete", "Save")
    await driver.tap("Save")
    await driver.sees("Saved")
    assert [(one["mass"], one["unit"]) for one in given(driver)] == [(mass, unit)]


async def test_pounds_typed_as_kilograms_are_put_right_in_two_taps(driver):
    await enter(driver, "94800", ticket(94_800, state="questioned", doubt="pounds", **UNCOUNTED))
    driver.daemon.answers["ticket"] = ticket(43_000.6, id="a-t2", mass=94_800, unit="lb")
    await driver.tap("It is in pounds", "Save")
    await driver.sees("94 800 lb Saved")
    first, second = given(driver)
    assert (second["mass"], second["unit"]) == (94_800, "lb")
    assert first["reference"] != second["reference"]


async def test_a_ticket_sent_again_after_a_lost_answer_is_the_same_ticket(driver):
    async def lose_the_answer(route):
        await route.fetch()
        await route.abort()

    driver.daemon.answers["ticket"] = TICKET
    await driver.page.route("**/api/ticket", lose_the_answer, times=1)
    await driver.tap("Ticket", *"31400", "Save")
    await driver.sees_at_every_size("keypad-lost", "No answer", "31 400 kg", "Save")
    await driver.tap("Save")
    await driver.sees("Saved")
    await driver.tap("New ticket")
    await driver.tap(*"31400", "Save")
    await driver.sees("Saved")
    lost, again, new = given(driver)
    assert lost == again != new


async def test_an_overload_by_ticket_shows_and_sounds_at_a_standstill(driver):
    over = ticket(40_040, state="waiting", limit="over", **UNPLACED)
    keys = {"ticket_kg": 40_040, "limit": "over", "payload_kg": 25_040, "last_ticket": over}
    await driver.told(**NO_MASS | keys, speed_mps=0.0)
    await driver.sees_at_every_size("weighbridge", "40 040 kg", "Over the limit", "By 40 kg")
    assert (await driver.colours(), await driver.heard()) == ({"red"}, ["siren"])


async def test_a_doubtful_ticket_never_makes_the_weight_green(driver):
    doubtful = ANSWERS["doubtful"][0]
    await driver.told(**NO_MASS | {"ticket_kg": 38_200, "limit": "under", "last_ticket": doubtful})
    await driver.tap("Ticket", "Weight")
    await driver.sees_at_every_size("in-doubt", "Unchecked ticket", "if the ticket is right")
    assert await driver.colours() == {"amber"}


async def test_a_ticket_that_driving_rejects_is_shown_and_sounded(driver):
    waiting = ticket(38_200, state="waiting", **UNPLACED)
    await enter(driver, "38200", waiting)
    await driver.told(last_ticket=waiting)
    await driver.tap("Weight")
    await driver.told(last_ticket=DOUBTED)
    await driver.sees_at_every_size("rejected", "Ticket not accepted", "38 200 kg", "31.3 t")
    assert await driver.heard() == ["doubt"]
    await driver.page.tap("#news button")
    await driver.sees("38 200 kg Not accepted", "Take it back")
    await driver.tap("Weight")
    await driver.told(legal_limit_kg=38_000)
    await expect(driver.page.locator("#news")).to_contain_text("would be over the limit")


@pytest.mark.parametrize("size", [(320, 454), (640, 280)], ids=str)
async def test_no_second_tap_insists_or_takes_back(driver, size):
    page = driver.page
    await page.set_viewport_size({"width": size[0], "height": size[1]})
    await enter(driver, "38200", DOUBTED)
    for name in ("It is right", "Take it back"):
        await driver.wait(850)
        where = await driver.middle(name)
        for wait_ms in (0, 0, 1000):
            await driver.wait(wait_ms)
            await page.touchscreen.tap(*where)
    assert len(given(driver)) == 1

    driver.daemon.answers["ticket"] = ticket(38_200)
    await driver.tap("It is right")
    await driver.wait(850)
    where = await driver.middle("Yes, it is right")
    for _ in range(2):
        await page.touchscreen.tap(*where)
        await driver.sees("38 200 kg Saved")
    insisted = {"mass_kg": 38_200, "load": "a-1", "reference": "r", "insist": True}
    assert given(driver)[1:] == [{"command": "ticket"} | insisted]


async def test_any_ticket_can_be_found_among_the_loads_and_taken_back(driver):
    daemon, now_s = driver.daemon, time.time()
    load = STATUS | {"id": "a-1", "from_s": now_s - 7200, "until_s": now_s - 3600}
    over = load | {"id": "a-2", "from_s": now_s - 900, "until_s": now_s, "limit": "over"}
    loose = ticket(28_000, id="a-t2", state="waiting", time_s=now_s, **UNPLACED)
    daemon.answers["loads"] = {"loads": [load, over], "tickets": [TICKET, loose]}
    await driver.tap("Loads")
    await driver.sees_at_every_size("loads", "Ticket 28 000 kg", "Over the limit")
    await driver.page.tap("text=Ticket 31 400 kg")

    daemon.answers["ticket"] = {"error": "there is no such ticket"}
    await driver.tap("Take it back", "Take it back")
    await driver.sees("Not taken back", "31 400 kg Saved")
    daemon.answers["ticket"] = gone = TICKET | {"state": "withdrawn"}
    await driver.tap("Take it back")
    daemon.answers["loads"] = {"loads": [load], "tickets": [gone]}
    await driver.tap("Take it back")
    await driver.sees("31 400 kg Taken back")
    assert given(driver) == [{"command": "ticket", "withdraw": "a-t1"}] * 2
