import math
from dataclasses import replace

import pytest

from tests.estimation.drives import Day
from tests.trucks import holds
from truckagent.config import Config, VehicleSettings
from truckagent.ledger.records import Records, track_record
from truckagent.vehicle.dates import Calendar, Period
from truckagent.vehicle.payload import possible_kg

MASSES_KG = (16_000, 38_000, 15_000, 33_000, 17_000, 40_000, 14_000, 36_000)


def off_by(error, doubt=0.0):
    def change(samples):
        force_n = (1 + error) * samples.force_n
        return replace(samples, force_n=force_n, force_error_n=doubt * force_n[:, None])

    return change


def give(day, mass_kg, **how):
    number = day.estimator.add_ticket(day.now_s, mass_kg, **how)
    return next(one for one in day.estimator.reviewed_tickets() if one.number == number)


def ticketed(errors, doubt=0.0):
    day = Day()
    for mass_kg, error in zip(MASSES_KG, errors, strict=False):
        day.drive(mass_kg, 39, off_by(error, doubt))
        assert give(day, mass_kg).state == "learned"
        day.stand()
    return day


def test_tickets_stand_in_for_a_calibration():
    before = Day().drive(25_000, 39, off_by(0.1, 0.06)).estimate
    after = ticketed([0.1] * 5, 0.06).drive(25_000, 39, off_by(0.1, 0.06)).estimate
    assert (before.status, after.status) == ("rough", "valid")
    assert after.mass_kg == pytest.approx(25_000, rel=0.01)


def missed_by(*errors):
    """Four good tickets, then these. The next load is driven with the last error."""
    day = ticketed([0] * 4)
    for mass_kg, error in zip(MASSES_KG[4:], errors, strict=False):
        give(day.drive(mass_kg, 39, off_by(error)), mass_kg)
        day.stand()
    estimator = day.drive(25_000, 39, off_by(errors[-1])).estimator
    records = Records(Config(), Calendar([Period(math.inf, 0.0, "recording")]), calibrated=True)
    return day, track_record(records.tickets(estimator.reviewed_tickets()))["drift"]


@pytest.mark.parametrize("error", [0.15, -0.15])
def test_three_tickets_that_are_questioned_alike_show_a_drift_and_no_mass_is_valid(error):
    day, drift = missed_by(error, error, error)
    assert [one.state for one in day.estimator.reviewed_tickets()[4:]] == ["questioned"] * 3
    assert drift == pytest.approx(error, abs=0.01)
    assert day.estimate.status == "rough"
    assert "insist" in day.estimate.reason
    for number in (5, 6, 7):
        day.estimator.repeat_ticket(number, insist=True, references=())
    assert "insist" not in (day.estimate.reason or "")
    assert holds(day.estimate, 25_000)


@pytest.mark.parametrize(
    "errors", [(0.15, 0.15), (0.15, -0.15, 0.15), (0.4, 0.4, 0.4), (0.15, 0.15, 0.15, 0.0)]
)
def test_two_slips_scattered_ones_and_payloads_do_not(errors):
    day, drift = missed_by(*errors)
    assert (drift, day.estimate.status) == (None, "valid")


def test_tickets_follow_a_drift_far_beyond_the_stated_doubt():
    assert not holds(Day().drive(25_000, 39, off_by(0.04)).estimate, 25_000)
    estimate = (
        ticketed([0, 0, 0, 0, 0.04, 0.04, 0.04, 0.04]).drive(25_000, 39, off_by(0.04)).estimate
    )
    assert holds(estimate, 25_000)
    assert estimate.mass_kg == pytest.approx(25_000, rel=0.015)


def test_misses_widen_the_interval():
    steady, erratic = (
        ticketed(errors).drive(25_000, 39).estimate
        for errors in ([0] * 6, [0.03, -0.03, -0.02] * 2)
    )
    assert steady.status == "valid"
    assert erratic.relative_error > 0.05


def test_a_load_keeps_its_own_estimate_while_the_present_mass_learns():
    day = Day().drive(30_000, 39, off_by(0.1, 0.06))
    own = day.loads[0].estimate
    assert give(day, 30_000).estimate_kg == own.mass_kg == day.loads[0].estimate.mass_kg
    assert day.estimate.mass_kg == pytest.approx(30_000, rel=0.01)
    assert day.stand().drive(15_000, 70, off_by(0.1, 0.06)).loads[0].estimate == own


@pytest.mark.parametrize(
    ("mass_kg", "tare_kg", "words"),
    [
        (38.0, None, "tonnes, give 38000"),
        (23_000, 15_000, "looks like the payload"),
        (23_000, None, "is it the payload"),
        (83_800, None, "pounds"),
        (35_000, None, "the load before"),
        (4_000, 15_000, "below the tare"),
    ],
)
def test_a_ticket_that_cannot_be_right_is_questioned_and_not_learned(mass_kg, tare_kg, words):
    day, twin = (Day().drive(35_000, 39).stand().drive(38_000, 70) for _ in range(2))
    day.estimator.tare_kg = tare_kg
    day.estimator.possible_kg = possible_kg(VehicleSettings(tare_kg=tare_kg))
    ticket = give(day, mass_kg)
    assert ticket.state == "questioned"
    assert words in ticket.why
    assert day.stand().drive(20_000, 70).estimate == twin.stand().drive(20_000, 70).estimate


def test_insisting_overrules_the_doubt():
    assert give(Day().drive(38_000), 30_000, insist=True).state == "learned"


def test_a_withdrawn_ticket_leaves_no_trace_in_later_estimates():
    day, twin = Day().drive(38_000, 39), Day().drive(38_000, 39)
    number = give(day, 39_500).number
    day.stand().drive(20_000, 70), twin.stand().drive(20_000, 70)
    assert day.estimate != twin.estimate
    day.estimator.withdraw_ticket(number)
    assert day.estimate == twin.estimate
    with pytest.raises(ValueError, match="no ticket 9"):
        day.estimator.withdraw_ticket(9)


@pytest.mark.parametrize(
    ("mass_kg", "at_first", "load"), [(15_000, "learned", 1), (38_000, "waiting", 2)]
)
def test_a_ticket_at_the_loading_stop_goes_to_the_load_that_it_fits(mass_kg, at_first, load):
    day = Day().drive(15_000, 39).stand(30)
    assert give(day, mass_kg).state == at_first
    (ticket,) = day.stand(30).drive(38_000, 39).stand().drive(15_000, 70).estimator.tickets
    assert (ticket.state, ticket.load, ticket.final) == ("learned", load, True)


def test_a_ticket_before_any_driving_waits_for_it():
    day = Day().stand()
    assert give(day, 30_000).state == "waiting"
    assert day.drive(30_000).estimator.reviewed_tickets()[0].state == "learned"


def test_many_bad_tickets_push_no_lesson_out():
    day = ticketed([0.04] * 2).drive(25_000, 70, off_by(0.04))
    before = day.estimate
    for _ in range(120):
        day.estimator.add_ticket(day.now_s, 25.0)
    assert len(day.estimator.tickets) == 80
    assert day.estimate == before
