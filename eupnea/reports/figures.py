"""Draws a matplotlib figure into a page. Matplotlib is slow to import, so only this does it."""

import base64
import io
import re
import threading
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from eupnea.reports.words import legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE_WIDTH_IN = 7.2
"""A4 less its margins."""

COLOURS = {
    "ink": "#1c2530",
    "muted": "#5b6675",
    "rule": "#d5dae1",
    "blue": "#0072b2",
    "sky": "#56b4e9",
    "green": "#009e73",
    "orange": "#e69f00",
    "red": "#d55e00",
    "purple": "#cc79a7",
}
"""The hues are Okabe and Ito's, which colour-blind readers can tell apart."""

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a dollar sign in a label is a dollar sign
    "text.color": COLOURS["ink"],
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": COLOURS["muted"],
    "axes.labelcolor": COLOURS["ink"],
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": COLOURS["rule"],
    "grid.linewidth": 0.5,
    "lines.linewidth": 0.9,
    "legend.frameon": False,
    "xtick.color": COLOURS["muted"],
    "ytick.color": COLOURS["muted"],
    "svg.fonttype": "none",  # the browser sets the text, in any script
    "svg.hashsalt": "eupnea",  # the same figure gives the same bytes
}

_STYLE_LOCK = threading.Lock()
"""Matplotlib's settings belong to the whole process."""


def embed_figure(
    draw: Callable[["Figure"], object],
    alt: str,
    *,
    height_in: float,
    width_in: float = PAGE_WIDTH_IN,
    auto_layout: bool = True,
) -> Markup:
    """Draw a figure, and return it as an `<img>` for a page.

    It is a vector image: thin out long signals first, or pass `rasterized=True` to their artists.

    Args:
        draw: Fills the new, empty figure that it is given.
        alt: Describes the figure in words.
        height_in: Its height, in inches.
        width_in: Its width, in inches; by default the page's.
        auto_layout: Makes room for labels, and doubles the time that drawing takes.
    """
    import matplotlib.style
    from matplotlib.figure import Figure

    image = io.StringIO()
    with _STYLE_LOCK, matplotlib.style.context(STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure((width_in, height_in), layout="constrained" if auto_layout else None)
        draw(figure)
        figure.savefig(image, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    svg = re.sub(r"[^\n -~]+", lambda odd: legible(odd[0]), image.getvalue())
    data = base64.b64encode(svg.encode()).decode()
    return Markup('<img src="data:image/svg+xml;base64,{}" alt="{}">').format(data, legible(alt))
