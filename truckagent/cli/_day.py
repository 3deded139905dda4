"""The option that chooses a simulated truck's day."""

from typing import Annotated

import typer

_HELP = (
    "calm; or a list such as working,gravel. working is compressor, fan, wind and response. "
    "all adds gravel, cold, tyres, torque_drift and tank to it; duty adds torque_map, turbo, "
    "gears, bends, trailer, head_wind and cruise. scales sends the truck's own weights."
)
DayOption = Annotated[str, typer.Option(metavar="NAME", help=_HELP)]
OptionalDayOption = Annotated[
    str | None, typer.Option(metavar="NAME", help=f"{_HELP} Default: calm, or the duty's own.")
]
