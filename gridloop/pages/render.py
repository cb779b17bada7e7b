"""A page as one HTML file that asks for nothing else, and its figures as image files."""

import html
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from string import Template

from gridloop.pages.model import Page

_HERE = Path(__file__).parent
_PNG_SCALE = 2


def as_json(page: Page) -> str:
    """Also safe within a script element, which only `<` can end."""
    return json.dumps(page.plain(), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def as_html(page: Page | None, vega: str) -> str:
    """Without a page, one that keeps asking its server for it."""
    files = {
        part: (_HERE / f"page.{part}").read_text(encoding="utf-8") for part in ("html", "css", "js")
    }
    return Template(files["html"]).substitute(
        title=html.escape(page.title if page else "gridloop"),
        style=files["css"],
        vega=vega,
        page=as_json(page) if page else "null",
        script=files["js"],
    )


def images(page: Page, format: str) -> Iterator[tuple[str, bytes]]:
    """By file name: each figure in each of its views, but of the buses only those shown."""
    import vl_convert

    for figure in page.figures:
        every = figure.menu and figure.menu.name != "bus"
        for view in figure.menu.values if figure.menu and every else [figure.chosen]:
            spec = replace(figure, chosen=view).standalone()
            name = f"{figure.name}-{view + 1}.{format}" if every else f"{figure.name}.{format}"
            if format == "svg":
                yield name, vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]).encode()
            else:
                yield name, vl_convert.vegalite_to_png(spec, scale=_PNG_SCALE, allowed_base_urls=[])
