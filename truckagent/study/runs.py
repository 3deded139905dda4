"""The drives behind each section. A function here is one job for a worker."""

import math
import random
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from truckagent.control.planning import need_of, noise_of
from truckagent.design.plan import Plan, Segment
from truckagent.design.road.redesign import fallback_plan, redesign
from truckagent.design.road.tabulate import at_start
from truckagent.estimation import Estimate, MassEstimator, Method, Samples
from truckagent.estimation.samples import STEP_S
from truckagent.frame import Frame
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import SimulatedTruck, record_drive
from truckagent.study import paper
from truckagent.study.fixed import LEAD_IN_S, drive_fixed, window_of
from truckagent.study.fleet import Aim, Member, seed_for
from truckagent.study.outcome import Answer, Effort, Outcome, TrueMotion
from truckagent.study.published import estimate_as_published, target_reached_s
from truckagent.study.trial import Planner, Rig, run_trial
from truckagent.vehicle.feed import Feed
from truckagent.vehicle.model.sensors import sensor_model

# At the default target a run is over in a few seconds, before there is much to redesign.
REDESIGN_AIM = Aim("time", 0.025)
AS_PUBLISHED = "as published"
ESTIMATORS = {
    "fused": Method(),
    "least squares, raw": Method("offset", "raw"),
    "least squares, low-pass": Method("offset", "lowpass"),
    "least squares, Wiener": Method("offset", "wiener"),
    "RTLS, raw": Method("rtls", "raw"),
    "RTLS, Wiener": Method("rtls", "wiener"),
}
ON_ORDINARY = ("fused", "RTLS, raw", AS_PUBLISHED)
_ORDINARY_FROM_S = (2.0, 30.0)

# By driving and estimator.
Outcomes = dict[tuple[str, str], Outcome]


@dataclass(frozen=True)
class Subject:
    """A truck, its load and its noise: what the things compared have in common."""

    member: Member
    mass_kg: float
    seed: int

    def truck(self) -> SimulatedTruck:
        return SimulatedTruck(
            self.member.parameters, self.mass_kg, seed=self.seed, day=self.member.day
        )

    def outcome(self, answer: Answer, effort: Effort | None = None) -> Outcome:
        return Outcome(self.member.seed, self.mass_kg, answer, effort)

    @property
    def sign(self) -> int:
        sensor = self.member.calibration.accelerometer
        return sensor.sign if sensor else 1

    def samples_of(self, frames: Sequence[Frame]) -> Samples:
        blocks: list[Samples] = []
        replay_frames(frames, self.member.calibration, observer=lambda new, _: blocks.append(new))
        return Samples.join(blocks)

    def weigh(self, samples: Samples, estimator: str) -> Outcome:
        if estimator == AS_PUBLISHED:
            return self.outcome(estimate_as_published(samples, self.sign))
        unseen_grade_pct = Aim("time").config.estimation.unseen_grade_pct
        sensors = sensor_model(self.member.calibration, unseen_grade_pct)
        weigher = MassEstimator(sensors, method=ESTIMATORS[estimator])
        weigher.add(samples)
        return self.outcome(Answer.of(weigher.estimate()))


def _between(samples: Samples, from_s: float, until_s: float) -> Samples:
    middle_s = samples.time_s + STEP_S / 2
    return samples[(middle_s > from_s) & (middle_s < until_s)]


@dataclass
class _AgentRun:
    """Watches the real agent drive."""

    rig: Rig
    frames: list[Frame]
    trace: TrueMotion
    first_valid: tuple[float, Estimate] | None = None

    @classmethod
    def drive(cls, subject: Subject, aim: Aim, planner: Planner = redesign) -> "_AgentRun":
        member = subject.member
        rig = Rig(subject.truck(), aim.config, member.calibration, member.tables[aim], planner)
        run = cls(rig, [], TrueMotion())
        run_trial(rig, run._watch)
        return run

    def _watch(self, rig: Rig) -> None:
        self.frames += rig.heard
        if not (rig.agent.run or rig.ended):
            self.trace = TrueMotion()  # so that it begins with the last step before the start
        self.trace.note(rig.truck)
        estimate = rig.agent.weighing.estimate
        if rig.agent.run and not self.first_valid and estimate.status == "valid":
            self.first_valid = rig.now_s, estimate

    def at_release(self) -> tuple[Answer, Effort]:
        ended = self.rig.ended[-1]
        result, window = ended.result, window_of(self.rig.agent.config)
        answer = Answer(result["mass_kg"], result["interval_kg"] and tuple(result["interval_kg"]))
        return answer, self.trace.effort(result["status"] == "valid", ended.time_s, window)

    def at_target(self) -> tuple[Answer, Effort]:
        if self.first_valid is None:
            return self.at_release()
        time_s, estimate = self.first_valid
        return Answer.of(estimate), self.trace.effort(
            True, time_s, window_of(self.rig.agent.config)
        )


def _by_default(subject: Subject, aim: Aim) -> tuple[Outcome, Samples]:
    run = _AgentRun.drive(subject, aim)
    used = run.rig.ended[-1].replay
    samples = _between(subject.samples_of(run.frames), used["from_s"], used["until_s"])
    return subject.outcome(*run.at_release()), samples


def _as_published(subject: Subject, aim: Aim, plan: Sequence[Segment]) -> tuple[Outcome, Samples]:
    truck, config = subject.truck(), aim.config
    blocks: list[Samples] = []
    reached_s: float | None = None

    def is_done(new: Samples) -> bool:
        nonlocal reached_s
        blocks.append(new)
        reached_s = target_reached_s(
            _between(Samples.join(blocks), LEAD_IN_S, math.inf), subject.sign
        )
        return reached_s is not None

    trace = drive_fixed(truck, config, subject.member.calibration, plan, subject.mass_kg, is_done)
    until_s = reached_s or truck.time_s
    samples = _between(Samples.join(blocks), LEAD_IN_S, until_s + STEP_S)
    effort = trace.effort(reached_s is not None, until_s, window_of(config))
    return subject.outcome(estimate_as_published(samples, subject.sign), effort), samples


def paper_case(
    subject: Subject, objective: str, plan: Sequence[Segment], sections: Collection[str]
) -> Outcomes:
    """Our run and the paper's, then whatever the sections want of the same samples."""
    aim = Aim(objective)
    driven = {("ours", "fused"): _by_default(subject, aim)}
    if plan:
        driven["paper", AS_PUBLISHED] = _as_published(subject, aim, plan)
    outcomes = {key: outcome for key, (outcome, _) in driven.items()}
    wanted = {*ON_ORDINARY} if "ordinary" in sections else set()
    if "estimators" in sections:
        wanted = {*ESTIMATORS, AS_PUBLISHED}
    for (driving, own), (_, samples) in driven.items():
        for estimator in sorted(wanted - {own}):
            outcomes[driving, estimator] = subject.weigh(samples, estimator)
    if "ordinary" in sections:
        durations_s = {
            driving: outcome.effort.time_s
            for (driving, _), outcome in outcomes.items()
            if outcome.effort
        }
        outcomes |= _ordinary(subject, seed_for(subject.seed, objective), durations_s)
    return outcomes


def _ordinary(subject: Subject, seed: int, durations_s: dict[str, float]) -> Outcomes:
    """From a random moment of an ordinary drive, for as long as each designed run took."""
    from_s = random.Random(seed).uniform(*_ORDINARY_FROM_S)
    length_s = from_s + max(durations_s.values()) + 1
    frames = record_drive(
        subject.member.parameters,
        subject.mass_kg,
        "ordinary",
        length_s,
        seed=seed,
        day=subject.member.day,
    )
    samples = subject.samples_of(frames)
    return {
        (f"ordinary as {driving}", estimator): subject.weigh(
            _between(samples, from_s, from_s + duration_s), estimator
        )
        for driving, duration_s in durations_s.items()
        for estimator in ON_ORDINARY
    }


def other_mass_kg(mass_kg: float) -> float:
    return next(other_kg for other_kg in paper.MASSES_KG if other_kg != mass_kg)


def _table_plan(member: Member, mass_kg: float) -> Plan:
    """What the planner would give at the start, were it told this mass."""
    table, experiment = member.tables[REDESIGN_AIM], REDESIGN_AIM.config.experiment
    reach = min(table.spec.reaches, key=lambda reach: abs(math.log(reach.mass_kg / mass_kg)))
    nothing = Estimate("none", experiment.confidence, None)
    noise = noise_of(nothing, member.calibration, mass_kg)
    situation = at_start(table.spec, reach, noise, need_of(nothing, experiment).wanted)
    return redesign(table, situation) or fallback_plan(table.spec, situation)


def _fixed_to_our_target(subject: Subject, assumed_kg: float) -> Outcome:
    member, config, truck = subject.member, REDESIGN_AIM.config, subject.truck()
    estimator = Feed(config, member.calibration).estimator

    def is_done(new: Samples) -> bool:
        estimator.add(new)
        return estimator.estimate().status == "valid"

    plan = _table_plan(member, assumed_kg)
    trace = drive_fixed(truck, config, member.calibration, plan.segments, assumed_kg, is_done)
    estimate = estimator.estimate()
    effort = trace.effort(estimate.status == "valid", truck.time_s, window_of(config))
    return subject.outcome(Answer.of(estimate), effort)


def redesign_case(subject: Subject) -> Outcomes:
    """Four ways to drive, with one estimator and one target."""
    adaptive = _AgentRun.drive(subject, REDESIGN_AIM)
    unplanned = _AgentRun.drive(subject, REDESIGN_AIM, lambda table, situation: None)
    return {
        ("fixed wrong", "fused"): _fixed_to_our_target(subject, other_mass_kg(subject.mass_kg)),
        ("fixed right", "fused"): _fixed_to_our_target(subject, subject.mass_kg),
        ("no redesign", "fused"): subject.outcome(*unplanned.at_target()),
        ("redesign", "fused"): subject.outcome(*adaptive.at_target()),
    }
