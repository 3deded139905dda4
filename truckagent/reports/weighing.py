"""The report on a run, a recording or a signal table."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from truckagent.config import VehicleSettings
from truckagent.recordings.formats import FrameLog, open_recording
from truckagent.recordings.replay import read_run_context
from truckagent.reports.charts import Charts
from truckagent.reports.controls import read_controls
from truckagent.reports.course import LEAD_IN_S, RecordedRun, read_course
from truckagent.reports.follow import Followed
from truckagent.reports.page import ReportPage, Tone
from truckagent.reports.thinning import Curve
from truckagent.vehicle.payload import payload_of

Json = Mapping[str, Any]

_TONES: dict[str, Tone] = {"valid": "good", "rough": "warn", "none": "bad"}
_LIMITS = {
    "over": "OVER the limit",
    "close": "Too close to tell from the limit",
    "under": "Under the limit",
}
_DATED_S = (1e9, 4e9)  # other clocks count from when the logger or the computer started


def weighing_page(
    title: str,
    subtitle: str,
    result: Json,
    describe: Callable[[Json], str],
    followed: Followed | None,
    notes: Sequence[str] = (),
) -> ReportPage:
    """`result` is what the command printed, and `describe` how it worded an estimate."""
    page, notes, course = ReportPage(title, subtitle), list(notes), None
    controls: dict[str, Curve] = {}
    if followed and isinstance(log := open_recording(followed.log, followed.channel), FrameLog):
        is_run = read_run_context(followed.log) is not None
        course = read_course(log, followed.calibration) if is_run else None
        controls, commanded = read_controls(log, followed.config, is_run)
        if is_run and course is None:
            notes.append("the result saved beside this run does not hold its plan")
        elif course and course.result["time_s"] and not (commanded or course.guided):
            notes.append("found no command frames; a pedal frame of your own needs --config")
    _verdict(page, result, describe, followed, course)
    if followed:
        replayed = followed.replay.to_json()
        notes += replayed["notes"]
        if replayed["mass_kg"] != result["mass_kg"]:
            notes.append(f"the charts are from a replay, which gives {describe(replayed)}")
    if notes:
        page.bullets(f"Note: {note}" for note in notes)
    if followed:
        origin_s = course.began_s if course else followed.replay.start_s
        _charts(page, followed, course, controls, _references_kg(result, followed), origin_s)
        if loads := replayed["earlier_loads"]:
            page.section("Earlier loads", "These are not part of the estimate.")
            page.table(
                ["until (s)", "estimate", "ended because"],
                [(f"{x['until_s']:,.0f}", describe(x), x["ended_because"]) for x in loads],
            )
        _sources(page, followed, origin_s)
    return page


def _references_kg(result: Json, followed: Followed | None) -> dict[str, float]:
    references_kg = {}
    if "true_mass_kg" in result:
        references_kg["true mass"] = result["true_mass_kg"]
    for weight in followed.replay.own_weights if followed else []:
        label = f"truck's own signal (address {weight['address']})"
        references_kg[label] = weight.get("combination_weight_kg") or weight["vehicle_weight_kg"]
    return references_kg


def _weights(result: Json, followed: Followed | None) -> Json:
    """Payload and limit: the daemon's own, or else by the configuration."""
    if "legal_limit_kg" in result:
        return result
    vehicle = followed.config.vehicle if followed else VehicleSettings()
    return payload_of(vehicle, result["mass_kg"], result.get("interval_kg"))


def _verdict(
    page: ReportPage,
    result: Json,
    describe: Callable[[Json], str],
    followed: Followed | None,
    course: RecordedRun | None,
) -> None:
    line = describe(result)
    cut = line.index(":") + 1 if result["mass_kg"] is None else line.index(" (")
    details, facts, tone = [line[cut:].strip()], {}, _TONES[result["status"]]
    run = result if "end_detail" in result else course and course.result
    if run:
        ending = "ended" if run["completed"] else "was cut short"
        details.append(f"The run {ending}: {run['end_detail']}.")
        if describe(run) != line:
            details.append(f"The daemon's own result was {describe(run)}.")
        if tone == "good" and not run["completed"]:
            tone = "warn"
        facts["Time"] = f"{run['time_s']:.1f} s"
        if run["distance_m"] is not None:
            facts["Distance"] = f"{run['distance_m']:.1f} m"
        if cost := run.get("cost"):
            facts["Speed strayed"] = f"{cost['speed_strayed_mps']:.2f} m/s"
            facts["Time lost"] = f"{cost['time_lost_s']:z.2f} s"
            facts["Extra net work"] = f"{cost['extra_work_pct']:+z.2f} %"
    elif followed:
        facts["Used"] = f"{result['used_s']:,.0f} s of {result['duration_s']:,.0f} s"
        if followed.history.distance_m:
            facts["Distance"] = f"{followed.history.distance_m:,.0f} m"
    if followed:
        facts["Target"] = f"±{100 * followed.replay.estimator.target.relative_error:g} %"
    weights = _weights(result, followed)
    if weights["payload_kg"] is not None:
        facts["Payload"] = f"{max(weights['payload_kg'], 0):,.0f} kg"
        facts["Tare"] = f"{weights['tare_kg']:,.0f} kg"
    if limit := weights["limit"]:
        by = (
            f", by its ticket of {ticket_kg:,.0f} kg"
            if (ticket_kg := result.get("ticket_kg"))
            else ""
        )
        details.insert(0, f"{_LIMITS[limit]} of {weights['legal_limit_kg']:,.0f} kg{by}.")
        tone = "bad" if limit == "over" else "warn" if (limit, tone) == ("close", "good") else tone
    if result.get("error") is not None:
        facts["Error"] = f"{100 * result['error']:+.2f} %"
    for label, mass_kg in _references_kg(result, followed).items():
        facts[label.capitalize()] = f"{mass_kg:,.0f} kg"
    page.verdict(line[:cut], *details, tone=tone, facts=facts)


def _charts(
    page: ReportPage,
    followed: Followed,
    course: RecordedRun | None,
    controls: dict[str, Curve],
    references_kg: dict[str, float],
    origin_s: float,
) -> None:
    replay, history = followed.replay, followed.history
    span_s = (0.0, max(replay.end_s - replay.start_s, 1.0))
    if course:
        span_s = (-LEAD_IN_S, 1.02 * max(course.result["time_s"], 1.0))
    charts = Charts(page, replay, history, origin_s, span_s)
    driven = course if course and len(course.time_s) and len(course.planned["time_s"]) else None
    if driven:
        charts.planned_and_driven(driven)
    else:
        charts.signal("Speed", "m/s", history.speed_mps, 1)
        charts.controls(controls)
    charts.fit()
    charts.mass(references_kg)
    charts.excitation(driven)
    if driven:
        charts.controls(controls)
    charts.signal("Force at the wheels", "kN", history.force_n, 1e-3, "Of the stretches used.")
    charts.filtering()

    page.section("Left out", "" if history.left_out else "No sample was rejected.")
    if history.left_out:
        charts.left_out()


def _sources(page: ReportPage, followed: Followed, origin_s: float) -> None:
    page.section("Made from")
    method, calibration = followed.replay.estimator.method, followed.calibration
    zero = f"{origin_s:.2f} s on the recording's clock"
    if _DATED_S[0] < origin_s < _DATED_S[1]:
        zero += f" ({datetime.fromtimestamp(origin_s, UTC):%Y-%m-%d %H:%M:%S} UTC)"
    page.bullets(
        [
            f"Recording: {followed.log.name}",
            f"Time 0: {zero}",
            f"Calibration: {f'fingerprint {calibration.fingerprint}' if calibration else 'none'}",
            f"Estimator: {method.estimator}"
            + ("" if method.estimator == "fused" else f", filter {method.filter}"),
        ]
    )
