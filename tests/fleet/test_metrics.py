import asyncio
import gzip
import shutil
import subprocess
import threading

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.fleet.mosquitto import free_port
from truckagent.config import MetricsSettings as Keys
from truckagent.errors import InputError
from truckagent.fleet.metrics import TruckMetrics
from truckagent.fleet.metrics_server import MAX_CLIENTS, serving

STATUS = {"status": "valid", "mass_kg": 38_200.0, "interval_kg": [37_500, 38_900], "age_s": 3}
STATUS |= {"payload_kg": 23_200, "limit": "under", "finished_loads": 7}
STATUS |= {"bus": {"open": True, "received": 9, "lost": 0}}
STATUS |= {"disk_problems": [], "missing_signals": []}
OWN = dict.fromkeys(["broker_connected", "broker_subscribed", "broker_sessions_lost"], 1)
OWN |= dict.fromkeys(["loads_waiting", "loads_refused", "tickets_waiting"], 0)
RELEASED = {
    **{"mass_kilograms": 38_200, "mass_low_kilograms": 37_500, "mass_high_kilograms": 38_900},
    **{"mass_valid": 1, "mass_age_seconds": 3, "payload_kilograms": 23_200, "over_limit": 0},
    **{"loads_total": 7, "up": 1, "bus_open": 1, "frames_received_total": 9},
    **{"frames_lost_total": 0, "missing_signals": 0, "disk_problems": 0},
    **{"broker_connected": 1, "loads_waiting": 0},
}


async def get(port, request=b"GET /metrics HTTP/1.1\r\n\r\n"):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(request)
    try:
        return (await reader.read()).partition(b"\r\n\r\n")[2]
    except ConnectionError:
        return b""
    finally:
        writer.close()


def served(client=get, **keys):
    async def main():
        settings = Keys(port=free_port(), **keys)
        async with serving(TruckMetrics(lambda: (STATUS, OWN), settings.kilograms), settings):
            return await client(settings.port)

    return asyncio.run(main())


def test_the_released_names_keep_their_values_beside_those_in_grams():
    families = text_string_to_metric_families(served().decode())
    values = {s.name.removeprefix("truckagent_"): s.value for f in families for s in f.samples}
    assert values.items() >= RELEASED.items()
    assert (values["mass_grams"], values["payload_grams"]) == (38_200_000, 23_200_000)


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_objects_to_nothing_but_the_kilograms():
    def check(text):
        done = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
        return done.returncode, {line.split()[0] for line in done.stderr.decode().splitlines()}

    assert check(served(kilograms=False)) == (0, set())
    assert check(served())[1] == {f"truckagent_{name}" for name in RELEASED if "kilo" in name}


def test_idle_clients_get_no_threads_and_keep_no_scrape_out():
    async def client(port):
        threads = threading.active_count()
        idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(3 * MAX_CLIENTS)]
        assert b"truckagent_up 1.0" in await get(port)
        assert threading.active_count() <= threads
        for reader, _ in idle[: 2 * MAX_CLIENTS]:
            assert await asyncio.wait_for(reader.read(), 5) == b""
        for _, writer in idle:
            writer.close()

    served(client)


def test_it_compresses_and_outlasts_what_is_not_http(caplog):
    async def client(port):
        for request in (b"\x16\x03\x01\r\n\r\n", b"GET /" + b"x" * 20_000):
            assert await get(port, request) == b""
        return await get(port, b"GET /metrics HTTP/1.1\r\naccept-encoding: gzip\r\n\r\n")

    assert b"truckagent_up 1.0" in gzip.decompress(served(client))
    assert not caplog.records


def test_a_port_that_is_taken_is_named():
    async def client(port):
        with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{port}"):
            async with serving(TruckMetrics(lambda: (None, {}), True), Keys(port=port)):
                pass

    served(client)


@pytest.mark.parametrize(("drift", "expected"), [(None, [0]), (-0.05, [1, -0.05])])
def test_a_drift_is_flagged(drift, expected):
    families = TruckMetrics(lambda: (STATUS | {"drift": drift}, {}), True).collect()
    assert [one.samples[0].value for one in families if "drift" in one.name] == expected
