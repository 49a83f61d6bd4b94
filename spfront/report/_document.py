"""A report as a list of blocks, and its text, LaTeX and HTML forms."""

import html
import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from .._typing import Fact
from ._latex import escaped, needs_line

_WIDTH = 84
_KEPT_TOGETHER = "\\par\\nopagebreak\\smallskip\n"
_NEGATIVE = re.compile(r"^-(?=\d[\d.e+-]*$)")


class Facts(NamedTuple):
    """Labelled values: ``wide`` ones on their own lines, then two columns."""

    wide: list[Fact]
    left: list[Fact]
    right: list[Fact]


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""


class Remarks(NamedTuple):
    """Paragraphs under a title. ``verbatim`` ones, such as code, are not wrapped."""

    title: str
    paragraphs: list[str]
    verbatim: bool = False


Block = Facts | Table | Remarks


class Document(NamedTuple):
    title: str
    blocks: Sequence[Block]
    heading: str = "REGRESSION RESULTS"

    def text(self) -> str:
        """spreg's layout."""
        lines = [self.heading, "-" * len(self.heading), ""]
        lines += [f"SUMMARY OF OUTPUT: {self.title}", "-" * _WIDTH]
        for block in self.blocks:
            if isinstance(block, Facts):
                lines += _facts_text(block)
            elif isinstance(block, Table):
                lines += ["", *([block.title] if block.title else [])]
                lines += textwrap.wrap(block.caption, _WIDTH)
                lines.append(table_text(block))
            elif block.paragraphs:
                lines += ["", block.title]
                lines += [
                    p if block.verbatim else _wrapped(p) for p in block.paragraphs
                ]
        lines.append("=" * 32 + " END OF REPORT " + "=" * 37)
        return "\n".join(lines)

    def latex(self) -> str:
        """A part of a document that loads booktabs."""
        parts = [rf"\textbf{{{escaped(self.title)}}}"]
        for block in self.blocks:
            if isinstance(block, Facts):
                parts.append(_facts_latex(block))
            elif isinstance(block, Table):
                above = [rf"\textbf{{{escaped(block.title)}}}"] * bool(block.title)
                above += filter(None, [escaped(block.caption)])
                parts.append(_KEPT_TOGETHER.join([*above, _table_latex(block)]))
            elif block.paragraphs:
                form = r"\texttt{%s}" if block.verbatim else "%s"
                lines = (line for one in block.paragraphs for line in one.splitlines())
                texts = [form % escaped(line) for line in lines]
                parts.append(
                    _KEPT_TOGETHER.join([rf"\textbf{{{escaped(block.title)}}}", *texts])
                )
        text = "\n\n\\bigskip\n".join(parts)
        text = f"\\begin{{flushleft}}\\footnotesize\n{text}\n\\end{{flushleft}}"
        return needs_line([], text) + text

    def html(self) -> str:
        parts = [f"<h4>{html.escape(self.title)}</h4>"] * bool(self.title)
        for block in self.blocks:
            if isinstance(block, Facts):
                parts.append(_facts_html(block))
            elif isinstance(block, Table):
                parts += [_heading_html(block.title, block.caption), table_html(block)]
            elif block.paragraphs:
                tag = "pre" if block.verbatim else "p"
                parts.append(_heading_html(block.title, ""))
                parts += [_tagged(tag, paragraph) for paragraph in block.paragraphs]
        return html_container("\n".join(parts))


def table_text(table: Table) -> str:
    rows = [table.header, *table.rows]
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


def _table_latex(table: Table) -> str:
    """A tabular for the booktabs package."""
    header, *body = (
        " & ".join(map(_cell_latex, row)) + r" \\"
        for row in (table.header, *table.rows)
    )
    opening = r"\begin{tabular}{l" + "r" * (len(table.header) - 1) + "}"
    closing = [r"\bottomrule", r"\end{tabular}"]
    return "\n".join([opening, r"\toprule", header, r"\midrule", *body, *closing])


def _cell_latex(cell: str) -> str:
    return escaped(_NEGATIVE.sub("−", cell))


def table_html(table: Table) -> str:
    header = "".join(_tagged("th", cell) for cell in table.header)
    body = "".join(
        f"<tr>{_tagged('th', label)}{''.join(_tagged('td', c) for c in cells)}</tr>"
        for label, *cells in table.rows
    )
    return f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"


def html_container(content: str) -> str:
    # These classes stop notebooks from typesetting a name with dollars as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{content}\n</div>'


def _facts_text(facts: Facts) -> list[str]:
    lines = [f"{label:<20}:{value:>12}" for label, value in facts.wide]
    for left, right in zip_longest(facts.left, facts.right):
        line = f"{left[0]:<20}:{left[1]:>{32 - max(len(left[0]), 20)}}" if left else ""
        if right:
            line = f"{line:<47}  {right[0]:<22}:{right[1]:>12}"
        lines.append(line)
    return lines


def _facts_latex(facts: Facts) -> str:
    lines = [
        rf"\makebox[0.47\linewidth]{{{escaped(label)}\hfill {_cell_latex(value)}}}"
        for pair in zip_longest(
            facts.wide + facts.left, facts.right, fillvalue=("", "")
        )
        for label, value in pair
    ]
    pairs = zip(lines[::2], lines[1::2], strict=True)
    return "\\par\n".join(f"{left}\\qquad\n{right}" for left, right in pairs)


def _facts_html(facts: Facts) -> str:
    pairs = zip_longest(facts.wide + facts.left, facts.right, fillvalue=("", ""))
    rows = (
        "".join(_tagged("th", label) + _tagged("td", value) for label, value in pair)
        for pair in pairs
    )
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _heading_html(title: str, caption: str) -> str:
    return f"<p>{_tagged('b', title)}<br>{_tagged('small', caption)}</p>"


def _tagged(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(text)}</{tag}>"


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(
        paragraph,
        _WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
