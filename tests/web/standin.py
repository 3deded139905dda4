"""A control socket that answers as service.md says, with whatever status a test sets."""

import asyncio
import contextlib
import json

from truckagent.web.server import serving

STATUS = {
    "status": "valid",
    "mass_kg": 31_280.0,
    "interval_kg": [30_690.0, 31_910.0],
    "confidence": 0.99,
    "reason": None,
    "age_s": 200.0,
    "payload_kg": 16_280.0,
    "payload_interval_kg": [15_690.0, 16_910.0],
    "limit": "under",
    "tare_kg": 15_000,
    "legal_limit_kg": 40_000,
    "state": "ready",
    "mode": "guide",
    "calibrated": True,
    "speed_mps": 4.0,
    "progress": 0.4,
    "cue": None,
    "missing_signals": [],
    "version": "1",
    "bus": {"name": "can0", "open": True, "problem": None},
    "disk_problems": [],
}
CUE = {"action": "accelerate", "pedal_pct": 45, "next_action": "lift", "next_in_s": 1.4}
RUN = {"end_reason": "target_met", "end_detail": "", "completed": True, "mass_kg": 31_280.0}
NO_MASS = {"status": "none", "reason": "no driving has been seen yet"} | dict.fromkeys(
    ("mass_kg", "interval_kg", "age_s", "payload_kg", "payload_interval_kg", "limit")
)
OVER = {"mass_kg": 43_100.0, "interval_kg": [42_300.0, 43_900.0], "limit": "over"} | {
    "payload_kg": 28_100.0,
    "payload_interval_kg": [27_300.0, 28_900.0],
}


def cut_short(reason):
    fault = {"end_reason": reason.name.lower(), "end_detail": f"{reason.value} (SPN 84 from 0x00)"}
    return RUN | fault | {"completed": False}


class StandIn:
    def __init__(self, path):
        self.path, self.status, self.asked = path, dict(STATUS), []
        self.answers = {
            "abort": {"aborted": True},
            "start": {"accepted": True, "unmet": []},
            "loads": {"loads": [], "tickets": []},
            "ticket": {"number": 1, "ticket_kg": 38_200, "state": "learned", "saved": True},
        }
        self.awake = asyncio.Event()
        self.awake.set()

    def commands(self):
        return [request for request in self.asked if request["command"] != "status"]

    async def serve(self, reader, writer):
        with contextlib.suppress(ValueError), contextlib.closing(writer):
            self.asked.append(request := json.loads(await reader.readline()))
            await self.awake.wait()
            answer = (self.answers | {"status": self.status})[request["command"]]
            answer = answer(request) if callable(answer) else answer
            writer.write(json.dumps(answer).encode() + b"\n")


@contextlib.asynccontextmanager
async def standing_in(folder, token=None, **options):
    """The page's server on loopback, in front of a stand-in."""
    daemon = StandIn(folder / "control.sock")
    async with (
        await asyncio.start_unix_server(daemon.serve, daemon.path) as daemon.server,
        serving(daemon.path, "127.0.0.1", 0, token, **options) as daemon.port,
    ):
        daemon.url = f"http://127.0.0.1:{daemon.port}"
        yield daemon
        daemon.awake.set()
