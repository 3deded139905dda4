"""The top-level command and its own options."""

import errno
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from truckagent import __version__
from truckagent.errors import TruckagentError


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                print(end="", flush=True)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            # Or Python would try again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise TruckagentError(f"cannot write the output: {error.strerror}") from error


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"truckagent {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and exit."),
    ] = False,
) -> None:
    """Weigh a heavy truck by driving it. Start with: truckagent demo"""


def make_app() -> typer.Typer:
    app = typer.Typer(
        cls=_Commands,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_top)
    return app
