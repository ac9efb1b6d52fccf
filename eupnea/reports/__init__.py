"""What every report shares: a self-contained page, its figures, and files written whole.

A package keeps its templates in its own `templates` folder. They extend `base.html`, and may
import the macros of `parts.html`.
"""

from eupnea.reports.figures import COLOURS, embed_figure
from eupnea.reports.files import (
    check_writable,
    refuse_to_replace,
    replacing,
    write_csv,
    write_json,
    write_text,
    writing_to,
)
from eupnea.reports.pages import render_page
from eupnea.reports.words import duration, number, plural

__all__ = [
    "COLOURS",
    "check_writable",
    "duration",
    "embed_figure",
    "number",
    "plural",
    "refuse_to_replace",
    "render_page",
    "replacing",
    "write_csv",
    "write_json",
    "write_text",
    "writing_to",
]
