"""All that keeps the acceleration from being force / mass, as one covariance over the points."""

import math
from dataclasses import dataclass, replace

import numpy as np

from truckagent.estimation.causes import Cause
from truckagent.estimation.factors.driving import NoiseSeen
from truckagent.estimation.samples import Floats
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.unknowns import unknown
from truckagent.estimation.window import noise
from truckagent.estimation.window.acceleration import timing_covariance
from truckagent.estimation.window.accessories import SWITCHES_PER_S, accessories_of
from truckagent.estimation.window.events import Candidates, Events, find_events
from truckagent.estimation.window.linear import Linear
from truckagent.estimation.window.motion import Motion
from truckagent.estimation.window.points import HOP_S, Points, rounding_errors_n
from truckagent.estimation.window.tank import Tank, tank_candidates

# Dips, hills and long slopes: their length, their share of a grade that is unseen, and the σ
# in m/s² of what an accelerometer leaves of them.
_GRADES = ((15.0, 0.1, 0.001), (50.0, 0.5, 0.002), (200.0, 1.0, 0.004))
_WHITE, _DRIFT, _DIFFERENCED, _TRANSIENT, _FIRST_GRADE = range(5)
_ALL_GRADES = range(_FIRST_GRADE, _FIRST_GRADE + len(_GRADES))
_LEAST_MPS2 = 0.001
_WHEEL_NOISE_MPS2 = 0.005  # of 0.01 m/s of noise in a speed at 50 Hz
# Gravel shakes the frame by about 0.4 m/s², and varies the rolling resistance by about 0.03.
_ROLLING_PER_SHAKING = 0.08
_ROUGH_MPS2 = 0.15  # more shaking than asphalt gives
_SPEED_DRAG_PER_S = 0.002  # resistance that changes with speed in a way we were not told
# The slow part of gusts of 3 to 4 m/s. Its force grows with the speed, and is lost in the drift
# below the third figure.
_GUST_MPS, _GUST_S, _WINDY_MPS = 2.0, 10.0, 8.0
_STRAIGHT_MPS2 = 0.02  # what the offset of a yaw-rate sensor can pass for
_BEND_TO_BEND = 0.15  # bends differ in camber and surface, and a trailer follows late
_IN_SHIFT_MPS2 = 0.015  # the driveline still rings
_KNOCK_MPS2, _KNOCK_CHANCE = 0.4, 0.002  # a pothole, or a dab of the brakes that no signal shows
# A retarder's torque is a rough model, and the safety code checks its scale only loosely.
_RETARDER_OFF, _RETARDER_OFF_CHANCE, _RETARDER_OFF_POINTS = 0.4, 0.0005, 8
_LIKELY_TANK_SIZE = 0.1  # twice what the mere chance of a tank gives on any truck
_FREE_SWING_MPS2 = 0.015  # of a tank, from before the window or from the brakes


@dataclass(frozen=True)
class Disturbances:
    fit: noise.Noise
    covariance: Floats
    known: list[tuple[Cause, Floats]]  # the covariances that were not fitted
    causes: list[Cause]  # of the fitted sources
    events: Events
    tank: Tank | None
    seen: NoiseSeen
    # The part that lies in the force as we know it, not in the truck's answer to it.
    in_force: Floats

    @property
    def unseen_grade(self) -> Floats:
        return self.fit.part(*_ALL_GRADES)

    @property
    def white_mps2(self) -> float:
        return math.sqrt(self.fit.variances[_WHITE])

    @property
    def drift_mps2(self) -> float:
        return math.sqrt(self.fit.variances[_DRIFT])

    @property
    def transient_s(self) -> float:
        return math.sqrt(self.fit.variances[_TRANSIENT])

    @property
    def switchings(self) -> int:
        return sum(event.kind.cause is Cause.SWITCHING for event in self.events.found)

    @property
    def overfit(self) -> float:
        """On the variance. Far more switchings than a truck makes are gusts, fitted one by one."""
        points = len(self.covariance)
        surplus = max(self.switchings - 1 - SWITCHES_PER_S * HOP_S * points, 0.0)
        return noise.overfit(points) * (1 + surplus / 2)

    @property
    def swing_mps2(self) -> Floats:
        """What a tank adds. It is taken off, since a prior around zero would leave some in."""
        swing_mps2 = np.zeros(len(self.covariance))
        for event in filter(Tank.of, self.events.found):
            swing_mps2 += event.size * event.kind.shapes[:, event.column]
        return swing_mps2

    def by_cause(self, weights: Floats) -> Floats:
        """The variance of a weighted sum of the points, for each of `Cause`."""
        parts = dict.fromkeys(Cause, 0.0)
        events = np.column_stack([self.events.factors, self.events.unseen])
        for cause, variance in (
            *zip(self.causes, self.fit.cautious_shares(weights), strict=True),
            *((cause, weights @ covariance @ weights) for cause, covariance in self.known),
            *zip(self.events.causes, (weights @ events) ** 2, strict=True),
        ):
            parts[cause] += float(variance)
        return np.array(list(parts.values()))


def _grade_sources(points: Points, motion: Motion, sensors: SensorModel) -> list[noise.Source]:
    if not motion.grade_seen:
        unseen_mps2, weight = sensors.grade_mps2, 3.0
    elif sensors.calibrated or sensors.sees_gravity == "yes":
        unseen_mps2, weight = 0.0, 1.0
    else:  # an accelerometer that was never checked may be blind to gravity
        unseen_mps2, weight = 0.3 * sensors.grade_mps2, 1.0
    return [
        noise.Source(
            noise.smooth(points.distance_m, length_m),
            math.hypot(share * unseen_mps2, left_mps2),
            weight,
        )
        for length_m, share, left_mps2 in _GRADES
    ]


def _gusts(points: Points, mass_kg: float) -> noise.Source:
    typical_mps = float(np.sqrt(np.mean(points.speed_mps**2)))
    shares = points.speed_mps / typical_mps
    shape = np.outer(shares, shares) * noise.smooth(points.time_s, _GUST_S)
    drag_kg_per_m = unknown("air_drag_kg_per_m").mean
    return noise.Source(shape, 2 * drag_kg_per_m * typical_mps * _GUST_MPS / mass_kg, 3)


def _false_retarders(window: Linear, mass_kg: float) -> list[Candidates]:
    """Each may report a wrong torque from any moment on. The points without it then decide."""
    points = np.arange(len(window.points))
    onsets = points[:, None] >= points[::_RETARDER_OFF_POINTS]
    chance = np.full(onsets.shape[1], _RETARDER_OFF_CHANCE / onsets.shape[1])
    return [
        Candidates(
            Cause.NOISE,
            _RETARDER_OFF / mass_kg * force_n[:, None] * onsets,
            chance,
            is_gridded=False,
        )
        for name, force_n in zip(window.about.names, window.columns.T, strict=False)
        if name.startswith("retarder_gain") and force_n.any()
    ]


def _noise_seen(
    points: Points, rest: Floats, fit: noise.Noise, patches: list[int], wander_mps2: float
) -> NoiseSeen:
    # The `rest` of the covariance has shapes of its own. A planner knows only these three.
    kinds = [_WHITE, _DIFFERENCED, _DRIFT]
    likened = noise.likened(rest, fit.shapes[kinds], points.time_s)
    white, differenced, drift = (fit.variances[kinds] + likened).tolist()
    ground = 0.0
    if patches:  # then the grade lies along the road too, and the shaking goes with the speed
        ground, drift = float(fit.variances[patches].sum() + likened[-1]), fit.variances[_DRIFT]
        to_stated = noise.ROUGH_AT_MPS / max(float(points.speed_mps.mean()), 1.0)
        white, differenced = white * to_stated, differenced * to_stated
    return NoiseSeen(
        white_mps2=math.sqrt(white),
        differenced_mps2=math.sqrt(differenced),
        drift_mps2=math.sqrt(drift),
        drift_s=noise.DRIFT_MEMORY_S,
        wander_mps2=wander_mps2,
        transient_s=math.sqrt(fit.variances[_TRANSIENT]),
        patches_mps2=math.sqrt(ground),
    )


def fit_disturbances(
    window: Linear, sensors: SensorModel, mass_kg: float, shared: Floats, free: Floats | None = None
) -> Disturbances:
    """`shared` is the covariance that the unknowns cause. It explains some of the misfit, but is
    left out of the result, since other windows have the same unknowns. The mass may be off,
    which would add a multiple of the force to the misfit, or of `free` if that is given."""
    points, motion = window.points, window.motion
    samples, time_s = points.samples, points.time_s
    push_mps2 = window.force_n / mass_kg
    misfit_mps2, free = window.accel_mps2 - push_mps2, push_mps2 if free is None else free
    accessories = accessories_of(points, mass_kg, sensors)
    sensing = Cause.VIBRATION if motion.shaking_mps2 > _ROUGH_MPS2 else Cause.NOISE
    rough_mps2 = max(motion.shaking_mps2 - _ROUGH_MPS2 / 2, 0.0)
    jerk_mps3 = points.slope(samples.force_n) / mass_kg
    sources = [
        noise.Source(points.white, math.hypot(sensors.force_noise_n / mass_kg, _LEAST_MPS2)),
        noise.Source(
            noise.drifting(time_s), math.hypot(sensors.force_drift_n / mass_kg, _LEAST_MPS2)
        ),
        noise.Source(points.differenced, _LEAST_MPS2 if motion.grade_seen else _WHEEL_NOISE_MPS2),
        # The broadcast torque is a model, and is least right while it changes.
        noise.Source(np.diag(jerk_mps3**2), sensors.transient_s, 3),
        *_grade_sources(points, motion, sensors),
        *accessories.sources,
    ]
    grade = Cause.DRIFT if motion.grade_seen else Cause.GRADE
    causes = [sensing, Cause.DRIFT, sensing, Cause.NOISE, *[grade] * len(_GRADES)]
    causes += [Cause.SWITCHING] * len(accessories.sources)
    if rough_mps2:
        ground = noise.patchy(points.distance_m, float(np.ptp(time_s)))
        sources.append(noise.Source(ground, _ROLLING_PER_SHAKING * rough_mps2 + _LEAST_MPS2))
        causes.append(Cause.GROUND)
    gusts = []
    if points.speed_mps.max() > _WINDY_MPS:
        gusts.append(len(sources))
        sources.append(_gusts(points, mass_kg))
        causes.append(Cause.DRIFT)
    bends_mps2 = window.bends_mps2
    if bends_mps2.max() > _STRAIGHT_MPS2:
        shape = np.outer(bends_mps2, bends_mps2) * noise.drifting(time_s)
        sources.append(noise.Source(shape, _BEND_TO_BEND))
        causes.append(Cause.BENDS)

    rounding_mps2 = points.mean(rounding_errors_n(samples)) / mass_kg
    drag_mps2 = _SPEED_DRAG_PER_S * (points.speed_mps - points.speed_mps.mean())
    timing = timing_covariance(points, samples.force_n / mass_kg, motion.timing_sd_s)
    timing += np.diag((_IN_SHIFT_MPS2 * points.is_short) ** 2)
    known = [
        (sensing, motion.acceleration.covariance),
        (sensing, np.outer(motion.acceleration.humps_mps2, motion.acceleration.humps_mps2)),
        (Cause.NOISE, timing),
        (Cause.ROUNDING, rounding_mps2 @ rounding_mps2.T),
        (Cause.DRIFT, np.outer(drag_mps2, drag_mps2)),
        (Cause.SWITCHING, accessories.steady @ accessories.steady.T),
    ]
    steady = shared + sum(covariance for _, covariance in known)
    knocks = _KNOCK_MPS2 * np.eye(len(points))
    kinds = [
        *accessories.kinds,
        Candidates(sensing, knocks, np.full(len(points), _KNOCK_CHANCE), is_gridded=False),
        *_false_retarders(window, mass_kg),
        tank_candidates(points, mass_kg, sensors.has_tank),
    ]
    searches: list[Events] = []

    def search(precision: Floats) -> Floats:
        searches.append(events := find_events(misfit_mps2, precision, kinds))
        return events.factors @ events.factors.T

    def tank_found() -> Tank | None:
        return next(filter(None, map(Tank.of, searches[-1].found)), None)

    # A tank is first sought against little more than the priors, or a drift would grow to hide it.
    quiet = steady + 2 * sum(source.sd**2 * source.shape for source in sources)
    first = search(noise.blind_to(noise.precision_of(quiet), free))
    suspected = first if tank_found() else None
    fit = noise.fit_noise(misfit_mps2, free, sources, steady, search, suspected)
    if tank := tank_found():
        sources.append(noise.Source(tank.free_swing(time_s), _FREE_SWING_MPS2))
        causes.append(Cause.TANK)
        fit = noise.fit_noise(misfit_mps2, free, sources, steady, search, suspected)

    patches = [number for number, cause in enumerate(causes) if cause is Cause.GROUND]
    rest = motion.acceleration.covariance + fit.part(*_ALL_GRADES, *gusts)
    seen = _noise_seen(points, rest, fit, patches, accessories.wander_mps2)
    if tank := tank_found():
        seen = replace(seen, tank_size=tank.share / (1 - tank.share), tank_hz=tank.frequency_hz)
    elif (size := float(searches[-1].unseen_sizes[-1])) > _LIKELY_TANK_SIZE:
        seen = replace(seen, tank_size=size)
    # Quick noise is mostly the force signal's own, since the sensors' is counted apart. Of the
    # slow kinds, a driver foresees much of the grade and answers some of the wind.
    in_force = 0.8 * fit.part(_WHITE, _TRANSIENT) + 0.5 * fit.part(*_ALL_GRADES)
    in_force += 0.2 * fit.part(_DRIFT, *patches, *gusts)
    covariance = fit.covariance - shared + searches[-1].unseen @ searches[-1].unseen.T
    return Disturbances(fit, covariance, known, causes, searches[-1], tank_found(), seen, in_force)
