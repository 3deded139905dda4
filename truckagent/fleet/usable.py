"""Whether a stored load or ticket has what tables and reports need."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from truckagent.ledger.records import Json, is_date

_NOTES_PER_FILE = 3
_OPTIONAL = {"vehicle", "revision"}  # checked, but not filled in

Mass = Annotated[float, Field(ge=1e-3, lt=1e15)]
Number = Annotated[float, Field(gt=-1e15, lt=1e15)]
Interval = Annotated[list[Number], Field(min_length=2, max_length=2)]


class _Record(BaseModel):
    id: str
    vehicle: str | None = None
    revision: int | None = None
    reason: str | None = None
    interval_kg: Interval | None = None


class _Load(_Record):
    from_s: Number
    until_s: Number
    from_time: str | None = None
    until_time: str | None = None
    finished: bool = True
    status: str = ""
    mass_kg: Mass | None
    confidence: Number | None = None
    distance_m: Annotated[Number, Field(ge=0)] = 0.0
    start_mass_kg: Mass | None = None
    ticket_kg: Mass | None = None
    payload_kg: Number | None = None
    tare_kg: Mass | None = None
    legal_limit_kg: Mass | None = None
    limit: Literal["over", "close", "under"] | None = None

    @model_validator(mode="after")
    def _is_dated(self) -> Self:
        if self.from_time and self.until_time and not is_date(self.from_s):  # of a recording
            times = map(datetime.fromisoformat, (self.from_time, self.until_time))
            self.from_s, self.until_s = (time.timestamp() for time in times)
        return self


class _Ticket(_Record):
    number: int
    time_s: Number
    time: str | None = None
    ticket_kg: Mass
    state: str
    load: str | None = None
    estimate_kg: Mass | None = None
    relative_miss: Number | None = None
    held: bool | None = None

    @model_validator(mode="after")
    def _is_dated(self) -> Self:
        if self.time and not is_date(self.time_s):
            self.time_s = datetime.fromisoformat(self.time).timestamp()
        return self


def usable(found: Iterable[tuple[Json, str]], path: Path, notes: list[str]) -> list[Json]:
    """Each record comes with its place in the file. One that is left out gets a note."""
    records, faults = [], []
    for record, place in found:
        try:
            checked = (_Ticket if "state" in record else _Load).model_validate(record)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = ": ".join([*map(str, fault["loc"][:1]), fault["msg"].lower()])
            faults.append(f"{path}: {place} is left out: {cause}")
        else:
            records.append(record | checked.model_dump(exclude=_OPTIONAL - record.keys()))
    notes += faults[:_NOTES_PER_FILE]
    if more := len(faults[_NOTES_PER_FILE:]):
        notes.append(f"{path}: {more} more are left out")
    return records


def usable_of_ledger(records: Iterable[Json], path: Path, notes: list[str]) -> list[Json]:
    return usable(((one, f"record {one['id']!r:.40}") for one in records), path, notes)
