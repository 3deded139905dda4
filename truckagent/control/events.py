"""What the agent tells whoever runs it."""

from dataclasses import dataclass
from typing import Any

from truckagent.design.plan import Situation


@dataclass(frozen=True)
class RunStarted:
    time_s: float


@dataclass(frozen=True)
class RunEnded:
    time_s: float
    result: dict[str, Any]
    succeeded: bool
    replay: dict[str, Any]  # what `estimate` needs to repeat the result from the recording


@dataclass(frozen=True)
class RedesignWanted:
    request_id: int
    situation: Situation


Event = RunStarted | RunEnded | RedesignWanted
