"""Shared by the tests of the readers."""

from functools import cache

from tests.trucks import demo_calibration, demo_drive
from truckagent.frame import Frame
from truckagent.recordings.formats import open_recording
from truckagent.recordings.replay import replay_frames

EEC1 = 0x0CF00400
PAYLOAD = bytes.fromhex("207D87481400F087")
SPACED = "20 7D 87 48 14 00 F0 87"


def drive(count=300, start_s=100.0):
    """Frames 10 ms apart, no two alike."""
    ids = (EEC1, 0x18FEF100, 0x08FE6E0B)
    return [
        Frame(round(start_s + k / 100, 6), ids[k % 3], k.to_bytes(4, "little") + b"\xab\xcd\0\xff")
        for k in range(count)
    ]


def line(frame, channel="can0"):
    return f"({frame.time_s:.6f}) {channel} {frame.can_id:08X}#{frame.data.hex().upper()}\n"


def candump(frames):
    return "".join(map(line, frames))


def save(folder, content, name="recording"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, **options):
    log = open_recording(save(folder, content), **options)
    return list(log), log


def oddities(recording):
    return {key: n for key, n in recording.counts.items() if n and key not in ("frames", "rows")}


def contents(frames):
    return [frame[1:] for frame in frames]


@cache
def manoeuvre(mass_kg=27_000, seed=0, start_s=1_750_000_000.0):
    """Twelve simulated seconds, stamped to the microsecond."""
    frames = demo_drive(mass_kg, duration_s=12, seed=seed)
    return [frame._replace(time_s=round(start_s + frame.time_s, 6)) for frame in frames]


def mass_kg(frames):
    return replay_frames(frames, demo_calibration()).estimate.mass_kg
