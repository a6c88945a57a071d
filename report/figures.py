"""The one figure style. Only drawing imports this module, because matplotlib is slow to load."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ..common.feedback import warn
from .colours import PALETTE
from .page import Chart

_SIZE = (5.6, 3.7)
_WIDE_COVERAGE_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Hiragino Sans", "PingFang SC"),
    *("Arial Unicode MS", "Microsoft YaHei", "Yu Gothic", "WenQuanYi Zen Hei"),
)


@cache
def _style() -> dict[Any, Any]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fallbacks = [name for name in _WIDE_COVERAGE_FONTS if name in installed]
    return {
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlelocation": "left",
        "axes.titlesize": 11.5,
        "axes.titleweight": "bold",
        "font.family": ["DejaVu Sans", *fallbacks, "sans-serif"],
        "font.size": 10.5,
        "grid.color": "#e6e6e6",
        "legend.edgecolor": "none",
        "legend.framealpha": 0.9,
        "legend.fontsize": 9.5,
        "savefig.dpi": 160,
        # Text stays text in SVG, so the reader's own fonts supply any script.
        "svg.fonttype": "none",
        "svg.hashsalt": "blockcost",
    }


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style for a block without touching the user's own settings."""
    with matplotlib.rc_context(_style()):
        yield


def draw(charts: Sequence[Chart]) -> Figure:
    """Draw charts on one figure, two to a row."""
    columns = min(len(charts), 2)
    rows = -(-len(charts) // columns)
    with styled():
        figure = Figure(figsize=(_SIZE[0] * columns, _SIZE[1] * rows), layout="constrained")
        for position, chart in enumerate(charts, start=1):
            chart.draw(figure.add_subplot(rows, columns, position))
    return figure


def render(figure: Figure, kind: str) -> bytes:
    """Return a figure as the bytes of a ``png`` or ``svg`` file."""
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure.savefig(buffer, format=kind, metadata={"Date": None} if kind == "svg" else None)
    if kind == "png" and any("Glyph" in str(warning.message) for warning in caught):
        warn("No installed font has every letter of the names; see the SVG figures or the report.")
    return buffer.getvalue()
