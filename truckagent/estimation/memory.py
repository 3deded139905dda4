"""All that a running estimate knows, in a form that can be saved."""

from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from truckagent.estimation.belief import Belief, Normal
from truckagent.estimation.factors.driving import Driving, Reading
from truckagent.estimation.loads.hypotheses import Load
from truckagent.estimation.loads.stops import Journey
from truckagent.estimation.loads.tickets import Ticket
from truckagent.estimation.loads.tracker import Loads
from truckagent.estimation.stored import Positions, upgraded
from truckagent.estimation.unknowns import UNKNOWNS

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
    assumed: dict[str, Normal] = field(default_factory=dict)  # as in `Samples`

    def pruned(self, count: int) -> "Memory":
        return replace(self, loads=self.loads.pruned(count)) if self.loads.hypotheses else self

    def shifted(self, by_s: float) -> "Memory":
        """On another clock."""
        memory: Memory = shifted(self, by_s)
        return memory

    def to_json(self) -> dict[str, Any]:
        return dict(_adapter().dump_python(self, mode="json", exclude_defaults=True))

    @classmethod
    def from_json(cls, saved: Any, prior: Belief | None = None) -> "Memory":
        """Format 2 needs the `prior` that it was made with. Raises ValueError."""
        try:
            if "accounts" in saved["loads"]:
                saved = upgraded(saved, Positions(prior or Belief(), "tickets" in saved))
        except (KeyError, TypeError, IndexError) as error:
            raise ValueError(f"malformed memory: {error!r}") from error
        try:
            memory = _adapter().validate_python(saved)
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"]))
            raise ValueError(f"malformed memory: {place}: {problem['msg']}") from error
        loads, journey = memory.loads, memory.journey
        sound = not loads.hypotheses or any(one.since == loads.stops for one in loads.hypotheses)
        sound = sound and all(one.driving.windows for one in loads.hypotheses)
        readings = [load.reading for load in memory.earlier_loads]
        readings += [ticket.reading for ticket in memory.tickets if ticket.reading]
        sound = sound and all(map(_is_sound, readings))
        sound = sound and all(0 <= stop.chance < 1 for stop in journey.stops)
        sound = sound and min(loads.adaptation.noise) > 0
        if not sound or (journey.stopped and not journey.stops) or loads.barrier > loads.stops:
            raise ValueError("malformed memory: its parts do not agree")
        return memory


def _is_sound(reading: Reading) -> bool:
    known = all(name.partition(":")[0] in UNKNOWNS for name in reading.names)
    return known and len(reading.names) == len(reading.slopes) and reading.variance > 0


@cache
def _adapter() -> TypeAdapter[Memory]:
    return TypeAdapter(Memory)


def shifted(value: Any, by_s: float) -> Any:
    """With every moment in it that much later."""
    if isinstance(value, tuple | list):
        return type(value)(shifted(item, by_s) for item in value)
    if not is_dataclass(value) or isinstance(value, type | Driving):
        return value
    changes = {}
    for name in (one.name for one in fields(value)):
        item = getattr(value, name)
        changes[name] = (
            item + by_s if name in _MOMENTS and item is not None else shifted(item, by_s)
        )
    return replace(value, **changes)
