"""A ticket is one thing, wherever it came from, and it decides payload and limit."""

import random

import pytest

from tests.estimation.test_tickets import off_by
from tests.service.office import MORNING_S, Office
from tests.trucks import demo_calibration
from truckagent.estimation.loads.stops import Hint


@pytest.fixture
def office(tmp_path, monkeypatch):
    return Office(tmp_path, monkeypatch, name="XY34 ZZZ")


def verdict(record):
    return record["basis"], record["payload_kg"], record["limit"]


def test_a_ticket_just_over_the_limit_decides_at_once(office):
    assert office.drive(40_100).status["limit"] == "close"
    assert office.ticket(40_300)["limit"] == "over"
    assert verdict(office.status) == verdict(office.loads[0]) == ("ticket", 25_300, "over")
    assert verdict(office.drive(40_100).status) == ("ticket", 25_300, "over")
    office.ticket(withdraw=1)
    assert office.status["basis"] == office.loads[0]["basis"] == "estimate"


def test_a_new_load_on_the_weighbridge_is_over_before_the_truck_drives_off(office):
    ticket = office.drive(15_000).stand(30).ticket(43_000)
    assert (ticket["state"], ticket["limit"], office.status["mass_kg"]) == ("waiting", "over", None)
    assert verdict(office.status) == ("ticket", 28_000, "over")
    assert verdict(office.drive(43_000, 1).status) == ("ticket", 28_000, "over")
    assert verdict(office.drive(43_000).status) == ("ticket", 28_000, "over")
    assert office.status["last_ticket"]["state"] == "learned"


@pytest.mark.parametrize(
    "chance",
    [
        lambda office: office.drive(15_000, 2).stand(),
        lambda office: office.stand(601),
        lambda office: office.stand(601).drive(15_000, 1),
        lambda office: office.reboot(MORNING_S + 60),
        lambda office: (office.day.estimator.hint(Hint("axle weights", 45, 50)), office.stand(30)),
    ],
    ids=["another stop", "a long wait", "a long wait and off", "a reboot", "the axles move"],
)
def test_a_ticket_says_nothing_once_the_truck_may_have_been_loaded(office, chance):
    office.drive(15_000).stand().ticket(15_000)
    assert office.status["limit"] == "under"
    chance(office)
    assert verdict(office.status) == (None, None, None)


def test_a_ticket_counts_again_when_driving_bears_its_load_out(office):
    office.drive(38_000).ticket(38_000)
    assert office.drive(38_000, 1).stand().status["basis"] is None
    assert office.drive(38_000).status["basis"] == "ticket"
    assert office.stand().drive(15_000).status["basis"] == "estimate"


def test_a_doubtful_ticket_at_a_standstill_says_so_and_its_rejection_shows(office):
    ticket = office.drive(38_000).stand().ticket(28_300)
    revision = office.status["tickets_revision"]
    assert (ticket["state"], ticket["doubt"]) == ("waiting", "far_off")
    status = office.drive(38_000).status
    assert (status["last_ticket"]["state"], status["basis"]) == ("questioned", "estimate")
    assert status["tickets_revision"] != revision
    assert office.states == ["questioned"]


def test_a_ticket_outside_the_interval_is_not_learned_without_a_word(office):
    ticket = office.drive(38_000).ticket(39_800)
    assert (ticket["state"], ticket["held"]) == ("learned", False)
    assert ticket["doubt"] == "outside_interval"


@pytest.mark.parametrize("stands", [False, True])
@pytest.mark.parametrize(
    ("vehicle", "truth_kg", "typed_kg", "doubt"),
    [
        ({}, 43_000, 94_800, "pounds"),
        ({}, 31_800, 318_000, "digit_extra"),
        ({"tare_kg": 7_500}, 40_400, 4_040, "digit_missing"),
        ({}, 15_000, 33_070, "pounds"),
        ({}, 18_000, 3_000, "payload"),
        ({"tare_kg": None, "legal_limit_kg": None}, 31_800, 318_000, "digit_extra"),
        ({"tare_kg": None, "legal_limit_kg": None}, 31_800, 57_000, "far_off"),
    ],
)
def test_an_impossible_mass_is_never_learned(
    tmp_path, monkeypatch, vehicle, truth_kg, typed_kg, doubt, stands
):
    office = Office(tmp_path, monkeypatch, **vehicle).drive(truth_kg)
    if stands:
        office.stand()
    for insist in (False, True):
        ticket = office.ticket(typed_kg, insist=insist)
        assert (ticket["number"], ticket["doubt"], ticket["can_insist"]) == (1, doubt, False)
    assert office.drive(truth_kg).status["mass_kg"] == pytest.approx(truth_kg, rel=0.01)
    assert office.states == ["questioned"]


def test_insisting_changes_the_ticket_and_makes_no_other(office):
    assert office.drive(38_000).ticket(32_000)["can_insist"]
    assert office.ticket(32_000, insist=True)["number"] == 1
    assert office.states == ["learned"]


def test_pounds_are_kept_as_given(office):
    ticket = office.drive(38_000).ticket(mass=83_780, unit="lb", source="cab")
    assert ticket["ticket_kg"] == pytest.approx(38_002, abs=0.1)
    assert [ticket[key] for key in ("mass", "unit", "state")] == [83_780, "lb", "learned"]


def test_another_trucks_ticket_is_refused(office):
    with pytest.raises(ValueError, match="for 'AB12 CDE', and this truck is 'XY34 ZZZ'"):
        office.drive(38_000).ticket(38_000, vehicle="AB12 CDE")
    assert office.ticket(38_000, vehicle="xy-34-zzz")["vehicle"] == "XY34 ZZZ"
    assert office.states == ["learned"]


def test_a_redelivery_never_lands_on_the_next_load_even_after_a_reboot(office):
    first = office.drive(38_000).ticket(38_000, reference="17411")
    office.stand().drive(15_000).stand().reboot(MORNING_S + 900).drive(38_100)
    again = office.ticket(38_000, reference="17411")
    assert (again["id"], again["load"], again["repeated"]) == (first["id"], first["load"], True)
    assert office.ticket(withdraw="17411")["state"] == "withdrawn"
    assert office.ticket(38_000, reference="17411", insist=True)["state"] == "withdrawn"
    assert [load["ticket_kg"] for load in office.loads] == [None] * 3


def test_a_reference_with_another_mass_needs_a_withdrawal_first(office):
    office.drive(38_000).ticket(38_000, reference="7")
    with pytest.raises(ValueError, match="withdraw it first"):
        office.ticket(38_100, reference="7")
    office.ticket(withdraw=7)
    assert office.ticket(38_100, reference="7")["number"] == 2
    assert office.ticket(38_000, reference="7")["state"] == "withdrawn"
    assert office.states == ["withdrawn", "learned"]


def test_the_cab_and_the_office_give_one_ticket(office):
    office.drive(38_000).stand().ticket(38_000, reference="cab-1")
    assert office.ticket(38_000)["repeated"]
    both = office.drive(38_000).ticket(mass=38.0, unit="t", reference="17411", age_s=25)
    assert both["references"] == ["cab-1", "17411"]
    assert not office.ticket(withdraw="17411")["repeated"]
    assert office.ticket(withdraw=both["id"])["repeated"]
    assert (office.states, office.status["last_ticket"]) == (["withdrawn"], None)


def test_the_same_mass_at_a_later_stop_is_taken_back_with_the_first(office):
    office.drive(38_000).ticket(38_000)
    office.drive(38_000, 1).stand().ticket(38_000)
    assert (office.states, office.status["basis"]) == (["replaced", "learned"], "ticket")
    office.ticket(withdraw=2)
    assert office.states == ["withdrawn"] * 2


def test_a_corrected_ticket_counts_again_when_the_correction_is_withdrawn(office):
    office.drive(38_000).ticket(38_000)
    office.ticket(38_200)
    assert office.states == ["replaced", "learned"]
    office.ticket(withdraw=2)
    assert (office.states, office.status["ticket_kg"]) == (["learned", "withdrawn"], 38_000)


def test_waiting_tickets_push_no_learned_one_out(office):
    office.drive(38_000).ticket(38_000)
    office.stand()
    for step in range(85):
        office.books.enter({"mass_kg": 20_000 + 20 * step}, office.day.now_s, [])
    assert office.settle().states == ["learned", *["questioned"] * 6, *["waiting"] * 79]
    assert office.loads[0]["ticket_kg"] == 38_000


def test_a_ticket_that_only_the_ledger_knows_is_still_one_and_can_be_withdrawn(office):
    first = office.drive(38_000).ticket(38_000, reference="17411")
    office.stand().drive(15_000).stand()
    office._boot(MORNING_S + 900)  # the state is lost, as with a new calibration
    office.drive(38_000)
    assert office.ticket(38_000, reference="17411") == first | {"repeated": True}
    assert office.ticket(withdraw="17411")["state"] == "withdrawn"
    assert (office.states, office.loads[0]["basis"]) == (["withdrawn"], "estimate")
    with pytest.raises(ValueError, match="no ticket '17412'"):
        office.ticket(withdraw="17412")


@pytest.mark.parametrize(("before_kg", "after_kg"), [(15_000, 38_000), (38_000, 15_000)])
def test_a_gross_between_time_in_and_time_out_finds_the_laden_load(office, before_kg, after_kg):
    office.drive(before_kg, 30).stand().drive(after_kg, 30).stand()
    ticket = office.ticket(38_000, time_in_s=MORNING_S + 20, time_s=MORNING_S + 60)
    assert ticket["state"] == "learned"
    assert ticket["estimate_kg"] == pytest.approx(38_000, rel=0.01)


def test_any_order_of_retries_and_withdrawals_leaves_one_ticket_for_each_reference(office):
    rng, masses_kg = random.Random(1), (15_000, 38_000, 16_500, 33_000)
    given, withdrawn = [], set()
    for number, mass_kg in enumerate(masses_kg):
        office.drive(mass_kg)
        given.append({"mass_kg": mass_kg, "reference": f"r{number}"})
        for request in (given[-1], *rng.choices(given, k=4)):
            office.ticket(**request)
        if number % 2:
            withdrawn.add(name := rng.choice(given)["reference"])
            office.ticket(withdraw=name)
        office.stand().reboot(office.epoch_s + 500)
    expected = [None if one["reference"] in withdrawn else one["mass_kg"] for one in given]
    assert [load["ticket_kg"] for load in office.loads] == expected
    assert len(office.states) == len(given)


def test_each_load_is_in_the_ledger_as_soon_as_it_is_weighed(office):
    sent = office.drive(38_000).stand().ledger.news("", 0, 9)
    office.drive(14_700, 5).drive(14_700, 10)
    news = office.ledger.news(sent.identity, sent.revision, 9).loads
    assert news[-1]["mass_kg"] == pytest.approx(14_700, rel=0.02)


def test_a_load_is_finished_as_soon_as_the_next_is_weighed_well(office):
    office.drive(38_000).stand().day.drive(14_700)
    office.weighing._due = True
    for _ in range(4):
        office.weighing.work(office.day.now_s, in_run=False)
    assert [load["finished"] for load in office.settle().loads] == [True, False]


def test_a_fresh_run_that_finds_no_mass_gives_the_earlier_one_back(office):
    before = office.drive(38_000).status["mass_kg"]
    office.weighing.begin_run(office.day.now_s, fresh=True)
    assert office.status["mass_kg"] is None
    office.weighing.end_run(office.day.now_s)
    assert office.status["mass_kg"] == pytest.approx(before)


def test_a_fresh_run_takes_no_real_stop_back(office):
    office.drive(38_000).stand().weighing.begin_run(office.day.now_s, fresh=True)
    office.weighing.end_run(office.day.now_s)
    assert office.status["mass_kg"] is None


def test_an_error_that_an_uncalibrated_truck_always_had_is_no_drift(office):
    drifts = []
    for mass_kg, error in zip([16_000, 38_000] * 4, [0.06] * 5 + [0.113] * 3, strict=True):
        office.drive(mass_kg, change=off_by(error)).ticket(mass_kg)
        drifts.append(office.stand().status["drift"])
    assert drifts == [None] * 7 + [pytest.approx(0.05, abs=0.005)]


def test_a_drift_that_tickets_correct_is_told(office):
    office.weighing.sampler.calibration = demo_calibration()
    drifts = []
    for mass_kg, error in zip([16_000, 38_000] * 3, [0, 0, 0, 0.05, 0.05, 0.05], strict=True):
        office.drive(mass_kg, change=off_by(error)).ticket(mass_kg)
        drifts.append(office.stand().status["drift"])
    assert drifts == [None] * 5 + [pytest.approx(0.05, abs=0.005)]
