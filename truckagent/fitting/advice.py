"""What the drives could not identify, and what to drive next."""

from statistics import median

from truckagent.fitting.controls import ControlsFit
from truckagent.fitting.drives import Survey, WeighedDrive
from truckagent.fitting.dynamics import DynamicsFit

_DISTINCT_LOADS = 1.25
_FIRM_PCT = 40.0
_LARGE_MISFIT = 0.01
_LOOSE_ROAD_MPS2 = 0.02  # of rolling resistance: half of what gravel varies by


def gaps(
    drives: list[WeighedDrive], survey: Survey, dynamics: DynamicsFit, controls: ControlsFit
) -> list[str]:
    found = []
    masses_kg = [drive.mass_kg for drive in drives]
    if max(masses_kg) < _DISTINCT_LOADS * min(masses_kg):
        inertia_sd = dynamics.belief["inertia_kgm2"].sd
        found.append(
            f"One load hardly tells engine gain from inertia (±{inertia_sd:.2f} kg m²), nor how "
            "the cab pitches with load. Add a drive at a very different weighed mass."
        )
    if len(dynamics.layout.ratios_rad_per_m) == 1:
        found.append(
            "One gear cannot tell wheel from engine inertia. That costs nothing in this gear, "
            "and the others are learned at work."
        )
    if dynamics.layout.accelerometer is None:
        cause = "does not follow the wheel speed" if survey.layout.accelerometer else "is missing"
        found.append(
            f"The accelerometer {cause}, so the grade is unseen. Weigh on a level road and set "
            "estimation.unseen_grade_pct to how much it varies."
        )
    elif dynamics.sensors.sees_gravity == "no":
        found.append(
            "The accelerometer does not see gravity, so the grade is unseen. Weigh on a level "
            "road and set estimation.unseen_grade_pct to how much it varies."
        )
    elif dynamics.sensors.sees_gravity == "unknown":
        found.append(
            "The road was too even to show whether the accelerometer sees gravity. "
            "Before weighing on slopes, add a drive over a changing grade."
        )
    if median(window.patches_mps2 for window in dynamics.windows) > _LOOSE_ROAD_MPS2:
        found.append(
            "The road was loose, which leaves about three times the doubt in the force. "
            "Calibrate on asphalt if you can: that holds on gravel too."
        )
    if controls.pedal is None:
        found.append(
            "No pedal map, so no run can be driven. Add a drive by hand that holds "
            "several pedal levels, with the pedal (SPN 91) on the bus."
        )
    elif controls.pedal.highest_driven_pct < _FIRM_PCT:
        found.append(
            f"The pedal never passed {controls.pedal.highest_driven_pct:.0f} %, which limits runs "
            "when heavy. Add a loaded drive with firmer pedal."
        )
    for retarder, used, lever in zip(
        survey.layout.retarders, survey.retarder_used, controls.levers, strict=True
    ):
        if not used or lever is None:
            lacking = "lever map" if used else "gain or lever map"
            found.append(
                f"No {lacking} for the retarder at address {retarder.address}, so runs do without "
                "it. Add a loaded drive that slows down on several lever levels."
            )
    if dynamics.sensors.unmodelled_sd > _LARGE_MISFIT:
        found.append(
            f"Parts of the drives weigh {100 * dynamics.sensors.unmodelled_sd:.1f} % off the "
            "weighbridge, which widens every interval. Check the masses, and drive again with a "
            "warm engine and no power take-off."
        )
    return found
