"""A report page: one HTML file that needs no network, no script and no other file.

    page = ReportPage("Study", "100 simulated runs of each case")
    page.verdict("RMSE 1.1 %", "one sentence more", tone="good", facts={"Runs": "400"})
    page.section("Accuracy", "An optional paragraph.")
    page.table(["case", "RMSE (kg)"], [["light", "152"]])
    with page.chart("Errors", "time (s)", "error (%)", "An optional caption.") as axes:
        axes.plot(time_s, error_pct, label="ours")  # what has a label is in the legend
    page.bullets(["a remark"])
    page.write(path)

Every string is shown as text, never as markup or mathematics. Charts that follow each other
stand two abreast on a wide screen. Colours "C0" to "C5" suit colour-blind readers.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

from truckagent import __version__
from truckagent.files.atomic import write_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Tone = Literal["good", "warn", "bad", "plain"]

_NUMBER = re.compile(r"[-+−±]?\d(?!\d*\. ).{0,24}|[-–]?")
# Control codes, and the bytes of a file name that are not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")


class ReportPage:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []
        self._charts = 0

    def verdict(
        self,
        headline: str,
        *details: str,
        tone: Tone = "plain",
        facts: Mapping[str, str] | None = None,
    ) -> None:
        self._add("verdict", headline=headline, details=details, tone=tone, facts=facts or {})

    def section(self, title: str, text: str = "") -> None:
        self._add("section", title=title)
        if text:
            self.paragraph(text)

    def paragraph(self, text: str) -> None:
        self._add("paragraph", text=text)

    def bullets(self, items: Iterable[str]) -> None:
        self._add("bullets", entries=list(items))

    def table(
        self,
        headings: Sequence[str],
        rows: Iterable[Sequence[str]],
        caption: str = "",
        *,
        total: Sequence[str] = (),
        tones: Sequence[Tone] = (),
        left: Sequence[str] | None = None,
    ) -> None:
        """Columns of numbers are set to the right; or all but those whose headings are in `left`.

        What follows a cell's first line is set small. A row's tone colours its last cell.
        """
        body = list(rows)
        numeric = [
            all(_NUMBER.fullmatch(row[n]) for row in body) if left is None else name not in left
            for n, name in enumerate(headings)
        ]
        content = {"headings": headings, "rows": body, "total": total, "tones": tones}
        self._add("table", **content, numeric=numeric, caption=caption)

    @contextmanager
    def chart(
        self, title: str, x_label: str, y_label: str, caption: str = "", height_in: float = 2.6
    ) -> Iterator["Axes"]:
        # Matplotlib takes a second to load, and the fleet report has no chart.
        from truckagent.reports.svg import legend_of, new_axes, to_svg

        with new_axes(x_label, y_label, height_in) as axes:
            yield axes
            self._charts += 1
            svg, legend = to_svg(axes, f"c{self._charts}-"), legend_of(axes)
        if not self._blocks or self._blocks[-1]["kind"] != "charts":
            self._add("charts", charts=[])
        chart = {"title": title, "caption": caption, "legend": legend, "svg": svg}
        self._blocks[-1]["charts"].append(chart)

    def html(self) -> str:
        environment = Environment(
            loader=PackageLoader(__package__, "templates"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        text = environment.get_template("page.html").render(
            title=self._title, subtitle=self._subtitle, blocks=self._blocks, version=__version__
        )
        return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text)

    def write(self, path: Path) -> None:
        """Raises InputError."""
        write_output(path, self.html())

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})
