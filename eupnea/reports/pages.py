"""Fills a page's template. Whatever goes in is shown as text, never taken as markup."""

from functools import cache
from typing import TYPE_CHECKING

from eupnea.reports.words import UNKNOWN, duration, legible, number, plural

if TYPE_CHECKING:
    from jinja2 import Environment


def render_page(package: str, template: str, /, **context: object) -> str:
    """Fill a template, and return its HTML.

    Templates have the filters `number`, `duration` and `plural`. None is shown as a dash.

    Args:
        package: The package whose `templates` folder holds it.
        template: The template's file name.
        **context: Its variables.
    """
    return _environment(package).get_template(template).render(context)


@cache
def _environment(package: str) -> "Environment":
    from importlib.metadata import version

    from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("eupnea.reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.filters.update(number=number, duration=duration, plural=plural)
    environment.globals["version"] = version("eupnea")
    return environment


def _shown(value: object) -> object:
    if value is None:
        return UNKNOWN
    return legible(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
