"""truckagent abort"""

import asyncio

from truckagent.cli._daemon import ConfigOption, SocketOption, reaching_daemon
from truckagent.cli._output import JsonOption, print_json
from truckagent.paths import find_socket
from truckagent.service.client import ask


def command(
    config: ConfigOption = None, socket: SocketOption = None, as_json: JsonOption = False
) -> None:
    """End the run and release the truck. Harmless when there is none.

    Releasing does not brake: the truck rolls on, and the driver has it.
    """
    path = socket or find_socket(config)
    with reaching_daemon(config, as_json, {"aborted": False}):
        reply = asyncio.run(ask(path, "abort"))
    if as_json:
        print_json(reply)
    else:
        print("Run aborted; the truck is released." if reply["aborted"] else "No run is under way.")
