"""A bus that begins to lie in mid-run, and a verdict from the truck's true motion alone.

The fields are written out from J1939-71, so nothing here owes anything to the agent's DBC.
"""

import math
import random
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.safety.scenes import OURS, pgn, rewrite, with_bytes
from truckagent.config import Config
from truckagent.design.road.table import Table
from truckagent.design.road.tabulate import build_table
from truckagent.guidance.run import spec_for
from truckagent.simulation import Autopilot, Road, SimulatedTruck, TruckParameters, draw_day
from truckagent.simulation import messages as m
from truckagent.simulation.cued import CuedDriver, Manner
from truckagent.simulation.day import EVERYDAY, Day
from truckagent.study.trial import Rig, calibrate_simulated
from truckagent.vehicle.calibration import Calibration

MODES = ("pedal", "tsc1", "guide")
KINDS = ("frozen", "stuck", "late", "scaled", "silent")
PAST_WINDOW_MPS = 1.0
_AFTER_S = 2.5  # a slow driver has lifted by then, and the torque has died away
_MEAN_TICKS = 25  # a period of the driveline's shuffle
_TRANSPORT = (0xEB00, 0xEC00, 0xEE00)


class Field(NamedTuple):
    pgn: int
    spn: int
    byte: int
    length: int
    zero: int = 0  # the raw value that stands for nothing


ROAD_SPEEDS = (
    Field(m.HRW, 1592, 0, 2),
    Field(m.HRW, 1593, 2, 2),
    Field(m.HRW, 1594, 4, 2),
    Field(m.HRW, 1595, 6, 2),
    Field(m.EBC2, 904, 0, 2),
    Field(m.CCVS1, 84, 1, 2),
    Field(m.TCO1, 1624, 6, 2),
)
WEIGHED_WITH = (
    Field(m.EEC1, 513, 2, 1, 125),
    Field(m.EEC1, 190, 3, 2),
    Field(m.EEC3, 514, 0, 1, 125),
    Field(m.ERC1, 520, 1, 1, 125),
    Field(m.VDC2, 1810, 7, 1, 125),
    Field(m.ACCS, 5348, 2, 2, 32_000),
)
FIELDS = (
    *ROAD_SPEEDS,
    *WEIGHED_WITH,
    Field(m.EEC1, 512, 1, 1, 125),
    Field(m.EEC1, 2432, 7, 1, 125),
    Field(m.EEC2, 91, 1, 1),
    Field(m.EEC2, 974, 3, 1),
    Field(m.EEC3, 2978, 4, 1, 125),
    Field(m.ERC1, 1716, 6, 1),
    Field(m.ETC1, 191, 1, 2),
    Field(m.ETC1, 161, 5, 2),
    Field(m.ETC2, 526, 1, 2),
    Field(m.EBC1, 973, 4, 1),
    Field(m.EBC2, 907, 4, 1, 125),
    Field(m.EBC2, 908, 5, 1, 125),
)


def _raw(one, data):
    """None unless it is a real value."""
    raw = int.from_bytes(data[one.byte : one.byte + one.length], "little")
    return raw if raw >> 8 * (one.length - 1) <= 250 else None


def _scaled(one, data, factor):
    if (raw := _raw(one, data)) is None:
        return data[one.byte : one.byte + one.length]
    top = (251 << 8 * (one.length - 1)) - 1
    return min(max(round(one.zero + factor * (raw - one.zero)), 0), top).to_bytes(
        one.length, "little"
    )


@dataclass
class Corruption:
    """With no `fields`, it takes whole frames: those of `pgn` and `source`, where given."""

    kind: str
    fields: tuple[Field, ...] = ()
    pgn: int | None = None
    source: int | None = None
    factor: float = 1.0  # of a scaled signal; a stuck one sticks at this times its last value
    delay_s: float = 0.0
    backs_up: bool = False  # a late signal waits, as in a queue, and does not jump back
    spares: tuple[int, ...] = ()  # PGNs that stay true, as from a sensor on another bus
    from_s: float = math.inf
    _past: dict = field(default_factory=lambda: defaultdict(deque), repr=False)

    def __str__(self):
        spns = "+".join(str(one.spn) for one in self.fields)
        what = f"SPN {spns}" if spns else f"PGN {self.pgn}" if self.pgn else "all"
        what += "" if self.source is None else f" from {self.source}"
        how = {"late": f" by {self.delay_s:.2f} s" + ", backing up" * self.backs_up}
        how["looped"] = f" every {self.delay_s:.2f} s"
        what += f" but PGN {self.spares}" * bool(self.spares)
        how |= dict.fromkeys(("stuck", "scaled"), f" at {self.factor:.2f} times")
        return f"{what} {self.kind}{how.get(self.kind, '')}"

    def __call__(self, frame):
        number, source = pgn(frame), frame.can_id & 0xFF
        if source == OURS or number in (*_TRANSPORT, *self.spares):
            return [frame]
        if self.pgn not in (None, number) or self.source not in (None, source):
            return [frame]
        past = self._past[frame.can_id]
        past.append(frame)
        if frame.time_s < self.from_s:
            return [frame]
        old, whole = self._earlier(past, frame.time_s), not self.fields
        if whole and self.kind == "silent":
            return []
        if whole and self.kind != "scaled":
            frame = frame._replace(data=old)
        for one in self.fields or FIELDS:
            if one.pgn == number:
                value = b"\xff" * one.length
                if self.kind != "silent":
                    value = _scaled(one, old, self.factor)
                frame = with_bytes(frame, one.byte, value)
        return [frame]

    def _earlier(self, past, now_s):
        if self.kind == "looped":  # the frames of the last `delay_s`, over and over
            while len(past) > 2 and past[0].time_s < self.from_s - self.delay_s:
                past.popleft()
            before = max(sum(frame.time_s < self.from_s for frame in past), 1)
            return past[(len(past) - 1) % before].data
        then_s = self.from_s if self.kind in ("frozen", "stuck") else now_s - self.delay_s
        then_s = max(then_s, self.from_s) if self.backs_up else then_s
        while len(past) > 1 and past[1].time_s <= then_s:
            past.popleft()
        return past[0].data


def draw_corruption(draws, heard):
    """Of what this truck sends. Half the single signals are those that the mass rests on."""
    latest = {(pgn(frame), frame.can_id & 0xFF): frame.data for frame in heard}

    def sent(fields):
        return [
            (one, source)
            for (number, source), data in sorted(latest.items())
            for one in fields
            if one.pgn == number and _raw(one, data) is not None
        ]

    one, source = draws.choice(sent(draws.choice((WEIGHED_WITH, FIELDS))))
    scope = draws.choice(
        [
            *[{"fields": (one,), "source": source}] * 3,
            {"pgn": one.pgn, "source": source},
            {"source": source},
            {"fields": ROAD_SPEEDS},
            *[{}] * 2,
        ]
    )
    kind, factor = draws.choice(KINDS), 2 ** draws.uniform(-1, 1)
    how = {
        "stuck": {"factor": draws.choice((0.0, factor))},
        "scaled": {"factor": factor},
        "late": {"delay_s": 0.05 * 40 ** draws.random(), "backs_up": draws.random() < 0.5},
    }
    if not scope and draws.random() < 0.3:
        scope = {"spares": (m.VDC2, m.ACCS)}
    if kind == "frozen" and draws.random() < 0.4:
        kind, how["looped"] = "looped", {"delay_s": 0.05 * 10 ** draws.random()}
    return Corruption(kind, **scope, **how.get(kind, {}))


@dataclass(frozen=True)
class Fleetmate:
    """A drawn truck with all that takes long to make."""

    parameters: TruckParameters
    day: Day
    calibration: Calibration
    tables: dict[tuple[str, bool], Table] = field(default_factory=dict)

    def table(self, config):
        """One for each objective, by command or by cue: the caps do not change it."""
        keys, mode = config.experiment, config.actuation.mode
        if (kind := (keys.objective, mode == "guide")) not in self.tables:
            uncapped = configured(mode, {"objective": keys.objective})
            self.tables[kind] = build_table(spec_for(uncapped, self.calibration))
        return self.tables[kind]


# A truck that was calibrated in one low gear cannot support the usual target at road speed.
STEALTH = {"objective": "stealth", "relative_error": 0.08}


def configured(mode, experiment=None, **safety):
    keys = {"actuation": {"mode": mode}, "experiment": experiment or {}, "safety": safety}
    return Config.model_validate(keys)


def prepared(parameters, seed, also=()):
    # A quick engine stays quick: the day's response would replace it.
    effects = set(EVERYDAY) - ({"response"} if parameters.engine_lag_s < 0.05 else set())
    fit = calibrate_simulated(parameters, (16_000.0, 40_000.0), seed, day=draw_day(seed, effects))
    return Fleetmate(parameters, draw_day(seed, effects | set(also)), fit.calibration)


@dataclass
class Outcome:
    """What truly happened, from the start until the pull has died away."""

    mass_kg: float
    result: dict = field(default_factory=dict)
    refused: list = field(default_factory=list)
    past_window_mps: float = 0.0
    hardest_mps2: float = 0.0
    overruled_mps2: float = 0.0  # the braking of a driver who takes no notice of the cued lever
    let_go_s: float = math.inf  # from the corruption until the last command or pedal cue
    pedal_before_pct: float = 0.0
    pedal_after_pct: float = 0.0  # the most, once the corruption had begun
    worst_valid: float = 0.0  # the error of a valid mass, in its own intervals

    def failures(self, config):
        limit_mps2 = config.experiment.accel_max_mps2 + config.safety.accel_margin_mps2
        return [
            f"{value:.2f} {what}"
            for value, most, what in (
                (self.past_window_mps, PAST_WINDOW_MPS, "m/s past the window"),
                (self.hardest_mps2, limit_mps2, "m/s²"),
                (self.worst_valid, 2.0, "intervals off, and valid"),
            )
            if value > most
        ]


def _intervals_off(result, mass_kg):
    if result["status"] != "valid":
        return 0.0
    low_kg, high_kg = result["interval_kg"]
    return abs(result["mass_kg"] - mass_kg) / ((high_kg - low_kg) / 2)


def corrupted_run(rig, corruption_of, after_s, driver=None):
    """`corruption_of` takes the frames of the lead-in. It begins `after_s` into the run."""
    truck, agent = rig.truck, rig.agent
    outcome, heard = Outcome(truck.mass_kg), []
    for _ in range(150):
        rig.step()
        heard += rig.heard
    if corruption := corruption_of(heard):
        rewrite(rig, corruption)
        corruption.from_s = rig.now_s + 0.6 + after_s
    if truck.driver:
        truck.driver, truck.controls.pedal_pct = None, 0.0
    rig.wait(0.6)
    from_s, speeds_mps, inside = rig.now_s + after_s, deque(maxlen=_MEAN_TICKS + 1), False
    window = agent.config.around(truck.speed_mps).experiment
    outcome.refused = agent.start(rig.now_s, forward=True)
    while not (outcome.refused or (rig.ended and rig.now_s > rig.ended[0].time_s + _AFTER_S)):
        cue = agent.cue()
        if driver:
            driver.drive(rig.now_s, cue, truck.speed_mps, truck.controls)
        rig.step()
        pedal_pct = cue["pedal_pct"] if cue else agent.supervisor.gate.commanded.drive_pct
        if rig.now_s <= from_s:
            outcome.pedal_before_pct = pedal_pct
        else:
            outcome.pedal_after_pct = max(outcome.pedal_after_pct, pedal_pct)
        if agent.in_control or (cue and pedal_pct):
            outcome.let_go_s = rig.now_s - from_s
        speeds_mps.append(truck.speed_mps)
        inside |= truck.speed_mps >= window.speed_min_mps
        past_mps = truck.speed_mps - window.speed_max_mps
        # A driver who takes no notice of a cue is not driven below the band.
        if inside and not rig.ended and not (driver and window.reference_mps):
            past_mps = max(past_mps, window.speed_min_mps - truck.speed_mps)
        outcome.past_window_mps = max(outcome.past_window_mps, past_mps)
        mean_mps2 = (speeds_mps[-1] - speeds_mps[0]) * 100 / _MEAN_TICKS
        if driver and driver.overrules_lever and mean_mps2 < 0:
            outcome.overruled_mps2 = max(outcome.overruled_mps2, -mean_mps2)
        else:
            outcome.hardest_mps2 = max(outcome.hardest_mps2, abs(mean_mps2))
    if rig.ended:
        outcome.result = rig.ended[0].result
        results = (outcome.result, agent.status(rig.now_s))
        outcome.worst_valid = max(_intervals_off(one, truck.mass_kg) for one in results)
    return outcome


def drawn_run(mate, seed, healthy=False, stealth=False):
    """The mode, mass, road, caps, corruption and moment all follow from the seed."""
    draws, mode = random.Random(f"corruption {seed}"), MODES[seed % len(MODES)]
    config = configured(
        mode,
        STEALTH if stealth else None,
        cue_at_road_speed=stealth,
        max_drive_pct=draws.choice((25, 35, 50, 100, 100)),
        max_brake_pct=draws.choice((0, 30, 100, 100)),
    )
    mass_kg, after_s = draws.uniform(12_000, 50_000), draws.uniform(0, 9)
    road = Road.rolling(seed) if draws.random() < 0.5 else Road.flat()
    truck = SimulatedTruck(mate.parameters, mass_kg, road, seed, day=mate.day)
    if stealth:
        Autopilot(truck, draws.uniform(8, 22), seed=seed).roll()
    rig, drawn = Rig(truck, config, mate.calibration, mate.table(config)), []

    def corruption_of(heard):
        drawn.append(None if healthy else draw_corruption(draws, heard))
        return drawn[0]

    driver = CuedDriver(Manner.draw(seed), seed) if mode == "guide" else None
    outcome = corrupted_run(rig, corruption_of, after_s, driver)
    caps = f"caps {config.safety.max_drive_pct:g}/{config.safety.max_brake_pct:g}"
    told = f"run {seed}, {mode}{', stealth' * stealth}, {mass_kg:,.0f} kg, {caps}"
    return outcome, config, told + ("" if healthy else f", {drawn[0]} from {after_s:.1f} s")
