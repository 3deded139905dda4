"""Reading saved evidence, in today's format and in formats 1 and 2.

Those two list errors by position, each in units of its σ and with its prior included.
"""

import base64
import math
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from truckagent.estimation.belief import Belief, Factor, Floats, Names, table_sds
from truckagent.estimation.factors.driving import MAX_MASS_KG, MIN_MASS_KG, Driving, Reading, Totals

# In a calibration's order. Each retarder's gain and onset follow.
FITTED = (
    *("gain", "curvature", "friction_gain", "loss_nm", "loss_nm_per_krpm", "inertia_kgm2"),
    *("efficiency", "drag_efficiency", "wheel_mass_kg", "air_drag_kg_per_m"),
)
_BY_POSITION = len(FITTED) + 8  # with room for four retarders
_BY_THE_BUS = ("loss_nm", "loss_nm_per_krpm", "inertia_kgm2")  # their priors were not saved
_GEARS = ("gearbox_loss", "cold_loss", *(f"gear_loss:{band}" for band in range(15)))


def _matrix(saved: Any, size: int) -> Floats:
    if not isinstance(saved, str):
        return np.array(saved, dtype=float).reshape(size, size)
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = np.frombuffer(base64.b64decode(saved), "<f8")
    return upper + np.triu(upper, 1).T


class Positions:
    """The errors by position are `rows @ (unknowns - mean)`. `prior` is the calibration's."""

    def __init__(self, prior: Belief, has_tickets: bool = False) -> None:
        fitted = (*FITTED, *(name for name in prior.names if name.startswith("retarder")))
        if FITTED[0] not in prior.names:
            fitted = tuple(f"force_error:{n}" if n in _BY_THE_BUS else n for n in fitted)
        fitted += tuple(f"force_error:{place}" for place in range(len(fitted), _BY_POSITION))
        sensors = ("accelerometer_gain", "grade_scale", "regression_bias")
        self.names: Names = (*sensors, *fitted, *_GEARS)
        self.mean = prior.over(self.names).mean
        self.rows = np.diag(1 / table_sds(self.names))
        self.rows[1, 1] = 1 / max(prior["grade_scale"].sd, 1e-6)
        force = slice(len(sensors), len(sensors) + _BY_POSITION)
        self.rows[force, force] = -np.linalg.pinv(prior.over(fitted).root, rcond=1e-12)
        # Without tickets only one load is affected. A calibration has kept its meaning.
        self._upgrade = has_tickets * (0.2 if FITTED[0] in prior.names else 1.0)

    def reading(self, saved: dict[str, Any]) -> dict[str, Any]:
        slopes = -np.array(saved["row"], dtype=float) @ self.rows[: len(saved["row"])]
        intercept = saved["log_mass"] - float(slopes @ self.mean)
        names = (*self.names, "upgrade")
        return asdict(Reading(intercept, saved["variance"], names, (*slopes, self._upgrade)))

    def factor(self, information: Floats, weighted: Floats) -> Factor:
        size = len(weighted)
        information = information - np.diag(np.arange(size) > 0)
        change = np.zeros((size, len(self.names) + 2))
        change[0, [0, -1]], change[1:, 1:-1] = (1, -self._upgrade), self.rows[: size - 1]
        weighted = weighted + information @ change[:, 1:-1] @ self.mean
        names = ("log_mass", *self.names, "upgrade")
        return Factor(names, change.T @ information @ change, change.T @ weighted)


def _with_trend(information: Floats, weighted: Floats, trend: Any) -> tuple[Floats, Floats]:
    """Format 2 kept a drain apart. This gives the mass as it was when saved."""
    reach, since_start = trend.get("reach", 0.0), np.zeros(len(weighted))
    since_start[: len(trend.get("cross", ()))] = trend.get("cross", ())
    cross = since_start - reach * information[0]
    square = 1 + trend.get("square", 0) - 2 * reach * since_start[0] + reach**2 * information[0, 0]
    pull = trend.get("weighted", 0.0) - reach * weighted[0]
    return information - np.outer(cross, cross) / square, weighted - cross * pull / square


def driving_of(saved: Any, positions: Positions | None = None, trend: Any = None) -> Driving:
    """Raises ValueError."""
    try:
        given = {one.name: saved[one.name] for one in fields(Totals) if one.name in saved}
        causes = tuple(map(float, given.pop("causes", [saved["weight"]])))
        numbers: dict[str, Any] = {name: float(value) for name, value in given.items()}
        totals = replace(Totals(**numbers), windows=int(saved["windows"]), causes=causes)
        if totals.windows == 0:
            return Driving()
        weighted = np.array(saved["weighted"], dtype=float)
        information = _matrix(saved["information"], len(weighted))
        if "names" in saved:
            factor = Factor(tuple(saved["names"]), information, weighted)
        else:
            positions = positions or Positions(Belief())
            factor = positions.factor(*_with_trend(information, weighted, trend or {}))
        driving = Driving(factor, totals)
        sound = MIN_MASS_KG / 9 < driving.mass_kg < 9 * MAX_MASS_KG and totals.freedom > 0
        sound = sound and driving.own_variance > 0 and totals.windows > 0
        sound = sound and math.isfinite(sum(numbers.values()) + sum(causes))
    except (AttributeError, KeyError, TypeError, IndexError, ArithmeticError) as error:
        raise ValueError(f"malformed tally: {error!r}") from error
    if not sound:
        raise ValueError("malformed tally: its figures are impossible")
    return driving


def upgraded(saved: Any, positions: Positions) -> Any:
    """Any part of a memory of format 2, in today's."""
    if isinstance(saved, list):
        return [upgraded(item, positions) for item in saved]
    if not isinstance(saved, dict):
        return saved
    if "row" in saved:
        return positions.reading(saved)
    parts = {key: upgraded(item, positions) for key, item in saved.items()}
    if "log_mass" in saved.get("reading", ()):
        parts["uncorrected_kg"] = math.exp(saved["reading"]["log_mass"])
    if "tally" in parts:
        driving = driving_of(parts.pop("tally"), positions, parts.pop("trend", None))
        parts["driving"] = driving.to_json()
    if "accounts" in parts:
        parts["hypotheses"] = parts.pop("accounts")
    return parts
