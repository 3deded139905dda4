"""`truckagent demo --web`: the page, with a simulated truck that its visitor drives."""

import asyncio
import contextlib
import gc
import math
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from truckagent.cli.web import require_extra, stop_signal
from truckagent.errors import TruckagentError

if TYPE_CHECKING:
    from truckagent.simulation import SimulatedTruck

_TARE_KG, _LIMIT_KG = 7_500, 40_000
_PEDAL_PCT, _LEVER_PCT = 45.0, 40.0  # where the cue names no level
_TRAVEL_PCT = 3.0  # in a step of 10 ms: a foot takes a third of a second to the floor
_HELD_S = 1.0  # a page that has gone holds nothing


class Visitor:
    """A driver with two buttons. They have no travel, so each goes as far as the cue asks."""

    def __init__(self, mass_kg: float) -> None:
        self._mass_kg = mass_kg
        self._held: tuple[object, float] = None, -math.inf  # one value, for another thread reads it
        self._pedal_pct, self._lever_pct = _PEDAL_PCT, _LEVER_PCT

    def hold(self, control: object) -> None:
        self._held = control, time.monotonic() + _HELD_S

    def view(self, status: dict[str, Any] | None) -> dict[str, Any]:
        cue = (status and status.get("cue")) or {}
        self._pedal_pct = cue.get("pedal_pct") or (self._pedal_pct if cue else _PEDAL_PCT)
        self._lever_pct = cue.get("lever_pct") or (self._lever_pct if cue else _LEVER_PCT)
        return {"true_mass_kg": self._mass_kg}

    def __call__(self, truck: "SimulatedTruck") -> None:
        held, until_s = self._held
        held, controls = held if time.monotonic() < until_s else None, truck.controls
        controls.pedal_pct = _moved(controls.pedal_pct, self._pedal_pct * (held == "accelerate"))
        controls.lever_pct = _moved(controls.lever_pct, self._lever_pct * (held == "retard"))


def _moved(from_pct: float, to_pct: float) -> float:
    return min(max(to_pct, from_pct - _TRAVEL_PCT), from_pct + _TRAVEL_PCT)


def serve_demo(truck: "SimulatedTruck", port: int | None) -> None:
    """Until Ctrl-C."""
    require_extra()
    from truckagent.cli._demo_rig import demo_config, running
    from truckagent.config import Config
    from truckagent.web.server import serving

    truck.driver = visitor = Visitor(truck.mass_kg)

    async def serve(socket: Path, usual_port: int) -> None:
        stopped = stop_signal()
        async with contextlib.AsyncExitStack() as held:

            async def listen(number: int) -> int:
                site = serving(socket, "127.0.0.1", number, None, visitor)
                return await held.enter_async_context(site)

            try:
                bound = await listen(usual_port if port is None else port)
            except TruckagentError:
                if port is not None:
                    raise
                bound = await listen(0)
            print(
                f"Drive the simulated truck at http://127.0.0.1:{bound}/ (Ctrl-C stops)", flush=True
            )
            await stopped.wait()

    with tempfile.TemporaryDirectory(prefix="truckagent-") as folder:
        keys = demo_config(Path(folder), truck.vehicle.day).model_dump(exclude_defaults=True)
        keys |= {"actuation": {"mode": "guide"}, "experiment": {}}  # the default target
        keys["vehicle"] |= {"tare_kg": _TARE_KG, "legal_limit_kg": _LIMIT_KG}
        config = Config.model_validate(keys)
        assert config.service.socket is not None
        gc.freeze()  # as the daemon does: a full collection would take several ticks
        with running(config, truck):
            asyncio.run(serve(config.service.socket, config.web.port))
