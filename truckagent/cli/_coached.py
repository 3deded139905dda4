"""`calibrate --guided`: the daemon coaches each weighed drive, and we keep its recording."""

import asyncio
import shutil
import sys
from collections.abc import Callable
from itertools import chain, count
from pathlib import Path

from truckagent.cli._cues import follow
from truckagent.errors import InputError, TruckagentError
from truckagent.service.client import ask

_DRIVES = 2
_MASSES_KG = (1_000.0, 1e6)  # as a calibration takes them
Weighed = list[tuple[list[Path], float]]


def unused(path: Path) -> Path:
    """A name that we choose must not cost the user a file."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(one for one in chain([path], numbered) if not (one.exists() or one.is_symlink()))


def coach_drives(
    socket: Path,
    output: Path,
    earlier: Weighed,
    parse_kg: Callable[[str], float],
    signals: Path | None,
) -> Weighed:
    """The earlier drives and the new ones: as many as make two, and at least one."""
    status = asyncio.run(ask(socket, "status"))
    if status["mode"] != "guide":
        raise TruckagentError(
            f'the daemon\'s actuation.mode is "{status["mode"]}"; set it to "guide" and restart it'
        )
    if status["missing_signals"]:
        _say(f"The bus has not shown: {', '.join(status['missing_signals'])}.")
    drives, total = list(earlier), max(_DRIVES, len(earlier) + 1)
    try:
        while (number := len(drives) + 1) <= total:
            load = f"at a load very unlike {drives[-1][1]:,.0f} kg" if drives else "empty or full"
            _say(f"\nDrive {number} of {total}, {load}: three to five minutes on a closed track.")
            _say("Warm the engine, lock the gear for your speed window, and weigh the whole truck.")
            mass_kg = _ask_mass_kg(parse_kg)
            if (recording := _drive(socket, number)) and _will_do(recording, mass_kg, signals):
                drives.append(([_keep(recording, output, mass_kg)], mass_kg))
    except (TruckagentError, KeyboardInterrupt):
        if drives:
            logs = (f"--log {' '.join(map(str, paths))} {kg:.0f}" for paths, kg in drives)
            _say(f"\nTo go on later, run the command again with {' '.join(logs)}")
        raise
    return drives


def _say(line: str) -> None:
    print(line, file=sys.stderr)


def _ask_mass_kg(parse_kg: Callable[[str], float]) -> float:
    while True:
        print("Type its mass in kg, and the drive begins: ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise InputError("expected the weighed mass in kg on standard input")
        try:
            mass_kg = parse_kg(line.strip().lower().removesuffix("kg").strip())
        except ValueError:
            mass_kg = 0.0
        if _MASSES_KG[0] <= mass_kg <= _MASSES_KG[1]:
            return mass_kg
        _say(f"Expected kilograms, such as 15200, got {line.strip()!r:.40}.")


def _drive(socket: Path, number: int) -> Path | None:
    """The daemon's recording, or None if the drive is to be tried again."""
    ended = asyncio.run(follow(socket, "calibrate", {"drive": number}))
    if ended.get("unmet"):
        _say(f"It cannot begin: {'; '.join(ended['unmet'])}.")
        return None
    if ended["end_reason"] == "abort":
        raise TruckagentError(f"drive {number} was aborted")
    if not ended["completed"]:
        _say(f"The drive was cut short: {ended['end_detail']}.")
        return None
    if ended["recording"] is None:
        raise TruckagentError("the daemon could not record the drive; `truckagent status` says why")
    lacking = ", ".join(ended["calibrating"]["lacking"])
    _say(
        f"Done after {ended['time_s']:.0f} s"
        + (f", with too little {lacking}." if lacking else ".")
    )
    return Path(ended["recording"])


def _will_do(recording: Path, mass_kg: float, signals: Path | None) -> bool:
    """Said now, while the load is still on the truck."""
    from truckagent.fitting.calibrate import check_drive
    from truckagent.fitting.files import read_weighed
    from truckagent.recordings.formats import RecordingFiles

    try:
        check_drive(read_weighed(RecordingFiles((recording,), signals), mass_kg)[0])
    except TruckagentError as error:
        _say(f"This drive will not do: {error}.")
        return False
    return True


def _keep(recording: Path, output: Path, mass_kg: float) -> Path:
    """Beside the calibration, since the daemon deletes its oldest recordings."""
    kept = unused(output.with_name(f"{output.stem}-{mass_kg:.0f}kg.log"))
    try:
        shutil.copyfile(recording, kept)
    except OSError as error:
        raise InputError(
            f"{error.filename or kept}: {error.strerror}; the drive is in {recording}, for --log"
        ) from error
    _say(f"Kept as {kept}")
    return kept
