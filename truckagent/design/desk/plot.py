"""A profile as a picture."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from truckagent.design.problem import Problem
from truckagent.design.profile import Model, Profile
from truckagent.errors import InputError


def save_plot(problem: Problem, profile: Profile, path: Path) -> None:
    """In the format that the file's ending names. Raises InputError."""
    model = Model(problem)
    slowest, fastest, brake, drive = model.tightest(*model.rows_touched(profile))
    figure = Figure(figsize=(9, 7), layout="constrained")
    accel, speed, road = figure.subplots(3, sharex=True, height_ratios=(3, 3, 2))
    time_s = profile.time_s
    for axes, least, most in ((accel, brake, drive), (speed, slowest, fastest)):
        axes.fill_between(time_s, least, most, step="pre", color="0.92", label="allowed")
    accel.step(time_s, profile.request_mps2, color="C1", label="request")
    accel.plot(time_s, profile.accel_mps2, label="acceleration")
    accel.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3, frameon=False)
    accel.set_ylabel("acceleration (m/s²)")
    speed.plot(time_s, profile.speed_mps)
    speed.set_ylabel("speed (m/s)")
    road.plot(time_s, profile.travelled_m)
    road.set(xlabel="time (s)", ylabel="distance (m)", xlim=(0, profile.duration_s))
    figure.suptitle(
        f"{profile.duration_s:.2f} s, {profile.distance_m:.2f} m, "
        f"excitation {profile.excitation:.1f}"
    )
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=120)
    try:
        path.write_bytes(image.getvalue())
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from error
