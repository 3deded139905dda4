"""Tickets from the office, through a real broker and `uplink` to the real daemon."""

import json
import random
import time

from tests.fleet.mosquitto import wait_for
from tests.fleet.relay import PUBACK, relay


def at_work(truck):
    truck.has_hauled(15_000, 38_000, 16_000)
    truck.start("run")
    wait_for(lambda: truck.ask("status")[0] == 0)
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


def test_each_ticket_counts_once_through_kills_of_every_process(truck):
    """benchmarks/fleet.py is the long trial."""
    broker, moments = truck.broker, random.Random(0)
    masses_kg = {"a-1": 15_020, "a-2": 38_040, "a-3": 16_060}
    truck.has_hauled(15_000, 38_000, 16_000)
    broker.start()
    running = {"run": truck.start("run"), "uplink": online(truck)}

    def send(load_id):
        ticket = {"id": f"W{load_id}", "mass_kg": masses_kg[load_id], "load": load_id}
        broker.send("ticket", json.dumps(ticket))

    for load_id, name in zip(masses_kg, ("uplink", "run", "broker"), strict=True):
        send(load_id)
        time.sleep(moments.uniform(0, 0.03))
        if name == "broker":
            broker.stop(kill=True)  # it has saved nothing, so the session is gone
            broker.start()
        else:
            running[name].kill()
            running[name].wait()
            running[name] = truck.start(name)
    truck.logs("has not kept our session")
    wait_for(lambda: "\ntruckagent_broker_subscribed 1.0\n" in truck.metrics())
    for load_id in masses_kg:
        send(load_id)
    assert "error" in answer_to_last(truck)
    tickets = truck.ledger.read()[1]
    assert sorted((one["load"], one["ticket_kg"]) for one in tickets) == list(masses_kg.items())


def answer_to_last(truck):
    """Tickets are answered in their order, so all before this one are settled."""
    truck.broker.send("ticket", "last")
    results = truck.broker.on
    return wait_for(lambda: [one for one in results("ticket_result") if one.get("sent") == "last"])[
        0
    ]


def test_a_dispatcher_or_a_command_says_that_the_load_is_unchanged(truck):
    truck.broker.start()
    truck.configure(accept_unchanged=True)
    truck.broker.send("unchanged", "{}", retain=True)
    at_work(truck)
    truck.logs("it was retained")
    assert truck.ask("status")[1]["mass_kg"] is None
    truck.broker.send("unchanged", '{"for_s": 600}')
    wait_for(lambda: truck.broker.on("mass")[-1]["mass_kg"])
    assert truck.ask("unchanged", "--for", "0")[1]["mass_kg"] is None
    code, told = truck.ask("unchanged")
    assert (code, told["for_s"], round(told["mass_kg"], -3)) == (0, 120, 16_000)
    assert truck.ask("unchanged", "--for", "nan") == (2, None)
