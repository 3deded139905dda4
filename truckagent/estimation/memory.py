"""All that a running estimate knows, in a form that can be saved."""

from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from truckagent.estimation.loads.hypotheses import Load
from truckagent.estimation.loads.stops import Journey
from truckagent.estimation.loads.tickets import Ticket
from truckagent.estimation.loads.tracker import Loads

# The fields that are moments. Others that end in _s are durations.
_MOMENTS = frozenset(
    f"{name}_s"
    for name in ("from", "until", "earliest", "latest", "middle", "told", "began", "moved", "time")
)


@dataclass(frozen=True)
class Memory:
    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    loads: Loads
    journey: Journey
    earlier_loads: tuple[Load, ...] = ()
    tickets: tuple[Ticket, ...] = ()

    def pruned(self, accounts: int) -> "Memory":
        return replace(self, loads=self.loads.pruned(accounts)) if self.loads.accounts else self

    def shifted(self, by_s: float) -> "Memory":
        """On another clock."""
        shifted: Memory = _shifted(self, by_s)
        return shifted

    def to_json(self) -> dict[str, Any]:
        return dict(_adapter().dump_python(self, mode="json", exclude_defaults=True))

    @classmethod
    def from_json(cls, saved: Any) -> "Memory":
        """Raises ValueError."""
        try:
            memory = _adapter().validate_python(saved)
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"]))
            raise ValueError(f"malformed memory: {place}: {problem['msg']}") from error
        loads, journey = memory.loads, memory.journey
        sound = not loads.accounts or any(one.since == loads.stops for one in loads.accounts)
        sound = sound and all(account.tally.windows for account in loads.accounts)
        sound = sound and all(0 <= stop.chance < 1 for stop in journey.stops)
        if not sound or (journey.stopped and not journey.stops) or loads.barrier > loads.stops:
            raise ValueError("malformed memory: its parts do not agree")
        return memory


@cache
def _adapter() -> TypeAdapter[Memory]:
    return TypeAdapter(Memory)


def _shifted(value: Any, by_s: float) -> Any:
    if isinstance(value, tuple | list):
        return type(value)(_shifted(item, by_s) for item in value)
    if not is_dataclass(value) or isinstance(value, type):
        return value
    changes = {}
    for name in (field.name for field in fields(value)):
        item = getattr(value, name)
        changes[name] = (
            item + by_s if name in _MOMENTS and item is not None else _shifted(item, by_s)
        )
    return replace(value, **changes)
