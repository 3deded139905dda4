"""Replays recordings through two commits, and lists every difference in their answers.

Each recording goes through `estimate` and `loads`, with NAME.tickets.csv if that lies beside it.
Exits with 1 if a status or a count of loads differs, or a mass by a quarter of its interval.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
MOST_SHIFT = 0.25  # of the interval's half-width
COMPARED = ("status", "mass_kg", "interval_kg", "from_s", "until_s", "ticket_kg", "limit")

Answer = dict[str, Any]


class Difference(NamedTuple):
    what: str
    before: Answer | None
    after: Answer | None

    @property
    def shift(self) -> float | None:
        """Of the mass, in half-widths of the earlier interval."""
        if not (self.before and self.after and self.before["mass_kg"] and self.after["mass_kg"]):
            return None
        low_kg, high_kg = self.before["interval_kg"]
        return float(self.after["mass_kg"] - self.before["mass_kg"]) / ((high_kg - low_kg) / 2)

    @property
    def matters(self) -> bool:
        statuses = {one and one["status"] for one in (self.before, self.after)}
        return len(statuses) > 1 or abs(self.shift or 0) > MOST_SHIFT

    def __str__(self) -> str:
        shift = "" if self.shift is None else f"{self.shift:+.2f}"
        mark = " !" if self.matters else ""
        return (
            f"| {self.what} | {described(self.before)} | {described(self.after)} | {shift}{mark} |"
        )


def described(answer: Answer | None) -> str:
    if answer is None:
        return "not listed"
    return ", ".join(f"{key} {answer[key]}" for key in COMPARED if answer[key] is not None)


def checked_out(commit: str, folder: Path) -> Path:
    done = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if done.returncode:
        sys.exit(f"{commit}: {done.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder)
    return folder


def answer_of(tree: Path, *arguments: object) -> Answer:
    command = [sys.executable, "-m", "truckagent", *map(str, arguments), "--json"]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)
    try:
        return dict(json.loads(done.stdout))
    except ValueError:
        return {"status": f"exit {done.returncode}: {done.stderr.strip()[-200:]}"}


def answers_of(tree: Path, recording: Path, options: list[object]) -> list[Answer]:
    """The estimate, and then each load."""
    tickets = recording.with_name(f"{recording.name.partition('.')[0]}.tickets.csv")
    given = ["--tickets", tickets] if tickets.exists() else []
    listing = answer_of(tree, "loads", recording, *options, *given)
    answers = [answer_of(tree, "estimate", recording, *options), *listing.get("loads", [listing])]
    return [{key: one.get(key) for key in COMPARED} for one in answers]


def differences(name: str, before: list[Answer], after: list[Answer]) -> Iterator[Difference]:
    for number, (old, new) in enumerate(zip_longest(before, after)):
        if old != new:
            yield Difference(f"{name}, {f'load {number}' if number else 'estimate'}", old, new)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", type=Path, help="default: the released samples")
    parser.add_argument("--before", default="HEAD", help="a commit; default: HEAD")
    parser.add_argument("--after", help="a commit; default: the files as they are")
    parser.add_argument("--calibration", type=Path)
    given, found, count = parser.parse_args(), [], 0
    recordings = given.recordings or sorted(ROOT.glob("tests/released/**/*.log*"))
    options = ["--calibration", given.calibration.resolve()] if given.calibration else []
    for path in (*recordings, *options[1:]):
        if not path.exists():
            sys.exit(f"{path}: no such file")
    print("| answer | before | after | shift, in intervals |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        before = checked_out(given.before, Path(folder, "before"))
        after = checked_out(given.after, Path(folder, "after")) if given.after else ROOT
        for path in recordings:
            old, new = (answers_of(tree, path.resolve(), options) for tree in (before, after))
            count += max(len(old), len(new))
            for difference in differences(path.name, old, new):
                print(difference, flush=True)
                found.append(difference)
    matter = sum(one.matters for one in found)
    print(f"\n{len(found)} of {count} answers differ, and {matter} of those matter (!)")
    return int(bool(matter))


if __name__ == "__main__":
    sys.exit(main())
