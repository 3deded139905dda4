"""A person who drives by the cues, and sees nothing else but the speedometer."""

import math
import random
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from truckagent.simulation.inputs import Controls

_PRESS_PCT_PER_S, _LIFT_PCT_PER_S = 160.0, 400.0
_ALARMING_MPS = 2.0  # over the limit that the driver was told of


@dataclass(frozen=True)
class Manner:
    reaction_s: float = 0.6
    pedal_gain: float = 1.0  # the pedal pressed over the pedal cued
    scatter: float = 0.0  # how far reaction and pedal stray from cue to cue, as a share
    miss_share: float = 0.0  # of cues; a missed one is not noticed until the cue changes
    lever_pct: float | None = None  # for one who pulls the lever to the same place every time

    @classmethod
    def draw(cls, seed: int) -> Self:
        rng = random.Random(f"manner {seed}")
        return cls(
            reaction_s=rng.uniform(0.3, 1.0),
            pedal_gain=rng.choice((0.75, 1.25)),
            scatter=0.1,
            miss_share=0.1,
            lever_pct=rng.choice((None, None, 50.0, 100.0)),
        )


class CuedDriver:
    """Acts on the cue in force, and takes no notice of the one announced."""

    def __init__(self, manner: Manner, seed: int = 0, limit_mps: float = math.inf) -> None:
        self._manner, self._limit_mps = manner, limit_mps
        self._rng = random.Random(f"cued driver {seed}")
        self._seen: tuple[str, float, float] | None = None
        self._number: int | None = None
        self._intents: deque[tuple[float, float, float]] = deque()  # when, pedal, lever
        self._pedal_pct = self._lever_pct = 0.0
        self._now_s: float | None = None
        self.missed = 0

    @property
    def overrules_lever(self) -> bool:
        return self._manner.lever_pct is not None

    def drive(
        self, now_s: float, cue: Mapping[str, Any] | None, speed_mps: float, controls: Controls
    ) -> None:
        step_s, self._now_s = now_s - (now_s if self._now_s is None else self._now_s), now_s
        seen = (cue["action"], cue["pedal_pct"], cue.get("lever_pct", 0)) if cue else None
        number = cue.get("number") if cue else None  # the page sounds a tone for each new one
        if (seen, number) != (self._seen, self._number):
            self._seen, self._number = seen, number
            self._notice(now_s)
        while self._intents and self._intents[0][0] <= now_s:
            _, self._pedal_pct, self._lever_pct = self._intents.popleft()
        if speed_mps > self._limit_mps + _ALARMING_MPS:
            self._pedal_pct = 0.0
        change_pct = self._pedal_pct - controls.pedal_pct
        controls.pedal_pct += min(
            max(change_pct, -_LIFT_PCT_PER_S * step_s), _PRESS_PCT_PER_S * step_s
        )
        controls.lever_pct = 0.0 if controls.pedal_pct else self._lever_pct

    def _notice(self, now_s: float) -> None:
        manner, rng = self._manner, self._rng
        if self._seen and rng.random() < manner.miss_share:
            self.missed += 1
            return
        action, pedal_pct, lever_pct = self._seen or ("lift", 0.0, 0.0)
        late, firm = (1 + manner.scatter * rng.uniform(-1, 1) for _ in range(2))
        pedal_pct = min(pedal_pct * manner.pedal_gain * firm, 100.0)
        lever_pct = (manner.lever_pct or lever_pct) if action == "retard" else 0.0
        self._intents.append((now_s + manner.reaction_s * late, pedal_pct, lever_pct))
