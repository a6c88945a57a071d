"""The one figure style. Only drawing imports this module, because matplotlib is slow to load."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from ..common.feedback import warn
from .colours import PALETTE
from .page import Chart

_SIZE = (5.6, 3.7)
_WIDE_COVERAGE_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Hiragino Sans", "PingFang SC"),
    *("Arial Unicode MS", "Microsoft YaHei", "Yu Gothic", "WenQuanYi Zen Hei"),
)
#: Matplotlib's settings belong to the whole process, so only one thread may draw at a time.
_drawing = threading.RLock()


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_COVERAGE_FONTS if name in installed)]


@cache
def _style() -> dict[Any, Any]:
    return {
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlelocation": "left",
        "axes.titlesize": 11.5,
        "axes.titleweight": "bold",
        "font.family": [*_fonts(), "sans-serif"],
        "font.size": 10.5,
        "grid.color": "#e6e6e6",
        "legend.edgecolor": "none",
        "legend.framealpha": 0.9,
        "legend.fontsize": 9.5,
        "savefig.dpi": 160,
        # Text stays text in SVG, so the reader's own fonts supply any script.
        "svg.fonttype": "none",
        "svg.hashsalt": "blockcost",
        "svg.image_inline": True,
        # Labels are not written for TeX, which may not be installed either.
        "text.parse_math": True,
        "text.usetex": False,
    }


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style for a block without touching the user's own settings."""
    with _drawing, matplotlib.rc_context(_style()):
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


def draw_on(axes: Axes, draw: Callable[[Axes], None]) -> None:
    """Draw on a user's axes, in the user's own style."""
    with _drawing:
        draw(axes)
    # Labels are not written for TeX, in which "%" would hide the rest of one.
    for text in axes.findobj(Text):
        text.set_usetex(False)


def render(figure: Figure, kind: str) -> bytes:
    """Return a figure as the bytes of a ``png`` or ``svg`` file."""
    buffer = io.BytesIO()
    # One warning of ours replaces matplotlib's for each letter. `catch_warnings` would also
    # swallow those of other threads.
    warnings.filterwarnings(
        "ignore", "Glyph|Matplotlib currently does not support", module=__name__
    )
    with styled():
        figure.savefig(buffer, format=kind, metadata={"Date": None} if kind == "svg" else None)
        is_incomplete = kind == "png" and _lacks_letters(figure)
    if is_incomplete:
        warn("No installed font has every letter of the names; see the SVG figures or the report.")
    return buffer.getvalue()


def _lacks_letters(figure: Figure) -> bool:
    fonts = [font_manager.get_font(font_manager.findfont(name)) for name in _fonts()]
    letters = {letter for text in figure.findobj(Text) for letter in text.get_text()} - {"\n"}
    return any(not any(font.get_char_index(ord(letter)) for font in fonts) for letter in letters)
