"""The house style of the figures, and their way into files and pages."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from micbench.display.words import shortened

COLUMN_INCHES = 3.4
# Okabe and Ito's colours. Each comes with its own dash and marker, so that grey print loses nothing.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#222222", "#cc79a7", "#e69f00", "#56b4e9", "#777777")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)))
_MARKERS = ("o", "s", "^", "D", "v", "<", "P", "*", ">", "X", "p", "d", "h")
MOST_LINES = len(_COLOURS)

_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.8,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 6.5,
    "legend.handlelength": 2.8,
    "legend.labelspacing": 0.3,
    "legend.columnspacing": 1.0,
    "text.parse_math": False,  # A name with two dollar signs is not a formula.
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "svg.fonttype": "none",
    "svg.hashsalt": "micbench",
}
_UNDATED: dict[str, dict[str, str | None]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "png": {},
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save inside this. It sets the user's own matplotlib settings aside."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def line_style(index: int, **changes: Any) -> dict[str, Any]:
    """No two of the first 26 have the same marker, and no two of the first 104 the same marker and colour."""
    colour, hollow = _COLOURS[index % len(_COLOURS)], index % 2 == 1
    return {
        "color": colour,
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "white" if hollow else colour,
        **changes,
    }


def labels(names: Iterable[object], width: int) -> list[str]:
    """Each name on as many lines as it needs, up to four. Names that then read the same get a number."""
    texts = [shortened(str(name), 3 * width) for name in names]
    texts = [f"{text} #{k}" if texts.count(text) > 1 else text for k, text in enumerate(texts, 1)]
    return [
        text if len(text) <= width + 6 else textwrap.fill(text.replace("(", " (").replace("  ", " "), width)
        for text in texts
    ]


def add_legend(owner: Figure | Axes, handles: Sequence[Artist], names: Sequence[str], **layout: Any) -> None:
    # matplotlib drops a label that starts with an underscore, so the texts go in afterwards.
    legend = owner.legend(handles, ["?"] * len(names), **layout)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def compact(value: float, _position: int | None = None) -> str:
    """A tick's label: 0.01, 20, 5k, 3M."""
    units = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
    size, suffix = next((unit for unit in units if abs(value) >= unit[0]), (1.0, ""))
    return f"{value / size:g}{suffix}".replace("-", "−")


def log_axis(axes: Axes, which: Literal["x", "y"], low: float, high: float, *, narrow: bool = False) -> None:
    """A logarithmic axis that covers `low` to `high`, with plain labels."""
    low, high = low / 1.15, max(high * 1.15, low * 2.5)
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    most = 5 if narrow else 8
    for steps in (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,):
        ticks = [tick for power in decades for step in steps if low <= (tick := step * 10.0**power) <= high]
        if len(ticks) <= most:
            break
    axis.set_major_locator(FixedLocator(ticks[:: math.ceil(len(ticks) / most)]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(compact))


def signed_axis(axes: Axes, which: Literal["x", "y"], farthest: float) -> None:
    """An axis that is logarithmic on both sides of 0, and covers `farthest`, which is at least 10."""
    stride = 1 + (farthest > 1e4) + (which == "x")
    decades = 10.0 ** np.arange(0, np.log10(farthest) + stride, stride)[1:]
    (axes.set_xscale if which == "x" else axes.set_yscale)("symlog", linthresh=decades[0], linscale=stride)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(FixedLocator([*-decades[::-1], 0, *decades]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(compact))
    axes.set(**{f"{which}lim": (-3 * farthest, 3 * farthest)})


def render(figure: Figure, kind: str) -> bytes:
    """The figure as pdf, svg or png. The same figure always gives the same bytes."""
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, metadata=_UNDATED[kind], dpi=200)
    figure.set_layout_engine(None)  # The layout is the slow part, and holds for the next format.
    if kind == "svg":
        return stream.getvalue().replace(b"'DejaVu Sans'", b"'DejaVu Sans', Verdana")
    return stream.getvalue()


def inline_svg(svg: bytes, name: str) -> str:
    """An SVG file as an element of a page, where its ids must differ from those of other figures."""
    text = svg.decode()

    def own_ids(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", tag[0])

    return re.sub(r"<[^>]+>", own_ids, text[text.index("<svg") :])
