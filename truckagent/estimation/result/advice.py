"""What to tell the user of an estimate: what its interval is made of, and what was noticed."""

from collections import Counter
from functools import partial

import numpy as np

from truckagent.estimation.belief import Belief, places
from truckagent.estimation.causes import Cause
from truckagent.estimation.factors.driving import Driving, Totals
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.unknowns import unknown

TRUE_MASS = ("log_mass", "unmodelled")  # their sum is the logarithm of what a weighbridge shows
_WORTH_SAYING = 0.25  # a second cause's share of the variance
_KNOWN_SCALE = 0.1  # σ
_TYRE_CHANGE = 0.012  # beyond what load and pressure do to a tyre's rolling radius
_TANK_WEIGHT = 0.3  # of the evidence; less may be one window's fluke
_BEATEN_BY_SHORT_SWINGS = (Cause.DRIFT, Cause.SWITCHING, Cause.GRADE)


def variance_by_cause(
    driving: Driving, belief: Belief, sensors: SensorModel, own: float, shared: float
) -> Counter[Cause]:
    """`own` is the variance that more driving would remove, and `shared` the rest."""
    totals, reading = driving.totals, driving.reading
    scale = Cause.NO_SPEED if totals.speedless_weight > totals.weight / 2 else Cause.ACCELEROMETER
    if sensors.weighed_kg and scale is Cause.ACCELEROMETER:
        scale = Cause.CALIBRATION  # which measured it
    unnamed = {f"force_error:{column}": cause for column, cause in enumerate(sensors.doubts)}
    names = (*reading.names, "unmodelled")
    with_mass = belief.covariance[places(TRUE_MASS, belief.names)].sum(axis=0)
    shares = np.append(reading.slopes, 1.0) * with_mass[places(names, belief.names)]
    lasting = dict.fromkeys(Cause, 0.0)
    for name, share in zip(names, shares.tolist(), strict=True):
        cause = unnamed.get(name, unknown(name).cause)
        lasting[scale if cause is Cause.ACCELEROMETER else cause] += share
    if lasting[Cause.SCALE] < 2 * _KNOWN_SCALE**2:  # it is then one more part of the level
        lasting[Cause.CALIBRATION] += lasting.pop(Cause.SCALE)
    total = sum(max(share, 0.0) for share in lasting.values()) or 1.0
    parts = dict.fromkeys(Cause, 0.0)
    parts |= {cause: shared * max(share, 0.0) / total for cause, share in lasting.items()}
    for cause, weight in zip(Cause, totals.causes, strict=False):
        parts[cause] += own * weight / totals.weight
    return Counter(parts)


def _has_tank(totals: Totals) -> bool:
    return totals.tank_weight > _TANK_WEIGHT * totals.weight


def remedy_for(cause: Cause, totals: Totals, for_the_level: str) -> str:
    if cause in _BEATEN_BY_SHORT_SWINGS and _has_tank(totals):
        return Cause.TANK.remedy  # short swings would leave the liquid behind
    return cause.remedy or for_the_level


def advice(parts: Counter[Cause], totals: Totals, for_the_level: str, in_reach: bool) -> str:
    """The largest part and its remedy. `in_reach` says whether more driving can meet the target."""
    total, remedy = (
        sum(parts.values()),
        partial(remedy_for, totals=totals, for_the_level=for_the_level),
    )
    (first, variance), *others = parts.most_common()
    said = f"the largest part of the interval ({variance / total:.0%}) is {first.what}"
    said = f"{said.replace('%', ' %')}: {remedy(first)}"
    for cause, variance in others:
        # If the target is out of reach, say why even where the noise is larger still.
        bars_the_way = not in_reach and cause.is_lasting and not first.is_lasting
        if (bars_the_way or variance > _WORTH_SAYING * total) and remedy(cause) != remedy(first):
            return f"{said}; then {cause.what}: {remedy(cause)}"
    return said


def findings(totals: Totals) -> tuple[str, ...]:
    found = []
    if _has_tank(totals):
        share_pct = 100 * totals.tank_share / totals.tank_weight
        found.append(
            f"about {share_pct:.0f} % of the mass swings, as liquid in a tank does; "
            "it is fitted, and counted in the mass"
        )
    change = totals.ratio_change / totals.ratio_weight if totals.ratio_weight else 0.0
    if abs(change) > _TYRE_CHANGE:
        found.append(
            f"the ratio of engine to road speed has changed by {100 * change:+.1f} % since "
            f"calibration, as with {'worn' if change > 0 else 'new'} drive tyres; that is allowed "
            "for, but calibrate again if the front tyres were changed"
        )
    return tuple(found)
