"""A table as Markdown."""

import re

from .._document import Table

_SPECIALS = re.compile(r"[\\`*_\[\]|$~#!&]")


def table_markdown(table: Table) -> str:
    header, *body = (list(map(_escaped, texts)) for texts in table.texts())
    for row, texts in zip(table.rows, body, strict=True):
        if not row.cells:
            texts[0] = f"*{texts[0]}*"
    alignment = [":--", *["--:"] * sum(table.widths)]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (header, alignment, *body))
    caption = f"**{_escaped(table.caption)}**" if table.caption else ""
    return "\n\n".join(filter(None, [caption, grid, _escaped(" ".join(table.notes))]))


def _escaped(text: str) -> str:
    text = _SPECIALS.sub(r"\\\g<0>", " ".join(text.split()))
    # A "<" that is followed by a space cannot start an HTML tag.
    return re.sub("<(?! )", "&lt;", text)
