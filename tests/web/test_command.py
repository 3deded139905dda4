"""`truckagent web` as a process."""

import contextlib
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import psutil
import pytest

from truckagent.web.token import is_loopback, kept_token, links

SAMPLE = Path(__file__).parents[1] / "released" / "2" / "token.json"
# Treats 127.0.0.1 as the cab's network, so that the test listens nowhere else.
AS_IF_ON_WIFI = """
from truckagent import cli
from truckagent.web import token
token.is_loopback = lambda host: False
cli.main()
"""


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "agent.toml"
    path.write_text('[service]\nsocket = "control.sock"\nstate_dir = "state"\n')
    return path


def test_beyond_loopback_it_needs_a_token_that_no_file_or_journal_sees(config, cli):
    journal = config.with_name("journal")
    with journal.open("w") as output:
        command = [sys.executable, "-c", AS_IF_ON_WIFI, "web", "--config", config, "--port", "0"]
        server = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        while not (found := re.search(r"port (\d+);", journal.read_text())):
            assert server.poll() is None, journal.read_text()
            assert "token=" not in journal.read_text()
            time.sleep(0.05)
        browser, url = build_opener(HTTPCookieProcessor, ProxyHandler({})), "http://127.0.0.1"
        with pytest.raises(HTTPError, match="401"):
            browser.open(f"{url}:{found[1]}/")
        code, printed, _ = cli("web", "--config", config, "--link", "--host", "192.0.2.7")
        token = re.match(r"http://192\.0\.2\.7:8780/\?token=(\S{22})\n", printed)[1]
        assert code == 0
        assert "█" in printed
        assert b"<title>truckagent" in browser.open(f"{url}:{found[1]}/?token={token}").read()
    finally:
        server.terminate()
    assert server.wait() == 0
    assert token not in journal.read_text()
    assert not (config.parent / "state/web/token.json").stat().st_mode & 0o007


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.7", "127.other.example", ""])
def test_these_are_not_loopback(host):
    assert not is_loopback(host)


def test_by_default_it_is_on_loopback_with_no_token(config, cli):
    assert cli("web", "--config", config, "--link") == (0, "http://127.0.0.1:8780/\n", "")


def test_behind_a_proxy_the_link_is_the_proxys_and_has_a_token(config, cli):
    config.write_text(config.read_text() + '[web]\nurl = "HTTPS://Cab.example.org:443/t1"\n')
    token = kept_token(config.parent / "state/web/token.json")
    code, printed, _ = cli("web", "--config", config, "--link")
    assert (code, printed.split()[0]) == (0, f"https://cab.example.org/t1/?token={token}")


def test_everywhere_means_a_link_for_each_address_that_a_phone_can_reach(monkeypatch):
    own = {socket.AF_INET: ("127.0.0.1", "192.0.2.7"), socket.AF_INET6: ("fe80::1%w", "fd00::7")}
    found = [SimpleNamespace(family=kind, address=one) for kind in own for one in own[kind]]
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: {"wlan0": found})
    assert links("0.0.0.0", 81, "t") == ["http://192.0.2.7:81/?token=t"]
    assert links("::", 81, "t") == ["http://[fd00::7]:81/?token=t"]


def test_a_released_token_is_kept_and_each_new_one_differs(tmp_path):
    assert kept_token(Path(shutil.copy(SAMPLE, tmp_path))) == "sample-sample-sample-0"
    assert kept_token(tmp_path / "a") != kept_token(tmp_path / "b")


@pytest.mark.parametrize("text", ["", "[]", '{"format_version": 1, "token": ""}'])
def test_a_damaged_token_lets_nobody_in(config, cli, text):
    (path := config.parent / "state/web/token.json").parent.mkdir(parents=True)
    path.write_text(text)
    code, _, error = cli("web", "--config", config, "--host", "192.0.2.7", "--link")
    assert code == 2
    assert "token.json" in error


def test_mistakes_are_told_in_a_line(config, cli, monkeypatch):
    assert cli("web", "--config", config, "--host", "cab")[0] == 2
    with contextlib.closing(socket.create_server(("127.0.0.1", 0))) as taken:
        options = ["--config", config, "--port", str(taken.getsockname()[1])]
        command = [sys.executable, "-m", "truckagent", "web", *options]
        done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Address already in use" in done.stderr
    monkeypatch.setitem(sys.modules, "segno", None)
    for command in (("web", "--config", config), ("demo", "--web")):
        code, _, error = cli(*command)
        assert (code, error.count("\n")) == (2, 1)
        assert "'.[web]'" in error
