"""What a section of the study found, in a form that the terminal, JSON and the report share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Row = dict[str, Any]
Source = Literal["paper", "truckagent"]

_VERDICTS: dict[Source, dict[bool | None, str]] = {
    "paper": {True: "reproduced", False: "not reproduced", None: "not shown"},
    "truckagent": {True: "holds", False: "does not hold", None: "not shown"},
}


@dataclass(frozen=True)
class ResultColumn:
    key: str
    heading: str
    form: str = ""  # a format specification; empty for text


@dataclass(frozen=True)
class ResultTable:
    name: str
    caption: str
    columns: Sequence[ResultColumn]
    rows: Sequence[Row]  # may hold more than the columns show

    def cells(self) -> list[list[str]]:
        return [
            ["-" if row.get(c.key) is None else format(row[c.key], c.form) for c in self.columns]
            for row in self.rows
        ]


@dataclass(frozen=True)
class Claim:
    text: str
    holds: bool | None  # None: the results decide neither way
    evidence: str
    source: Source = "paper"

    @property
    def verdict(self) -> str:
        return _VERDICTS[self.source][self.holds]


@dataclass(frozen=True)
class Spread:
    """A chart of one dot a run, in labelled rows."""

    title: str
    x_label: str
    rows: Mapping[str, Sequence[float]]
    marks: Sequence[float] = ()  # drawn as the target


@dataclass(frozen=True)
class Curves:
    title: str
    x_label: str
    y_label: str
    lines: Mapping[str, tuple[Sequence[float], Sequence[float]]]


@dataclass(frozen=True)
class StudySection:
    title: str
    method: str
    tables: Sequence[ResultTable]
    claims: Sequence[Claim]
    charts: Sequence[Spread | Curves] = ()
    notes: Sequence[str] = ()

    def to_json(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "tables": {table.name: list(table.rows) for table in self.tables},
            "claims": [
                {"claim": c.text, "source": c.source, "verdict": c.verdict, "evidence": c.evidence}
                for c in self.claims
            ],
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class Study:
    runs: int
    seed: int
    truck_seeds: Sequence[int]
    sections: dict[str, StudySection] = field(default_factory=dict)
    day: str = "working"

    @property
    def basis(self) -> str:
        if not self.truck_seeds:
            return "Computed designs; nothing was driven."
        return (
            f"Simulated on a flat road, seed {self.seed}. Day: {self.day}. "
            f"Runs of each case: {self.runs}. Drawn trucks: {len(self.truck_seeds)}. "
            "None of our figures is from a real truck."
        )

    def paper_claims(self, holds: bool | None) -> list[Claim]:
        claims = (claim for section in self.sections.values() for claim in section.claims)
        return [claim for claim in claims if claim.source == "paper" and claim.holds is holds]

    @property
    def score(self) -> str:
        counts = (f"{len(self.paper_claims(h))} {word}" for h, word in _VERDICTS["paper"].items())
        return f"The paper's claims: {', '.join(counts)}"

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": 1,
            "simulated": True,
            "runs": self.runs,
            "seed": self.seed,
            "day": self.day,
            "truck_seeds": list(self.truck_seeds),
            "sections": {name: section.to_json() for name, section in self.sections.items()},
        }
