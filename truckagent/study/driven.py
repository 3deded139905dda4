"""The sections that rest on simulated driving."""

import math
from collections import defaultdict

from truckagent.study import paper
from truckagent.study.findings import Claim, ResultColumn, ResultTable, Row, Spread, StudySection
from truckagent.study.outcome import Outcome
from truckagent.study.runs import (
    AS_PUBLISHED,
    ESTIMATORS,
    ON_ORDINARY,
    REDESIGN_AIM,
    Outcomes,
    other_mass_kg,
)
from truckagent.study.scoring import (
    BIAS,
    BIAS_SIZE,
    DISTANCE,
    OUTSIDE,
    PEAK,
    RMSE,
    TIME,
    both_answered,
    errors_pct,
    is_less,
    mostly,
    summarise,
)

Arm = tuple[str, str]  # the driving and the estimator

OURS: Arm = ("ours", "fused")
PAPERS: Arm = ("paper", AS_PUBLISHED)
_TARGET_PCT = (-100 * paper.RELATIVE_ERROR, 100 * paper.RELATIVE_ERROR)
_COMPETITIVE = 1.25
_PEAK_TOLERANCE_MPS2 = 0.1
_METHODS = {OURS: "ours", PAPERS: "paper's"}
_DRIVES = {"ours": "our default runs", "paper": "the paper's plans"}

_ERRORS = (ResultColumn("rmse_pct", "RMSE %", ".2f"), ResultColumn("bias_pct", "bias %", "+.2f"))
_INTERVAL = (
    ResultColumn("half_width_pct", "stated ±%", ".2f"),
    ResultColumn("coverage_pct", "covers %", ".1f"),
)
_EFFORT = (ResultColumn("time_s", "time s", ".1f"), ResultColumn("distance_m", "road m", ".1f"))
_MET = ResultColumn("met_pct", "met %", ".0f")
_OUTSIDE = ResultColumn("outside_mps", "outside m/s", ".2f")
_DECLINED = ResultColumn("declined", "declined", "d")
_RUNS = ResultColumn("runs", "of", "d")
_CASE = ResultColumn("case", "case")
_PRINTED_NOTE = (
    f"The paper's figures are from a real truck, {paper.RUNS} runs a case; ours are simulated, and "
    "a real truck will be harder. Its masses include 528 kg of wheel inertia; ours are "
    "weighbridge masses."
)


class Results:
    """Outcomes in the order of their runs, so that two arms pair off."""

    def __init__(self) -> None:
        self._arms: dict[Arm, list[tuple[str, Outcome]]] = defaultdict(list)

    def add(self, objective: str, outcomes: Outcomes) -> None:
        for arm, outcome in outcomes.items():
            self._arms[arm].append((objective, outcome))

    def of(self, arm: Arm, mass_kg: float | None = None, objective: str = "") -> list[Outcome]:
        return [
            outcome
            for its_objective, outcome in self._arms[arm]
            if objective in ("", its_objective) and mass_kg in (None, outcome.true_kg)
        ]


def _tonnes(mass_kg: float) -> str:
    return f"{mass_kg / 1000:g} t"


def _case(mass_kg: float, objective: str) -> Row:
    return {"case": f"{_tonnes(mass_kg)}, {objective}", "mass_kg": mass_kg, "objective": objective}


def _printed(mass_kg: float, objective: str) -> Row:
    printed = paper.ON_THE_TRUCK[mass_kg, objective]
    return {
        "runs": paper.RUNS,
        "rmse_kg": printed.rmse_kg,
        "rmse_pct": 100 * printed.rmse_kg / mass_kg,
        "nmse": printed.nmse,
        "time_s": printed.time_s,
        "distance_m": printed.distance_m,
    }


def _case_rows(results: Results, *arms: Arm) -> list[Row]:
    rows = []
    for case in paper.CASES:
        rows.append(_case(*case) | {"method": "paper's", "truck": "real"} | _printed(*case))
        for arm in arms:
            row = summarise(results.of(arm, *case))
            row["rmse_kg"] = row["nmse"] and case[0] * math.sqrt(row["nmse"])
            rows.append(_case(*case) | {"method": _METHODS[arm], "truck": "simulated"} | row)
    return rows


def _design_claims(results: Results, arm: Arm, under: str) -> list[Claim]:
    quick, short = (results.of(arm, objective=objective) for objective in paper.OBJECTIVES)
    within = [
        outcome.error is not None and abs(outcome.error) <= paper.RELATIVE_ERROR
        for outcome in results.of(arm)
    ]
    return [
        mostly(f"{under}, 99 % of runs end within 3.9 % of the mass", within, paper.CONFIDENCE),
        is_less(f"{under}, least time is quicker than least distance", TIME, quick, short),
        is_less(f"{under}, least distance takes less road than least time", DISTANCE, short, quick),
        is_less(f"{under}, least distance is the more accurate", RMSE, short, quick),
        is_less(f"{under}, least distance is the less biased", BIAS_SIZE, short, quick),
    ]


def _error_chart(title: str, rows: dict[str, list[Outcome]]) -> Spread:
    errors = {label: errors_pct(outcomes) for label, outcomes in rows.items()}
    return Spread(title, "error of the mass (%)", errors, _TARGET_PCT)


def _effort_charts(rows: dict[str, list[Outcome]]) -> list[Spread]:
    efforts = {label: [o.effort for o in runs if o.effort] for label, runs in rows.items()}
    return [
        Spread(title, x_label, {k: [getattr(e, key) for e in v] for k, v in efforts.items()})
        for title, x_label, key in (
            ("Time", "time (s)", "time_s"),
            ("Road", "distance (m)", "distance_m"),
        )
    ]


def designs(results: Results) -> StudySection:
    columns = (
        *(_CASE, ResultColumn("method", "method"), ResultColumn("truck", "truck")),
        *(
            _ERRORS[0],
            ResultColumn("nmse", "NMSE", ".1e"),
            _ERRORS[1],
            _INTERVAL[1],
            _MET,
            *_EFFORT,
        ),
    )
    by_case = {_case(*case)["case"]: results.of(OURS, *case) for case in paper.CASES}
    covered = [outcome.covered for outcome in results.of(OURS) if outcome.error is not None]
    return StudySection(
        "Least time and least distance",
        "The agent with its defaults, until its own 99 % interval is within ±3.9 % and it lets go.",
        [ResultTable("cases", "", columns, _case_rows(results, OURS))],
        [
            *_design_claims(results, OURS, "With our defaults"),
            mostly("Our 99 % interval holds the true mass", covered, 0.99, "truckagent"),
        ],
        [_error_chart("Error of each run", by_case), *_effort_charts(by_case)],
        [_PRINTED_NOTE],
    )


def published(results: Results) -> StudySection:
    columns = (
        *(_CASE, ResultColumn("method", "method"), ResultColumn("truck", "truck")),
        *(*_ERRORS, *_INTERVAL, *_EFFORT, _OUTSIDE),
    )
    ours, theirs = results.of(OURS), results.of(PAPERS)
    by_arm = {
        f"{name}, {objective}": results.of(arm, objective=objective)
        for arm, name in reversed(_METHODS.items())
        for objective in paper.OBJECTIVES
    }
    covered = [outcome.covered for outcome in theirs if outcome.error is not None]
    return StudySection(
        "The paper's method against our defaults",
        "The paper's design as a fixed plan through its event executor, then its Wiener filter and "
        "least squares on the accelerometer at face value, when the sum of squares reaches 600. "
        "Same trucks and seeds as ours.",
        [ResultTable("cases", "", columns, _case_rows(results, PAPERS, OURS))],
        [
            *_design_claims(results, PAPERS, "With the paper's method"),
            mostly("Its white-noise 99 % interval holds the true mass", covered, paper.CONFIDENCE),
            is_less("Our defaults are more accurate", RMSE, ours, theirs, "truckagent"),
            is_less("Our defaults are quicker", TIME, ours, theirs, "truckagent"),
            is_less("Our defaults take less road", DISTANCE, ours, theirs, "truckagent"),
        ],
        [_error_chart("Error of each run", by_arm), *_effort_charts(by_arm)],
        [
            "The paper is handed its force, so its method gets our calibrated force here. Its "
            "pedal and lever percentages are set for the true mass, which our agent is not told.",
            "The simulated cab pitches, which inflates an accelerometer taken at face value. How "
            "much the paper's truck did is not known.",
            _PRINTED_NOTE,
        ],
    )


def ordinary(results: Results) -> StudySection:
    rows, claims, charts = [], [], []
    for arm, design, names in (
        (OURS, "our design", ON_ORDINARY[:1]),
        (PAPERS, "paper's design", ON_ORDINARY),
    ):
        driving, time_s = arm[0], summarise(results.of(arm))["time_s"]
        by_arm = {}
        for estimator in names:
            designed = results.of((driving, estimator))
            usual = results.of((f"ordinary as {driving}", estimator))
            for name, outcomes in ((design, designed), ("ordinary", usual)):
                labels = {"driving": name, "estimator": estimator, "time_s": time_s}
                rows.append(labels | summarise(outcomes))
                by_arm[f"{estimator}: {name}"] = outcomes
            text = f"Designed driving beats ordinary driving ({_DRIVES[driving]}; {estimator})"
            claims.append(is_less(text, RMSE, designed, usual))
        charts.append(_error_chart(f"As long as {_DRIVES[driving]}", by_arm))
    leading = (
        ResultColumn("estimator", "estimator"),
        ResultColumn("driving", "driving"),
        _EFFORT[0],
    )
    return StudySection(
        "Designed against ordinary driving",
        "Each designed run beside a random stretch of ordinary driving of the same duration, on "
        "the same truck and load. All four cases together.",
        [ResultTable("driving", "", (*leading, *_ERRORS, *_INTERVAL, _DECLINED, _RUNS), rows)],
        claims,
        charts,
        ["Errors are over the runs that gave a mass. Ordinary driving uses uncalibrated gears."],
    )


def estimators(results: Results) -> StudySection:
    names = (*ESTIMATORS, AS_PUBLISHED)
    columns = (
        *(
            ResultColumn("estimator", "estimator"),
            *_ERRORS,
            ResultColumn("worst_pct", "worst %", ".2f"),
        ),
        *(*_INTERVAL, _DECLINED, _RUNS),
    )
    tables, charts = [], []
    for driving, drives in reversed(_DRIVES.items()):
        by_name = {name: results.of((driving, name)) for name in names}
        rows = [{"estimator": name} | summarise(runs) for name, runs in by_name.items()]
        tables.append(ResultTable(driving, f"On {drives}", columns, rows))
        charts.append(_error_chart(f"On {drives}", by_name))

    def pair(first: str, second: str, driving: str = "paper") -> tuple[list[Outcome], ...]:
        return both_answered(results.of((driving, first)), results.of((driving, second)))

    raw, lowpass, wiener = (f"least squares, {name}" for name in ("raw", "low-pass", "Wiener"))
    comparisons = (
        ("Raw acceleration pulls the estimate down", BIAS, pair(raw, wiener)),
        ("The Wiener filter is more accurate than none", RMSE, pair(wiener, raw)),
        (
            "The Wiener filter is more accurate than the causal low-pass",
            RMSE,
            pair(wiener, lowpass),
        ),
        (
            "It beats the low-pass on short runs (our defaults) too",
            RMSE,
            pair(wiener, lowpass, "ours"),
        ),
    )
    claims = [is_less(text, measure, a, b) for text, measure, (a, b) in comparisons]
    first, second = pair(wiener, "RTLS, raw")
    text = f"Wiener and least squares is competitive with RTLS (under {_COMPETITIVE} × its RMSE)"
    claims.append(is_less(text, RMSE, first, second, factor=_COMPETITIVE))
    first, second = pair("fused", wiener)
    text = "Our fused estimator is more accurate than Wiener and least squares"
    claims.append(is_less(text, RMSE, first, second, "truckagent"))
    return StudySection(
        "Filters and estimators",
        "Every estimator on the same samples, all four cases together. All but the published one "
        "correct the accelerometer's gain from the calibration.",
        tables,
        claims,
        charts,
        [
            "Our default runs stop when the fused estimator is content, which favours it: the "
            "paper's plans are the neutral ground. RTLS is our recursive generalised total least "
            "squares, not the paper's RTLS-SQP."
        ],
    )


def adaptive(results: Results) -> StudySection:
    rows, claims, by_arm = [], [], {}
    notes = ["Without redesign the agent still fits its percentages to the mass as it learns it."]
    limit_mps2 = REDESIGN_AIM.config.experiment.accel_max_mps2
    for mass_kg in paper.MASSES_KG:
        true, assumed = _tonnes(mass_kg), _tonnes(other_mass_kg(mass_kg))
        names = {
            "fixed wrong": f"fixed, for {assumed}",
            "fixed right": f"fixed, for {true}",
            "no redesign": "agent, no redesign",
            "redesign": "agent",
        }
        runs = {driving: results.of((driving, "fused"), mass_kg) for driving in names}
        for driving, name in names.items():
            labels = {"case": true, "mass_kg": mass_kg, "driving": name}
            rows.append(labels | summarise(runs[driving]))
            by_arm[f"{true}: {name}"] = runs[driving]
        agent, wrong = runs["redesign"], runs["fixed wrong"]
        than = f"than a fixed plan for {assumed}"
        claims += [
            is_less(f"At {true}, {text}", measure, agent, other, "truckagent")
            for text, measure, other in (
                (f"the agent is quicker {than}", TIME, wrong),
                (f"the agent takes less road {than}", DISTANCE, wrong),
                (f"the agent keeps the speed window better {than}", OUTSIDE, wrong),
                ("the agent is quicker with redesign than without", TIME, runs["no redesign"]),
            )
        ]
        if PEAK.of(wrong) > limit_mps2 + _PEAK_TOLERANCE_MPS2:
            notes.append(
                f"At {true} the plan for {assumed} reaches {PEAK.text(wrong)}, where the limit is "
                f"{limit_mps2:g} and the agent reaches {PEAK.text(agent)}. That shortens its run."
            )
    columns = (
        *(
            ResultColumn("case", "true mass"),
            ResultColumn("driving", "driving"),
            _ERRORS[0],
            _MET,
            *_EFFORT,
        ),
        *(_OUTSIDE, ResultColumn("peak_mps2", "peak m/s²", ".2f")),
    )
    return StudySection(
        "Adaptive redesign against a fixed plan",
        "Least time, with our estimator throughout, until its interval is first within "
        f"±{100 * REDESIGN_AIM.relative_error:g} %. A fixed plan holds the percentages for its "
        "assumed mass; the speed limits still end its segments. The agent is told no mass.",
        [ResultTable("driving", "", columns, rows)],
        claims,
        _effort_charts(by_arm),
        notes,
    )
