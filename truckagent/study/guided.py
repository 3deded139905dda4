"""A simulated person drives the simulated truck by the agent's cues."""

from dataclasses import dataclass, field

from truckagent.errors import TruckagentError
from truckagent.frame import Frame
from truckagent.simulation.cued import CuedDriver
from truckagent.study.trial import Rig, Trial

_LEAD_IN_S = 8.0
_AFTER_S = 2.0  # until the slowest driver has reacted to the last cue


@dataclass
class GuidedTrial(Trial):
    sent: int = 0  # frames, by the agent
    cues: list[tuple[float, str, float]] = field(default_factory=list)  # time, action, pedal
    heard: list[Frame] = field(default_factory=list)


def follow_cues(rig: Rig, driver: CuedDriver) -> GuidedTrial:
    """From a start that was just accepted until the driver has let go."""
    truck, agent, window = rig.truck, rig.agent, rig.agent.config.experiment
    trial, runs_before, inside = GuidedTrial(truck.mass_kg), len(rig.ended), False
    while len(rig.ended) == runs_before or rig.now_s < rig.ended[-1].time_s + _AFTER_S:
        cue = agent.cue()
        if cue and cue["number"] > len(trial.cues):
            trial.cues.append((rig.now_s, cue["action"], cue["pedal_pct"]))
        driver.drive(rig.now_s, cue, truck.speed_mps, truck.controls)
        rig.step()
        trial.sent += len(rig.sent)
        trial.heard += rig.heard
        below_mps = window.speed_min_mps - truck.speed_mps
        outside_mps = max(below_mps, truck.speed_mps - window.speed_max_mps)
        inside |= outside_mps <= 0
        trial.outside_mps = max(trial.outside_mps, outside_mps * inside)
    trial.result = rig.ended[-1].result
    return trial


def coached_drive(rig: Rig, driver: CuedDriver, number: int = 1) -> GuidedTrial:
    """Its frames begin with a lead-in, as the daemon's recording does."""
    heard = []
    for _ in range(round(100 * _LEAD_IN_S)):
        rig.step()
        heard += rig.heard
    if unmet := rig.agent.start_calibration(rig.now_s, number):
        raise TruckagentError(f"the simulated drive was refused: {'; '.join(unmet)}")
    trial = follow_cues(rig, driver)
    trial.heard[:0] = heard
    return trial


def guided_trial(rig: Rig, driver: CuedDriver, lead_in_s: float = 1.5) -> GuidedTrial:
    rig.wait(lead_in_s)
    if unmet := rig.agent.start(rig.now_s):
        raise TruckagentError(f"the simulated run was refused: {'; '.join(unmet)}")
    return follow_cues(rig, driver)
