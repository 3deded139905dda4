"""How far into the ledger the broker has answered, and which loads it refused."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field


class Progress(BaseModel):
    format_version: Literal[1] = 1
    ledger: str = ""  # its identity
    revision: int = Field(default=0, ge=0, lt=1 << 62)
    refused: dict[str, str] = {}  # each load's id, and why; the next to be offered again is first


def progress_path(state_dir: Path) -> Path:
    return state_dir / "uplink" / "sent.json"
