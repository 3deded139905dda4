"""What a recording offers and what it lacks, in the JSON form that `inspect` prints."""

from pathlib import Path
from typing import Any

from truckagent.estimation.samples import Rejection
from truckagent.j1939.catalog import catalog
from truckagent.j1939.signals import MappedTrack
from truckagent.recordings.diagnosis import too_sparse, unused_by
from truckagent.recordings.formats import FrameLog, Paths, SignalTable, open_recording
from truckagent.recordings.formats.tally import NoFramesError
from truckagent.recordings.sources import source_for
from truckagent.recordings.suggestion import as_toml, suggest
from truckagent.recordings.survey import Pace, Range, Survey, survey_of
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.checks.mismatch import mismatches, with_second_best
from truckagent.vehicle.checks.recognition import Recognition
from truckagent.vehicle.mapping.targets import targets
from truckagent.vehicle.signals.needs import NEEDS, SPEED_SIGNALS

__all__ = ["inspect_recording"]

Json = dict[str, Any]

_JUDGED_S = 3.0
_MOVING_KMH = 1.0
_RETARDER_LOCATIONS = {
    0: "engine compression brake",
    1: "exhaust brake",
    2: "transmission input",
    3: "transmission output",
    4: "driveline",
    5: "trailer",
}
_TABLE_NEEDS = (
    ("force_n", "force", "N", "no estimate"),
    ("accel_mps2", "acceleration", "m/s2", "it is taken from the speed, and the grade is unseen"),
    ("speed_mps", "speed", "m/s", "air resistance cannot be told from the other forces"),
)


def inspect_recording(
    paths: Paths,
    channel: str | None = None,
    calibration: Calibration | None = None,
    dbc: Path | None = None,
) -> Json:
    source = source_for(paths, calibration)
    recording = open_recording(source, channel, need_time=False)
    suggested = None
    if isinstance(recording, SignalTable):
        found, files = _inspect_table(recording), source.files()
    else:
        suggested = suggest(recording, dbc) if dbc else None
        try:
            found, files = _inspect_frames(recording, calibration), recording.files
        except NoFramesError as error:
            if not suggested:
                raise
            hint = f"a signal map to begin with:\n\n{as_toml(suggested)}"
            raise NoFramesError(f"{error}\n{hint}") from error
    missing = [need for need in found["needs"] if not need["present"]]
    lacked = {name for need in missing for name in need["signals"]}
    return {
        "file": str(source.paths[0]),
        "files": list(map(str, files)),
        "format": recording.format,
        "mismatches": [],
        **found,
        "missing": [need["name"] for need in missing],
        "suggested": suggested
        and [one | {"needed": targets()[one["key"]].name in lacked} for one in suggested],
        "counts": recording.counts,
        "notes": recording.notes() + found["notes"],
    }


def _inspect_frames(log: FrameLog, calibration: Calibration | None) -> Json:
    survey = survey_of(log)
    found = mismatches(calibration, survey.heard(), log.lookup.signals) if calibration else []
    used = calibration and with_second_best(calibration, found)
    other_truck = Recognition(survey.bus, calibration).other_truck() if calibration else None
    needs = [
        {
            "name": need.name,
            "signals": list(need.signals),
            "present": bool(survey.senders(*need.signals)),
            "essential": need.essential,
            "cost": need.cost,
        }
        for need in NEEDS
    ]
    damage = {
        "frames too short for their message": survey.bus.short_frames,
        "multi-packet transfers that broke off": survey.bus.transport.dropped,
    }
    return {
        "duration_s": round(survey.span.last_s - survey.span.first_s, 6) if log.timed else None,
        "channels": log.channels,
        "obstacles": [
            *_obstacles(survey, needs, log.timed),
            *(one.text for one in found if one.is_fatal),
            *([f"{Rejection.OTHER_TRUCK.text} ({other_truck})"] if other_truck else []),
        ],
        "mismatches": [
            {
                "name": one.expected.role,
                "expected": {"signal": one.expected.signal, "address": one.expected.address},
                "found": one.found and {"signal": one.found[0], "address": one.found[1]},
                "text": one.text,
                "consequence": one.consequence,
            }
            for one in found
        ],
        "needs": needs,
        "signals": _signals(survey, log),
        "engines": _engines(survey),
        "retarders": _retarders(survey),
        "weights": _weights(survey),
        "notes": [f"{what}: {count:,}" for what, count in damage.items() if count]
        + (too_sparse(survey, log, used) if survey.alive_s > _JUDGED_S else [])
        + unused_by(calibration, used, log),
    }


def _obstacles(survey: Survey, needs: list[Json], timed: bool) -> list[str]:
    """What rules out an estimate, as far as ranges can tell."""
    obstacles = [
        f"no {need['name']}" for need in needs if need["essential"] and not need["present"]
    ]
    if not timed:
        obstacles.append(
            "no time stamps, or too coarse ones (record with candump -l or candump -ta)"
        )
    ranges = [(name, one) for (name, _), one in survey.ranges.items() if one.valid]
    speeds_kmh = [one.high for name, one in ranges if name in SPEED_SIGNALS]
    if speeds_kmh and max(speeds_kmh) < _MOVING_KMH:
        obstacles.append("the truck never moves")
    torques = [one for name, one in ranges if name in ("engine_torque_pct", "retarder_torque_pct")]
    if survey.senders("engine_torque_pct") and all(one.high - one.low <= 1 for one in torques):
        obstacles.append("the torque never changes")
    return obstacles


def _signals(survey: Survey, log: FrameLog) -> list[Json]:
    mapped = {one.target: one.signal for one in log.lookup.signals}
    return [
        {
            "name": signal.name,
            "message": signal.message,
            "pgn": signal.pgn,
            "spn": signal.spn,
            "unit": signal.unit,
            "address": track.source,
            "mapped_from": mapped.get(signal.name, "") if isinstance(track, MappedTrack) else None,
            **survey.paces[track].as_json(log.timed),
            **survey.summary(signal.name, track.source),
        }
        for signal in catalog().signals.values()
        for track in sorted(survey.bus.tracks(signal.name), key=lambda track: track.source)
    ]


def _engines(survey: Survey) -> list[Json]:
    return [
        {
            "address": address,
            "reference_torque_nm": survey.summary("engine_reference_nm", address)["last"],
            "inertia_kgm2": survey.summary("engine_inertia_kgm2", address)["last"],
        }
        for address in survey.senders("engine_torque_pct", "engine_reference_nm")
    ]


def _retarders(survey: Survey) -> list[Json]:
    return [
        {
            "address": address,
            "location": _RETARDER_LOCATIONS.get(
                survey.summary("retarder_location", address)["last"]
            ),
            "reference_torque_nm": survey.summary("retarder_reference_nm", address)["last"],
            "strongest_pct": survey.summary("retarder_torque_pct", address)["min"],
        }
        for address in survey.senders(
            "retarder_torque_pct", "retarder_reference_nm", "retarder_location"
        )
    ]


def _weights(survey: Survey) -> list[Json]:
    weights = [
        _weight(address, kind, survey.ranges[f"{kind}_weight_kg", address])
        for kind in ("combination", "vehicle", "gross")
        for address in survey.senders(f"{kind}_weight_kg")
    ]
    for (address, location), weight_kg in sorted(survey.axles.items()):
        if weight_kg.valid:
            axle, tyre = (None if nibble == 0xF else nibble for nibble in divmod(location, 16))
            weights.append(_weight(address, "axle", weight_kg) | {"axle": axle, "tyre": tyre})
    return weights + [
        _weight(address, "axle_group", weight_kg) | {"group": location & 0xF}
        for (address, location), weight_kg in sorted(survey.axle_groups.items())
        if weight_kg.valid
    ]


def _weight(address: int, kind: str, weight_kg: Range) -> Json:
    summary = weight_kg.as_json()
    return {"address": address, "kind": kind} | {
        f"{key}_kg": summary[key] for key in ("last", "min", "max")
    }


def _inspect_table(table: SignalTable) -> Json:
    pace, ranges = Pace(), {quantity: Range() for quantity, *_ in _TABLE_NEEDS}
    for block in table.blocks():
        pace.add(block.time_s)
        for quantity, one in ranges.items():
            one.add(getattr(block, quantity))
    force = ranges["force_n"]
    obstacles = {
        "no force": not force.valid,
        "the force never changes": force.low == force.high,
        "no acceleration or speed": not (ranges["accel_mps2"].valid or ranges["speed_mps"].valid),
    }
    return {
        "duration_s": round(pace.last_s - pace.first_s, 6),
        "channels": [],
        "obstacles": [obstacle for obstacle, applies in obstacles.items() if applies],
        "needs": [
            {
                "name": name,
                "signals": [quantity],
                "present": bool(ranges[quantity].valid),
                "essential": quantity == "force_n",
                "cost": cost,
            }
            for quantity, name, _, cost in _TABLE_NEEDS
        ],
        "signals": [
            {"name": quantity, "column": table.columns[quantity], "unit": unit}
            | pace.as_json()
            | ranges[quantity].as_json()
            for quantity, _, unit, _ in _TABLE_NEEDS
            if quantity in table.columns
        ],
        "engines": [],
        "retarders": [],
        "weights": [],
        "notes": [],
    }
