"""`truckagent uplink`: loads and the present mass to the fleet, and tickets from it."""

import asyncio
import signal

from truckagent.cli._daemon import ConfigOption
from truckagent.errors import InputError
from truckagent.paths import SYSTEM_CONFIG


def command(config: ConfigOption = None) -> None:
    """Publish loads over MQTT, and serve Prometheus metrics."""
    from truckagent.config import load_config
    from truckagent.fleet.uplink import Uplink
    from truckagent.service.systemd import logging_to_stderr

    settings = load_config(config)
    if settings.mqtt.host is None and settings.metrics.port is None:
        raise InputError(f"{config or SYSTEM_CONFIG}: nothing to do; set mqtt.host or metrics.port")

    async def serve() -> None:
        uplink = Uplink(settings)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, uplink.stop)
        await uplink.run()

    with logging_to_stderr():
        asyncio.run(serve())
