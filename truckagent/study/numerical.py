"""The sections that rest on designs alone."""

from collections.abc import Mapping
from itertools import pairwise

from truckagent.design import Problem, Profile
from truckagent.design.theorems import distance_gap_m
from truckagent.study import paper
from truckagent.study.findings import Claim, Curves, ResultColumn, ResultTable, Row, StudySection

Profiles = Mapping[Problem, Profile]

# The large example's limits with a rising top speed, and time enough for the narrowest.
SWEEP = tuple(
    paper.Setting(paper.LARGE.setting.bounds._replace(speed_max_mps=top_mps), 35.0)
    for top_mps in (3.4, 4.9, 6.4)
)
_DESIGNS = ("time, top first", "time, shortest", "distance")
_TIE_NOTE = (
    "Least-time profiles all but tie, yet differ in distance. The paper's rise to the top speed "
    "first; our designer returns the shortest."
)
_SAME_M = 0.5  # designs are good to about 1 %


def problems_of(setting: paper.Setting) -> tuple[Problem, ...]:
    return setting.top_first(), setting.least_time(), setting.least_distance()


def _reached(text: str, ours: float, printed: float, unit: str, rounding: float) -> Claim:
    holds = True if ours <= printed else None if ours < printed + rounding else False
    within = ", which rounds to it" if holds is None else ""
    return Claim(f"{text} {printed:g} {unit}", holds, f"our best is {ours:.2f} {unit}{within}")


def _gaps_m(profiles: Profiles, setting: paper.Setting) -> tuple[float, float]:
    """The extra road of least time: top first, and shortest."""
    top_first, shortest, least = (profiles[p].distance_m for p in problems_of(setting))
    return top_first - least, shortest - least


def _grows(text: str, gaps_m: list[float]) -> Claim:
    holds = all(after > before + _SAME_M for before, after in pairwise(gaps_m))
    return Claim(text, holds, "gaps of " + ", ".join(f"{gap_m:z.1f}" for gap_m in gaps_m) + " m")


def examples(profiles: Profiles) -> StudySection:
    rows, claims, charts = [], [], []
    for example in paper.EXAMPLES:
        setting, name = example.setting, example.name
        found = dict(zip(_DESIGNS, (profiles[p] for p in problems_of(setting)), strict=True))
        printed = {
            _DESIGNS[0]: (example.least_time_s, example.least_time_m),
            _DESIGNS[2]: (setting.allowed_s, example.least_distance_m),
        }
        for design, profile in found.items():
            paper_s, paper_m = printed.get(design, (None, None))
            ours = {"time_s": profile.duration_s, "distance_m": profile.distance_m}
            theirs = {"paper_time_s": paper_s, "paper_distance_m": paper_m}
            rows.append({"case": name, "design": design} | ours | theirs)
        least_s = min(profile.duration_s for profile in found.values())
        least_m = min(profile.distance_m for profile in found.values())
        claims.append(
            _reached(f"On the {name}, least time is", least_s, example.least_time_s, "s", 0.5)
        )
        if example.least_distance_m:
            text = f"On the {name}, least distance is"
            claims.append(_reached(text, least_m, example.least_distance_m, "m", 0.05))
        lines = {
            f"least {design}": (p.time_s[::10].tolist(), p.speed_mps[::10].tolist())
            for design, p in found.items()
        }
        charts.append(Curves(name.capitalize(), "time (s)", "speed (m/s)", lines))
    gaps_m = [_gaps_m(profiles, example.setting)[0] for example in (paper.SMALL, paper.LARGE)]
    claims.append(_grows("Least distance saves more on the large range than on the small", gaps_m))
    columns = (
        *(ResultColumn("case", "case"), ResultColumn("design", "least")),
        *(ResultColumn("time_s", "time s", ".2f"), ResultColumn("paper_time_s", "paper s", "g")),
        *(
            ResultColumn("distance_m", "road m", ".2f"),
            ResultColumn("paper_distance_m", "paper m", ".1f"),
        ),
    )
    return StudySection(
        "The numerical examples",
        "The paper's design problems in its own form, at 100 Hz. Both sides are computed, not "
        "driven. For least distance the paper's time is the time allowed.",
        [ResultTable("designs", "", columns, rows)],
        claims,
        charts,
        [_TIE_NOTE, "Our designs are checked to be feasible, but not proven optimal."],
    )


def gap(profiles: Profiles) -> StudySection:
    rows: list[Row] = []
    for setting in SWEEP:
        bounds = setting.bounds
        top_first_m, shortest_m = _gaps_m(profiles, setting)
        rows.append(
            {
                "range_mps": round(bounds.speed_max_mps - bounds.speed_min_mps, 2),
                "least_distance_m": profiles[setting.least_distance()].distance_m,
                "theorem_gap_m": distance_gap_m(bounds, paper.EXCITATION),
                "top_first_gap_m": top_first_m,
                "shortest_gap_m": shortest_m,
            }
        )
    gaps = (
        ResultColumn("theorem_gap_m", "Theorem 3", "z.1f"),
        ResultColumn("top_first_gap_m", "top first", "z.1f"),
        ResultColumn("shortest_gap_m", "shortest", "z.1f"),
    )
    ranges_mps = [row["range_mps"] for row in rows]
    series = {column.heading: [row[column.key] for row in rows] for column in gaps}
    leading = (
        ResultColumn("range_mps", "range m/s", ".1f"),
        ResultColumn("least_distance_m", "least road m", ".1f"),
    )
    grows = "The gap grows with the speed range"
    lines = {name: (ranges_mps, gaps_m) for name, gaps_m in series.items()}
    return StudySection(
        "The distance gap against the speed range",
        "How much more road least time takes than least distance, as the large example's top "
        "speed rises. Theorem 3 gives it for two families of profiles with no lag; the other "
        "columns are designs.",
        [ResultTable("gaps", "The gap in metres", (*leading, *gaps), rows)],
        [
            _grows(f"{grows}, if least time rises to the top first", series["top first"]),
            _grows(f"{grows}, if least time breaks its tie by distance", series["shortest"]),
        ],
        [Curves("Extra road of least time", "speed range (m/s)", "gap (m)", lines)],
        [_TIE_NOTE],
    )
