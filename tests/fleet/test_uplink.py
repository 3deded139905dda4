"""The real `uplink` and daemon, as processes, against a real broker."""

import json
import random
import time

import pytest

from tests.fleet.mosquitto import make_certificate, wait_for
from tests.ledger.records import load


def test_loads_and_tickets_pass_between_the_daemon_and_the_fleet(truck):
    broker = truck.broker
    truck.has_hauled(15_000, 38_000, 16_000)
    broker.start()
    uplink = truck.start("uplink")
    wait_for(lambda: broker.on("mass"))
    assert broker.on("online") == [True]
    assert "no daemon" in broker.on("mass")[0]["reason"]

    bad = [b"\xff", b'{"mass_kg": NaN}', b'{"command": "start"}', b'{"withdraw": 1}', b"9" * 2000]
    for payload in (*bad, json.dumps({"mass_kg": 38_100, "load": "a-2"}), b"16.1"):
        broker.send("ticket", payload)
    wait_for(lambda: len(broker.on("ticket_result")) == len(bad))
    wait_for(lambda: "\ntruckagent_tickets_waiting 2.0\n" in truck.metrics())
    uplink.kill()  # with two tickets in hand, and no daemon to give them to
    wait_for(lambda: broker.on("online")[-1] is False)

    truck.start("run")
    uplink = truck.start("uplink")
    wait_for(lambda: [one for one in broker.on("ticket_result") if one.get("ticket_kg") == 16.1])
    results = broker.on("ticket_result")
    assert all("error" in result for result in results[:-2])
    assert [result["state"] for result in results[-2:]] == ["learned", "questioned"]
    wait_for(lambda: any(one["ticket_kg"] for one in broker.on("load")))
    latest = {one["id"]: one for one in broker.on("load")}
    masses_kg = [one["mass_kg"] for one in latest.values()]
    assert masses_kg == pytest.approx([15e3, 38e3, 16e3], rel=0.02)
    assert [one["finished"] for one in latest.values()] == [True, True, False]
    assert (latest["a-2"]["payload_kg"], latest["a-2"]["limit"]) == (23_100, "under")
    assert latest["a-2"]["until_s"] == pytest.approx(time.time() - 40, abs=120)

    metrics = truck.metrics()
    assert "\ntruckagent_up 1.0\n" in metrics
    assert "\ntruckagent_loads_total 2.0\n" in metrics
    assert "\ntruckagent_mass_kilograms" not in metrics

    assert truck.ask("ticket", "--withdraw", "1")[1]["state"] == "withdrawn"
    assert truck.ask("ticket", "16.2")[0] == 1
    code, ticket = truck.ask("ticket", "16,050 kg")
    assert (code, ticket["load"], ticket["saved"]) == (0, "a-3", True)
    listed = truck.ask("loads")[1]["loads"]
    assert [(one["ticket_kg"], one["finished"]) for one in listed] == [
        (None, True),
        (None, True),
        (16_050, False),
    ]
    assert truck.ledger.read()[0] == listed
    assert not truck.ask("status")[1]["calibrated"]

    uplink.terminate()
    assert uplink.wait() == 0
    wait_for(lambda: broker.on("online")[-1] is False)
    assert "refused" in truck.log("uplink")


def test_a_days_loads_outlast_a_dead_broker_and_kills(truck):
    broker, moments = truck.broker, random.Random(0)
    loads = [load(number) for number in range(1, 121)]
    truck.ledger.write("a", loads[:100], [])
    uplink = truck.start("uplink")
    wait_for(lambda: "loads wait in the ledger" in truck.log("uplink"))
    broker.start()
    for _ in range(3):
        count = len(broker.on("load"))
        wait_for(lambda count=count: len(broker.on("load")) > count or count >= 100)
        time.sleep(moments.uniform(0, 0.02))
        uplink.kill()
        uplink = truck.start("uplink")
    wait_for(lambda: len({one["id"] for one in broker.on("load")}) == 100)
    broker.stop()
    truck.ledger.write("a", loads[100:], [])
    broker.start()
    wait_for(lambda: len({one["id"] for one in broker.on("load")}) == 120)
    for one in broker.on("load"):
        assert one.pop("revision") and one.pop("vehicle") == "t1" and one in loads
    assert len(broker.on("load")) <= 120 + 4 * 10


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ca_file": "other.pem"}, "CERTIFICATE_VERIFY_FAILED"),
        ({"credentials": "bad.toml"}, "refuses"),
    ],
)
def test_nothing_goes_to_a_broker_that_is_not_trusted_or_does_not_trust_us(truck, keys, words):
    make_certificate(truck.folder, "other")
    (truck.folder / "bad.toml").write_text('username = "t1"\npassword = "a guess"\n')
    truck.configure(**keys)
    truck.ledger.write("a", [load(1)], [])
    truck.broker.start()
    truck.start("uplink")
    assert "a guess" not in wait_for(lambda: words in truck.log("uplink") and truck.log("uplink"))
    assert truck.broker.heard == []


def test_a_missing_certificate_is_named(truck):
    truck.configure(ca_file="absent.pem")
    assert truck.start("uplink").wait() == 2
    assert "absent.pem: cannot use it for TLS" in truck.log("uplink")
