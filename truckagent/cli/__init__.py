"""The command line. Each command is the function `command` of the module of its name."""

import importlib
import io
import os
import sys

COMMANDS = (
    "demo",
    "run",
    "start",
    "abort",
    "status",
    "ticket",
    "unchanged",
    "loads",
    "uplink",
    "web",
    "check",
    "inspect",
    "calibrate",
    "estimate",
    "design",
    "table",
    "pedalmap",
    "simulate",
    "study",
)


def main() -> None:
    # The matrices are small: BLAS threads only add jitter to the control loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # "±" in an ASCII locale
    from truckagent.cli._app import make_app
    from truckagent.cli._output import report_error
    from truckagent.errors import InputError, TruckagentError

    # Loading only the command asked for keeps `abort` quick.
    wanted = [name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS
    app = make_app()
    for name in wanted:
        module = importlib.import_module(f"truckagent.cli.{name}")
        app.command(name, cls=getattr(module, "ArgumentParser", None))(module.command)
    try:
        app(prog_name="truckagent")
    except InputError as error:
        report_error(str(error))
        sys.exit(2)
    except TruckagentError as error:
        report_error(str(error))
        sys.exit(1)
