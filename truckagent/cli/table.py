"""truckagent table"""

import contextlib
import time
from typing import Annotated, Any

import typer

from truckagent.cli._daemon import ConfigOption, import_can_without_mf4
from truckagent.cli._output import JsonOption, print_json
from truckagent.errors import InputError, TruckagentError
from truckagent.files.outputs import check_outputs
from truckagent.paths import SYSTEM_CONFIG


def command(
    config: ConfigOption = None,
    force: Annotated[
        bool, typer.Option("--force", help="Build it even if the present one is up to date.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(min=1, max=256, metavar="N", help="Has no effect: one process is enough."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Precompute the driving profiles for a configuration.

    It goes where experiment.table says, or into the state folder. The daemon reads it when it
    starts, and builds its own if it finds none that fits.
    """
    import_can_without_mf4()
    from truckagent.config import load_config
    from truckagent.control.planning import table_spec
    from truckagent.design.road.table import save_table
    from truckagent.design.road.tabulate import build_table
    from truckagent.guidance.run import guided_spec
    from truckagent.service.tables import TableStore, table_at
    from truckagent.vehicle.calibration import load_calibration

    settings, config_path = load_config(config), config or SYSTEM_CONFIG
    if settings.actuation.mode in ("guide", "advise"):
        spec = guided_spec(settings)
    elif settings.vehicle.calibration is None:
        raise InputError(
            f"{config_path}: vehicle.calibration: required; `truckagent calibrate` writes one"
        )
    else:
        spec = table_spec(settings, load_calibration(settings.vehicle.calibration))
    path, began_s = TableStore.of(settings, spec).path, time.monotonic()
    table = None if force else table_at(path, spec)
    result: dict[str, Any] = {"table": str(path), "built": table is None}
    if table is None:
        with contextlib.suppress(OSError):  # the check names the cause
            path.parent.mkdir(parents=True, exist_ok=True)
        inputs = (
            settings.vehicle.calibration,
            settings.experiment.route,
            settings.actuation.pedal.dbc,
        )
        check_outputs({"experiment.table": path}, [config_path, *inputs])
        try:
            table = build_table(spec)
        except TruckagentError as error:
            if as_json and not isinstance(error, InputError):
                print_json({"table": None, "built": False, "reason": str(error)})
            raise
        save_table(table, path)
    result |= {
        "masses_kg": [reach.mass_kg for reach in spec.reaches],
        "profiles": sum(map(len, table.plans)),
        "time_s": round(time.monotonic() - began_s, 2),
    }
    if as_json:
        print_json(result)
        return
    done = f"built in {result['time_s']:.1f} s" if result["built"] else "already up to date"
    print(f"{path}: {result['profiles']} profiles for {len(spec.reaches)} masses, {done}")
