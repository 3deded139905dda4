"""truckagent study"""

import os
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from truckagent.cli._day import DayOption
from truckagent.cli._output import JsonOption, ReportOption, print_json
from truckagent.errors import TruckagentError
from truckagent.files.outputs import check_outputs

if TYPE_CHECKING:
    from truckagent.study.findings import Study

_COLOURS = {True: "green", False: "bold red", None: "yellow"}
_TEXT_WIDTH = 100


class SectionName(StrEnum):
    DESIGNS = "designs"
    ORDINARY = "ordinary"
    ESTIMATORS = "estimators"
    PUBLISHED = "published"
    ADAPTIVE = "adaptive"
    EXAMPLES = "examples"
    GAP = "gap"


def command(
    runs: Annotated[
        int, typer.Option(min=1, max=10_000, metavar="N", help="Runs of each case.")
    ] = 5,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Chooses the trucks and their noise.")
    ] = 0,
    section: Annotated[
        list[SectionName] | None,
        typer.Option(metavar="NAME", help="Only this section; repeat it for more. Default: all."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=256,
            metavar="N",
            help="Processes to use; the figures do not depend on it. Default: one a core.",
        ),
    ] = None,
    day: DayOption = "working",
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Repeat the paper's experiments on simulated trucks.

    Each section says which of the paper's claims hold:

    \b
    designs     least time and least distance at 15.5 t and 31.8 t
    ordinary    designed against ordinary driving of the same duration
    estimators  raw, low-pass and Wiener; least squares against RTLS
    published   the paper's method as published against our defaults
    adaptive    redesign against a fixed plan for the wrong mass
    examples    the paper's numerical examples
    gap         the distance gap against the speed range (Theorem 3)
    """
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TaskID

    from truckagent.simulation.day import day_named
    from truckagent.study.runner import run_study

    check_outputs({"--report": report})
    day_named(day, seed)  # refuses a wrong name before any work
    tasks: dict[str, TaskID] = {}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True)) as bar:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bar.add_task(stage, total=total)
            bar.update(tasks[stage], completed=done)

        names = [name.value for name in section or SectionName]
        try:
            study = run_study(runs, seed, names, workers or _cores(), show, day)
        except TruckagentError as error:
            bar.stop()
            if as_json:
                print_json({"sections": {}, "reason": str(error)})
            raise
    if as_json:
        print_json(study.to_json())
    else:
        _print(study)
    if report:
        from truckagent.study.report import study_page

        study_page(study).write(report)
        typer.echo(f"Report: {report}", err=as_json)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _print(study: "Study") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(markup=False, highlight=False, emoji=False)
    console.width = min(console.width, _TEXT_WIDTH)
    console.print(study.basis)
    for section in study.sections.values():
        console.print(f"\n{section.title}", style="bold")
        console.print(section.method)
        for table in section.tables:
            console.print(f"\n{table.caption}" if table.caption else "")
            grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
            for column in table.columns:
                # The unit goes under the name, to fit 80 columns.
                heading = "\n".join(column.heading.rsplit(" ", 1))
                grid.add_column(heading, justify="right" if column.form else "left", no_wrap=True)
            for cells in table.cells():
                grid.add_row(*cells)
            # However narrow the terminal, no figure is cut short.
            roomy = console.options.update_width(10 * _TEXT_WIDTH)
            if console.measure(grid, options=roomy).maximum > console.width:
                grid.padding = (0, 0, 0, 0)
            grid.width = console.measure(grid, options=roomy).maximum
            console.print(grid, crop=False)
        console.print()
        for note in section.notes:
            console.print(note, style="dim")
        claims = Table.grid(padding=(0, 2))
        claims.add_column(no_wrap=True)
        for claim in section.claims:
            claims.add_row(
                Text(claim.verdict, _COLOURS[claim.holds]), f"{claim.text}: {claim.evidence}."
            )
        console.print()
        console.print(claims)
    if any(study.paper_claims(holds) for holds in _COLOURS):
        console.print(f"\n{study.score}.", style="bold")
