"""What the daemon says, in a driver's words. The page keeps the original for the workshop.

Speeds stay in m/s here, and the page turns them into the driver's unit.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from truckagent.safety.states import COMPLETED, Reason

_NO_DATA = "No data from the truck. Is the ignition on?"
_BAD_DATA = "The truck's data cannot be trusted. Tell the workshop."
_NOT_SENT = "The truck's computer cannot reach the truck."
_FAILED = "The truck's computer had a fault."
_OTHER_TRUCK = "This computer is set up for another truck."
_WORKSHOP = "The truck is not set up for this. Tell the workshop."
_DRIVE = "Speed up and slow down firmly, in one gear."
_SWINGS, _BY_ITSELF = re.compile(r"Speed up and slow down.*"), "The truck weighs itself on the way."

# Each also serves as the reason for a refused start.
ENDINGS = {
    Reason.TARGET_MET: "Enough has been measured.",
    Reason.TARGET_UNSUPPORTED: "More driving will not make it any closer.",
    Reason.OUT_OF_REACH: "The engine cannot vary this speed enough. Try a lower one.",
    Reason.TIME_LIMIT: "The time ran out.",
    Reason.DISTANCE_LIMIT: "The distance ran out.",
    Reason.DRIVER_BRAKE: "Foot brake pressed.",
    Reason.DRIVER_ACCELERATOR: "Accelerator pressed.",
    Reason.DRIVER_LEVER: "Retarder lever on.",
    Reason.DRIVER_CLUTCH: "Clutch pressed.",
    Reason.PARKING_BRAKE: "Parking brake on.",
    Reason.FOUNDATION_BRAKES: "Brakes on.",
    Reason.ABS: "ABS stepped in.",
    Reason.TRACTION_CONTROL: "Traction control stepped in.",
    Reason.STABILITY_CONTROL: "Stability control stepped in.",
    Reason.WHEEL_SPIN: "Wheel spin. Find firmer ground.",
    Reason.HARD_BEND: "Too tight a bend. Find a straight.",
    Reason.POWER_TAKE_OFF: "Power take-off on. Switch it off.",
    Reason.REMOTE_ACCELERATOR: "Remote throttle in use.",
    Reason.CRUISE_CONTROL: "Cruise control on.",
    Reason.SHIFT: "Gear change.",
    Reason.DRIVELINE_OPEN: "Not in a forward gear, or the clutch slips.",
    Reason.STALE_SIGNAL: "The truck's data dropped out.",
    Reason.FROZEN_SIGNAL: _BAD_DATA,
    Reason.SPEEDS_DISAGREE: _BAD_DATA,
    Reason.SPEED_LIMIT: "Too fast or too slow for weighing.",
    Reason.ACCEL_LIMIT: "The speed changed too sharply.",
    Reason.STEEP_SLOPE: "Too steep. Find a level road.",
    Reason.TORQUE_MISMATCH: "The engine did not pull as expected.",
    Reason.UNEXPLAINED_FORCE: "Something holds the truck back. Is a brake dragging?",
    Reason.OTHER_TRUCK: _OTHER_TRUCK,
    Reason.RIVAL: "Another system is controlling the engine.",
    Reason.ADDRESS_LOST: _NOT_SENT,
    Reason.SEND_ERROR: _NOT_SENT,
    Reason.BUS_OFF: _NOT_SENT,
    Reason.NON_FINITE: _FAILED,
    Reason.ABORT: "Stop was pressed.",
    Reason.SHUTDOWN: "The truck's computer shut down.",
    Reason.INTERNAL_ERROR: _FAILED,
    Reason.LOOP_STALLED: "The truck's computer fell behind.",
}
# Patterns in the daemon's sentences, and what to say instead.
_REFUSALS = {
    r"the bus .*is down|the bus has no": _NO_DATA,
    r"too fast.* ends at ([\d.]+)": r"Too fast. Slow to \1 m/s or less.",
    r"stale|says error": ENDINGS[Reason.STALE_SIGNAL],
    r"is frozen": _BAD_DATA,
    r"no driver is cued above ([\d.]+)": r"Too fast. Slow to \1 m/s or less.",
    r"stealth holds a speed|stealth begins in gear|not steady": "Drive at a steady speed first.",
    r"under way": "A run is already under way.",
    r"shutting down": "The truck's computer is shutting down.",
}
_CHANGES = {
    r"trailer was": "A trailer was coupled or dropped.",
    r"been loaded|may have changed|mass jumped": "The load may have changed.",
}
_TICKETS = {
    r"one (?:fresh |more )?laden ticket": "Cross a weighbridge loaded, and enter the ticket.",
    r"one (?:fresh |more )?empty ticket": "Cross a weighbridge empty, and enter the ticket.",
    r"(?:one|a) (?:fresh |more |weighbridge )?ticket": "Cross a weighbridge, and enter the ticket.",
    r"drive it empty": "Drive a while empty, or enter a weighbridge ticket.",
}
_REMEDIES = _TICKETS | {
    r"drive a load|learn from the ticket": "Drive on, and the truck will be weighed.",
    r"in bends|straight road": "Speed up and slow down on a straight road.",
    r"no driving|never moves|only crept|fresh start": "Drive on, and the truck will be weighed.",
    r"excitation|swings of speed, to|shorter swings of speed(?!, on)|more driving": _DRIVE,
    r"s of driving are needed": "Drive on a little longer.",
    r"smoother surface|firmer surface": "Drive on, on a smooth and firm road if you can.",
    r"no accelerometer shows|on a level road": "Speed up and slow down on a level road.",
    r"as in a tank|slow swings": "The load may slosh. Change speed slowly, and drive on.",
    r"pedal levels": "Use both a light and a firm pedal.",
    r"gears that were not|the calibrated gear too": "Drive a while in the gear that you weigh in.",
    r"cold oil|is warm": "It will be closer once the truck is warm.",
    r"doubt in the force(?!.* ticket)|add the speed": "Weighbridge tickets will make it closer.",
    r"brakes on": "Drive a while without the foot brake.",
    r"shifting|slipping": "Drive a while in one gear.",
    r"retarder of unknown|off power": "Drive a while under power.",
    r"dropped out": "Too little data from the truck so far. Drive on.",
    r"signals untrue|last run ended|reports no torque": _BAD_DATA,
    r"another truck": _OTHER_TRUCK,
    r"no engine torque|no road or|no force": _NO_DATA,
    r"no reference engine|calibration expects": _WORKSHOP,
}
_FINDINGS = {
    r"as liquid": "The load sloshes. That is allowed for.",
    r"front tyres": "If the front tyres have been changed, tell the workshop.",
}


def _first(table: Mapping[str, str], text: str) -> str | None:
    """The daemon names the weightiest cause first."""
    hits = [(hit, words) for pattern, words in table.items() if (hit := re.search(pattern, text))]
    if not hits:
        return None
    hit, words = min(hits, key=lambda pair: pair[0].start())
    return hit.expand(words)


def refusal_words(unmet: Iterable[str]) -> str:
    """One reason is all that a glance takes in, so the first that a driver can act on."""
    for line in unmet:
        faults = (words for reason, words in ENDINGS.items() if line.startswith(reason.value))
        if words := next(faults, None) or _first(_REFUSALS, line):
            return words
    return _WORKSHOP


def advice_words(reason: str | None) -> str:
    """Why there is no mass or only a rough one, and what to do."""
    if not reason:
        return ""
    change, remedy = _first(_CHANGES, reason), _first(_REMEDIES, reason)
    if change:
        return f"{change} {remedy or 'Driving will weigh it.'}"
    return remedy or "If driving does not help, tell the workshop."


def ending_words(run: Mapping[str, Any]) -> str:
    if "paused for over" in run["end_detail"]:
        return "Paused for too long."
    reason = Reason.__members__.get(run["end_reason"].upper())
    left_the_window = reason in COMPLETED and not run["completed"]
    if reason is None or (left_the_window and reason is not Reason.OUT_OF_REACH):
        return "It did not end as planned."
    return ENDINGS[reason]


def status_words(status: Mapping[str, Any]) -> dict[str, Any]:
    run = status.get("last_run")
    findings = (_first(_FINDINGS, finding) for finding in status.get("findings") or ())
    # A driver who has a valid mass need not drive otherwise, but a ticket is still worth having.
    steps = _REMEDIES if status.get("status") == "rough" else _TICKETS
    advice = advice_words(status.get("reason"))
    next_step = _first(steps, status.get("next_step") or "") or ""
    if status.get("mode") == "advise":  # nobody in the cab works the pedals
        advice, next_step = (_SWINGS.sub(_BY_ITSELF, words) for words in (advice, next_step))
    return {
        "advice": advice,
        "next_step": next_step,
        "ending": ending_words(run) if run else "",
        "findings": [words for words in findings if words],
    }
