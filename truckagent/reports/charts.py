"""The charts of a run or a recording. Each is left out when there is nothing to draw."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from truckagent.estimation.paper import filters
from truckagent.estimation.window.motion import accelerometer_sign, has_accelerometer
from truckagent.estimation.window.points import Points
from truckagent.recordings.replay import Replay
from truckagent.reports.course import RecordedRun
from truckagent.reports.history import History
from truckagent.reports.page import ReportPage
from truckagent.reports.svg import plot_dots
from truckagent.reports.thinning import Curve

_ALLOWED = "#e3efe6"
_FILTER_NAMES = {"wiener": "Wiener-filtered", "lowpass": "low-passed"}
_EXCITATION = "Σ(a − ā)² (m²/s⁴)"


@dataclass(frozen=True)
class Charts:
    page: ReportPage
    replay: Replay
    history: History
    origin_s: float
    span_s: tuple[float, float]

    @contextmanager
    def _over_time(
        self, title: str, y_label: str, caption: str = "", height_in: float = 2.4
    ) -> Iterator[Axes]:
        with self.page.chart(title, "time (s)", y_label, caption, height_in) as axes:
            yield axes
            axes.set_xlim(self.span_s)

    def planned_and_driven(self, course: RecordedRun) -> None:
        planned, time_s = course.planned, course.planned["time_s"]
        caption = "Driven: from the wheel speed. Planned: the request after its lag."
        with self._over_time("Acceleration, planned and driven", "m/s²", caption) as axes:
            limits = planned["accel_min_mps2"], planned["accel_max_mps2"]
            axes.fill_between(time_s, *limits, color=_ALLOWED, zorder=0, label="allowed")
            axes.step(time_s, planned["request_mps2"], color="0.5", lw=0.9, label="requested")
            axes.plot(time_s, planned["planned_mps2"], "C1--", label="planned")
            axes.plot(course.time_s, course.accel_mps2, "C0", label="driven")
        caption = "Planned: from the driven speed at each new request, as far as a limit."
        with self._over_time("Speed, planned and driven", "m/s", caption) as axes:
            limits = planned["speed_min_mps"], planned["speed_max_mps"]
            axes.fill_between(time_s, *limits, color=_ALLOWED, zorder=0, label="allowed")
            axes.plot(time_s, course.planned_speed_mps(), "C1--", label="planned")
            axes.plot(course.time_s, course.speed_mps, "C0", label="driven")

    def signal(self, title: str, unit: str, curve: Curve, scale: float, caption: str = "") -> None:
        if len(curve.values):
            with self._over_time(title, unit, caption) as axes:
                time_s, values = curve.line(self.origin_s)
                axes.plot(time_s, scale * values, lw=1)
                axes.update_datalim([(0, 0), (0, 1)])  # lest a steady signal look lively
                axes.autoscale_view()

    def controls(self, curves: dict[str, Curve]) -> None:
        if curves:
            with self._over_time("Pedal and lever", "%") as axes:
                for label, curve in curves.items():
                    axes.plot(*curve.line(self.origin_s), lw=1, label=label)

    def mass(self, references_kg: dict[str, float]) -> None:
        time_s, mass_kg, low_kg, high_kg, error, floor, _ = self.history.estimates.columns
        if np.isnan(mass_kg).all():
            return
        time_s, target = time_s - self.origin_s, self.replay.estimator.target
        last = np.flatnonzero(np.isfinite(mass_kg))[-1]
        with self._over_time("Estimate and its interval", "mass (t)") as axes:
            axes.plot(time_s, mass_kg / 1000, label="estimate")
            band = f"{100 * target.confidence:g} % interval"
            axes.fill_between(time_s, low_kg / 1000, high_kg / 1000, alpha=0.2, label=band)
            end = time_s[last], np.array([low_kg[last], high_kg[last]]) / 1000
            axes.plot([end[0]] * 2, end[1], "C0_-", clip_on=False)
            for number, (label, reference_kg) in enumerate(references_kg.items()):
                axes.axhline(reference_kg / 1000, color=f"C{number + 1}", ls="--", label=label)
            # The first intervals can be so wide that they would flatten the rest.
            shown_kg = [*references_kg.values(), *np.nanpercentile(mass_kg, [1, 99])]
            margin_kg = 2 * np.nanmedian(high_kg - low_kg)
            bottom, top = axes.get_ylim()
            axes.set_ylim(
                max(bottom, (min(*shown_kg, low_kg[last]) - margin_kg) / 1000),
                min(top, (max(*shown_kg, high_kg[last]) + margin_kg) / 1000),
            )
        caption = "The floor is what would be left of the interval after endless driving."
        with self._over_time("Interval against the target", "its larger side (%)", caption) as axes:
            axes.plot(time_s, 100 * error, marker=".", markevery=[last], label="reached")
            axes.axhline(100 * target.relative_error, color="C1", ls="--", label="target")
            axes.plot(time_s, 100 * floor, color="0.5", label="floor")
            typical = max(np.nanmedian(error), error[last], target.relative_error)
            axes.set_ylim(0, min(axes.get_ylim()[1], 300 * typical))

    def excitation(self, course: RecordedRun | None) -> None:
        if course:
            caption = "The target follows the measured noise. The interval decides when to stop."
            with self._over_time("Excitation against its target", _EXCITATION, caption) as axes:
                axes.plot(*course.excitation(), label="driven")
                planned = course.planned
                axes.plot(planned["time_s"], planned["needed_excitation"], "--", label="target")
                axes.set_ylim(bottom=0)
            return
        time_s, *_, excitation = self.history.estimates.columns
        if excitation.any():
            with self._over_time("Excitation", _EXCITATION, "Of the stretches used.") as axes:
                axes.plot(time_s - self.origin_s, excitation)

    def fit(self) -> None:
        estimate, earlier = self.replay.estimate, self.replay.loads[:-1]
        from_s = earlier[-1].until_s if earlier else -np.inf
        columns = self.history.points.columns
        _, accel_mps2, force_n, mean_mps2, mean_n = columns[:, columns[0] > from_s]
        if not len(force_n):
            return
        caption = "One-second averages. The slope is the mass; the offset is the resistance."
        if np.ptp(mean_n):
            accel_mps2, force_n = accel_mps2 - mean_mps2, force_n - mean_n
            caption = "One-second averages, each stretch less its mean. The slope is the mass."
        labels = "Force against acceleration", "acceleration and grade (m/s²)", "force (kN)"
        with self.page.chart(*labels, caption, 2.4) as axes:
            plot_dots(axes, accel_mps2, force_n / 1000, "C0", "measured")
            if estimate.mass_kg:
                ends_mps2 = np.array([accel_mps2.min(), accel_mps2.max()])
                line_n = force_n.mean() + estimate.mass_kg * (ends_mps2 - accel_mps2.mean())
                label = f"slope of {estimate.mass_kg:,.0f} kg"
                axes.plot(ends_mps2, line_n / 1000, "C1", label=label)

    def filtering(self) -> None:
        samples, estimator = self.history.liveliest, self.replay.estimator
        if samples is None:
            return
        if has_accelerometer(samples):
            sign = accelerometer_sign(Points.of(samples), self.history.sensors)
            raw_mps2, source = sign * samples.accel_mps2, "accelerometer"
        else:
            raw_mps2, source = filters.wheel_accel_mps2(samples), "from the wheel speed"
        name = estimator.method.filter if estimator.method.filter in _FILTER_NAMES else "wiener"
        raw, smooth = Curve(), Curve()
        raw.add(samples.time_s, raw_mps2)
        smooth.add(samples.time_s, filters.filtered(samples, raw_mps2, samples.accel_stride, name))
        whole = samples.time_s[-1] - samples.time_s[0] > 0.7 * np.ptp(self.span_s)
        caption = "" if whole else "The liveliest stretch."
        title = "Acceleration, raw and filtered"
        with self.page.chart(title, "time (s)", "m/s²", caption, 2.4) as axes:
            axes.plot(*raw.line(self.origin_s), color="0.72", lw=0.6, label=f"raw, {source}")
            axes.plot(*smooth.line(self.origin_s), lw=0.9, label=_FILTER_NAMES[name])
            points = Points.of(samples)
            mean_mps2 = points.mean(raw_mps2)
            plot_dots(axes, points.time_s - self.origin_s, mean_mps2, "C1", "one-second averages")
            if whole:
                axes.set_xlim(self.span_s)

    def left_out(self) -> None:
        causes = sorted(self.history.left_out.items(), key=lambda item: -item[1].total_s)
        height_in = 0.75 + 0.22 * len(causes)
        with self._over_time("Rejected stretches", "reason", height_in=height_in) as axes:
            for row, (_, stretches) in enumerate(causes, 1):
                bars = [(start - self.origin_s, stop - start) for start, stop in stretches.spans]
                axes.broken_barh(bars, (row - 0.35, 0.7), color="C1", lw=0.6, clip_on=False)
            axes.set(yticks=range(1, len(causes) + 1), ylim=(len(causes) + 0.6, 0.4))
        rows = [
            (
                f"{row}. {cause.text}",
                f"{stretches.total_s:,.1f}",
                f"{stretches.count:,}",
                f"{stretches.longest[1]:,.1f}",
                f"{stretches.longest[0] - self.origin_s:z,.1f}",
            )
            for row, (cause, stretches) in enumerate(causes, 1)
        ]
        self.page.table(["reason", "in all (s)", "times", "longest (s)", "from (s)"], rows)
