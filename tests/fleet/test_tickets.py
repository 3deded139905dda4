"""Tickets from the office, through a real broker and `uplink` to the real daemon."""

import json

from tests.fleet.mosquitto import wait_for
from tests.fleet.relay import PUBACK, relay


def at_work(truck):
    truck.has_hauled(15_000, 38_000, 16_000)
    truck.start("run")
    return online(truck)


def online(truck):
    count = truck.broker.on("online").count(True)
    uplink = truck.start("uplink")
    wait_for(lambda: truck.broker.on("online").count(True) > count)
    return uplink


def answer(truck, ticket, retain=False):
    count = len(truck.broker.on("ticket_result"))
    truck.broker.send("ticket", json.dumps(ticket), retain)
    return wait_for(lambda: truck.broker.on("ticket_result")[count:])[0]


def test_a_ticket_has_an_identity_a_unit_and_a_vehicle_and_can_be_withdrawn(truck):
    truck.broker.start()
    at_work(truck)
    ticket = {"id": "W-17", "mass": 84_000, "unit": "lb", "vehicle": "t1", "load": "a-2"}
    first = answer(truck, ticket)
    assert (round(first["ticket_kg"]), first["state"]) == (38_102, "learned")
    assert answer(truck, ticket).items() >= {"id": first["id"], "repeated": True}.items()

    foreign = answer(truck, ticket | {"id": "W-18", "vehicle": "t2"})
    assert ("t2" in foreign["error"], foreign["references"]) == (True, ["W-18"])
    assert "retained" in answer(truck, {"mass_kg": 16_000}, retain=True)["error"]

    assert answer(truck, {"withdraw": "W-17"})["state"] == "withdrawn"
    assert answer(truck, ticket)["state"] == "withdrawn"
    wait_for(
        lambda: [one for one in truck.broker.on("ticket_state") if one["state"] == "withdrawn"]
    )
    assert [one["state"] for one in truck.ledger.read()[1]] == ["withdrawn"]


def test_a_ticket_that_waited_at_the_broker_must_say_which_load_it_is_for(truck):
    truck.broker.start()
    at_work(truck).kill()
    wait_for(lambda: truck.broker.on("online")[-1] is False)
    truck.broker.send("ticket", "15900")
    truck.broker.send("ticket", '{"mass_kg": 38100, "load": "a-2"}')
    online(truck)
    wait_for(lambda: len(truck.broker.on("ticket_result")) == 2)
    assert "with its time or load" in truck.broker.on("ticket_result")[0]["error"]
    assert answer(truck, 16_050)["load"] == "a-3"
    assert [one["ticket_kg"] for one in truck.ledger.read()[1]] == [38_100, 16_050]


def test_a_ticket_that_is_delivered_again_is_entered_and_answered_once(truck):
    lost = []

    def alter(kind, packet, from_truck, _connection):
        if kind == PUBACK and from_truck and not lost:
            return lost.append(packet) or b""
        return packet

    truck.broker.start()
    with relay(truck.broker.plain_port, alter) as port:
        truck.configure(port=port, tls=False, ca_file=None)
        uplink = at_work(truck)
        assert answer(truck, 16_050)["number"] == 1
        assert truck.ask("ticket", "--withdraw", "1")[1]["state"] == "withdrawn"
        uplink.terminate()
        uplink.wait()
        online(truck)
        assert answer(truck, {"mass_kg": 38_100, "load": "a-2"})["number"] == 2
    assert lost and len(truck.broker.on("ticket_result")) == 2


def test_a_ticket_outlasts_its_session_while_the_daemon_is_away(truck):
    truck.configure(session_expiry_s=0)
    truck.has_hauled(15_000, 38_000, 16_000)
    truck.broker.start()
    uplink = online(truck)
    truck.broker.send("ticket", '{"mass_kg": 38100, "load": "a-2"}')
    wait_for(lambda: "\ntruckagent_tickets_waiting 1.0\n" in truck.metrics())
    uplink.kill()
    truck.start("run")
    online(truck)
    assert wait_for(lambda: truck.broker.on("ticket_result"))[0]["state"] == "learned"
