"""What the page's server passes on to the daemon, and whom it turns away."""

import asyncio
import contextlib
import logging

import aiohttp
import pytest

from tests.web.standin import CUE, standing_in
from truckagent.web import server
from truckagent.web.guard import Allowance

TOKEN = "A" * 21 + "b"
ACTS = ("/api/abort", "/api/start", "/api/ticket")


@contextlib.asynccontextmanager
async def visiting(folder, token=None):
    async with standing_in(folder, token) as daemon:
        jar = aiohttp.CookieJar(unsafe=True)
        async with aiohttp.ClientSession(daemon.url, cookie_jar=jar) as client:
            daemon.own = {"Origin": daemon.url}
            yield daemon, client


async def code(request):
    try:
        async with request as response:
            return getattr(response, "status", 101)
    except aiohttp.WSServerHandshakeError as error:
        return error.status


async def test_a_start_is_always_only_a_guided_one(tmp_path):
    async with visiting(tmp_path) as (daemon, client):
        bodies = [{"fresh": True}, {"only_guided": False}, {"wait": True}, {"fresh": 1}, []]
        codes = [await code(client.post("/api/start", json=b, headers=daemon.own)) for b in bodies]
        assert codes == [200, 400, 400, 400, 400]
        assert daemon.commands() == [{"command": "start", "fresh": True, "only_guided": True}]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('{"mass_kg": 38200}', 200),
        ('{"mass_kg": 38200, "command": "start"}', 400),
        ('{"mass_kg": 38200, "add": {}}', 400),
        ('{"mass_kg": NaN}', 400),
        ('{"mass_kg": "38200"}', 400),
        ('{"mass_kg": 1' + "0" * 400 + "}", 400),
        ("\xff", 400),
        ('{"mass_kg": 38200}' + " " * 600, 413),
    ],
    ids=lambda value: str(value)[:40],
)
async def test_only_a_ticket_passes_for_a_ticket(tmp_path, body, expected):
    async with visiting(tmp_path) as (daemon, client):
        assert await code(client.post("/api/ticket", data=body, headers=daemon.own)) == expected
        assert daemon.commands() == [{"command": "ticket", "mass_kg": 38200}] * (expected == 200)


@pytest.mark.parametrize("token", [None, TOKEN])
@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Origin": "null"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://other.example", "Host": "other.example"},  # a name pointed at us
        {"Origin": "http://127.0.0.1.other.example:80", "Host": "127.0.0.1.other.example:80"},
    ],
    ids=str,
)
async def test_another_sites_page_can_neither_act_nor_watch(tmp_path, token, headers):
    async with visiting(tmp_path, token) as (daemon, client):
        assert await code(client.get(f"/?token={TOKEN}")) == 200
        for path in ACTS:
            assert await code(client.post(path, json={}, headers=headers)) == 403
        assert await code(client.ws_connect("/api/live", headers=headers)) == 403
        if headers:
            assert await code(client.get("/api/loads", headers=headers)) == 403
        assert daemon.asked == []


async def test_another_site_may_link_to_the_page_but_not_embed_it(tmp_path):
    async with visiting(tmp_path) as (_, client):
        for use, expected in (("document", 200), ("iframe", 403), ("script", 403)):
            headers = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": use}
            assert await code(client.get("/", headers=headers)) == expected


async def test_nothing_is_served_without_the_token(tmp_path):
    async with visiting(tmp_path, TOKEN) as (daemon, client):
        wrong = ("", "é", TOKEN[:-1], TOKEN + "b", TOKEN.lower())
        for path in ("/main.js", "/api/loads", *(f"/?token={one}" for one in wrong)):
            assert await code(client.get(path)) == 401
        for path in ACTS:
            assert await code(client.post(path, json={}, headers=daemon.own)) == 401
        assert await code(client.ws_connect("/api/live", headers=daemon.own)) == 401
        assert daemon.asked == []


async def test_the_token_leaves_the_address_and_stays_out_of_the_log(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    async with visiting(tmp_path, TOKEN) as (daemon, client):
        async with client.get(f"/?token={TOKEN}") as page:
            assert (page.status, str(page.url)) == (200, f"{daemon.url}/")
            assert "HttpOnly" in page.history[0].headers["Set-Cookie"]
            assert page.headers["Referrer-Policy"] == "no-referrer"
            policy = page.headers["Content-Security-Policy"]
            assert "default-src 'none'" in policy
            assert "unsafe" not in policy
        assert await code(client.post("/api/abort", headers=daemon.own)) == 200
        reader, writer = await asyncio.open_connection("127.0.0.1", daemon.port)
        writer.write(f"GET /?token={TOKEN} HTTP/oops\r\n\r\n".encode())
        assert b" 400 " in await reader.read()
        writer.close()
    assert TOKEN not in caplog.text


@pytest.mark.parametrize(
    ("host", "sockets"),
    [("localhost:81", "ws://localhost:81 wss://localhost:81"), ("[::1]:81", "ws: wss:")],
)
async def test_the_policy_names_the_websocket_as_older_safari_needs(tmp_path, host, sockets):
    async with visiting(tmp_path) as (_, client), client.get("/", headers={"Host": host}) as page:
        assert f"connect-src 'self' {sockets};" in page.headers["Content-Security-Policy"]


async def test_a_start_that_was_held_up_begins_no_run(tmp_path):
    async with visiting(tmp_path) as (daemon, client):
        page = await client.ws_connect("/api/live", headers=daemon.own)
        await page.send_json({"stamp": 1})
        seen_s = (await page.receive_json())["view"]["clock_s"]
        for clock_s, expected in ((seen_s, 200), (seen_s - 6, 409), (seen_s + 99, 409), ("", 400)):
            start = client.post("/api/start", json={"clock_s": clock_s}, headers=daemon.own)
            assert await code(start) == expected
        assert daemon.commands() == [{"command": "start", "only_guided": True}]


async def test_an_abort_passes_every_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 8)
    monkeypatch.setattr(server, "MAX_PAGES", 2)
    async with visiting(tmp_path) as (daemon, client):
        pages = [await client.ws_connect("/api/live", headers=daemon.own) for _ in range(2)]
        assert await code(client.ws_connect("/api/live", headers=daemon.own)) == 503
        starts = [await code(client.post(ACTS[1], json={}, headers=daemon.own)) for _ in range(20)]
        assert starts[:10] == [200] * 10
        assert 429 in starts
        idle = [await asyncio.open_connection("127.0.0.1", daemon.port) for _ in range(20)]
        assert await asyncio.wait_for(idle[0][0].read(), 5) == b""
        for _ in range(30):
            assert await code(client.post(ACTS[0], data="x" * 999, headers=daemon.own)) == 200
        await pages[0].send_json({"stamp": 1})
        assert (await pages[0].receive_json())["stamp"] == 1
        for _, writer in idle:
            writer.close()


async def test_strangers_do_not_use_up_the_drivers_allowance(tmp_path):
    async with visiting(tmp_path) as (daemon, client):
        assert 429 in [await code(client.post(ACTS[1], json={})) for _ in range(20)]
        assert await code(client.post(ACTS[1], json={}, headers=daemon.own)) == 200


def test_an_allowance_refills_at_its_rate_up_to_its_burst():
    allowance = Allowance(burst=2, per_s=4)
    times_s = (0, 0, 0, 0.125, 0.25, 0.25, 100, 100, 100)
    assert [allowance.take("a", time_s) for time_s in times_s] == [1, 1, 0, 0, 1, 0, 1, 1, 0]


async def test_a_stamp_comes_back_only_with_a_status_that_is_newer(tmp_path):
    async with visiting(tmp_path) as (daemon, client):
        first, second = [await client.ws_connect("/api/live", headers=daemon.own) for _ in "12"]
        daemon.awake.clear()
        await first.send_json({"stamp": 1})
        while not daemon.asked:
            await asyncio.sleep(0.005)
        await second.send_json({"stamp": 2})
        await asyncio.sleep(0.05)
        daemon.awake.set()
        assert (await second.receive_json())["stamp"] == 2
        assert len(daemon.asked) == 2


async def test_twenty_pages_share_each_status_and_none_asks_nothing(tmp_path):
    async with visiting(tmp_path) as (daemon, client):
        daemon.status |= {"mode": "pedal", "cue": CUE}
        pages = [await client.ws_connect("/api/live", headers=daemon.own) for _ in range(20)]
        for page in pages:
            await page.send_json({"stamp": 7, "held": "accelerate"})
        for page in pages:
            view = (await page.receive_json())["view"]
            assert (view["status"]["cue"], view["demo"]) == (CUE, None)
        await asyncio.sleep(0.4)
        assert len(daemon.asked) <= 3
        assert daemon.commands() == []


@pytest.mark.parametrize("said", ["", "[]", '{"stamp": "x"}', '{"stamp": 1e999}', " " * 600])
async def test_a_garbled_page_is_dropped(tmp_path, said, caplog):
    async with visiting(tmp_path) as (daemon, client):
        page = await client.ws_connect("/api/live", headers=daemon.own)
        await page.send_str(said)
        assert (await page.receive()).type == aiohttp.WSMsgType.CLOSE
    assert caplog.text == ""


async def test_a_daemon_that_is_gone_is_told_of(tmp_path):
    async with visiting(tmp_path) as (daemon, client):
        daemon.server.close()
        page = await client.ws_connect("/api/live", headers=daemon.own)
        await page.send_json({"stamp": 1})
        view = (await page.receive_json())["view"]
        assert view["status"] is None
        assert view["problem"].startswith("no daemon is listening")
        assert await code(client.post("/api/abort", headers=daemon.own)) == 502
