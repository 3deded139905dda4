"""The option that chooses a simulated truck's day."""

from typing import Annotated

import typer

DayOption = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="calm; working (compressor, fan, wind and response); all; or a list of these and "
        "gravel, cold, tyres, torque_drift and tank, as in working,gravel.",
    ),
]
