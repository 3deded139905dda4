"""The real `uplink` against brokers that refuse, forget, or prescribe their own settings."""

import asyncio
import gc
import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from tests.fleet.mosquitto import wait_for
from tests.fleet.relay import CONNECT, PUBLISH, SUBACK, relay
from tests.ledger.records import load
from truckagent.config import Mqtt
from truckagent.fleet.broker import Broker
from truckagent.fleet.connection import Connection
from truckagent.fleet.login import Login

ALL_BUT_LOADS = "readwrite truckagent/t1/#,deny truckagent/t1/load"
PLAIN = {"tls": False, "ca_file": None}


def arrived(truck):
    return [one["id"] for one in truck.broker.on("load")]


def told(truck, **expected):
    """The first `uplink` message that has these values."""
    return wait_for(
        lambda: [one for one in truck.broker.on("uplink") if one.items() >= expected.items()]
    )[0]


def test_a_load_that_the_access_list_refuses_is_reported_and_comes_later(truck):
    truck.broker.configure(access=ALL_BUT_LOADS)
    truck.ledger.write("a", [load(1), load(2)], [])
    truck.broker.start()
    uplink = truck.start("uplink")
    assert told(truck, loads_refused=2)["refused"] == dict.fromkeys(
        ["a-1", "a-2"], "Not authorized"
    )
    assert "\ntruckagent_loads_refused 2.0\n" in truck.metrics()
    assert "refused load a-1: Not authorized" in truck.log("uplink")
    uplink.kill()
    truck.broker.configure()
    truck.broker.reload()
    truck.start("uplink")
    told(truck, loads_refused=0)
    assert sorted(arrived(truck)) == ["a-1", "a-2"]


@pytest.mark.parametrize(
    ("limit", "protocol"),
    [("max_packet_size", "5"), ("message_size_limit", "5"), ("max_packet_size", "3.1.1")],
)
def test_a_load_that_is_too_large_holds_up_no_other(truck, limit, protocol):
    truck.broker.configure(f"{limit} 1000")
    truck.configure(protocol=protocol)
    truck.ledger.write("a", [load(1), load(2, reason="x" * 1000), load(3)], [])
    truck.broker.start()
    truck.start("uplink")
    refused = told(truck, loads_refused=1)["refused"]
    assert "size limit" in refused["a-2"] or "too large" in refused["a-2"]
    assert arrived(truck) == ["a-1", "a-3"]


def test_an_unfinished_load_is_sent_and_each_change_has_a_higher_revision(truck):
    truck.broker.start()
    uplink = truck.start("uplink")
    truck.ledger.write("a", [load(1, finished=False)], [])
    wait_for(lambda: arrived(truck))
    truck.ledger.write("a", [load(1, finished=False, mass_kg=31_000)], [])
    uplink.terminate()  # as the truck is switched off
    assert uplink.wait() == 0
    wait_for(lambda: truck.broker.on("online")[-1:] == [False])
    first, last = truck.broker.on("load")
    assert (first["mass_kg"], last["mass_kg"]) == (30_000, 31_000)
    assert first["revision"] < last["revision"]


def test_the_topics_client_id_qos_and_retain_of_a_hosted_broker(truck):
    truck.broker.configure("max_qos 0", "retain_available false", "clientid_prefixes o")
    truck.configure(topic_prefix="devices/7/events/", client_id="o7", qos=0, retain=False)
    truck.ledger.write("a", [load(1)], [])
    truck.broker.start()
    truck.start("uplink")
    topics = {f"devices/7/events/{name}" for name in ("load", "online", "mass", "uplink")}
    wait_for(lambda: {message.topic for message in truck.broker.heard} == topics)
    assert "WARNING" not in truck.log("uplink").upper()


@pytest.mark.parametrize(
    ("line", "keys", "words"),
    [
        ("require_certificate true", {}, "mqtt.cert_file"),
        ("", PLAIN, "expect TLS on this port (mqtt.tls)"),
        ("", {"port": "plain"}, "no TLS on this port (mqtt.tls)"),
        ("max_qos 0", {}, "mqtt.qos"),
        ("retain_available false", {"protocol": "3.1.1"}, "mqtt.retain"),
    ],
)
def test_why_there_is_no_connection_is_named(truck, line, keys, words):
    truck.broker.configure(line)
    truck.configure(**({"port": truck.broker.plain_port} if "port" in keys else keys))
    truck.broker.start()
    truck.start("uplink")
    truck.logs("loads wait in the ledger")
    assert words in truck.log("uplink")


def test_it_does_without_retain_where_the_broker_has_none(truck):
    truck.broker.configure("retain_available false")
    truck.broker.start()
    truck.start("uplink")
    wait_for(lambda: truck.broker.on("mass"))
    assert "cannot retain" in truck.log("uplink")


def test_a_broker_without_mqtt_5_that_refuses_the_subscription(truck):
    def alter(kind, packet, _from_truck, connection):
        if kind == CONNECT and b"MQTT\x05" in packet:
            connection.sendall(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version
            return None
        return packet[:-1] + b"\x80" if kind == SUBACK else packet

    truck.ledger.write("a", [load(1)], [])
    truck.broker.start()
    with relay(truck.broker.plain_port, alter) as port:
        truck.configure(port=port, **PLAIN)
        truck.start("uplink")
        assert told(truck, protocol="3.1.1")["subscription_refused"]
        assert "\ntruckagent_broker_subscribed 0.0\n" in truck.metrics()
    assert arrived(truck) == ["a-1"]
    assert "no ticket can come" in truck.log("uplink")
    assert "cannot tell us when it refuses a load" in truck.log("uplink")


def test_a_load_that_is_lost_on_the_way_is_not_taken_for_refused(truck):
    cut = []

    def alter(kind, packet, _from_truck, _connection):
        if kind == PUBLISH and b"a-1" in packet and not cut:
            return cut.append(packet)
        return packet

    truck.ledger.write("a", [load(1), load(2)], [])
    truck.broker.start()
    with relay(truck.broker.plain_port, alter) as port:
        truck.configure(port=port, **PLAIN)
        truck.start("uplink")
        wait_for(lambda: len(arrived(truck)) == 2)
    assert cut and arrived(truck) == ["a-1", "a-2"]
    assert "refused" not in truck.log("uplink")


def test_it_backs_off_from_a_broker_that_accepts_it_and_then_hangs_up(truck, monkeypatch):
    pauses_s, sessions = [], []

    async def pause(seconds):
        pauses_s.append(seconds)
        if len(pauses_s) == 7:
            raise EOFError

    def alter(kind, packet, _from_truck, connection):
        return connection.sendall(packet) if kind == SUBACK else packet

    truck.broker.start()
    monkeypatch.setattr(asyncio, "sleep", pause)
    with relay(truck.broker.plain_port, alter) as port, pytest.raises(EOFError):
        keys = Mqtt(host="127.0.0.1", port=port, tls=False, vehicle="t1")
        asyncio.run(Broker(keys, sessions.append, print).stay_connected())
    assert len(sessions) == 7
    for pause_s, most_s in zip(pauses_s, (1, 2, 4, 8, 16, 30, 30), strict=True):
        assert 0.7 * most_s <= pause_s <= most_s


async def test_a_closed_connection_does_not_deafen_the_next_when_it_is_collected(truck):
    keys = Mqtt(host="127.0.0.1", port=truck.broker.plain_port, tls=False, vehicle="t1")
    truck.broker.start()
    old, new = (Connection(keys, Login(None, None), True, print) for _ in range(2))
    await old.open("online", retain=False)
    old.close()
    await new.open("online", retain=False)
    await asyncio.sleep(1.1)  # until the old one's timer lets go of it
    del old
    gc.collect()
    assert not (await new.publish("mass", b"1", retain=False)).is_failure
    new.close()


def test_a_session_that_the_broker_has_dropped_is_reported(truck):
    truck.configure(session_expiry_s=0)
    truck.broker.start()
    uplink = truck.start("uplink")
    assert told(truck)["session_began"]
    assert "session" not in truck.log("uplink")
    uplink.kill()
    wait_for(lambda: truck.broker.on("online")[-1] is False)
    truck.start("uplink")
    truck.logs("has not kept our session")
    assert "\ntruckagent_broker_sessions_lost_total 1.0\n" in truck.metrics()


def test_a_damaged_ledger_is_set_aside_and_what_is_left_is_sent(truck):
    truck.ledger.write("a", [load(number, reason="x" * 500) for number in range(1, 41)], [])
    content = truck.ledger.path.read_bytes()
    page = content.index(b'"id": "a-20"') // 4096 * 4096
    lost = content[page : page + 4096].count(b'"id": "a-')
    truck.ledger.path.write_bytes(content[:page] + bytes(4096) + content[page + 4096 :])
    truck.broker.start()
    truck.start("uplink")
    wait_for(lambda: len(set(arrived(truck))) == 40 - lost)
    assert "set aside" in truck.log("uplink")


def test_it_goes_on_where_the_release_before_left_off(truck):
    truck.ledger.path.parent.joinpath("uplink").mkdir(parents=True)
    shutil.copy(Path(__file__).parents[1] / "released/1/ledger.sqlite", truck.ledger.path)
    with sqlite3.connect(truck.ledger.path) as database:
        (identity,) = database.execute("SELECT identity FROM ledger").fetchone()
        rows = database.execute(
            "SELECT id, revision FROM loads WHERE revision ORDER BY 2"
        ).fetchall()
    database.close()
    sent = {"format_version": 1, "ledger": identity, "revision": rows[-2][1]}
    (truck.folder / "state/uplink/sent.json").write_text(json.dumps(sent))
    truck.broker.start()
    truck.start("uplink")
    told(truck)
    assert arrived(truck) == [rows[-1][0]]
