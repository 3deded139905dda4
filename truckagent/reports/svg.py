"""Matplotlib axes as SVG that can stand inside a page, with the legend left to the page."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from truckagent.estimation.samples import Floats

CROWD = 300
_WIDTH_IN = 5.2  # its text is still legible on a phone
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]  # Okabe and Ito
_STYLE: dict[str, Any] = {
    "axes.prop_cycle": f"cycler(color={_COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "0.6",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.92",
    "xtick.color": "0.6",
    "ytick.color": "0.6",
    "xtick.labelcolor": "0.25",
    "ytick.labelcolor": "0.25",
    "font.size": 10,
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "truckagent",
    "text.parse_math": False,
}


class Key(NamedTuple):
    label: str
    shape: str  # line, dashed, dot or area
    colour: str


@contextmanager
def new_axes(x_label: str, y_label: str, height_in: float) -> Iterator[Axes]:
    """In our style, whatever the user's matplotlibrc says."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        axes = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained").subplots()
        axes.set(xlabel=x_label, ylabel=y_label)
        yield axes


def plot_dots(axes: Axes, x: Floats, y: Floats, colour: str, label: str) -> None:
    """A crowd of dots is embedded as a picture, whose size does not grow with their number."""
    crowd = len(x) > CROWD
    size, alpha = (2.5, 0.4) if crowd else (4, 0.8)
    axes.plot(x, y, "o", color=colour, ms=size, mew=0, alpha=alpha, rasterized=crowd, label=label)


def to_svg(axes: Axes, id_prefix: str) -> Markup:
    figure, text = axes.figure, io.StringIO()
    assert isinstance(figure, Figure)
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", dpi=160, metadata=metadata)

    def shorten(tag: re.Match[str]) -> str:
        # Ids are shared by the whole page. A hundredth of a point is finer than any screen.
        unique = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{id_prefix}", tag[0])
        return re.sub(r"\s+", " ", re.sub(r"(\.\d\d)\d+(?=\s)", r"\1", unique))

    svg = text.getvalue()
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    return Markup(re.sub(r"<[^>]+>", shorten, svg))  # Matplotlib has escaped the text


def legend_of(axes: Axes) -> list[Key]:
    keys: dict[str, Key] = {}
    handles: list[Any]
    handles, labels = axes.get_legend_handles_labels()
    for handle, label in zip(handles, labels, strict=True):
        # Bars and error bars are tuples of artists.
        artist: Any = handle.get_children()[0] if isinstance(handle, tuple) else handle
        if isinstance(artist, Line2D):
            shape = {"None": "dot", "-": "line"}.get(str(artist.get_linestyle()), "dashed")
            colour = to_hex(artist.get_color())
        else:
            faces = np.reshape(artist.get_facecolor(), (-1, 4))
            filled = len(faces) and faces[0, 3]
            shape = "area" if filled else "line"
            rgba = faces[0] if filled else np.reshape(artist.get_edgecolor(), (-1, 4))[0]
            colour = to_hex(tuple(rgba), keep_alpha=True)
        keys.setdefault(label, Key(label, shape, colour))
    return list(keys.values())
