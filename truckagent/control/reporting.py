"""What the agent tells of the mass and of a finished run, as JSON and as trouble codes."""

import math
from typing import Any, Protocol

from truckagent.config import Config
from truckagent.j1939.publishing import TroubleCode
from truckagent.safety.signals import lacking_signals
from truckagent.safety.states import COMPLETED, Fault
from truckagent.vehicle.checks.mismatch import live_cause
from truckagent.vehicle.signals.needs import missing_needs
from truckagent.vehicle.weighing import Weighing


class Reportable(Protocol):
    @property
    def elapsed_s(self) -> float: ...

    @property
    def distance_m(self) -> float: ...

    @property
    def left_well(self) -> bool: ...

    def summary(self) -> dict[str, Any]:
        """The keys of the result that depend on the kind of run."""


def _last_known(weighing: Weighing, now_s: float) -> dict[str, Any] | None:
    if not (last := weighing.last_known):
        return None
    told, age_s = last.estimate.to_json(), last.age_s(now_s)
    masses = {key: told[key] for key in ("mass_kg", "interval_kg")}
    return masses | {"age_s": age_s and round(age_s, 1)}


def _own_weight(weighing: Weighing, limit_kg: float | None, now_s: float) -> dict[str, Any] | None:
    if not (weight := weighing.fresh_own_weight(now_s)):
        return None
    return {
        "mass_kg": round(weight.mass_kg, 1),
        "age_s": round(max(now_s - weight.time_s, 0.0), 1),
        "over_limit": limit_kg and weight.mass_kg > limit_kg,
    }


def mass_status(weighing: Weighing, now_s: float) -> dict[str, Any]:
    bus, calibration = weighing.bus, weighing.sampler.calibration
    age_s, previous_kg = weighing.age_s(now_s), weighing.previous_mass_kg
    estimate, payload = weighing.estimate.to_json(), weighing.payload(now_s)
    if estimate["status"] == "none":
        estimate["reason"] = live_cause(bus, calibration, now_s) or estimate["reason"]
    return estimate | {
        "age_s": age_s and round(age_s, 1),
        "previous_mass_kg": previous_kg and round(previous_kg, 1),
        "last_known": _last_known(weighing, now_s),
        **weighing.progress(),
        **payload,
        "own_weight": _own_weight(weighing, payload["legal_limit_kg"], now_s),
        "finished_loads": weighing.finished_loads,
        "calibrated": weighing.is_calibrated,
        "missing_signals": [need.name for need in missing_needs(bus, now_s)],
        "short_frames": bus.short_frames,
    }


def run_result(weighing: Weighing, run: Reportable, end: Fault, now_s: float) -> dict[str, Any]:
    return weighing.estimate.to_json() | {
        **weighing.payload(now_s),
        "end_reason": end.reason.name.lower(),
        "end_detail": str(end),
        "completed": end.reason in COMPLETED and run.left_well,
        "time_s": round(run.elapsed_s, 2),
        "distance_m": round(run.distance_m, 2) if math.isfinite(run.distance_m) else None,
        **run.summary(),
    }


def replay_settings(config: Config) -> dict[str, Any]:
    return {
        "experiment": config.experiment.model_dump(exclude={"route", "table"}),
        "estimation": config.estimation.model_dump(),
        "vehicle": config.vehicle.model_dump(
            include={"tare_kg", "tare_sd_pct", "reference_torque_nm"}
        ),
    }


def trouble_codes(weighing: Weighing, run_failed: bool, now_s: float) -> frozenset[TroubleCode]:
    bus, calibration = weighing.bus, weighing.sampler.calibration
    lacking = any(need.essential for need in missing_needs(bus, now_s))
    conditions = {
        TroubleCode.UNCALIBRATED: not weighing.is_calibrated,
        TroubleCode.SIGNAL_MISSING: lacking
        or (calibration and lacking_signals(bus, calibration, now_s)),
        TroubleCode.RUN_FAULT: run_failed,
    }
    return frozenset(code for code, active in conditions.items() if active)
