import asyncio
import json
import os
import pwd
import socket
import stat

import pytest

from truckagent.errors import InputError, TruckagentError
from truckagent.service import server as server_module
from truckagent.service.client import DaemonUnreachable, ask, replies
from truckagent.service.server import ControlServer


class Commands:
    def __init__(self):
        self.starts, self.failures = [], []
        self.ending = asyncio.get_running_loop().create_future()

    def status(self):
        return {"state": "ready"}

    def abort(self):
        return {"aborted": True}

    def start(self, fresh, forward, only_guided):
        self.starts.append(fresh)
        return [], self.ending

    def fail(self, error):
        self.failures.append(error)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "c.sock"


@pytest.fixture
async def commands(path):
    server = ControlServer(path, commands := Commands())
    await server.open()
    yield commands
    await server.close()


async def test_the_socket_is_closed_to_other_users(path, commands):
    assert stat.S_IMODE(path.stat().st_mode) == 0o660


async def test_a_long_path_works_and_the_socket_is_removed_afterwards(tmp_path):
    path = tmp_path / ("deep" * 40) / "control.sock"
    server = ControlServer(path, Commands())
    await server.open()
    assert await ask(path, "status") == {"state": "ready"}
    await server.close()
    with pytest.raises(DaemonUnreachable, match="no daemon is listening"):
        await ask(path, "status")
    assert not path.exists()


@pytest.mark.parametrize("lock_deleted", [False, True])
async def test_a_second_daemon_is_refused_and_harms_nothing(path, commands, lock_deleted):
    if lock_deleted:
        path.with_name("c.sock.lock").unlink()
    with pytest.raises(TruckagentError, match="another daemon"):
        await ControlServer(path, Commands()).open()
    assert await ask(path, "status") == {"state": "ready"}


async def test_a_dead_daemons_socket_is_replaced_but_no_other_file(path):
    path.write_text("notes")
    with pytest.raises(InputError, match="not a socket"):
        await ControlServer(path, Commands()).open()
    assert path.read_text() == "notes"
    path.unlink()
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(path.name)
    server = ControlServer(path, Commands())
    await server.open()
    assert await ask(path, "abort") == {"aborted": True}
    await server.close()


@pytest.mark.parametrize(
    "line",
    [
        b"start",
        b"\xff\xfe\x00",
        b"[]",
        b"[" * 1020,
        b"x" * 5000,
        b'{"command": ["start"]}',
        b'{"command": "start", "fresh": "no"}',
        b'{"command": "start", "wiat": true}',
        b'{"command": "start"',
    ],
    ids=lambda line: ascii(line[:40]),
)
async def test_a_garbled_request_gets_an_error_and_starts_nothing(path, commands, line):
    reader, writer = await asyncio.open_unix_connection(path.name)
    writer.write(line + b"\n")
    (error,) = json.loads(await reader.readline()).items()
    assert (error[0], "longer than 1024" in error[1]) == ("error", len(line) > 1024)
    writer.close()
    assert commands.starts == commands.failures == []


async def test_abort_gets_past_any_number_of_silent_clients(path, commands, monkeypatch):
    monkeypatch.setattr(server_module, "CLIENT_TIMEOUT_S", 60)
    silent = [await asyncio.open_unix_connection(path.name) for _ in range(100)]
    assert await ask(path, "abort") == {"aborted": True}
    assert sum(reader.at_eof() for reader, _ in silent) >= 100 - server_module.MAX_SILENT_CLIENTS
    for _, writer in silent:
        writer.close()


async def test_a_slow_client_is_dropped(path, commands, monkeypatch):
    monkeypatch.setattr(server_module, "CLIENT_TIMEOUT_S", 0.05)
    reader, writer = await asyncio.open_unix_connection(path.name)
    writer.write(b'{"comm')
    assert await asyncio.wait_for(reader.read(), 10) == b""
    writer.close()


@pytest.mark.parametrize("has_left", [False, True])
async def test_a_start_is_obeyed_only_while_its_sender_is_there(path, commands, has_left):
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(path.name)
        client.sendall(b'{"command": "start"}\n')
        client.shutdown(socket.SHUT_RDWR if has_left else socket.SHUT_WR)
        for _ in range(3):
            await ask(path, "status")
    assert len(commands.starts) == (not has_left)


async def test_a_waiting_client_is_told_how_the_run_ended(path, commands):
    stream = replies(path, "start", wait=True, fresh=True)
    assert await anext(stream) == {"accepted": True, "unmet": []}
    commands.ending.set_result({"mass_kg": 1.0})
    assert [reply async for reply in stream] == [{"mass_kg": 1.0}]
    assert commands.starts == [True]


async def test_our_own_error_is_not_blamed_on_the_client(path, commands):
    commands.status = lambda: 1 / 0
    with pytest.raises(DaemonUnreachable, match="hung up"):
        await ask(path, "status")
    assert [type(error) for error in commands.failures] == [ZeroDivisionError]


async def test_the_uplinks_user_may_ask_and_abort_but_not_start(path, monkeypatch):
    monkeypatch.setattr(server_module, "UPLINK_USER", pwd.getpwuid(os.geteuid()).pw_name)
    server = ControlServer(path, commands := Commands())
    await server.open()
    assert await ask(path, "status") == {"state": "ready"}
    assert await ask(path, "abort") == {"aborted": True}
    with pytest.raises(TruckagentError, match="may not start a run"):
        await ask(path, "start")
    await server.close()
    assert commands.starts == []


@pytest.mark.parametrize("is_the_page", [False, True])
async def test_the_pages_user_gets_only_guided_runs(path, monkeypatch, is_the_page):
    user = pwd.getpwuid(os.geteuid()).pw_name if is_the_page else "no-such-user"
    monkeypatch.setattr(server_module, "WEB_USER", user)
    server = ControlServer(path, commands := Commands())
    commands.start = lambda fresh, forward, only_guided: (["not guided"] * only_guided, None)
    await server.open()
    assert (await ask(path, "start", only_guided=False))["accepted"] is not is_the_page
    await server.close()
