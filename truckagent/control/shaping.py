"""Steps of the demand turned into ramps, so that a quick engine does not ring the driveline."""

from collections import deque

from truckagent.vehicle.realtime.powertrain import TICK_S, Demand


class Shaper:
    """A moving average, which passes nothing at the frequency whose period is its length."""

    def __init__(self, ramp_s: float) -> None:
        ticks = max(round(ramp_s / TICK_S), 1)
        self._recent = deque([Demand()] * ticks, maxlen=ticks)
        self._steady_ticks = ticks  # for how many the demand has stayed as it is

    def step(self, demand: Demand) -> Demand:
        recent = self._recent
        self._steady_ticks = self._steady_ticks + 1 if demand == recent[-1] else 1
        recent.append(demand)
        if self._steady_ticks >= len(recent):
            return demand
        drive_pct = sum(one.drive_pct for one in recent) / len(recent)
        brake_pcts = [
            sum(one.brake_pcts[slot] for one in recent if one.brake_pcts) / len(recent)
            for slot in range(len(demand.brake_pcts))
        ]
        # The two never act together, so the one must have run out before the other begins.
        brake_pct = max(brake_pcts, default=0.0)
        left = max(1 - drive_pct / brake_pct, 0.0) if brake_pct else 0.0
        return Demand(max(drive_pct - brake_pct, 0.0), tuple(left * pct for pct in brake_pcts))
