"""HTML in which every plain string stays text."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape


class Html(str):
    """Markup that this module has built, and so will not escape again."""


def join(parts: Iterable[str]) -> Html:
    """Join markup and text."""
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: object) -> Html:
    """Return an element. Write `class_` for class, and `data_time` for data-time."""
    settings = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{settings}>{join(children)}</{name}>")


def section(identifier: str, heading: str, *children: str) -> Html:
    """Return a part of the page under its heading."""
    return tag("section", tag("h2", heading), *children, id=identifier)


def note(text: str) -> Html:
    """Return a line of small print."""
    return tag("p", text, class_="note")


def table(headings: Iterable[str], rows: Iterable[Html]) -> Html:
    """Return a table that scrolls by itself when it is long."""
    head = tag("thead", tag("tr", *(tag("th", heading, scope="col") for heading in headings)))
    return tag("div", tag("table", head, tag("tbody", *rows)), class_="scroll", tabindex=0)


def row(cells: Iterable[str], **attributes: object) -> Html:
    """Return a row of a table."""
    return tag("tr", *(tag("td", cell) for cell in cells), **attributes)
