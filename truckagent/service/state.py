"""What the daemon remembers across a restart."""

import contextlib
import json
import logging
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from truckagent.files.atomic import write_atomically
from truckagent.service import clock

if TYPE_CHECKING:
    from truckagent.vehicle.calibration import Calibration

log = logging.getLogger(__name__)

FORMAT_VERSION = 3
_READ = range(1, FORMAT_VERSION + 1)
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_MAX_BYTES = 16 << 20

Restore = Callable[[dict[str, Any], float | None], None]


def _boot_id() -> str | None:
    try:
        return _BOOT_ID.read_text(encoding="ascii").strip()
    except OSError:
        return None


def _refuse_constant(name: str) -> None:
    raise ValueError(f"expected finite numbers, found {name}")


def _read(path: Path) -> Any:
    with path.open("rb") as file:
        return json.loads(file.read(_MAX_BYTES), parse_constant=_refuse_constant)


class StateFile:
    """`vehicle` names the truck's calibration, and `formerly` is its name in formats 1 and 2.

    Another's state is kept aside, until that calibration comes back.
    """

    def __init__(self, folder: Path, vehicle: str, formerly: str | None = None) -> None:
        self.path = folder / "state.json"
        self._vehicle, self._names = vehicle, (vehicle, formerly or vehicle)
        self._boot_id = _boot_id()

    @classmethod
    def of(cls, folder: Path, calibration: "Calibration | None") -> Self:
        if calibration is None:
            return cls(folder, "uncalibrated")
        return cls(folder, calibration.origin, calibration.fingerprint)

    def prepare(self, agent_state: dict[str, Any]) -> Callable[[], None]:
        """Dates the state now, and returns the slow part, which raises OSError."""
        content = {
            "format_version": FORMAT_VERSION,
            "vehicle": self._vehicle,
            # Not the wall clock: it may be set at any time, and a truck's computer may have none.
            "boot_id": self._boot_id,
            "since_boot_s": clock.since_boot_s(),
            "agent": agent_state,
        }

        def write() -> None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self.path, json.dumps(content, allow_nan=False) + "\n")

        return write

    def load(self, restore: Restore) -> None:
        """Calls `restore(state, down_s)` if there is any. What will not do is set aside."""
        with contextlib.suppress(OSError):
            for draft in self.path.parent.glob(f".{self.path.name}.*.tmp"):  # left by a kill
                draft.unlink()
        self._take_up(restore)
        for name in self._names:
            with contextlib.suppress(OSError):
                if not self.path.exists():
                    self._kept(name).replace(self.path)
                    log.info("took up the state that was kept for this calibration")
                    self._take_up(restore)

    def peek(self, restore: Restore) -> None:
        """As `load`, but it moves no file, and says nothing of one that will not do."""
        for path in (self.path, *map(self._kept, self._names)):
            with contextlib.suppress(Exception):
                content = _read(path)
                if content["format_version"] in _READ and content["vehicle"] in self._names:
                    restore(content["agent"], None)
                    return

    def is_of_another(self) -> bool:
        """Whether `load` would set aside what was learned under another calibration."""
        with contextlib.suppress(Exception):
            return _read(self.path)["vehicle"] not in self._names
        return False

    def _kept(self, vehicle: str) -> Path:
        return self.path.with_name(f"state.{re.sub(r'[^0-9a-z]', '_', vehicle)[:32]}.json")

    def _take_up(self, restore: Restore) -> None:
        try:
            content = _read(self.path)
            if content["format_version"] not in _READ:
                self._set_aside("unsupported", f"its format is {content['format_version']!r:.20}")
            elif content["vehicle"] not in self._names:
                kept = self.path.replace(self._kept(content["vehicle"]))
                log.warning("%s is of another calibration; kept as %s", self.path, kept.name)
            else:
                restore(content["agent"], self._down_s(content))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except Exception as error:  # whatever a damaged file leads to, the daemon must start
            self._set_aside("corrupt", f"{type(error).__name__}: {error!s:.200}")

    def _down_s(self, content: dict[str, Any]) -> float | None:
        down_s = clock.since_boot_s() - float(content["since_boot_s"])
        same_boot = self._boot_id is not None and content["boot_id"] == self._boot_id
        return down_s if same_boot and 0 <= down_s < math.inf else None

    def _set_aside(self, label: str, cause: str) -> None:
        aside = self.path.with_name(f"{self.path.name}.{label}")
        try:
            self.path.replace(aside)
            log.warning("%s is unusable (%s); set aside as %s", self.path, cause, aside.name)
        except OSError as error:
            log.warning("%s is unusable (%s), and stays: %s", self.path, cause, error.strerror)
