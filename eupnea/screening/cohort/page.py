"""A cohort's page: its trends, and a table that leads to each night's report."""

import os
from collections.abc import Mapping
from datetime import date
from functools import partial
from statistics import median
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from markupsafe import Markup

from eupnea.config.profiles import find_profile
from eupnea.reports import COLOURS, embed_figure, render_page
from eupnea.reports.words import legible
from eupnea.screening.cohort.results import Cohort

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Summaries = Mapping[str, dict[str, Any]]

PANELS = (
    ("events_per_hour", "Events an hour", 1),
    ("odi3", "Oxygen dips of 3 points an hour (ODI3)", 1),
    ("t90_s", "Minutes under 90 % SpO2 (T90)", 60),
    ("valid_s", "Valid hours", 3600),
)
"""The summary's key, the title, and what the value is divided by."""

MOST_LABELS = 60
REAL_YEARS = range(1986, 2085)
"""Anonymised EDF files are dated 1985."""


def trends_page(cohort: Cohort) -> str:
    """The HTML of `cohort.html`."""
    summaries = cohort.summaries
    evenings = {name: day for name, s in summaries.items() if (day := _evening(s["night_of"]))}
    # Nights that all share a date have been anonymised, or are of different people.
    dated = {name: summaries[name] for name in evenings if len(set(evenings.values())) > 1}
    others = {name: summary for name, summary in summaries.items() if name not in dated}
    conclusive = [s for s in summaries.values() if s["severity"] != "inconclusive"]
    nights = [night for night in cohort.nights if night.summary]
    nights.sort(key=lambda night: summaries[night.name]["start"] if night.name in dated else "~")
    return render_page(
        "eupnea.screening.cohort",
        "cohort.html",
        cohort=cohort,
        rows=[(night, quote(os.fsencode(night.name)), night.summary) for night in nights],
        span=dated and (min(evenings.values()), max(evenings.values())),
        medians={key: _median(conclusive, key) for key, *_ in PANELS},
        by_date=dated and _chart(dated, [evenings[name] for name in dated]),
        by_night=others and _chart(others, None),
        mixed=len({(*sorted(s["channels"]), s["profile"]) for s in summaries.values()}) > 1,
    )


def _evening(night_of: str | None) -> date | None:
    day = date.fromisoformat(night_of) if night_of else None
    return day if day and day.year in REAL_YEARS else None


def _median(summaries: list[dict[str, Any]], key: str) -> float | None:
    values = [summary[key] for summary in summaries if summary[key] is not None]
    return median(values) if values else None


def _chart(summaries: Summaries, days: list[date] | None) -> Markup:
    panels = [p for p in PANELS if any(s[p[0]] is not None for s in summaries.values())]
    alt = f"{'; '.join(title for _, title, _ in panels)}: for each night of the table below"
    draw = partial(_draw, summaries, days, panels)
    return embed_figure(draw, alt, height_in=0.6 + 1.15 * len(panels))


def _draw(
    summaries: Summaries,
    days: list[date] | None,
    panels: list[tuple[str, str, int]],
    figure: "Figure",
) -> None:
    places = [day.toordinal() for day in days] if days else list(range(len(summaries)))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (key, title, unit) in zip(column, panels, strict=True):
        points = [
            (place, s[key] / unit, s["severity"] == "inconclusive")
            for place, s in zip(places, summaries.values(), strict=True)
            if s[key] is not None
        ]
        x, y, doubtful = zip(*points, strict=True)
        axes.vlines(x, 0, y, color=COLOURS["sky"], linewidth=0.7)
        faces = ["white" if doubt else COLOURS["blue"] for doubt in doubtful]
        size = 16 if len(places) < 100 else 6
        axes.scatter(x, y, size, faces, edgecolors=COLOURS["blue"], zorder=3, clip_on=False)
        axes.set(title=title, ylim=(0, max(1.12 * max(y), 6)))
        profiles = {summary["profile"] for summary in summaries.values()}
        if key == "events_per_hour" and len(profiles) == 1:
            _mark_bands(axes, profiles.pop())
        else:
            axes.grid(axis="y")
    column[-1].set_xlim(min(places) - 0.8, max(places) + 0.8)
    if days:
        ticks = range(min(places), max(places) + 1, (max(places) - min(places)) // 7 + 1)
        column[-1].set_xticks(ticks, [date.fromordinal(tick).isoformat() for tick in ticks])
    else:
        step = (len(places) - 1) // MOST_LABELS + 1
        names = [legible(n if len(n) <= 16 else f"{n[:6]}…{n[-9:]}") for n in summaries][::step]
        upright = len(names) * max(map(len, names)) > 80
        column[-1].set_xticks(places[::step], names, rotation=90 * upright, fontsize=7)


def _mark_bands(axes: "Axes", profile: str) -> None:
    top = axes.get_ylim()[1]
    limits = find_profile(profile).severity_from
    for limit, name in zip(limits, ("mild", "moderate", "severe"), strict=True):
        if limit < top:
            axes.axhline(limit, color=COLOURS["muted"], linewidth=0.5, linestyle=":")
            axes.text(1.005, limit / top, name, transform=axes.transAxes, size=6.5, va="center")
