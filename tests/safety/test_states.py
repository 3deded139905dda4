import re
from itertools import product
from pathlib import Path

import pytest

from truckagent.safety.states import (
    COMPLETED,
    DEFECTS,
    DISCREDITING,
    IN_CONTROL,
    Fault,
    Reason,
    State,
    Step,
    after,
)

RUNNING = ("approach", "exciting", "finishing")
MOVES = {
    ("ready", "start"): "approach",
    ("approach", "in window"): "exciting",
    ("exciting", "enough"): "finishing",
    ("finishing", "not enough"): "exciting",
    ("releasing", "released"): "ready",
}


def documented(heading, first="`"):
    """The rows of the table under this heading of the safety page."""
    page = (Path(__file__).parents[2] / "docs" / "reference" / "safety.md").read_text(
        encoding="utf-8"
    )
    section = page.split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(rf"^\| ({first}.*) \|$", section, re.MULTILINE)
    return [[cell.strip("` ") for cell in row.split(" | ")] for row in rows]


def test_the_steps_make_these_moves_and_no_others():
    for state, step in product(State, Step):
        assert after(state, step).value == MOVES.get((state.value, step.value), state.value)


def test_every_reason_releases_a_run_and_does_nothing_else():
    for state, reason in product(State, Reason):
        expected = "releasing" if state.value in RUNNING else state.value
        assert after(state, reason).value == expected


def test_only_start_takes_control():
    assert tuple(state.value for state in IN_CONTROL) == RUNNING
    ways_in = [
        (state, event)
        for state, event in product(State, [*Step, *Reason])
        if state not in IN_CONTROL and after(state, event) in IN_CONTROL
    ]
    assert ways_in == [(State.READY, Step.START)]


def test_the_safety_page_lists_every_state_and_where_it_leads():
    rows = {state: set(re.findall(r"→ `?(\w+)", leads)) for state, _, leads in documented("States")}
    assert rows == {
        state.value: {after(state, event).value for event in [*Step, *Reason]} - {state.value}
        for state in State
    }


def test_the_safety_page_lists_every_reason():
    completed = [row[0] for row in documented("Normal ends")]
    cut_short = [row[0] for row in documented("Faults")]
    assert completed == [reason.name.lower() for reason in COMPLETED]
    assert completed + cut_short == [reason.name.lower() for reason in Reason]


def test_a_fault_reads_as_a_sentence_and_cannot_be_changed():
    assert str(Fault(Reason.ABS)) == "ABS is acting"
    assert str(Fault(Reason.ABS, "here")) == "ABS is acting (here)"
    with pytest.raises(AttributeError):
        Fault(Reason.ABS).detail = "there"


def test_the_trouble_code_is_for_defects_and_not_for_the_driver_or_the_road():
    assert " ".join(reason.name.lower() for reason in DEFECTS) == (
        "frozen_signal speeds_disagree torque_mismatch unexplained_force stale_signal speed_limit "
        "accel_limit other_truck address_lost send_error bus_off non_finite internal_error "
        "loop_stalled"
    )
    assert DEFECTS[:4] == DISCREDITING
