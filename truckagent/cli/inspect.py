"""`truckagent inspect`: what a recording offers and lacks."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from truckagent.cli._daemon import import_can_without_mf4
from truckagent.cli._output import JsonOption, print_json

Json = Mapping[str, Any]

LogsArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="LOG...",
        help="A CAN recording or a signal table, gzipped or not. "
        "Several files, or a folder, are read as one.",
    ),
]
ChannelOption = Annotated[
    str | None,
    typer.Option(
        "--channel",
        metavar="NAME",
        help="Read only this CAN channel, named as in the recording. Default: merge them all.",
    ),
]
SignalsOption = Annotated[
    Path | None,
    typer.Option(
        "--signals",
        metavar="F.toml",
        help="A signal map: where signals are that are not standard J1939, or which columns "
        "hold them. A calibration brings along the one that it was made with.",
    ),
]
SisterOption = Annotated[
    Path | None,
    typer.Option(
        "--sister",
        metavar="F",
        help="The calibration of another truck of this type, to start from with more doubt. "
        "--calibration outranks it.",
    ),
]
_UNITS = {"Nm": "N m", "m/s2": "m/s²", "kg m2": "kg m²"}
_WEIGHTS = {
    "combination": "with trailers (CVW)",
    "vehicle": "powered vehicle (CVW)",
    "gross": "with trailers (GCVW)",
}


def command(
    log: LogsArgument,
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="F", help="Also say where the recording differs from this truck."),
    ] = None,
    signals: SignalsOption = None,
    dbc: Annotated[
        Path | None,
        typer.Option(metavar="F.dbc", help="Suggest a signal map from this DBC file."),
    ] = None,
    channel: ChannelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a recording offers and lacks.

    For each signal that truckagent needs: who sends it, how often and over what range, or what
    its absence costs. Also the reference torques and the truck's own weight messages.
    """
    import_can_without_mf4()
    from truckagent.recordings.formats import RecordingFiles
    from truckagent.recordings.inspection import inspect_recording
    from truckagent.vehicle.calibration import load_calibration

    truck = load_calibration(calibration) if calibration else None
    result = inspect_recording(RecordingFiles(tuple(log), signals), channel, truck, dbc)
    if as_json:
        print_json(result)
    else:
        typer.echo("\n".join(_describe(result, truck is not None)))


def _describe(result: Json, calibrated: bool) -> Iterator[str]:
    item = "rows" if "rows" in result["counts"] else "frames"
    parts = [result["format"], f"{result['counts'][item]:,} {item}"]
    if len(result["files"]) > 1:
        parts.insert(1, f"{len(result['files']):,} files")
    if result["duration_s"] is not None:
        parts.append(f"{result['duration_s']:,.1f} s")
    if len(result["channels"]) > 1:
        parts.append("channels " + ", ".join(map(repr, result["channels"])))
    yield f"{typer.format_filename(result['file'])}: {', '.join(parts)}"
    if result["obstacles"]:
        yield f"No estimate is possible from it: {'; '.join(result['obstacles'])}."
    elif result["mismatches"]:
        yield "It differs from the calibration, so an estimate from it is less sure."
    elif "reference engine torque" in result["missing"] and not calibrated:
        yield (
            "It lacks the reference torque, so an estimate is very rough without a ticket, "
            "the tare, vehicle.reference_torque_nm or a calibration."
        )
    else:
        yield "It has the signals that an estimate needs."
    missing = [need for need in result["needs"] if not need["present"]]
    sections = {
        "Against the calibration": [
            [f"{one['text']}; {one['consequence']}"] for one in result["mismatches"]
        ],
        "Signals": _signal_rows(result),
        "Missing, and what that costs": [_missing_row(need, result) for need in missing],
        "Engine": [_engine_row(engine) for engine in result["engines"]],
        "Retarders": [_retarder_row(retarder) for retarder in result["retarders"]],
        "The truck's own weights": list(map(_weight_row, result["weights"])),
        "Notes": [[note] for note in result["notes"]],
    }
    for title, rows in sections.items():
        if rows:
            yield from ("", title, *_aligned(rows))
    if result["suggested"] is not None:
        yield from _suggestion(result["suggested"])


def _suggestion(suggested: list[dict[str, Any]]) -> Iterator[str]:
    from truckagent.recordings.suggestion import as_toml

    if not suggested:
        yield from ("", "No signal of the DBC is in the recording and looks like one that we need.")
    if needed := [one for one in suggested if one["needed"]]:
        yield from (
            "",
            "A signal map to check, save here and give as --signals",
            "",
            as_toml(needed),
        )
    if spare := [one for one in suggested if not one["needed"]]:
        yield from ("", "These would replace standard signals that are there", "", as_toml(spare))


def _signal_rows(result: Json) -> list[list[str]]:
    rows = []
    for need in result["needs"]:
        label = need["name"]
        for name in need["signals"]:
            for signal in result["signals"]:
                if signal["name"] == name and signal["valid"]:
                    rows.append([label, *_origin(signal), _period(signal), _range(signal)])
                    label = ""
    return [["", "signal", "from", "every", "range"], *rows] if rows else []


def _origin(signal: Json) -> tuple[str, str]:
    if "column" in signal:
        return signal["name"], f"column {signal['column']}"
    if signal["mapped_from"] is not None:
        return signal["mapped_from"] or f"as {signal['message']} SPN {signal['spn']}", "mapped"
    return f"{signal['message']} SPN {signal['spn']}", _address(signal)


def _period(signal: Json) -> str:
    period_s = signal["period_s"]
    if period_s is None:
        return "once" if signal["count"] == 1 else "?"
    return f"{period_s:,.1f} s" if period_s >= 0.9995 else f"{1000 * period_s:.3g} ms"


def _range(signal: Json) -> str:
    low, high = _number(signal["min"]), _number(signal["max"])
    text = f"{low} to {high}" if low != high else f"always {low}"
    parts = [f"{text} {_UNITS.get(signal['unit'], signal['unit'])}".strip()]
    if signal["valid"] < 0.99 * signal["count"]:
        parts.append(f"no value {1 - signal['valid'] / signal['count']:.0%} of the time")
    if signal["period_s"] and signal["longest_silence_s"] > max(0.5, 5 * signal["period_s"]):
        parts.append(f"silent for up to {signal['longest_silence_s']:,.1f} s")
    return "; ".join(parts)


def _missing_row(need: Json, result: Json) -> list[str]:
    blank = {
        f"{signal['message']} from {_address(signal)}": None
        for signal in result["signals"]
        if signal["name"] in need["signals"] and "message" in signal
    }
    return [need["name"], need["cost"] + (f" (no value in {', '.join(blank)})" if blank else "")]


def _engine_row(engine: Json) -> list[str]:
    return [
        _address(engine),
        _constant("reference torque", engine["reference_torque_nm"], "N m"),
        _constant("inertia", engine["inertia_kgm2"], "kg m²"),
    ]


def _retarder_row(retarder: Json) -> list[str]:
    strongest_pct = retarder["strongest_pct"]
    use = f"used up to {abs(strongest_pct):g} %" if strongest_pct else "never used"
    return [
        _address(retarder),
        retarder["location"] or "location not sent",
        _constant("reference torque", retarder["reference_torque_nm"], "N m"),
        "torque not sent" if strongest_pct is None else use,
    ]


def _weight_row(weight: Json) -> list[str]:
    what = _WEIGHTS.get(weight["kind"])
    if weight["kind"] == "axle_group":
        what = f"axle group {weight['group']} (AGW)"
    elif what is None:
        axle = "unnamed axle" if weight["axle"] is None else f"axle {weight['axle'] + 1}"
        what = f"{axle} (VW)" if weight["tyre"] is None else f"{axle}, tyre {weight['tyre']} (VW)"
    text = f"{weight['last_kg']:,.0f} kg"
    if weight["min_kg"] != weight["max_kg"]:
        text += f" at the end; {weight['min_kg']:,.0f} to {weight['max_kg']:,.0f} kg"
    return [_address(weight), what, text]


def _constant(name: str, value: float | None, unit: str) -> str:
    return f"{name} not sent" if value is None else f"{name} {_number(value)} {unit}"


def _address(sender: Json) -> str:
    return f"0x{sender['address']:02X}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
