"""What to tell the user of an estimate: what its interval is made of, and what was noticed."""

from collections import Counter

from truckagent.estimation.causes import Cause
from truckagent.estimation.factors.driving import Tally
from truckagent.estimation.sensors import SensorModel

_WORTH_SAYING = 0.25  # a second cause's share of the variance
_TYRE_CHANGE = 0.012  # beyond what load and pressure do to a tyre's rolling radius
_TANK_WEIGHT = 0.3  # of the evidence; less may be one window's fluke
_BEATEN_BY_SHORT_SWINGS = (Cause.DRIFT, Cause.SWITCHING, Cause.GRADE)


def variance_by_cause(tally: Tally, sensors: SensorModel, own: float) -> Counter[Cause]:
    """`own` is the variance that more driving would remove."""
    parts = dict(zip(Cause, (own * tally.causes / tally.weight).tolist(), strict=True))
    parts[Cause.CALIBRATION] += sensors.unmodelled_sd**2
    scale = Cause.NO_SPEED if tally.speedless_weight > tally.weight / 2 else Cause.ACCELEROMETER
    if sensors.weighed_kg and scale is Cause.ACCELEROMETER:
        scale = Cause.CALIBRATION  # which measured it
    # The estimators put the accelerometer's gain, its grade gain and the regressor's noise first.
    causes = [scale, scale, Cause.NOISE, *sensors.doubts]
    for column, variance in enumerate(tally.shared_parts().tolist()):
        parts[causes[column] if column < len(causes) else Cause.CALIBRATION] += variance
    return Counter(parts)


def _has_tank(tally: Tally) -> bool:
    return tally.tank_weight > _TANK_WEIGHT * tally.weight


def advice(tally: Tally, sensors: SensorModel, own: float, floor: float, in_reach: bool) -> str:
    """The largest part and its remedy. `in_reach` says whether more driving can meet the target."""
    parts = variance_by_cause(tally, sensors, own)
    total = sum(parts.values())

    def remedy(cause: Cause) -> str:
        if cause in _BEATEN_BY_SHORT_SWINGS and _has_tank(tally):
            return Cause.TANK.remedy  # short swings would leave the liquid behind
        return cause.remedy or sensors.remedy.format(floor=f"±{100 * floor:.1f} %")

    (first, variance), *others = parts.most_common()
    said = f"the largest part of the interval ({variance / total:.0%}) is {first.what}"
    said = f"{said.replace('%', ' %')}: {remedy(first)}"
    for cause, variance in others:
        # If the target is out of reach, say why even where the noise is larger still.
        bars_the_way = not in_reach and cause.is_lasting and not first.is_lasting
        if (bars_the_way or variance > _WORTH_SAYING * total) and remedy(cause) != remedy(first):
            return f"{said}; then {cause.what}: {remedy(cause)}"
    return said


def findings(tally: Tally) -> tuple[str, ...]:
    found = []
    if _has_tank(tally):
        share_pct = 100 * tally.tank_share / tally.tank_weight
        found.append(
            f"about {share_pct:.0f} % of the mass swings, as liquid in a tank does; "
            "it is fitted, and counted in the mass"
        )
    change = tally.ratio_change / tally.ratio_weight if tally.ratio_weight else 0.0
    if abs(change) > _TYRE_CHANGE:
        found.append(
            f"the ratio of engine to road speed has changed by {100 * change:+.1f} % since "
            f"calibration, as with {'worn' if change > 0 else 'new'} drive tyres; that is allowed "
            "for, but calibrate again if the front tyres were changed"
        )
    return tuple(found)
