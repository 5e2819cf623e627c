"""HTML in which whatever is not made by ``tag`` is text."""

import html
from collections.abc import Iterable, Sequence

_VOID = ("img", "meta", "link")


class Markup(str):
    pass


def _escaped(text: str) -> str:
    """Control characters, which could reverse or hide what follows, are spelled out."""
    if isinstance(text, Markup):
        return text
    if not text.isprintable():
        text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    return html.escape(text)


def tag(element: str, /, *children: str, **attributes: str) -> Markup:
    """``element`` may end in ``.class``. An attribute's underscores become hyphens."""
    name, *classes = element.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    pairs = "".join(f' {key.replace("_", "-")}="{_escaped(value)}"' for key, value in attributes.items())
    return Markup(f"<{name}{pairs}>" + ("" if name in _VOID else f"{joined(*children)}</{name}>"))


def joined(*children: str) -> Markup:
    return Markup("".join(map(_escaped, children)))


def table(heads: Sequence[str], rows: Iterable[Sequence[str]], texts: int = 1) -> Markup:
    """The first ``texts`` columns hold words, and the others numbers. A wide one scrolls by itself."""

    def line(cell: str, cells: Sequence[str]) -> Markup:
        return tag("tr", *(tag(cell + ".text" * (n < texts), each) for n, each in enumerate(cells)))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div.scroll", tag("table", tag("thead", line("th", heads)), body), tabindex="0")
