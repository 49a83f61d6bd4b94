"""Formulas that are valid, but do not mean what their writer did."""

import re

from ..._exceptions import InputError
from ._tokens import Token
from ._translog import Technology

_LOGGED_ARGUMENT = re.compile(r"translog\(.*?(?<![a-z_])log(?:1p|2|10)?\(", re.DOTALL)
_INSTRUMENTS = (
    "Write an endogenous variable among the regressors, and name it and its "
    "instruments as yend='x1' and q='q1 + q2'."
)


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


def refuse_further_parts(tokens: list[Token]) -> None:
    """Other packages write instruments, determinants and fixed effects after | or a
    second ~, or as Stata's (x = q)."""
    operators = "".join(text for kind, text in tokens if kind == "operator")
    form = "The formula must have the form 'y ~ x1 + x2', with no further part."
    if operators.count("~") > 1 or Token("operator", "=") in tokens:
        raise InputError(f"{form} {_INSTRUMENTS}")
    if "|" in operators:
        raise InputError(
            f"{form} Give determinants of inefficiency as z='z1 + z2'. {_INSTRUMENTS} "
            "For fixed effects, add C(group) or use a fixed-effects model."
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
