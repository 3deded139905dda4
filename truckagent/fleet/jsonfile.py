"""The uplink's own small files. Losing one causes repeats, and never stops the uplink."""

import json
import logging
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from truckagent.files.atomic import write_atomically

log = logging.getLogger(__name__)

Content = TypeVar("Content", bound=BaseModel)


def read(path: Path, kind: type[Content]) -> Content:
    """The defaults, if there is no file that can be used."""
    try:
        return kind.model_validate(json.loads(path.read_bytes()))
    except FileNotFoundError:
        return kind()
    except (OSError, ValueError, RecursionError):
        log.warning("%s cannot be read, and is passed over", path)
        return kind()


def write(path: Path, content: BaseModel) -> bool:
    """Whether it is on disk."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(content.model_dump()) + "\n")
    except OSError as error:
        log.warning("%s: %s; a restart will repeat some messages", path, error.strerror)
        return False
    return True
