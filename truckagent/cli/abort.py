"""truckagent abort"""

import asyncio
from pathlib import Path

from truckagent.cli._daemon import ConfigOption, SocketOption, reaching_daemon
from truckagent.cli._output import JsonOption, print_json
from truckagent.errors import TruckagentError
from truckagent.paths import find_socket
from truckagent.service.client import ask

_LOOKS, _LOOK_EVERY_S = 20, 0.025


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
    if not asyncio.run(_is_released(path)):
        raise TruckagentError(
            "the run is over, but the bus has not taken the release; the daemon keeps offering it"
        )
    if not as_json:
        print("Run aborted; the truck is released." if reply["aborted"] else "No run is under way.")


async def _is_released(path: Path) -> bool:
    for _ in range(_LOOKS):
        if (await ask(path, "status")).get("state") != "releasing":
            return True
        await asyncio.sleep(_LOOK_EVERY_S)
    return False
