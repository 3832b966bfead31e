"""HTML pages. Each is one file that loads nothing."""

from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from micbench.display.table import LONG_TEXT, Table
from micbench.display.words import counted

MOST_PAGE_ROWS = 1000
"""A longer table is cut on the page, and whole in its files."""


@dataclass(frozen=True)
class Picture:
    name: str
    """The stem of its files."""
    title: str
    caption: str
    svg: str


def render_page(template: str, package: str = "micbench.display", **values: Any) -> str:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("micbench.display")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals.update(counted=counted, most_rows=MOST_PAGE_ROWS, long_text=LONG_TEXT)
    return environment.get_template(template).render(version=version("micbench"), **values)


def market_page(picture: Picture, rejected: Table) -> str:
    return render_page("market.html", picture=picture, rejected=rejected)
