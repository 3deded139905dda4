"""The report on a simulated pit cycle."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from truckagent.estimation.samples import Floats
from truckagent.reports.page import ReportPage

Json = Mapping[str, Any]

_SHOWN_MPS = 1.0


def describe_leg(leg: Json) -> str:
    """What the weighing took."""
    after_s, advice = leg["valid_after_s"], "it needed no advice"
    if leg["advised_s"]:
        band = f"within ±{leg['speed_strayed_mps']:.2f} m/s once at speed"
        advice = f"{leg['advised_s']:.0f} s of advice, {band}"
    elif after_s is None:
        advice = "no advice was given"
    took = "never valid" if after_s is None else f"valid {after_s:.0f} s after driving off"
    return f"{took}; {advice}"


def pit_page(
    result: Json, series: Mapping[str, Floats], describe: Callable[[Json], str]
) -> ReportPage:
    """`series` has a column for each field of the cycle's moments."""
    page = ReportPage("A simulated pit cycle", "The truck's own controller drives")
    legs, time_s = result["legs"], series["time_s"]
    facts = {"Commanded": "yes" if result["commanded"] else "never", "Day": result["day"]}
    if result["payload_kg"] is not None:
        facts["Payload"] = f"{result['payload_kg']:,.0f} kg"
        facts["True payload"] = f"{result['true_payload_kg']:,.0f} kg"
    valid = sum(leg["status"] == "valid" for leg in legs)
    page.verdict(
        f"{valid} of {len(legs)} loads weighed on the way",
        *(f"{leg['after'].capitalize()}: {describe(leg)}." for leg in legs),
        tone="good" if result["succeeded"] else "warn",
        facts=facts,
    )
    page.table(
        ["truck", "true mass (kg)", "error", "it took"],
        [
            (
                leg["after"],
                f"{leg['true_mass_kg']:,.0f}",
                "–" if leg["error"] is None else f"{100 * leg['error']:+.2f} %",
                describe_leg(leg),
            )
            for leg in legs
        ],
    )
    caption = "A stop withholds the mass until driving has shown it again."
    with page.chart("Estimate and its interval", "time (s)", "mass (t)", caption) as axes:
        mass_t, true_t, low_t, high_t = (
            series[name] / 1000 for name in ("mass_kg", "true_mass_kg", "low_kg", "high_kg")
        )
        axes.plot(time_s, mass_t, label="estimate")
        axes.fill_between(time_s, low_t, high_t, alpha=0.2, label="interval")
        axes.plot(time_s, true_t, "C1--", label="true mass")
        axes.set_ylim(0, 1.25 * true_t.max())
    with page.chart("Speed", "time (s)", "m/s") as axes:
        axes.plot(time_s, series["speed_mps"], label="driven")
        axes.plot(time_s, series["reference_mps"], color="0.5", lw=0.9, label="reference")
    with page.chart("Advice, and what the truck made of it", "time (s)", "m/s") as axes:
        off_mps = series["speed_mps"] - series["reference_mps"]
        cruising = (series["reference_mps"] > 0) & (abs(off_mps) < _SHOWN_MPS)
        axes.plot(time_s, np.where(cruising, off_mps, np.nan), label="off its reference")
        axes.plot(time_s, series["advised_mps"], "C1--", label="advised")
        axes.set(xlim=(0, time_s[-1]), ylim=(-_SHOWN_MPS, _SHOWN_MPS))
    with page.chart("The controller's pedal", "time (s)", "%") as axes:
        axes.plot(time_s, series["pedal_pct"], lw=1)
    return page
