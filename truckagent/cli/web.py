"""`truckagent web`: the page for a phone in the cab."""

import asyncio
import importlib.util
import os
import signal
import sys
from typing import Annotated

import typer

from truckagent.cli._daemon import ConfigOption, import_can_without_mf4
from truckagent.errors import InputError
from truckagent.paths import default_socket, default_state_dir


def command(
    config: ConfigOption = None,
    host: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Listen here; 0.0.0.0 is everywhere. Default: web.host, or 127.0.0.1.",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, max=65_535, help="0 takes a free one. Default: web.port, or 8780."
        ),
    ] = None,
    link: Annotated[
        bool, typer.Option("--link", help="Only print the link and QR code of the served page.")
    ] = False,
) -> None:
    """Serve the page for a phone in the cab. Beyond this computer it needs its link's token."""
    require_extra()
    import_can_without_mf4()
    from truckagent.config import listening_address, load_config
    from truckagent.service.systemd import logging_to_stderr
    from truckagent.web.server import serving
    from truckagent.web.token import is_loopback, kept_token, links, read_token

    settings = load_config(config)
    try:
        address = settings.web.host if host is None else listening_address(host)
    except ValueError as error:
        raise InputError(f"--host: {error}") from error
    number = settings.web.port if port is None else port
    path = (settings.service.state_dir or default_state_dir()) / "web" / "token.json"
    token, url = None, settings.web.url
    if url or not is_loopback(address):  # a proxy brings other computers to loopback
        if link and os.access(path.parent, os.X_OK) and not path.exists():
            raise InputError(f"{path}: there is no token until the page has been served once")
        token = read_token(path) if link else kept_token(path)

    def print_links(bound: int) -> None:
        found = [f"{url}?token={token}"] if url else links(address, bound, token)
        _print_links(found, with_code=token is not None)

    if link:
        print_links(number)
        return

    async def serve() -> None:
        stopped = stop_signal()
        socket = settings.service.socket or default_socket()
        async with serving(socket, address, number, token, url=url) as bound:
            if token and not sys.stdout.isatty():  # a file or a journal would keep the token
                print(f"serving on port {bound}; `truckagent web --link` has the link", flush=True)
            else:
                print_links(bound)
            await stopped.wait()

    with logging_to_stderr():
        asyncio.run(serve())


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, ("aiohttp", "psutil", "segno"))):
        raise InputError(
            "the page needs the extra `web`: pip install -e '.[web]', or make demo-web"
        )


def stop_signal() -> asyncio.Event:
    stopped = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    return stopped


def _print_links(links: list[str], with_code: bool) -> None:
    import segno

    for link in links:
        print(link)
        if with_code:
            segno.make_qr(link).terminal(compact="utf" in sys.stdout.encoding.lower())
    sys.stdout.flush()
