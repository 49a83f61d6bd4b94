"""Tables and reports as plain text."""

import textwrap
from itertools import zip_longest

from .._document import Document, Facts, Table

_WIDTH = 84


def document_text(document: Document) -> str:
    """In spreg's layout."""
    lines = [document.heading, "-" * len(document.heading), ""]
    lines += [f"SUMMARY OF OUTPUT: {document.title}", "-" * _WIDTH]
    for block in document.blocks:
        if isinstance(block, Facts):
            lines += _facts(block)
        elif isinstance(block, Table):
            lines += ["", block.title] if block.title else [""]
            lines += [*textwrap.wrap(block.caption or "", _WIDTH), _grid(block)]
        elif block.paragraphs:
            lines += ["", block.title]
            lines += [p if block.verbatim else _wrapped(p) for p in block.paragraphs]
    lines.append("=" * 32 + " END OF REPORT " + "=" * 37)
    return "\n".join(lines)


def table_text(table: Table) -> str:
    """A table by itself, with its caption and notes."""
    return "\n".join(filter(None, [table.caption, _grid(table, 3), *table.notes]))


def _grid(table: Table, star_width: int = 0) -> str:
    """Right-aligned columns, with ``star_width`` characters after the last digit."""
    rows = [[table.corner, *(name + " " * star_width for name in table.flat_headings)]]
    for row in table.rows:
        parts = (cell.parts for cell in table.filled(row))
        rows.append([row.label, *(a + b.ljust(star_width) for a, b in parts)])
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    widths[0] = max(widths[0] - 2, 20)
    share = (_WIDTH - widths[0]) // max(len(widths) - 1, 1)
    if sum(max(width, share) for width in widths[1:]) + widths[0] <= _WIDTH:
        widths[1:] = [max(width, min(share, 16)) for width in widths[1:]]
    header, *body = (
        "".join(cell.rjust(w) for cell, w in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )
    rule = "-" * max(_WIDTH, sum(widths))
    return "\n".join([rule, header, rule, *body, rule])


def _facts(facts: Facts) -> list[str]:
    lines = [f"{label:<20}:{value:>12}" for label, value in facts.wide]
    for left, right in zip_longest(facts.left, facts.right):
        line = f"{left[0]:<20}:{left[1]:>{32 - max(len(left[0]), 20)}}" if left else ""
        if right:
            line = f"{line:<47}  {right[0]:<22}:{right[1]:>12}"
        lines.append(line)
    return lines


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(
        paragraph,
        _WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
