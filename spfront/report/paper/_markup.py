"""A table as LaTeX, HTML, plain text or Markdown."""

import html
import re
import textwrap
from itertools import accumulate

from .._document import Table, html_container, table_text
from .._latex import escaped, needs_line
from ._sheet import DAGGER, Cell, Row, Sheet

_MARKDOWN_SPECIALS = re.compile(r"[\\`*_\[\]|$~#!&]")
# The notes of a narrow table may stick out this far, in characters.
_LEAST_NOTE = 44
# Tables wider than so many characters get smaller type, to stay on the page.
_SIZES = (125, "tiny"), (105, "scriptsize"), (85, "footnotesize")


def as_latex(sheet: Sheet) -> str:
    """Only booktabs is needed: stars hang to the right of right-aligned numbers."""
    most = max((len(cell.marks) for row in sheet.rows for cell in row.cells), default=0)
    has_brackets = any(cell.is_bracketed for row in sheet.rows for cell in row.cells)
    room = (
        rf"\phantom{{$^{{{'*' * most}}}$}}" if most else r"\phantom{)}" * has_brackets
    )
    count, head = (
        sum(sheet.widths),
        [r"\toprule", *_latex_headings(sheet, room), r"\midrule"],
    )
    body = "\n\\midrule\n".join(
        "\n".join(_latex_row(row, room, count) for row in section)
        for section in sheet.sections
    )
    foot = [r"\bottomrule"] + [
        rf"\multicolumn{{{count + 1}}}{{l}}{{\footnotesize {escaped(line)}}} \\"
        for line in _note_lines(sheet)
    ]
    columns, caption = "{l" + "r" * count + "}", _latex_caption(sheet)
    size = next((name for most, name in _SIZES if _width(sheet) > most), None)
    tight = [rf"\begingroup\{size}\setlength{{\tabcolsep}}{{2.5pt}}"] * bool(size)
    ending = [r"\endgroup"] * bool(size)
    if sheet.is_long:
        first = [caption + r" \\"] * bool(caption)
        lines = [r"\begin{longtable}" + columns, *first, *head, r"\endfirsthead", *head]
        lines += [r"\endhead", *foot, r"\endfoot", body, r"\end{longtable}"]
        lines = [*tight, *lines, *ending]
    else:
        lines = [r"\begin{tabular}" + columns, *head, body, *foot, r"\end{tabular}"]
        lines = [*tight, *lines, *ending]
        if caption:
            lines = [
                r"\begin{table}[htbp]",
                r"\centering",
                caption + r"\smallskip",
                *lines,
                r"\end{table}",
            ]
    text = "\n".join(lines)
    return needs_line(["longtable"] * sheet.is_long, text) + text


def _latex_caption(sheet: Sheet) -> str:
    if sheet.caption is None:
        return ""
    reference = rf"\label{{{sheet.reference}}}" * bool(sheet.reference)
    return rf"\caption{{{escaped(sheet.caption)}}}{reference}"


def _latex_headings(sheet: Sheet, room: str) -> list[str]:
    def line(corner: str, cells: list[str]) -> str:
        return " & ".join([escaped(corner), *cells]) + r" \\"

    if not sheet.subheadings:
        return [line(sheet.corner, [escaped(name) + room for name, _ in sheet.groups])]
    spans = [
        rf"\multicolumn{{{width}}}{{c}}{{{escaped(name)}}}"
        for (name, _), width in zip(sheet.groups, sheet.widths, strict=True)
    ]
    ends = zip(accumulate(sheet.widths), sheet.widths, strict=True)
    rules = "".join(
        rf"\cmidrule(lr){{{end - width + 2}-{end + 1}}}" for end, width in ends
    )
    return [
        line("", spans),
        rules,
        line(sheet.corner, [escaped(k) + room for k in sheet.subheadings]),
    ]


def _latex_row(row: Row, room: str, count: int) -> str:
    if not row.cells:
        return rf"\multicolumn{{{count + 1}}}{{l}}{{\emph{{{escaped(row.label)}}}}} \\"
    return (
        " & ".join([escaped(row.label), *(_latex_cell(c, room) for c in row.cells)])
        + r" \\"
    )


def _latex_cell(cell: Cell, room: str) -> str:
    main, hanging = cell.parts
    main = escaped(main)
    if cell.is_scientific:
        power = int(cell.figures.partition("e")[2])
        main = re.sub(r"e.*", lambda _: rf"$\times 10^{{{power}}}$", main)
    if hanging := hanging.replace(DAGGER, r"\dagger"):
        main += r"\rlap{)}" if cell.is_bracketed else rf"\rlap{{$^{{{hanging}}}$}}"
    return main and main + room


def _note_lines(sheet: Sheet) -> list[str]:
    """About as wide as the table, and broken between notes where they can be."""
    width, lines = max(_width(sheet), _LEAST_NOTE), [""]
    for note in sheet.notes:
        if len(joined := f"{lines[-1]} {note}".strip()) <= width:
            lines[-1] = joined
        else:
            lines += textwrap.wrap(note, width)
    return list(filter(None, lines))


def _width(sheet: Sheet) -> int:
    """Roughly, in characters."""
    rows = [row for row in sheet.rows if row.cells]
    texts = [[cell.parts[0] for cell in row.cells] for row in rows]
    texts.append(sheet.subheadings or sheet.flat_headings)
    cells = sum(max(map(len, column)) + 4 for column in zip(*texts, strict=True))
    return cells + max((len(row.label) for row in rows), default=0)


def as_html(sheet: Sheet) -> str:
    count, rule = sum(sheet.widths) + 1, ' style="border-top: 1px solid"'

    def tagged(tag: str, text: str, side: str, span: int = 1, inner: str = "{}") -> str:
        content = inner.format(html.escape(text))
        spanned = f' colspan="{span}"' * (span > 1)
        style = f"text-align: {side}; padding: 0.1em 0.5em"
        return f'<{tag}{spanned} style="{style}">{content}</{tag}>'

    def cell(one: Cell) -> str:
        main, hanging = one.parts
        style = "display: inline-block; width: 1.6em; text-align: left"
        room = f'<span style="{style}">{hanging}</span>'
        return tagged("td", main, "right; white-space: nowrap", inner="{}" + room)

    def line(row: Row, is_first: bool) -> str:
        label = tagged(
            "td",
            row.label,
            "left",
            1 if row.cells else count,
            "{}" if row.cells else "<i>{}</i>",
        )
        return f"<tr{rule * is_first}>{label}{''.join(map(cell, row.cells))}</tr>"

    spans = zip(sheet.groups, sheet.widths, strict=True)
    heads = ["".join(tagged("th", name, "center", width) for (name, _), width in spans)]
    heads += filter(
        None, ["".join(tagged("th", k, "center") for k in sheet.subheadings)]
    )
    corners = [""] * (len(heads) - 1) + [sheet.corner]
    parts = ['<table style="border-collapse: collapse; border-top: 2px solid">']
    parts += [f"<caption>{html.escape(sheet.caption or '')}</caption>"] * bool(
        sheet.caption
    )
    parts += [
        "<thead>",
        *(
            f"<tr>{tagged('th', c, 'left')}{h}</tr>"
            for c, h in zip(corners, heads, strict=True)
        ),
    ]
    parts += ["</thead>", "<tbody>"]
    parts += [
        line(row, k == 0) for section in sheet.sections for k, row in enumerate(section)
    ]
    notes = tagged("td", " ".join(sheet.notes), "left", count, "<small>{}</small>")
    parts += [
        "</tbody>",
        f'<tfoot><tr style="border-top: 2px solid">{notes}</tr></tfoot>',
        "</table>",
    ]
    return html_container("\n".join(parts))


def as_text(sheet: Sheet) -> str:
    def text(cell: Cell) -> str:
        main, hanging = cell.parts
        return main + hanging.ljust(3)

    header = [sheet.corner, *(name + "   " for name in sheet.flat_headings)]
    rows = [[row.label, *map(text, sheet.filled(row))] for row in sheet.rows]
    parts = [sheet.caption, table_text(Table("", header, rows)), *sheet.notes]
    return "\n".join(filter(None, parts))


def as_markdown(sheet: Sheet) -> str:
    def text(plain: str) -> str:
        plain = _MARKDOWN_SPECIALS.sub(r"\\\g<0>", " ".join(plain.split()))
        # Before a space, it can start no tag.
        return re.sub("<(?! )", "&lt;", plain)

    rows = [[text(sheet.corner), *map(text, sheet.flat_headings)]]
    rows.append([":--", *["--:"] * sum(sheet.widths)])
    for row in sheet.rows:
        label = text(row.label) if row.cells else f"*{text(row.label)}*"
        rows.append([label, *(text("".join(c.parts)) for c in sheet.filled(row))])
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    caption = f"**{text(sheet.caption)}**" if sheet.caption else ""
    return "\n\n".join(filter(None, [caption, table, text(" ".join(sheet.notes))]))
