"""The top-level command and its own options."""

from typing import Annotated

import typer

from truckagent import __version__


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
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_top)
    return app
