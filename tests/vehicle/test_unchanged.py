"""The mass through stops: the word that the load is unchanged, and the last known mass."""

import pytest

from tests.j1939.wire import configured, decoded
from tests.trucks import demo_calibration
from tests.vehicle.test_weighing import PUBLISHING, halt, status, weighed, weights_sent
from truckagent.agent import Agent
from truckagent.frame import Frame
from truckagent.simulation import make_driver

WORD = 0x18FF1327, b"\xfd" + b"\xff" * 7
LISTENING = configured(publish={"enabled": True}, unchanged={"source": 0x27})


def saying(rig, word=WORD):
    """From now on the truck's controller sends this, ten times a second."""

    def step():
        if word and round(100 * rig.now_s) % 10 == 0:
            rig.agent.receive(Frame(rig.now_s, *word))
        type(rig).step(rig)

    rig.step = step
    rig.wait(0.5)
    return rig


def sent_by(rig, duration_s=1.6):
    sent = []
    for _ in range(round(100 * duration_s)):
        rig.step()
        sent += rig.sent
    return sent


def estimate_frame(sent):
    return decoded([frame for frame in sent if frame.can_id == 0x18FF1180][-1])


def test_a_word_brings_the_mass_back_until_it_runs_out_or_is_taken_back():
    rig = weighed(38_000)
    halt(rig, 5)
    assert status(rig)["status"] == "none"
    rig.agent.weighing.vouching.by_request(rig.now_s, 10)
    assert estimate_frame(sent_by(rig))["status"] == "valid"
    assert status(rig)["mass_kg"] == pytest.approx(38_000, rel=0.02)
    rig.wait(10)
    assert status(rig)["status"] == "none"
    for for_s, expected in ((100, "valid"), (0, "none")):
        rig.agent.weighing.vouching.by_request(rig.now_s, for_s)
        rig.wait(1)
        assert status(rig)["status"] == expected


def test_a_word_runs_out_on_a_silent_bus_too():
    rig = weighed(38_000)
    halt(rig, 2)
    rig.agent.weighing.vouching.by_request(rig.now_s, 10)
    found = []
    for tick in range(1300):
        rig.agent.work(rig.now_s + tick / 100)
        found.append(rig.agent.weighing.estimate.status)
    assert (found[900], found[-1]) == ("valid", "none")


def test_a_word_outlasts_neither_a_reboot_nor_the_start_of_a_run():
    rig = weighed(38_000)
    weighing = rig.agent.weighing
    weighing.vouching.by_request(rig.now_s, 3600)
    halt(rig, 5)
    assert status(rig)["status"] == "valid"
    rebooted = Agent(PUBLISHING, demo_calibration())
    rebooted.restore_state(weighing.save(rig.now_s), 0.0, None)
    told = rebooted.status(0.0)
    assert (told["status"], told["last_known"]["age_s"]) == ("none", None)
    assert told["last_known"]["mass_kg"] == pytest.approx(38_000, rel=0.02)
    weighing.begin_run(rig.now_s, fresh=False)
    assert status(rig)["status"] == "none"


def test_a_quick_tip_after_a_wrong_word_is_still_found():
    rig = saying(weighed(38_000, LISTENING))
    halt(rig, 5)
    rig.truck.set_mass(14_000)
    assert status(rig)["status"] == "valid"
    rig.truck.controls.brake_pct, rig.truck.driver = 0.0, make_driver("manoeuvre")
    rig.wait(16)
    assert status(rig)["mass_kg"] == pytest.approx(14_000, rel=0.04)
    assert len(rig.agent.weighing.estimator.recent_loads()) == 2


def test_frames_keep_the_mass_and_do_not_make_up_for_a_gap():
    assert decoded(Frame(0.0, *WORD)) == {"load": "unchanged"}
    rig = saying(weighed(38_000, LISTENING))
    assert 0xFF13 in rig.agent.pgns
    rig.truck.controls.brake_pct = 30.0
    assert b"\xff\xff" not in weights_sent(sent_by(rig, 15))
    assert (rig.truck.speed_mps, status(rig)["status"]) == (0, "valid")
    saying(rig, None).wait(3.5)
    assert status(rig)["status"] == "none"
    rig.wait(3)
    saying(rig).wait(3)
    assert status(rig)["status"] == "none"


@pytest.mark.parametrize(
    ("config", "word"),
    [
        (PUBLISHING, WORD),
        (LISTENING, (0x18FF1328, WORD[1])),
        (LISTENING, (WORD[0], b"\xff" * 8)),
        (LISTENING, (WORD[0], b"")),
    ],
    ids=["not configured", "another sender", "not available", "empty"],
)
def test_other_frames_are_no_word(config, word):
    rig = saying(weighed(38_000, config), word)
    halt(rig, 4)
    assert status(rig)["status"] == "none"


def test_a_power_take_off_overrules_the_word():
    rig = weighed(38_000)
    rig.agent.weighing.vouching.by_request(rig.now_s, 120)
    halt(rig, 3)
    assert status(rig)["status"] == "valid"
    saying(rig, (0x18FDA400, b"\xff" * 6 + b"\xfd\xff")).wait(4)
    assert status(rig)["status"] == "none"


def test_after_a_stop_the_last_mass_is_marked_so_and_the_next_step_is_kept():
    rig = weighed(38_000)
    assert status(rig)["last_known"] is None
    halt(rig, 5)
    sent, told = sent_by(rig), status(rig)
    frame, last = estimate_frame(sent), told["last_known"]
    assert (frame["status"], told["status"]) == ("last_known", "none")
    assert last["mass_kg"] == pytest.approx(38_000, rel=0.02)
    masses_kg = [frame[key] for key in ("mass_kg", "interval_low_kg", "interval_high_kg")]
    assert masses_kg == pytest.approx([last["mass_kg"], *last["interval_kg"]], abs=10)
    assert 5 <= frame["age_s"] <= last["age_s"]
    assert set(weights_sent(sent)) == {b"\xff\xff"}
    assert told["limited_by"]
    assert told["next_step"] != "drive a load"
    assert told["level_from"] == ["calibration"]


def test_the_released_frame_can_be_kept():
    rig = weighed(38_000, configured(publish={"enabled": True, "last_known": False}))
    halt(rig, 5)
    frame = estimate_frame(sent_by(rig))
    assert (frame["status"], frame["mass_kg"]) == ("none", 655_350)
