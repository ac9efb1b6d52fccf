"""How a route for programs says no: a status, and the reason under `error`."""

import json
from collections.abc import Callable, Collection

from aiohttp import web

from eupnea.config.validation import nearest
from eupnea.messages.commands import brief


def refusal(kind: Callable[..., web.HTTPError], reason: str) -> web.HTTPError:
    """An error of this `kind`, to be raised."""
    return kind(text=json.dumps({"error": brief(reason)}), content_type="application/json")


def check_bed(name: str, beds: Collection[str]) -> str:
    """`name` if it is one of `beds`. Otherwise raises a 404 that suggests another."""
    if name not in beds:
        advice = f": {nearest(name[:100], list(beds))}" if beds else ""
        raise refusal(web.HTTPNotFound, f"there is no bed {name!r}{advice}")
    return name
