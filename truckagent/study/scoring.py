"""From outcomes to figures, and from figures to a verdict."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

from scipy.special import bdtrc

from truckagent.study.findings import Claim, Row, Source
from truckagent.study.outcome import Outcome

_BY_CHANCE = 0.05


def errors_pct(outcomes: Sequence[Outcome]) -> list[float]:
    return [100 * outcome.error for outcome in outcomes if outcome.error is not None]


def _mean(values: Sequence[float]) -> float | None:
    return fmean(values) if values else None


def summarise(outcomes: Sequence[Outcome]) -> Row:
    """Errors and coverage are over the runs that gave a mass; time and distance over all."""
    answered = [outcome for outcome in outcomes if outcome.error is not None]
    errors = errors_pct(answered)
    square = _mean([error**2 for error in errors])
    intervals = [(o.answer.interval_kg, o.true_kg) for o in answered if o.answer.interval_kg]
    row: Row = {
        "runs": len(outcomes),
        "declined": len(outcomes) - len(answered),
        "rmse_pct": square and math.sqrt(square),
        "nmse": square and square / 1e4,
        "bias_pct": _mean(errors),
        "worst_pct": max(map(abs, errors), default=None),
        "half_width_pct": _mean([50 * (high - low) / kg for (low, high), kg in intervals]),
        "coverage_pct": _mean([100.0 * outcome.covered for outcome in answered]),
    }
    if efforts := [outcome.effort for outcome in outcomes if outcome.effort]:
        row |= {
            "met_pct": fmean(100.0 * effort.met for effort in efforts),
            "time_s": fmean(effort.time_s for effort in efforts),
            "distance_m": fmean(effort.distance_m for effort in efforts),
            "outside_mps": max(effort.outside_mps for effort in efforts),
            "peak_mps2": max(effort.peak_mps2 for effort in efforts),
        }
    return row


def at_least(count: int, trials: int, chance: float) -> float:
    """The probability of this many successes or more."""
    return float(bdtrc(count - 1, trials, chance)) if count else 1.0


def sign_test(wins: int, losses: int) -> bool | None:
    """Which side has more than chance would give it, if either."""
    if at_least(wins, wins + losses, 0.5) <= _BY_CHANCE:
        return True
    return False if at_least(losses, wins + losses, 0.5) <= _BY_CHANCE else None


@dataclass(frozen=True)
class Measure:
    """A figure of `summarise`, of which less is better."""

    name: str
    key: str
    form: str
    shaped: Callable[[float], float] = float

    def of(self, outcomes: Sequence[Outcome]) -> float:
        value = summarise(outcomes).get(self.key)
        return math.inf if value is None else self.shaped(value)

    def text(self, outcomes: Sequence[Outcome]) -> str:
        value = self.of(outcomes)
        return self.form.format(value) if math.isfinite(value) else "no estimate"


RMSE = Measure("RMSE", "rmse_pct", "{:.2f} %")
BIAS = Measure("bias", "bias_pct", "{:+.2f} %")
BIAS_SIZE = Measure("size of the bias", "bias_pct", "{:.2f} %", abs)
TIME = Measure("mean time", "time_s", "{:.1f} s")
DISTANCE = Measure("mean distance", "distance_m", "{:.1f} m")
OUTSIDE = Measure("worst excursion", "outside_mps", "{:.2f} m/s")
PEAK = Measure("peak acceleration", "peak_mps2", "{:.2f} m/s²")


def both_answered(
    first: Sequence[Outcome], second: Sequence[Outcome]
) -> tuple[list[Outcome], list[Outcome]]:
    pairs = [(a, b) for a, b in zip(first, second, strict=True) if None not in (a.error, b.error)]
    return [a for a, _ in pairs], [b for _, b in pairs]


def is_less(
    text: str,
    measure: Measure,
    first: Sequence[Outcome],
    second: Sequence[Outcome],
    source: Source = "paper",
    factor: float = 1.0,
) -> Claim:
    """The claim that the first runs score less than `factor` times the second.

    Runs on one truck share its calibration error, so each truck has one vote.
    """
    trucks: dict[int, tuple[list[Outcome], list[Outcome]]] = defaultdict(lambda: ([], []))
    for side, outcomes in enumerate((first, second)):
        for outcome in outcomes:
            trucks[outcome.truck][side].append(outcome)
    scores = [(measure.of(a), factor * measure.of(b)) for a, b in trucks.values()]
    wins, losses = sum(a < b for a, b in scores), sum(a > b for a, b in scores)
    ties = f", tied on {tied}" if (tied := len(trucks) - wins - losses) else ""
    evidence = (
        f"{measure.name} {measure.text(first)} against {measure.text(second)}; "
        f"true on {wins} of {len(trucks)} trucks{ties}"
    )
    holds = sign_test(wins, losses)
    if holds is not None and holds != (measure.of(first) < factor * measure.of(second)):
        holds = None  # most trucks agree, but the others outweigh them
    return Claim(text, holds, evidence, source)


def mostly(text: str, hits: Sequence[bool], share: float, source: Source = "paper") -> Claim:
    """The claim that something is so in this share of runs."""
    misses = len(hits) - sum(hits)
    holds: bool | None = None
    if hits and sum(hits) >= share * len(hits):
        holds = True
    elif at_least(misses, len(hits), 1 - share) <= _BY_CHANCE:
        holds = False
    return Claim(text, holds, f"true in {sum(hits)} of {len(hits)} runs", source)
