"""truckagent design"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from truckagent.cli._output import JsonOption, print_json, report_error
from truckagent.errors import InputError
from truckagent.files.atomic import write_output
from truckagent.files.outputs import check_outputs

if TYPE_CHECKING:
    from truckagent.design import Design, Problem

PLOT_ENDINGS = (".png", ".svg", ".pdf")
SEGMENTS_SHOWN = 40
_BAND_MPS, _STEALTH_MPS2 = 0.7, (-0.2, 0.5)  # a laden truck in a high gear, with no retarder


class Objective(StrEnum):
    TIME = "time"
    DISTANCE = "distance"
    ACCURACY = "accuracy"
    STEALTH = "stealth"


class DesignMethod(StrEnum):
    FAST = "fast"
    GLOBAL = "global"
    SDP = "sdp"


def command(
    objective: Annotated[
        Objective,
        Option(help="Least time, least distance, best accuracy, or least departure from a speed."),
    ] = Objective.TIME,
    reference_mps: Annotated[
        float | None, Option(metavar="V", help="stealth: the speed that is held on average.")
    ] = None,
    band_mps: Annotated[
        float | None,
        Option(metavar="B", help="stealth: the most that the speed may stray.  [default: 0.7]"),
    ] = None,
    speed: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="MIN MAX",
            help="Speed window in m/s; the truck starts at MIN.  [default: 1.7 6.4, or the route]",
        ),
    ] = None,
    accel: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="MIN MAX",
            help="Bounds on request and acceleration in m/s².  "
            "[default: -0.4 0.9, or the route; for stealth, -0.2 0.5]",
        ),
    ] = None,
    pole: Annotated[
        float, Option(metavar="P", help="The truck's lag as a pole at 100 Hz; 0 is no lag.")
    ] = 0.979,
    excitation: Annotated[
        float | None,
        Option(
            metavar="R",
            help="Target as a sum of squared accelerations at 100 Hz, in (m/s²)².  "
            "[default: 436.2, or 600 with --paper]",
        ),
    ] = None,
    relative_error: Annotated[
        float | None,
        Option(metavar="E", help="Target as a share of the mass instead.  [default: 0.039]"),
    ] = None,
    confidence: Annotated[
        float | None,
        Option(metavar="C", help="Confidence of the relative error.  [default: 0.99]"),
    ] = None,
    max_time: Annotated[
        float | None, Option(metavar="S", help="Limit on time in s, 600 at most.  [default: none]")
    ] = None,
    max_distance: Annotated[
        float | None, Option(metavar="M", help="Limit on distance in m.  [default: none]")
    ] = None,
    min_segment: Annotated[
        float, Option(metavar="S", help="Hold each request for at least this many seconds.")
    ] = 0.0,
    route: Annotated[
        Path | None, Option(metavar="F.csv", help="Bounds that vary with distance or time.")
    ] = None,
    paper: Annotated[
        bool,
        Option("--paper", help="The paper's form: the plain sum of squares, and no safe end."),
    ] = False,
    noise: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="Design for the estimator's variance under this noise, as a live run does: "
            "white, calm, working, gravel, tank, or sizes such as "
            "white_mps2=0.01,wander_mps2=0.02.  "
            "[default: the paper's excitation]",
        ),
    ] = None,
    method: Annotated[
        DesignMethod, Option(help="global and sdp also prove a bound on a coarser grid.")
    ] = DesignMethod.FAST,
    grid: Annotated[
        float | None,
        Option(
            metavar="S",
            help="global and sdp: seconds for which the grid holds a request.  "
            "[default: by the profile's length]",
        ),
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="S", help="global and sdp: seconds that the solver may take.")
    ] = 20.0,
    csv: Annotated[
        Path | None, Option(metavar="OUT", help="Write the profile, one row for each 10 ms.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="OUT", help="Draw the profile as .png, .svg or .pdf.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Design one driving profile. The defaults are the paper's track case."""
    from truckagent.design.noise import parse_noise
    from truckagent.design.problem import CONFIDENCE, RELATIVE_ERROR, Problem, excitation_for
    from truckagent.design.route import read_route

    if excitation is not None and relative_error is not None:
        raise InputError("give --excitation or --relative-error, not both")
    against = None if noise is None else parse_noise(noise)
    if against and (excitation is not None or paper or method is not DesignMethod.FAST):
        raise InputError("--noise goes with none of --excitation, --paper and --method")
    if stealth := objective is Objective.STEALTH:
        if speed or route or paper or method is not DesignMethod.FAST:
            raise InputError("stealth goes with none of --speed, --route, --paper and --method")
        speed, accel = _band(reference_mps, band_mps), accel or _STEALTH_MPS2
        min_segment = min_segment or 1.0
    elif reference_mps is not None or band_mps is not None:
        raise InputError("--reference-mps and --band-mps go with --objective stealth")
    if plot and plot.suffix.lower() not in PLOT_ENDINGS:
        raise InputError(f"{plot}: a plot's name must end in one of {', '.join(PLOT_ENDINGS)}")
    check_outputs({"--csv": csv, "--plot": plot}, [route])
    level = CONFIDENCE if confidence is None else confidence
    error = RELATIVE_ERROR if relative_error is None else relative_error
    implied = excitation_for(error, level, paper=paper)
    sets_target = confidence is not None and objective is not Objective.ACCURACY
    if excitation is None and (relative_error is not None or sets_target):
        excitation = implied
    problem = Problem(
        objective="time" if stealth else objective.value,
        speed_mps=speed,
        accel_mps2=accel,
        pole=pole,
        excitation=excitation,
        max_time_s=max_time,
        max_distance_m=max_distance,
        route=read_route(route) if route else None,
        paper=paper,
        min_segment_s=min_segment,
    )

    from truckagent.design import Design, Infeasible, design
    from truckagent.design.road.noisy import design_against
    from truckagent.design.road.stealthy import design_stealth

    asked = {
        "objective": objective.value,
        "paper": paper,
        "target_excitation": None if against else problem.target or None,
        "noise": against and asdict(against),
    }
    predicted: dict[str, Any] = {}
    try:
        with _dying_at_ctrl_c():
            if stealth:
                profile, held, predicted["relative_error"], cost = design_stealth(
                    problem, against, error, level
                )
                predicted |= {"reference_mps": reference_mps, "cost": cost}
                predicted["segments"] = [asdict(segment) for segment in held]
                found = Design(profile, method.value)
            elif against:
                profile, predicted["relative_error"] = design_against(
                    problem, against, error, level
                )
                found = Design(profile, method.value)
            else:
                found = design(problem, method.value, grid_s=grid, time_limit_s=time_limit)
    except Infeasible as refusal:
        if as_json:
            why = {"binding": refusal.binding, "enough": refusal.enough, "proven": refusal.proven}
            print_json({"status": "infeasible", "reason": str(refusal), **asked, **why})
        report_error(str(refusal))
        raise typer.Exit(1) from refusal
    if csv:
        write_output(csv, found.profile.to_csv())
    if plot:
        from truckagent.design.desk.plot import save_plot

        save_plot(problem, found.profile, plot)
    result = {"status": "feasible", "reason": None, **asked, **_outcome(problem, found, level)}
    result |= predicted
    if as_json:
        print_json(result)
    else:
        print(_describe(result, method))


def _band(reference_mps: float | None, band_mps: float | None) -> tuple[float, float]:
    band_mps = _BAND_MPS if band_mps is None else band_mps
    if reference_mps is None:
        raise InputError("--objective stealth needs --reference-mps")
    if not 0.05 <= band_mps < reference_mps < 100:
        raise InputError(
            "expected 0.05 <= --band-mps < --reference-mps < 100, "
            f"got {band_mps:g} and {reference_mps:g}"
        )
    return reference_mps - band_mps, reference_mps + band_mps


@contextmanager
def _dying_at_ctrl_c() -> Iterator[None]:
    """Python's handler would wait for the solver's time limit. Nothing is half written yet."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _outcome(problem: "Problem", found: "Design", confidence: float) -> dict[str, Any]:
    from truckagent.design import relative_error_for

    profile = found.profile
    return {
        "method": found.method,
        "time_s": profile.duration_s,
        "distance_m": profile.distance_m,
        "excitation": profile.excitation,
        "relative_error": relative_error_for(profile.excitation, confidence, paper=problem.paper),
        "confidence": confidence,
        "coast_speed_mps": profile.coast_mps,
        "bound": found.bound and found.bound.value,
        "gap": found.bound and found.bound.gap,
        "grid_s": found.bound and found.bound.grid_s,
        "segments": [asdict(segment) for segment in profile.segments],
    }


def _describe(result: dict[str, Any], method: DesignMethod) -> str:
    counted = "plain sum of squares" if result["paper"] else "centred"
    noise = "this noise alone" if result["noise"] else "the paper's white noise"
    lines = [
        f"time        {result['time_s']:.2f} s",
        f"distance    {result['distance_m']:.2f} m",
        f"excitation  {result['excitation']:.1f} ({counted})",
        f"accuracy    ±{100 * result['relative_error']:.2f} % at {100 * result['confidence']:g} %, "
        f"predicted for {noise}",
        f"release     coasts to {result['coast_speed_mps']:.2f} m/s",
    ]
    if cost := result.get("cost"):
        lines.append(
            "cost        strays {speed_strayed_mps:.2f} m/s, loses {time_lost_s:z.2f} s, "
            "and takes {extra_work_pct:z.2f} % more net work at 30 t".format(**cost)
        )
    if result["bound"] is not None:
        side = {"time": "takes under {:.2f} s", "distance": "takes under {:.2f} m"}.get(
            result["objective"], "gathers over {:.1f}"
        )
        lines.append(
            f"bound       proven for a {result['grid_s']:g} s grid: no profile on it "
            f"{side.format(result['bound'])} (gap {100 * result['gap']:.1f} %)"
        )
    if result["method"] != method:
        lines.append(f"method      fast: {method} found no better profile")
    lines += ["", "segment  request m/s²  duration s  end speed m/s"]
    segments = result["segments"]
    for number, segment in enumerate(segments[:SEGMENTS_SHOWN], 1):
        lines.append("{:7}  {:+12.3f}  {:10.2f}  {:13.2f}".format(number, *segment.values()))
    if len(segments) > SEGMENTS_SHOWN:
        lines.append(f"and {len(segments) - SEGMENTS_SHOWN} more, which --json and --csv list")
    return "\n".join(lines)
