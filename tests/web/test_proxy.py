"""The page behind a proxy that adds TLS and a path."""

import asyncio
import contextlib
import shutil
import ssl
import subprocess

import aiohttp
import pytest
from playwright.async_api import expect

from tests.web.phone import CHROMIUM, phone
from tests.web.standin import CUE, standing_in

TOKEN = "t" * 22


def self_signed(folder):
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key -out cert"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "cert", folder / "key")
    return context


@pytest.mark.skipif(not (CHROMIUM and shutil.which("openssl")), reason="needs chromium and openssl")
@pytest.mark.parametrize("keeps_host", [True, False])
async def test_the_page_is_live_and_can_act(tmp_path, keeps_host):
    strays = []

    def forwarded(chunk):
        if b" HTTP/1.1\r\n" in chunk and b" /t1/" not in chunk.partition(b"\r\n")[0]:
            strays.append(chunk)
        host = f"localhost:{port}" if keeps_host else f"127.0.0.1:{daemon.port}"
        chunk = chunk.replace(f"Host: localhost:{port}".encode(), f"Host: {host}".encode())
        return chunk.replace(b" /t1/", b" /", 1)

    async def carry(reader, writer, changed):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while chunk := await reader.read(65_536):
                writer.write(changed(chunk))

    async def join(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", daemon.port)
        await asyncio.gather(carry(reader, far_writer, forwarded), carry(far_reader, writer, bytes))

    async with await asyncio.start_server(join, "127.0.0.1", 0, ssl=self_signed(tmp_path)) as proxy:
        port = proxy.sockets[0].getsockname()[1]
        url = f"https://localhost:{port}/t1/"
        async with standing_in(tmp_path, TOKEN, url=url) as daemon, phone() as page:
            daemon.status |= {"state": "exciting", "cue": CUE}
            await page.goto(f"{url}?token={TOKEN}")
            await expect(page.locator("#cue-word")).to_have_text("Accelerate", timeout=20_000)
            async with page.expect_response("**/api/abort") as answer:
                await page.tap("#stop")
            assert ((await answer.value).status, page.url, strays) == (200, url, [])
            assert [(one["secure"], one["path"]) for one in await page.context.cookies()] == [
                (True, "/t1/")
            ]


async def test_the_proxy_lets_no_other_site_in(tmp_path):
    async with (
        standing_in(tmp_path, TOKEN, url="https://cab.example.org/") as daemon,
        aiohttp.ClientSession(daemon.url, cookies={f"truckagent-{daemon.port}": TOKEN}) as client,
    ):
        for origin, expected in (
            ("https://cab.example.org", 200),
            ("http://cab.example.org", 403),
            ("https://other.example.org", 403),
        ):
            headers = {"Host": "cab.example.org", "Origin": origin}
            async with client.post("/api/abort", headers=headers) as answer:
                assert answer.status == expected
