"""Tables and reports as HTML. All their text passes through ``_element``."""

import html
from itertools import zip_longest

from .._document import Cell, Document, Facts, Row, Table


def document_html(document: Document) -> str:
    """Without styles, so that a notebook applies its own."""
    parts = [_element("h4", document.title)] if document.title else []
    for block in document.blocks:
        if isinstance(block, Facts):
            parts.append(_facts(block))
        elif isinstance(block, Table):
            parts += [_heading(block.title, block.caption or ""), _unstyled(block)]
        elif block.paragraphs:
            tag = "pre" if block.verbatim else "p"
            parts.append(_heading(block.title, ""))
            parts += [_element(tag, paragraph) for paragraph in block.paragraphs]
    return _container(parts)


def table_html(table: Table) -> str:
    """A table by itself, with the rules and the alignment of a journal's table."""
    count = sum(table.widths) + 1
    spans = zip(table.groups, table.widths, strict=True)
    heads = ["".join(_aligned("th", name, "center", span) for (name, _), span in spans)]
    corners = [table.corner]
    if table.subheadings:
        heads.append("".join(_aligned("th", k, "center") for k in table.subheadings))
        corners.insert(0, "")
    parts = ['<table style="border-collapse: collapse; border-top: 2px solid">']
    if table.caption:
        parts.append(_element("caption", table.caption))
    parts.append("<thead>")
    for corner, head in zip(corners, heads, strict=True):
        parts.append(f"<tr>{_aligned('th', corner, 'left')}{head}</tr>")
    parts += ["</thead>", "<tbody>"]
    for section in table.sections:
        parts += [_row(row, count, k == 0) for k, row in enumerate(section)]
    notes = _aligned("td", " ".join(table.notes), "left", count, "<small>{}</small>")
    foot = f'<tfoot><tr style="border-top: 2px solid">{notes}</tr></tfoot>'
    return _container([*parts, "</tbody>", foot, "</table>"])


def _row(row: Row, count: int, has_rule: bool) -> str:
    if row.cells:
        cells = _aligned("td", row.label, "left") + "".join(map(_cell, row.cells))
    else:
        cells = _aligned("td", row.label, "left", count, "<i>{}</i>")
    style = ' style="border-top: 1px solid"' if has_rule else ""
    return f"<tr{style}>{cells}</tr>"


def _cell(cell: Cell) -> str:
    """The stars have a box of fixed width, so that the last digits line up."""
    main, marks = cell.parts
    style = ' style="display: inline-block; width: 1.6em; text-align: left"'
    inner = "{}" + _element("span", marks, style)
    return _aligned("td", main, "right; white-space: nowrap", inner=inner)


def _unstyled(table: Table) -> str:
    header, *rows = table.texts()
    head = "".join(_element("th", text) for text in header)
    body = "".join(f"<tr>{_labelled(*row)}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _facts(facts: Facts) -> str:
    pairs = zip_longest(facts.wide + facts.left, facts.right, fillvalue=("", ""))
    rows = (f"<tr>{_labelled(*left)}{_labelled(*right)}</tr>" for left, right in pairs)
    return f"<table>{''.join(rows)}</table>"


def _labelled(label: str, *values: str) -> str:
    return _element("th", label) + "".join(_element("td", value) for value in values)


def _heading(title: str, caption: str) -> str:
    return f"<p>{_element('b', title)}<br>{_element('small', caption)}</p>"


def _container(parts: list[str]) -> str:
    # These classes stop notebooks from typesetting a name with dollars as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"
    )


def _aligned(tag: str, text: str, side: str, span: int = 1, inner: str = "{}") -> str:
    colspan = f' colspan="{span}"' if span > 1 else ""
    style = f' style="text-align: {side}; padding: 0.1em 0.5em"'
    return _element(tag, text, colspan + style, inner)


def _element(tag: str, text: str, attributes: str = "", inner: str = "{}") -> str:
    """``text`` is escaped, and then put in the place of ``{}`` in ``inner``."""
    return f"<{tag}{attributes}>{inner.format(html.escape(text))}</{tag}>"
