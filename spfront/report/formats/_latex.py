"""Tables and reports as LaTeX for the booktabs package, with all text escaped."""

import re
import textwrap
import unicodedata
from itertools import accumulate, zip_longest

from .._document import DAGGER, MINUS, Cell, Document, Facts, Row, Table

_KEPT_TOGETHER = "\\par\\nopagebreak\\smallskip\n"
_NEGATIVE = re.compile(r"^-(?=\d[\d.e+-]*$)")
# The notes may be this many characters wide, even if the table is narrower.
_LEAST_NOTE = 44
# Tables wider than so many characters get smaller type, to stay on the page.
_SIZES = (125, "tiny"), (105, "scriptsize"), (85, "footnotesize")

_SPECIALS = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    # After a row's \\ these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_SYMBOLS = {
    "−": "-", "≥": r"\geq", "≤": r"\leq", "≠": r"\neq", "≈": r"\approx", "×": r"\times",
    "∞": r"\infty", "∆": r"\Delta", "∑": r"\Sigma", "√": r"\surd", "∂": r"\partial",
    "′": "{}'", "∈": r"\in", "∼": r"\sim", "ℓ": r"\ell", "⋅": r"\cdot",
    "→": r"\rightarrow", "←": r"\leftarrow", "ϵ": r"\epsilon", "ϕ": r"\phi",
    "ς": r"\varsigma", "†": r"\dagger",
}  # fmt: skip
# TeX has no commands for the Greek letters that look like Latin ones.
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)")
_SCRIPTS = {"<sub>": "_", "<super>": "^"}
# The characters that pdfLaTeX can print directly in its default encoding.
_PLAIN = re.compile(r"[\x00-\x7f¡-ª¬-º¼-ÏÑ-Ýß-ïñ-ýÿ–—‘’“”…€‰]*")


def document_latex(document: Document) -> str:
    parts = [_bold(document.title)]
    for block in document.blocks:
        if isinstance(block, Facts):
            parts.append(_facts(block))
        elif isinstance(block, Table):
            header, *rows = (list(map(_with_minus, row)) for row in block.texts())
            above = [block.title and _bold(block.title), _escaped(block.caption or "")]
            tabular = "\n".join(_tabular(Table.of_text("", header, rows)))
            parts.append(_KEPT_TOGETHER.join([*filter(None, above), tabular]))
        elif block.paragraphs:
            form = r"\texttt{%s}" if block.verbatim else "%s"
            lines = (line for one in block.paragraphs for line in one.splitlines())
            texts = [form % _escaped(line) for line in lines]
            parts.append(_KEPT_TOGETHER.join([_bold(block.title), *texts]))
    text = "\n\n\\bigskip\n".join(parts)
    text = f"\\begin{{flushleft}}\\footnotesize\n{text}\n\\end{{flushleft}}"
    return _requirements([], text) + text


def table_latex(table: Table) -> str:
    """A table by itself. With a caption it is a float, unless it is a longtable."""
    lines = _tabular(table)
    if size := next((name for most, name in _SIZES if _width(table) > most), None):
        smaller = rf"\begingroup\{size}\setlength{{\tabcolsep}}{{2.5pt}}"
        lines = [smaller, *lines, r"\endgroup"]
    if (caption := _caption(table)) and not table.is_long:
        opening = [r"\begin{table}[htbp]", r"\centering", caption + r"\smallskip"]
        lines = [*opening, *lines, r"\end{table}"]
    text = "\n".join(lines)
    return _requirements(["longtable"] if table.is_long else [], text) + text


def _tabular(table: Table) -> list[str]:
    """The lines of a tabular, or of a longtable."""
    count, padding = sum(table.widths), _padding(table)
    columns = "{l" + "r" * count + "}"
    head = [r"\toprule", *_headings(table, padding), r"\midrule"]
    body: list[str] = []
    for section in table.sections:
        if body:
            body.append(r"\midrule")
        body.append("\n".join(_row(row, padding, count) for row in section))
    foot = [r"\bottomrule"] + [
        rf"\multicolumn{{{count + 1}}}{{l}}{{\footnotesize {_escaped(line)}}} \\"
        for line in _note_lines(table)
    ]
    if not table.is_long:
        return [r"\begin{tabular}" + columns, *head, *body, *foot, r"\end{tabular}"]
    lines = [r"\begin{longtable}" + columns]
    if caption := _caption(table):
        lines.append(caption + r" \\")
    lines += [*head, r"\endfirsthead", *head, r"\endhead", *foot, r"\endfoot"]
    return [*lines, *body, r"\end{longtable}"]


def _padding(table: Table) -> str:
    """Blank space after every number, into which its stars or parenthesis extend.

    So right-aligned columns line up at the last digit without any further package.
    """
    cells = [cell for row in table.rows for cell in row.cells]
    if most := max((len(cell.marks) for cell in cells), default=0):
        return rf"\phantom{{$^{{{'*' * most}}}$}}"
    return r"\phantom{)}" if any(cell.is_bracketed for cell in cells) else ""


def _caption(table: Table) -> str:
    if table.caption is None:
        return ""
    reference = rf"\label{{{table.reference}}}" if table.reference else ""
    return rf"\caption{{{_escaped(table.caption)}}}{reference}"


def _headings(table: Table, padding: str) -> list[str]:
    names = table.subheadings or table.flat_headings
    last = _line(table.corner, [_escaped(name) + padding for name in names])
    if not table.subheadings:
        return [last]
    spans = [
        rf"\multicolumn{{{width}}}{{c}}{{{_escaped(name)}}}"
        for (name, _), width in zip(table.groups, table.widths, strict=True)
    ]
    ends = zip(accumulate(table.widths), table.widths, strict=True)
    rules = (rf"\cmidrule(lr){{{end - width + 2}-{end + 1}}}" for end, width in ends)
    return [_line("", spans), "".join(rules), last]


def _row(row: Row, padding: str, count: int) -> str:
    if not row.cells:
        return rf"\multicolumn{{{count + 1}}}{{l}}{{\emph{{{_escaped(row.label)}}}}} \\"
    return _line(row.label, [_cell(cell, padding) for cell in row.cells])


def _line(label: str, cells: list[str]) -> str:
    return " & ".join([_escaped(label), *cells]) + r" \\"


def _cell(cell: Cell, padding: str) -> str:
    main, marks = cell.parts
    main = _escaped(main)
    if cell.is_scientific:
        power = int(cell.figures.partition("e")[2])
        main = re.sub(r"e.*", lambda _: rf"$\times 10^{{{power}}}$", main)
    if marks := marks.replace(DAGGER, r"\dagger"):
        main += r"\rlap{)}" if cell.is_bracketed else rf"\rlap{{$^{{{marks}}}$}}"
    return main and main + padding


def _note_lines(table: Table) -> list[str]:
    """Lines about as wide as the table, broken between notes if possible."""
    width, lines = max(_width(table), _LEAST_NOTE), [""]
    for note in table.notes:
        if len(joined := f"{lines[-1]} {note}".strip()) <= width:
            lines[-1] = joined
        else:
            lines += textwrap.wrap(note, width)
    return list(filter(None, lines))


def _width(table: Table) -> int:
    """The approximate width of the table, in characters."""
    rows = [row for row in table.rows if row.cells]
    texts = [[cell.parts[0] for cell in row.cells] for row in rows]
    texts.append(table.subheadings or table.flat_headings)
    cells = sum(max(map(len, column)) + 4 for column in zip(*texts, strict=True))
    return cells + max((len(row.label) for row in rows), default=0)


def _facts(facts: Facts) -> str:
    lines = [
        rf"\makebox[0.47\linewidth]{{{_escaped(label)}\hfill "
        rf"{_escaped(_with_minus(value))}}}"
        for pair in zip_longest(
            facts.wide + facts.left, facts.right, fillvalue=("", "")
        )
        for label, value in pair
    ]
    pairs = zip(lines[::2], lines[1::2], strict=True)
    return "\\par\n".join(f"{left}\\qquad\n{right}" for left, right in pairs)


def _bold(text: str) -> str:
    return rf"\textbf{{{_escaped(text)}}}"


def _with_minus(text: str) -> str:
    """Replace the hyphen of a negative number by a minus sign."""
    return _NEGATIVE.sub(MINUS, text)


def _escaped(text: str) -> str:
    text = unicodedata.normalize("NFC", text)
    # TeX would join two hyphens into a dash.
    return re.sub("-(?=-)", "-{}", "".join(map(_character, text)))


def _requirements(packages: list[str], latex: str) -> str:
    """A LaTeX comment that names what is needed besides booktabs, if anything."""
    needs = [f"the package {name}" for name in packages]
    rest = _PLAIN.sub("", latex)
    if any(not unicodedata.name(one, "").startswith("LATIN") for one in rest):
        needs.append("XeLaTeX or LuaLaTeX, with a font that has all its characters")
    elif any(
        not unicodedata.decomposition(one) or "OGONEK" in unicodedata.name(one)
        for one in rest
    ):
        needs.append(r"\usepackage[T1]{fontenc}")
    return f"% This needs {' and '.join(needs)}.\n" if needs else ""


def _character(one: str) -> str:
    if one in _SPECIALS:
        return _SPECIALS[one]
    if unicodedata.category(one)[0] in "CZ":
        return " "
    if formula := _formula(one):
        return f"${formula}$"
    return one


def _formula(one: str) -> str:
    """The character in math mode, or an empty string if it needs none."""
    if one in _SYMBOLS:
        return _SYMBOLS[one]
    if one in _LIKE_LATIN:
        return rf"\mathrm{{{_LIKE_LATIN[one]}}}"
    if "Α" <= one <= "ω" and (greek := _GREEK.fullmatch(unicodedata.name(one, ""))):
        name = greek[2].lower().replace("lamda", "lambda")
        return "\\" + (name.title() if greek[1] == "CAPITAL" else name)
    kind, *codes = unicodedata.decomposition(one).split() or [""]
    if kind in _SCRIPTS and len(codes) == 1:
        plain = chr(int(codes[0], 16))
        return f"{{}}{_SCRIPTS[kind]}{{{_formula(plain) or plain}}}"
    return ""
