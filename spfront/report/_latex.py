"""Any text, as LaTeX that prints it."""

import re
import unicodedata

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
# What pdfLaTeX sets as it stands, beyond ASCII, in its default encoding.
_PLAIN = re.compile(r"[\x00-\x7f¡-ª¬-º¼-ÏÑ-Ýß-ïñ-ýÿ–—‘’“”…€‰]*")


def escaped(text: str) -> str:
    text = unicodedata.normalize("NFC", text)
    # TeX would join two hyphens into a dash.
    return re.sub("-(?=-)", "-{}", "".join(map(_character, text)))


def needs_line(packages: list[str], latex: str) -> str:
    """A comment on what the source needs, if that is more than booktabs."""
    needs = [f"the package {name}" for name in packages]
    rest = _PLAIN.sub("", latex)
    if any(not unicodedata.name(one, "").startswith("LATIN") for one in rest):
        needs.append("XeLaTeX or LuaLaTeX, with a font that has all its characters")
    elif any(
        not unicodedata.decomposition(one) or "OGONEK" in unicodedata.name(one)
        for one in rest
    ):
        needs.append(r"\usepackage[T1]{fontenc}")
    return f"% This needs {' and '.join(needs)}.\n" * bool(needs)


def _character(one: str) -> str:
    if one in _SPECIALS:
        return _SPECIALS[one]
    if unicodedata.category(one)[0] in "CZ":
        return " "
    if formula := _formula(one):
        return f"${formula}$"
    return one


def _formula(one: str) -> str:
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
