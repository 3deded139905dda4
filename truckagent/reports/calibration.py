"""The report on a calibration: what was fitted, how well, and what was not."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps

from truckagent.estimation.samples import STEP_S
from truckagent.estimation.window.points import HOP_S
from truckagent.fitting import CalibrationFit
from truckagent.fitting.dynamics import WindowFit
from truckagent.fitting.response import ResponseFit
from truckagent.reports.page import ReportPage
from truckagent.reports.svg import plot_dots
from truckagent.reports.thinning import Curve
from truckagent.vehicle.calibration import Calibration, Fitted

_TITLE = "Calibration"
# In the order of Calibration.fitted(), with the decimals to show.
_PARAMETERS = (
    ("engine gain", 3),
    ("its growth with load", 3),
    ("friction gain", 2),
    ("other losses (N m)", 1),
    ("their growth (N m per 1,000 rpm)", 1),
    ("engine inertia (kg m²)", 3),
    ("efficiency, driving", 3),
    ("efficiency, dragging", 3),
    ("wheel inertia (kg)", 0),
    ("air drag (kg/m)", 2),
)


def failure_page(output: Path, reason: str) -> ReportPage:
    page = ReportPage(_TITLE, output.name)
    page.verdict("No calibration was written", reason, tone="bad")
    return page


def calibration_page(output: Path, fit: CalibrationFit) -> ReportPage:
    page, calibration = ReportPage(_TITLE, output.name), fit.calibration
    gaps, windows = calibration.unidentified, fit.dynamics.windows
    misses = np.array([window.mass_error for window in windows])
    drives = len(calibration.drive)
    page.verdict(
        f"Calibrated from {drives} drive{'s' * (drives > 1)}",
        "The drives could not show everything: see below." if gaps else "Nothing is lacking.",
        tone="warn" if gaps else "good",
        facts={
            "Weighed masses": " and ".join(f"{one.mass_kg:,.0f} kg" for one in calibration.drive),
            "Driving used": f"{sum(one.used_s for one in calibration.drive):,.0f} s",
            "Misfit of the mass (RMS)": f"{100 * np.sqrt(np.mean(misses**2)):.2f} %",
            "Fingerprint": calibration.fingerprint,
        },
    )
    if gaps:
        page.section("Not identified")
        page.bullets(gaps)
    page.section("Force model")
    by_drive = [[window for window in windows if window.drive == n] for n in range(drives)]
    _fits(page, calibration, by_drive)
    _residuals(page, calibration, by_drive)
    _parameters(page, fit)
    controls = {"Pedal": fit.controls.pedal} | {
        f"Lever of retarder {retarder.address}": lever
        for retarder, lever in zip(calibration.retarder, fit.controls.levers, strict=True)
    }
    if any(controls.values()):
        page.section("Pedal and lever")
    for name, response in controls.items():
        if response:
            _response(page, name, response)
    return page


def _fits(page: ReportPage, calibration: Calibration, by_drive: list[list[WindowFit]]) -> None:
    labels = [f"{n}. {x.file}, {x.mass_kg:,.0f} kg" for n, x in enumerate(calibration.drive, 1)]
    caption = "One-second averages, each stretch less its mean. Lines: the weighed masses."
    axis_labels = "acceleration and grade (m/s²)", "force (kN)"
    with page.chart("Force against acceleration", *axis_labels, caption) as axes:
        for number, windows in enumerate(by_drive):
            accel_mps2 = np.concatenate([w.accel_mps2 - w.accel_mps2.mean() for w in windows])
            force_n = np.concatenate([w.force_n - w.force_n.mean() for w in windows])
            plot_dots(axes, accel_mps2, force_n / 1000, f"C{number}", labels[number])
            ends_mps2 = np.array([accel_mps2.min(), accel_mps2.max()])
            mass_t = calibration.drive[number].mass_kg / 1000
            axes.plot(ends_mps2, mass_t * ends_mps2, color="0.2", lw=0.7)
    caption = "Bars: two standard deviations. These drives made the fit, so check on another."
    title = "Each stretch against the weighbridge"
    with page.chart(title, "stretch", "mass error (%)", caption) as axes:
        axes.axhline(0, color="0.2", lw=0.7)
        first = 1
        for number, windows in enumerate(by_drive):
            axes.errorbar(
                first + np.arange(len(windows)),
                [100 * window.mass_error for window in windows],
                [200 * window.mass_error_sd for window in windows],
                fmt=f"oC{number % 6}",
                markersize=4,
                label=labels[number],
            )
            first += len(windows)
        axes.locator_params("x", integer=True)


def _residuals(page: ReportPage, calibration: Calibration, by_drive: list[list[WindowFit]]) -> None:
    for drive, windows in zip(calibration.drive, by_drive, strict=True):
        residual, grade = Curve(1.5 * HOP_S), Curve(1.5 * HOP_S)
        for window in windows:
            residual.add(window.time_s, window.residual_mps2)
            grade.add(window.time_s, window.unseen_grade_mps2 - window.unseen_grade_mps2.mean())
        caption = "Force over mass, less acceleration. Time counts from the first stretch used."
        with page.chart(f"Residuals of {drive.file}", "time (s)", "m/s²", caption) as axes:
            origin_s = float(windows[0].time_s[0])
            axes.plot(*residual.line(origin_s), lw=1, label="residual")
            axes.plot(*grade.line(origin_s), "--", label="taken for unseen grade")


def _figure(fitted: Fitted, decimals: int) -> str:
    return f"{fitted.value:z,.{decimals}f} ±{fitted.sd:,.{decimals}f}"


def _parameters(page: ReportPage, fit: CalibrationFit) -> None:
    calibration, dynamics = fit.calibration, fit.dynamics
    names = list(_PARAMETERS)
    for retarder in calibration.retarder:
        names.append((f"gain of retarder {retarder.address}", 3))
        names.append((f"onset of retarder {retarder.address} (N m)", 1))
    rows = []
    names += [(key.replace("_", " "), 3) for key in calibration.unknowns]
    for (name, decimals), (key, one) in zip(names, calibration.fitted().items(), strict=True):
        prior = Fitted.of(*dynamics.prior[key])
        left = f"{100 * one.sd / prior.sd:.0f} %" if prior.sd else "–"
        rows.append((name, _figure(one, decimals), _figure(prior, decimals), left))
    if sensor := calibration.accelerometer:
        rows += [
            ("accelerometer gain", _figure(sensor.gain, 3), "", ""),
            ("its growth per tonne", _figure(sensor.gain_per_tonne, 4), "", ""),
            ("its gain for the grade", _figure(sensor.grade_gain, 3), "", ""),
        ]
    page.section("Fitted values")
    page.table(
        ["", "fitted", "assumed before", "doubt left"],
        rows,
        "± is one standard deviation. Where most of the doubt is left, the drives said little "
        "of that value alone; every later interval allows for it.",
    )
    if sensor:
        page.paragraph(
            f"The accelerometer reads {'positive' if sensor.sign > 0 else 'negative'} when the "
            f"truck speeds up. It sees gravity: {sensor.sees_gravity}."
        )


def _response(page: ReportPage, name: str, fit: ResponseFit) -> None:
    response = fit.response
    caption = (
        f"Dead time {response.dead_time_s:.2f} s, then a lag of "
        f"{-STEP_S / np.log(response.pole):.2f} s."
    )
    with page.chart(f"{name}: map", "position (%)", "torque (% of reference)", caption) as axes:
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(response.speed_rpm)))
        for rpm, row, colour in zip(response.speed_rpm, response.torque_pct, colours, strict=True):
            axes.plot(response.input_pct, row, color=colour, label=f"{rpm:,.0f} rpm")
        if fit.highest_driven_pct < response.input_pct[-1]:
            beyond = fit.highest_driven_pct, response.input_pct[-1]
            axes.axvspan(*beyond, color="0.9", zorder=0, label="extrapolated")
    caption = f"RMS error: {fit.rms_pct:.1f} % of the reference torque."
    with page.chart(f"{name}: fit", "modelled torque (%)", "broadcast torque (%)", caption) as axes:
        plot_dots(axes, fit.modelled_pct, fit.measured_pct, "C0", "samples")
        axes.axline((0, 0), slope=1, color="C1", lw=1, label="a perfect fit")
