from functools import cache

import pytest

from truckagent.study import runner
from truckagent.study.fleet import Aim, make_member, seed_for
from truckagent.study.runs import REDESIGN_AIM


@pytest.fixture(scope="session")
def member():
    """The first truck of seed 0."""
    return make_member(
        seed_for(0, "truck", 0), (Aim("time"), Aim("distance"), REDESIGN_AIM), "working"
    )


@pytest.fixture(scope="session")
def solve():
    return cache(runner._solve)


@pytest.fixture(scope="session")
def study(member, solve):
    """One run of every driven section, sharing the slow steps with the other tests."""
    sections = set(runner.SECTIONS) - {"examples", "gap"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "_solve", solve)
        patch.setattr(runner, "make_member", lambda seed, aims, day: {member.seed: member}[seed])
        return runner.run_study(1, 0, sections)
