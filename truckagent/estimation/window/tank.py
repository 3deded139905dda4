"""A load that swings: liquid in a tank, or meat on hooks.

If a share μ of the mass hangs on a spring, the acceleration is force / mass plus μ / (1 - μ)
times a resonant high-pass of the same. So a quick push finds the truck too light.
"""

from dataclasses import dataclass

import numpy as np

from truckagent.estimation.causes import Cause
from truckagent.estimation.samples import Floats
from truckagent.estimation.window.events import Candidates, Event
from truckagent.estimation.window.points import Points

# Road tanks swing at 0.15 to 0.5 Hz, and the free truck raises that by up to a fifth.
_FREQUENCIES_HZ = np.geomspace(
    0.13, 0.68, 48
)  # tanks swing at 0.15 to 0.55 Hz; a peak needs flanks
_DAMPING = 0.06  # of a tank with few baffles
_SIZE, _SIZE_SD = 0.26, 0.11  # μ / (1 - μ), for μ from 10 to 30 %
_LEAST_SIZE = 0.05  # a smaller fit is some other misfit, and no tank is named
_CHANCE = {True: 0.6, False: 0.01}  # by whether the truck has been seen with one
_STRIDE = 10  # samples
_LONGEST_GAP_S = 8.0  # after longer, nothing is known of the swing
_POLES = 2 * np.pi * _FREQUENCIES_HZ * (1j - _DAMPING)


@dataclass(frozen=True)
class Tank:
    share: float
    frequency_hz: float  # with the truck rolling freely

    @classmethod
    def of(cls, event: Event) -> "Tank | None":
        if event.kind.cause is not Cause.TANK or event.size < _LEAST_SIZE:
            return None
        return cls(event.size / (1 + event.size), float(_FREQUENCIES_HZ[event.column]))

    def free_swing(self, time_s: Floats) -> Floats:
        """The correlation of a swing that was set off by something unknown."""
        turned = 2 * np.pi * self.frequency_hz * np.abs(time_s[:, None] - time_s)
        return np.exp(-_DAMPING * turned) * np.cos(turned)


def tank_candidates(points: Points, mass_kg: float, expected: bool) -> Candidates:
    samples = points.samples
    rows = np.arange(0, len(samples), _STRIDE)
    edges = np.append(rows, len(samples))
    push_mps2 = np.add.reduceat(samples.force_n, rows) / np.diff(edges) / mass_kg
    # Each change of force sets off a swing. It is taken to fall midway between two blocks.
    middle_s = samples.time_s[(edges[:-1] + edges[1:]) // 2]
    steps_s = np.minimum(np.diff(middle_s, prepend=middle_s[0]), _LONGEST_GAP_S)
    clock_s = np.cumsum(steps_s)
    clock_s -= clock_s[-1] / 2
    kicks = np.diff(push_mps2, prepend=push_mps2[0])[:, None] * (1 + 1j * _DAMPING)
    sums = np.cumsum(kicks * np.exp(-np.outer(clock_s - steps_s / 2, _POLES)), axis=0)
    swings = (sums * np.exp(np.outer(clock_s, _POLES))).real
    shapes = points.mean(np.repeat(swings, np.diff(edges), axis=0))
    chance = np.full(len(_POLES), _CHANCE[expected] / len(_POLES))
    return Candidates(Cause.TANK, shapes, chance, _SIZE, _SIZE_SD)
