"""Formulas that are valid, but do not mean what their writer did."""

import re

from ..._exceptions import InputError
from ._translog import Technology

_LOGGED_ARGUMENT = re.compile(r"translog\(.*?(?<![a-z_])log(?:1p|2|10)?\(", re.DOTALL)


def refuse_misleading_terms(tokens: list[str]) -> None:
    for before, operator, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_power = operator in ("**", "^") and before != ")"
        if is_power or (operator in ("*", ":") and before == after):
            raise InputError(
                f"In a formula, {before}{operator}{after} is the term's interaction "
                "with itself, which is only the term again. For a power, write "
                f"I({before}**{after if is_power else 2})."
            )
    if any(_LOGGED_ARGUMENT.match(token) for token in tokens):
        raise InputError(
            "translog takes the logarithms itself. Give it variables in levels, as in "
            "translog(land, labor)."
        )


def refuse_unnormalised_cost(left: str, technology: Technology | None) -> None:
    """Dividing the prices by a numeraire is right only if cost is divided too."""
    if not (numeraire := technology and technology.numeraire):
        return
    division = rf"(/|-\s*[\w.]*log\()[\s(`]*(Q\(.)?{re.escape(numeraire)}(?!\w)"
    if not re.search(division, left):
        raise InputError(
            f"The prices are divided by {numeraire}, so cost must be too. Write the "
            f"left side as np.log(cost / {numeraire})."
        )
