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

_TARE_KG, _LIMIT_KG = 14_000, 40_000  # a tractor with a tipping trailer
_BATCH_KG, _FULL_KG = 12_000, 60_000  # one batch overloads the default truck
_FLOW_KG = 40.0  # in a step of 10 ms, so that a visitor waits only seconds
_TIPPING_NM = 150.0
_PEDAL_PCT, _LEVER_PCT, _BRAKE_PCT = 45.0, 40.0, 20.0  # where no cue names a level
_TRAVEL_PCT = 3.0  # in a step of 10 ms: a foot takes a third of a second to the floor
_HELD_S = 1.0  # a page that has gone holds nothing


class Visitor:
    """A driver with buttons. They have no travel, so pedal and lever go as far as the cue asks.

    The page's thread says what is wanted, and the truck's thread does it.
    """

    def __init__(self, mass_kg: float) -> None:
        self.tare_kg = min(mass_kg, _TARE_KG)
        self._mass_kg = self._wanted_kg = mass_kg
        self._halting = self._standing = False
        self._held: tuple[object, float] = None, -math.inf
        self._pedal_pct, self._lever_pct = _PEDAL_PCT, _LEVER_PCT

    def hold(self, control: object) -> None:
        self._held = control, time.monotonic() + _HELD_S

    def do(self, job: object) -> None:
        """Loading and tipping stop the truck first, and it stays stopped."""
        if job == "load" and self._wanted_kg < _FULL_KG:
            self._wanted_kg = min(self._wanted_kg + _BATCH_KG, _FULL_KG)
        elif job == "tip":
            self._wanted_kg = self.tare_kg
        self._halting = job in ("stop", "load", "tip")

    def view(self, status: dict[str, Any] | None) -> dict[str, Any]:
        cue = (status and status.get("cue")) or {}
        self._pedal_pct = cue.get("pedal_pct") or (self._pedal_pct if cue else _PEDAL_PCT)
        self._lever_pct = cue.get("lever_pct") or (self._lever_pct if cue else _LEVER_PCT)
        if status and status["state"] != "ready":
            self._halting = False  # a run's screen has no button for the brake
        return {"true_mass_kg": self._mass_kg, "doing": self._doing()}

    def _doing(self) -> str:
        if not self._halting and self._mass_kg == self._wanted_kg:
            return "driving"
        if not self._standing:
            return "stopping"
        if self._mass_kg == self._wanted_kg:
            return "standing"
        return "loading" if self._wanted_kg > self._mass_kg else "tipping"

    def __call__(self, truck: "SimulatedTruck") -> None:
        self._standing = truck.speed_mps == 0
        doing, controls = self._doing(), truck.controls
        held, until_s = self._held
        held = held if doing == "driving" and time.monotonic() < until_s else None
        controls.pedal_pct = _moved(controls.pedal_pct, self._pedal_pct * (held == "accelerate"))
        controls.lever_pct = _moved(controls.lever_pct, self._lever_pct * (held == "retard"))
        controls.brake_pct = _BRAKE_PCT * (doing != "driving")
        controls.pto_nm = _TIPPING_NM * (doing == "tipping")
        if doing in ("loading", "tipping"):
            self._mass_kg = _moved(self._mass_kg, self._wanted_kg, _FLOW_KG)
            truck.set_mass(self._mass_kg)


def _moved(present: float, wanted: float, most: float = _TRAVEL_PCT) -> float:
    return min(max(wanted, present - most), present + most)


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
        keys["vehicle"] |= {"tare_kg": visitor.tare_kg, "legal_limit_kg": _LIMIT_KG}
        config = Config.model_validate(keys)
        assert config.service.socket is not None
        gc.freeze()  # as the daemon does: a full collection would take several ticks
        with running(config, truck):
            asyncio.run(serve(config.service.socket, config.web.port))
