import subprocess
import sys

import pytest

from truckagent.fleet.messages import TicketMessage, mass_message, ticket_request, unchanged_for_s

NOW_S = 1_806_735_600.0  # 2027-04-03 07:00 UTC
DATED = '{"mass_kg": 38200, "time": "2027-04-03T06:00:00Z"}'


def request(text, late_s=0, **how):
    return ticket_request(TicketMessage(text, NOW_S + late_s, **how), NOW_S + late_s + 30)


def test_a_ticket_is_for_the_moment_it_came_unless_it_says_otherwise():
    assert request("38200").items() >= {"mass_kg": 38_200, "age_s": 30}.items()
    assert request(DATED, waited=True)["time_s"] == NOW_S - 3600


def test_a_ticket_for_a_moment_that_the_clock_has_lost_is_refused():
    with pytest.raises(ValueError, match="clock went back"):
        ticket_request(TicketMessage("38200", NOW_S), NOW_S - 3600)


def test_a_repeat_has_the_same_reference_and_another_ticket_has_not():
    reordered = '{"time":"2027-04-03T06:00:00Z","mass_kg":38200}'
    assert request(DATED)["reference"] == request(reordered, late_s=500)["reference"]
    assert request(DATED)["reference"] != request(DATED.replace("06:", "05:"))["reference"]
    assert request("38200")["reference"] != request("38200", late_s=500)["reference"]
    assert request('{"id": 4711, "mass_kg": 38200}')["reference"] == "4711"


@pytest.mark.parametrize(
    ("text", "how", "words"),
    [
        (DATED, {"retained": True}, "retained"),
        ("38200", {"waited": True}, "with its time or load"),
        ("true", {}, "mass_kg"),
        ("[" * 999, {}, "expected JSON"),
        ('{"mass_kg": 1, "time": 5}', {}, "time"),
        ('{"mass_kg": 38200, "id": [1]}', {}, "id"),
        ('{"mass_kg": 38200, "insist": true}', {}, "insist"),
        ('{"mass": 38.2, "unit": "stone"}', {}, "unit"),
    ],
)
def test_what_is_no_ticket(text, how, words):
    with pytest.raises(ValueError, match=words):
        request(text, **how)


@pytest.mark.parametrize(("mass_kg", "expected"), [(65_535.4, 65_535), (65_535.6, None)])
def test_vss_is_given_no_mass_beyond_its_sixteen_bits(mass_kg, expected):
    message = mass_message({"status": "valid", "mass_kg": mass_kg})
    assert message["vss"] == {"Vehicle.CurrentOverallWeight": expected}
    assert message["rfms"] == {"grossCombinationVehicleWeight": round(mass_kg)}


@pytest.mark.parametrize(("status", "expected"), [("valid", 38_200), ("rough", None)])
def test_only_a_valid_mass_goes_by_the_standards_names(status, expected):
    message = mass_message({"status": status, "mass_kg": 38_200.4})
    assert message["vss"] == {"Vehicle.CurrentOverallWeight": expected}
    assert message["rfms"] == {"grossCombinationVehicleWeight": expected}


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("service.daemon", {"paho", "prometheus_client"}), ("fleet.uplink", {"numpy", "can"})],
)
def test_neither_process_loads_the_others_libraries(module, unwanted):
    code = f"import sys, truckagent.{module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not unwanted.intersection(loaded.stdout.split())


def test_a_word_that_the_load_is_unchanged_counts_only_while_fresh():
    now_s = 1_806_735_600.0  # 2027-04-03 07:00 UTC
    fresh = TicketMessage('{"for_s": 60, "time": "2027-04-03T06:59:50Z"}', now_s)
    assert unchanged_for_s(fresh, now_s) == 60
    assert unchanged_for_s(TicketMessage("{}", now_s), now_s) == 120
    stale = [{"retained": True}, {"waited": True}, {"received_s": now_s - 10}]
    texts = ['{"time": "2027-04-03T06:59:00Z"}', '{"time": null}', '{"for": 5}', "", "false"]
    texts += [f'{{"for_s": {value}}}' for value in ("NaN", "-1", "3601", "true", '"5"')]
    for change in [*stale, *({"text": text} for text in texts)]:
        with pytest.raises(ValueError, match=r"waited|time|expected"):
            unchanged_for_s(fresh._replace(**change), now_s)
