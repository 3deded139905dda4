"""Sharing a study's jobs among processes. Each job has its own seed, so their order is free."""

import multiprocessing
import signal
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any

from truckagent.design import Problem, Profile, design
from truckagent.errors import TruckagentError
from truckagent.study import driven, numerical, paper
from truckagent.study.findings import Study
from truckagent.study.fleet import Aim, make_member, seed_for, trucks_for
from truckagent.study.runs import REDESIGN_AIM, Subject, paper_case, redesign_case

Job = Callable[[], Any]
Progress = Callable[[str, int, int], None]  # the stage, jobs done, jobs in it

_DRIVEN = {
    "designs": driven.designs,
    "ordinary": driven.ordinary,
    "estimators": driven.estimators,
    "published": driven.published,
    "adaptive": driven.adaptive,
}
_NUMERICAL = {"examples": numerical.examples, "gap": numerical.gap}
SECTIONS = (*_DRIVEN, *_NUMERICAL)
_ON_THE_PAPERS_PLANS = {"ordinary", "estimators", "published"}


@contextmanager
def _workers(count: int, progress: Progress) -> Iterator[Callable[[str, Sequence[Job]], list[Any]]]:
    # Forking is unsafe in a process that has threads. Ctrl-C is the parent's to handle.
    context, deaf = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, context, signal.signal, deaf) if count > 1 else None

    def work(stage: str, jobs: Sequence[Job]) -> list[Any]:
        if not jobs:
            return []
        progress(stage, 0, len(jobs))
        if pool:
            futures = {pool.submit(job): number for number, job in enumerate(jobs)}
            finished = ((futures[future], future.result()) for future in as_completed(futures))
        else:
            finished = ((number, job()) for number, job in enumerate(jobs))
        results = {}
        for number, result in finished:
            results[number] = result
            progress(stage, len(results), len(jobs))
        return [results[number] for number in range(len(jobs))]

    try:
        yield work
    except BrokenProcessPool as error:
        raise TruckagentError("a worker died, perhaps out of memory: try fewer workers") from error
    except KeyboardInterrupt:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()  # or the shutdown would wait for the jobs in hand
        raise
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def _solve(problem: Problem) -> Profile:
    return design(problem).profile


def _problems(sections: set[str]) -> list[Problem]:
    settings = [example.setting for example in paper.EXAMPLES] if "examples" in sections else []
    settings += numerical.SWEEP if "gap" in sections else ()
    problems = [problem for setting in settings for problem in numerical.problems_of(setting)]
    if sections & _ON_THE_PAPERS_PLANS:
        problems += map(paper.TRACK.as_published, paper.OBJECTIVES)
    return list(dict.fromkeys(problems))


def run_study(
    runs: int,
    seed: int = 0,
    sections: Collection[str] = SECTIONS,
    workers: int = 1,
    progress: Progress = lambda stage, done, total: None,
    day: str = "working",
) -> Study:
    """A section's figures depend on `runs`, `seed` and `day` alone."""
    wanted = set(sections)
    objectives = paper.OBJECTIVES if wanted & {"designs", *_ON_THE_PAPERS_PLANS} else ()
    aims = (*map(Aim, objectives), *[REDESIGN_AIM] * ("adaptive" in wanted))
    truck_seeds = [seed_for(seed, "truck", n) for n in range(trucks_for(runs) if aims else 0)]
    problems = _problems(wanted)

    with _workers(workers, progress) as work:
        preparations: list[Job] = [partial(_solve, problem) for problem in problems]
        preparations += [partial(make_member, truck_seed, aims, day) for truck_seed in truck_seeds]
        prepared = work("Designing and calibrating", preparations)
        profiles, fleet = dict(zip(problems, prepared, strict=False)), prepared[len(problems) :]

        plans = {
            objective: profiles[paper.TRACK.as_published(objective)].segments
            for objective in objectives
            if wanted & _ON_THE_PAPERS_PLANS
        }
        drives: list[tuple[str, Job]] = []
        for run in range(runs if fleet else 0):
            for mass_kg in paper.MASSES_KG:
                subject = Subject(fleet[run % len(fleet)], mass_kg, seed_for(seed, run, mass_kg))
                drives += [
                    (name, partial(paper_case, subject, name, plans.get(name, ()), wanted))
                    for name in objectives
                ]
                if "adaptive" in wanted:
                    drives.append((REDESIGN_AIM.objective, partial(redesign_case, subject)))
        outcomes = work("Driving", [job for _, job in drives])

    results, study = driven.Results(), Study(runs, seed, truck_seeds, day=day)
    for (objective, _), of_one_job in zip(drives, outcomes, strict=True):
        results.add(objective, of_one_job)
    study.sections.update((n, make(results)) for n, make in _DRIVEN.items() if n in wanted)
    study.sections.update((n, make(profiles)) for n, make in _NUMERICAL.items() if n in wanted)
    return study
