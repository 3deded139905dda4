"""Recorded runs and signal tables to report on, and a reader of the reports."""

import json
from collections import Counter
from html.parser import HTMLParser

import numpy as np

from truckagent.config import Config
from truckagent.design.road.table import load_table
from truckagent.resources import SIMULATED_CALIBRATION, SIMULATED_TABLE
from truckagent.simulation import SimulatedTruck, TruckParameters
from truckagent.simulation.logfile import write_log
from truckagent.study.trial import Rig, run_trial
from truckagent.vehicle.calibration import load_calibration

CALIBRATED = ("--calibration", SIMULATED_CALIBRATION)
HOSTILE = "<img src=x onerror=alert(1)> $\\frac{$ {{7*7}} \"&amp;' 荷重"
CLOCK_OFFSET_S = 1_700_000_000


def record_run(log, actuation, each_step=None, offset_s=CLOCK_OFFSET_S):
    """As the daemon saves one. Gives its result, and the true pedal and lever at each step."""
    config = Config.model_validate({"actuation": actuation})
    truck, frames, truth = SimulatedTruck(TruckParameters(), 31_800), [], []
    calibration, table = load_calibration(SIMULATED_CALIBRATION), load_table(SIMULATED_TABLE)
    rig = Rig(truck, config, calibration, table, planner=lambda *_: None)

    def step(rig):
        frames.extend(rig.heard + rig.sent)
        truth.append((truck.pedal_pct, truck.lever_pct))
        if each_step:
            each_step(rig)

    run_trial(rig, step)
    (ended,) = rig.ended
    frames = [frame for frame in frames if frame.time_s <= ended.time_s]
    write_log(log, (frame._replace(time_s=frame.time_s + offset_s) for frame in frames))
    saved = {"format_version": 1, "clock_offset_s": offset_s}
    saved |= {"result": ended.result, "replay": ended.replay}
    log.with_suffix(".json").write_text(json.dumps(saved))
    return ended.result, np.array(truth)


def write_table(path, mass_kg=20_000, duration_s=30, rejected=lambda time_s: ""):
    """Newton's law with 1,500 N of resistance, and a little noise."""
    time_s = np.arange(100 * duration_s) / 100
    accel_mps2, speed_mps = 0.6 * np.sin(time_s), 4 - 0.6 * np.cos(time_s)
    force_n = mass_kg * accel_mps2 + 1500
    accel_mps2 += np.random.default_rng(0).normal(0, 0.02, len(time_s))
    rows = zip(time_s, force_n, accel_mps2, speed_mps, strict=True)
    lines = (f"{t:.2f},{f:.1f},{a:.4f},{v:.4f},{rejected(t)}\n" for t, f, a, v in rows)
    path.write_text("time_s,force_n,accel_mps2,speed_mps,rejected\n" + "".join(lines))
    return path


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self._texts, self._tag = Counter(), [], [], None
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(text for _, text in self._texts)

    def handle_starttag(self, tag, attrs):
        self.tags[tag] += 1
        self.attributes += attrs
        self._tag = tag

    def handle_data(self, data):
        if data.strip() and self._tag != "style":
            self._texts.append((self._tag, data.strip()))

    def within(self, tag):
        return [text for own, text in self._texts if own == tag]

    @property
    def charts(self):
        return self.within("h3")

    @property
    def facts(self):
        return dict(zip(self.within("dt"), self.within("dd"), strict=True))
