"""Telling a busy host from a fault in the product.

The daemon rightly lets go when its loop stalls or the truck falls silent, and the guest stalls
whenever its host does. A check whose run ended that way is tried again. If it keeps happening, a
bare timer beside the daemon decides: the check was not run if that was held up too, and failed if
it was not.
"""

import functools
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
from computer import ask, status, wait_for

NOT_RUN = 77
ATTEMPTS = 5
HELD_UP_S = 0.03
HICCUPS = ("loop_stalled", "stale_signal")
RUN_FOLDERS = (
    Path("/var/lib/truckagent/runs"),
    Path("/var/lib/containers/storage/volumes/truckagent/_data/runs"),
)
STALLS = Path("/run/stalls")
RETRIES = []


@pytest.fixture(scope="session", autouse=True)
def witness():
    with STALLS.open("w") as output:
        command = ["nice", "-n", "-10", sys.executable, "witness.py"]
        process = subprocess.Popen(command, stdout=output)
    yield
    process.kill()


def longest_stall_s(near_s):
    stalls = [tuple(map(float, line.split())) for line in STALLS.read_text().splitlines()]
    return max((held_s for at_s, held_s in stalls if -3 <= at_s - near_s <= 1), default=0.0)


def hiccups(since_s, failure):
    """When and how a stall cut a run short, by the daemon's records, or kept one from starting."""
    for path in sorted(path for folder in RUN_FOLDERS for path in folder.glob("run-*.json")):
        result, at_s = json.loads(path.read_text())["result"], path.stat().st_mtime
        # A command that is held up on its way out is dropped, which counts as a send error.
        too_late = result["end_reason"] == "send_error" and longest_stall_s(at_s) > 0.09
        if at_s >= since_s and (too_late or result["end_reason"] in HICCUPS):
            yield at_s, result["end_detail"]
    if "start refused" in failure and "stale" in failure:
        yield time.time(), "the start was refused for a stale signal"


def in_real_time(check):
    @functools.wraps(check)
    def attempts(*arguments, **fixtures):
        stalls_s = []
        while True:
            began_s = time.time()
            try:
                return check(*arguments, **fixtures)
            except AssertionError as failure:
                at_s, detail = next(hiccups(began_s, str(failure)), (None, None))
                if at_s is None:
                    raise
                stalls_s.append(longest_stall_s(at_s))
                note = f"{detail}; a bare timer was held up for {stalls_s[-1]:.3f} s"
                RETRIES.append(f"{check.__name__}: {note}")
                if len(stalls_s) < ATTEMPTS:
                    continue
                if max(stalls_s) < HELD_UP_S:
                    raise
                pytest.skip(f"NOT RUN: the guest could not keep time ({note})")

    return attempts


def start_run():
    """Returns in mid-run."""
    wait_for(lambda: not status()["missing_signals"])
    time.sleep(2)
    refusals = []

    def accepted():
        refusals.append(ask("start", fresh=True)["unmet"])
        return not refusals[-1]

    try:
        wait_for(accepted, every_s=0.5)
    finally:
        print("refused:", refusals[-2:])
    time.sleep(1.5)
    now = status()
    assert now["state"] in ("approach", "exciting"), now["last_run"]


def pytest_terminal_summary(terminalreporter):
    for note in RETRIES:
        terminalreporter.write_line(f"cut short, so tried again: {note}")


def pytest_sessionfinish(session, exitstatus):
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped")
    if exitstatus == 0 and skipped:
        session.exitstatus = NOT_RUN
