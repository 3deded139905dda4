"""truckagent run"""

import gc
import signal
import sys
from typing import TYPE_CHECKING

from truckagent.cli._daemon import ConfigOption, import_can_without_mf4
from truckagent.paths import SYSTEM_CONFIG
from truckagent.service.lean import hiding_openssl

with hiding_openssl():
    import asyncio
    import hmac  # noqa: F401  # or pydantic would import it, with OpenSSL

if TYPE_CHECKING:
    from truckagent.service.daemon import Daemon


def command(config: ConfigOption = None) -> None:
    """Run the daemon until it is stopped.

    It listens and estimates. It commands the truck only if the configuration allows that, and
    only after `truckagent start`. SIGTERM or Ctrl-C releases the truck and ends it.
    """
    import_can_without_mf4()
    from truckagent.config import load_config
    from truckagent.service.clock import punctual_event_loop
    from truckagent.service.daemon import Daemon
    from truckagent.service.interfaces import check_interface
    from truckagent.service.systemd import logging_to_stderr

    settings = load_config(config)
    check_interface(settings.can, config or SYSTEM_CONFIG)
    daemon = Daemon(settings)
    gc.freeze()  # a full collection through all that was imported would take several ticks
    gc.set_threshold(5000)  # at the usual 700, the frames in hand set one off every second
    # Without a handler, a `select` that was stopped sleeps its whole remainder once continued.
    signal.signal(signal.SIGCONT, lambda *_: None)
    sys.setswitchinterval(0.001)  # no thread keeps the control loop waiting for longer
    with logging_to_stderr(), asyncio.Runner(loop_factory=punctual_event_loop) as runner:
        runner.run(_serve(daemon))


async def _serve(daemon: "Daemon") -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            asyncio.get_running_loop().add_signal_handler(number, daemon.stop)
    await daemon.run()
