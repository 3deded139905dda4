"""The tare as a rough ticket, for the loads that seem to be the empty truck."""

import math
from collections.abc import Mapping

from truckagent.estimation.belief import Belief
from truckagent.estimation.factors.driving import Reading
from truckagent.estimation.factors.weighings import Weighed

# Unless its σ is stated. A plate or a data sheet may leave out a tonne of body, crane or fuel.
_TARE_SD_KG, _TARE_SD = 450.0, 0.03
_TRIP_SD = 0.012  # fuel, mud and what stays in the body: about 200 kg of 15 t
_CLEAR_SD = 0.04  # a load that is weighed more roughly cannot be told from a part load
_ALIKE_SDS = 2.5
_LADEN = math.log(1.25)  # a truck shows that it is emptied by being this much heavier at times
_SEEN_ONCE_SD = 0.04  # the lightest load so far may well be a part load
_UNCHECKED_SD = 0.2  # a level this rough, as with no reference torque, cannot check the tare
_KEPT = 6


def weighed_empty(
    readings: Mapping[int, Reading], belief: Belief, tare_kg: float, tare_sd: float
) -> tuple[Weighed, ...]:
    """Of the finished loads, by number. `belief` must not hold the tare already.

    Part loads differ, and the empty truck comes back to one mass, which is the lightest.
    """
    masses = {n: one.log_mass(belief) for n, one in readings.items() if one.variance < _CLEAR_SD**2}
    if not masses:
        return ()
    sds = {n: math.sqrt(readings[n].variance + _TRIP_SD**2) for n in masses}
    lightest = min(masses, key=lambda n: masses[n].mean + sds[n])
    least, level_sd = masses[lightest]
    empty = [
        n for n in masses if masses[n].mean - least < _ALIKE_SDS * math.hypot(sds[n], sds[lightest])
    ]
    above = sum(masses[n].mean for n in empty) / len(empty) - math.log(tare_kg)
    tare_sd = tare_sd or max(_TARE_SD_KG / tare_kg, _TARE_SD)
    expected_sd = math.hypot(level_sd, tare_sd)
    if abs(above) > 3 * expected_sd:
        return ()
    # The further the lightest load is above the tare, the likelier it is that it was not empty.
    doubt = 2 * max(above - expected_sd, 0.0)
    emptied = any(one.mean - least > _LADEN for one in masses.values())
    if level_sd > _UNCHECKED_SD and len(empty) < max(3, len(masses) / 3):
        doubt += _UNCHECKED_SD  # nothing but their recurring says that they are empty
    elif len(empty) == 1 or not emptied:
        doubt += _SEEN_ONCE_SD if emptied else level_sd
    errors = (("tare_error", math.hypot(tare_sd, doubt)),)
    return tuple(Weighed(n, readings[n], tare_kg, _TRIP_SD, errors) for n in empty[-_KEPT:])
