"""Weighed drives, held whole, and what they reveal of the truck before any fitting."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from truckagent.errors import InputError, TruckagentError
from truckagent.estimation.factors.driving import MAX_MASS_KG, MIN_MASS_KG
from truckagent.estimation.samples import RATE_HZ, STEP_S, Floats, Rejection
from truckagent.frame import Frame
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.checks.retarders import SilentRetarders
from truckagent.vehicle.checks.validity import Mask, reject
from truckagent.vehicle.signals.channels import RADPS_PER_RPM, Channels, align
from truckagent.vehicle.signals.layout import Layout, RetarderLayout, discover_layout

# Stand-ins for what is not broadcast. The fitted gains make up the difference.
_ENGINE_REFERENCE_NM = 2500.0
_RETARDER_REFERENCE_NM = 2000.0
_AXLE_RAD_PER_M = 6.5
_MIN_USABLE_S = 10.0
_MIN_RETARDER_S = 2.0
# The curve is the engine's without its fan, which shows as more than the rounding of two signals.
_FAN_SHOWS_PCT, _FRICTION_ROUNDS = 1.0, 8
_LONGEST_DRIVE_S = 2 * 3600.0


@dataclass(frozen=True)
class WeighedDrive:
    name: str
    mass_kg: float
    bus: SignalBus
    time_s: Floats

    def aligned(self, layout: Layout) -> tuple[Channels, Mask]:
        """Its channels, and the samples in gear that the force model holds for."""
        channels = align(self.bus, layout, self.time_s)
        accepted = reject(self.bus, layout, channels) == Rejection.ACCEPTED
        silent = SilentRetarders(self.bus, None).screen(layout, channels, accepted)
        return channels, accepted & ~silent & ~channels.driveline_open


def read_drive(name: str, frames: Iterable[Frame], mass_kg: float) -> WeighedDrive:
    if not MIN_MASS_KG <= mass_kg <= MAX_MASS_KG:
        raise InputError(
            f"{name}: expected the weighed mass in kg, from {MIN_MASS_KG:,.0f} to "
            f"{MAX_MASS_KG:,.0f}, got {mass_kg:g}"
        )
    bus = SignalBus()
    seconds: set[int] = set()
    for frame in frames:
        bus.receive(frame)
        seconds.add(math.floor(frame.time_s))
        if len(seconds) > _LONGEST_DRIVE_S:
            raise InputError(f"{name}: longer than two hours; cut out a few minutes at one load")
    if not seconds:
        raise InputError(f"{name}: holds no J1939 frames")
    # Long gaps are left out of the grid, but for enough on each side to be seen as gaps.
    kept = np.array(sorted({second + beside for second in seconds for beside in (-1, 0, 1)}))
    index = (RATE_HZ * kept[:, None] + np.arange(RATE_HZ)).ravel()
    return WeighedDrive(name, mass_kg, bus, index * STEP_S)


@dataclass(frozen=True)
class Survey:
    layout: Layout
    broadcast: Layout  # as the bus told it, with None where it did not
    retarder_used: tuple[bool, ...]


def _broadcast_layout(drives: Sequence[WeighedDrive]) -> Layout:
    layout = Layout()
    told: dict[int, RetarderLayout] = {}
    for drive in drives:
        before_nm = layout.reference_nm
        layout = discover_layout(drive.bus, -math.inf, layout)
        if before_nm and layout.reference_nm != before_nm:
            raise TruckagentError(
                f"{drive.name}: the engine's reference torque is {layout.reference_nm:g} N m, but "
                f"{before_nm:g} N m in {drives[0].name}; the drives must be of one truck"
            )
        told |= {one.address: one for one in layout.retarders if one.reference_nm}
    return replace(layout, retarders=tuple(told.get(one.address, one) for one in layout.retarders))


def _require_usable(drive: WeighedDrive, layout: Layout) -> None:
    rejected = reject(drive.bus, layout, align(drive.bus, layout, drive.time_s))
    counts = Counter(rejected.tolist())
    usable_s = counts.pop(Rejection.ACCEPTED, 0) * STEP_S
    if usable_s < _MIN_USABLE_S:
        cause = Rejection(counts.most_common(1)[0][0]).text
        raise TruckagentError(
            f"{drive.name}: only {usable_s:.0f} s are usable, and {_MIN_USABLE_S:.0f} s are the "
            f"least; most of the rest: {cause}"
        )


def _friction_curve_pct(aligned: list[tuple[Channels, Mask]]) -> tuple[float, ...]:
    krpm = np.concatenate([one.engine_radps[ok] for one, ok in aligned]) / RADPS_PER_RPM / 1000
    friction_pct = np.concatenate([one.friction_pct[ok] for one, ok in aligned])
    powers = np.vander(krpm, 3, increasing=True)
    # A slight pull toward a straight line, for drives that cover few speeds.
    pull, usual = np.diag([0, 0.1, 1]), np.ones(len(krpm), dtype=bool)
    for _ in range(_FRICTION_ROUNDS):
        rows = powers[usual]
        curve = np.linalg.solve(rows.T @ rows + pull, rows.T @ friction_pct[usual])
        usual = friction_pct < powers @ curve + _FAN_SHOWS_PCT
    return tuple(np.round(curve, 3).tolist())


def survey(drives: Sequence[WeighedDrive]) -> Survey:
    broadcast = _broadcast_layout(drives)
    layout = replace(
        broadcast,
        reference_nm=broadcast.reference_nm or _ENGINE_REFERENCE_NM,
        retarders=tuple(
            RetarderLayout(
                one.address, one.place or "engine", one.reference_nm or _RETARDER_REFERENCE_NM
            )
            for one in broadcast.retarders
        ),
    )
    axles = np.concatenate([align(d.bus, layout, d.time_s).axle_rad_per_m for d in drives])
    axles = axles[axles > 0]
    axle_rad_per_m = float(np.median(axles)) if len(axles) else None
    broadcast = replace(broadcast, axle_rad_per_m=axle_rad_per_m)
    layout = replace(layout, axle_rad_per_m=axle_rad_per_m or _AXLE_RAD_PER_M)
    for drive in drives:
        _require_usable(drive, layout)

    aligned = [drive.aligned(layout) for drive in drives]
    on_s = STEP_S * sum(np.sum(channels.retarder_pct[ok] > 0, axis=0) for channels, ok in aligned)
    used = np.asarray(on_s) >= _MIN_RETARDER_S
    # Of one that was neither described nor used we know nothing: it stays out of the file.
    kept = [
        slot
        for slot, told in enumerate(broadcast.retarders)
        if used[slot] or (told.place and told.reference_nm)
    ]
    return Survey(
        replace(
            layout,
            friction_curve_pct=_friction_curve_pct(aligned),
            retarders=tuple(layout.retarders[slot] for slot in kept),
        ),
        replace(broadcast, retarders=tuple(broadcast.retarders[slot] for slot in kept)),
        tuple(bool(used[slot]) for slot in kept),
    )
