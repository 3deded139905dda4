"""A study as an HTML page."""

import numpy as np

from truckagent.reports.page import ReportPage
from truckagent.study.findings import Curves, Spread, Study

_CITATION = (
    'L. Wang, J. Ye, M. Refors, O. Flärdh, H. Hjalmarsson, "Optimizing the Driving Profile for '
    'Vehicle Mass Estimation - extended version", arXiv:2511.18154.'
)
_LINE_STYLES = ("-", "--", ":")
_FEW_POINTS = 20
_WIDEST_ERROR_PCT = 50.0


def _spread(page: ReportPage, chart: Spread) -> None:
    reach = _WIDEST_ERROR_PCT if chart.marks else np.inf
    beyond = sum(abs(value) > reach for values in chart.rows.values() for value in values)
    caption = "One dot a simulated run."
    if beyond:
        caption += f" Drawn at ±{reach:g}, though further out: {beyond}."
    height_in = 1.0 + 0.3 * len(chart.rows)
    with page.chart(chart.title, chart.x_label, "", caption, height_in) as axes:
        for row, values in enumerate(chart.rows.values()):
            heights = row + np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
            shown = np.clip(values, -reach, reach)
            axes.plot(shown, heights, "o", color="C0", markersize=3, alpha=0.6, markeredgewidth=0)
        for number, mark in enumerate(chart.marks):
            axes.axvline(mark, color="C1", linestyle="--", label=None if number else "target")
        axes.set_yticks(range(len(chart.rows)), list(chart.rows))
        axes.set_ylim(len(chart.rows) - 0.5, -0.5)
        if not chart.marks:
            axes.set_xlim(left=0)


def _curves(page: ReportPage, chart: Curves) -> None:
    with page.chart(chart.title, chart.x_label, chart.y_label) as axes:
        for style, (label, (x, y)) in zip(_LINE_STYLES, chart.lines.items(), strict=True):
            axes.plot(x, y, style, marker="o" if len(x) < _FEW_POINTS else "", label=label)


def study_page(study: Study) -> ReportPage:
    page = ReportPage("The paper's study, repeated", _CITATION)
    missed = study.paper_claims(False)
    page.verdict(
        study.score,
        study.basis,
        *(f"Not reproduced: {claim.text} ({claim.evidence})." for claim in missed),
        tone="warn" if missed else "plain",
    )
    for section in study.sections.values():
        page.section(section.title, section.method)
        for table in section.tables:
            if table.caption:
                page.paragraph(f"{table.caption}:")
            page.table([column.heading for column in table.columns], table.cells())
        page.bullets(section.notes)
        page.table(
            ["verdict", "claim", "evidence"],
            [[claim.verdict, claim.text, claim.evidence] for claim in section.claims],
        )
        for chart in section.charts:
            if isinstance(chart, Spread):
                _spread(page, chart)
            else:
                _curves(page, chart)
    return page
