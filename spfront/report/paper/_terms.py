"""The factors of each interaction, so that a:b and b:a count as the same term."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...data._columns import Columns
from ...fit._fit import Fit
from ...fit._labels import DETERMINANTS, GAMMA_PREFIXES


class Term(NamedTuple):
    """A product of ``factors``. ``prefix`` marks a lag or a mean of it, as 'W_'."""

    prefix: str
    factors: tuple[str, ...]

    @property
    def identity(self) -> "Term":
        """The same for every order of the factors."""
        parts = (part for factor in self.factors for part in multiplied(factor))
        return Term(self.prefix, tuple(sorted("".join(k.split()) for k in parts)))


class Terms:
    """The terms of several fits, each under the first name that it has in any."""

    def __init__(self, fits: Iterable[Fit]) -> None:
        self._of_fit = [(fit, dict(_terms_of(fit))) for fit in fits]
        self._by_name: dict[str, Term] = {}
        self._first_names: dict[Term, str] = {}
        for _, terms in self._of_fit:
            for name, term in terms.items():
                self._by_name.setdefault(name, term)
                self._first_names.setdefault(term.identity, name)

    def get(self, name: object) -> Term | None:
        return self._by_name.get(name) if isinstance(name, str) else None

    def shared_name(self, fit: Fit, name: str) -> str:
        """The name of the row that shows this fit's term or parameter."""
        own = next(terms for one, terms in self._of_fit if one is fit)
        if name not in own:
            return name
        first = self._first_names[own[name].identity]
        is_taken = first in own and own[first].identity != own[name].identity
        return name if is_taken else first

    def respelled(self, text: object) -> object:
        """The row's name for what a user typed, with its factors in any order."""
        if not isinstance(text, str):
            return text
        if term := self._by_name.get(text):
            return self._first_names[term.identity]
        first, *others = _split(text)
        for at in [0, *(found.end() for found in re.finditer("_", first))]:
            typed = Term(first[:at], (first[at:], *others))
            if (others or first[at:].startswith("I(")) and (
                name := self._first_names.get(typed.identity)
            ):
                return name
        return text


def expression_of(factor: str) -> ast.expr | None:
    """A factor's arithmetic, without the I() around it; ``None`` if it is not code.

    It is only parsed, never run.
    """
    if not factor.endswith(")"):
        return None
    with suppress(SyntaxError, ValueError):
        match ast.parse(factor, mode="eval").body:
            case ast.Call(func=ast.Name(id="I"), args=[inner], keywords=[]):
                return inner
            case whole:
                return whole
    return None


def multiplied(factor: str) -> list[str]:
    """['a', 'b'] for 'I(a * b)'. Any other factor stands alone."""

    def parts(node: ast.expr) -> list[str]:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            return parts(node.left) + parts(node.right)
        is_bare = isinstance(node, ast.Name | ast.Call | ast.Constant)
        return [ast.unparse(node) if is_bare else f"I({ast.unparse(node)})"]

    node = expression_of(factor) if "*" in factor else None
    return parts(node) if node and len(parts(node)) > 1 else [factor]


def _terms_of(fit: Fit) -> Iterator[tuple[str, Term]]:
    """The terms of the regressors, the determinants, and their coefficients."""
    panel, design = fit.panel, fit.design
    of_x = _factors(fit, "x", panel.x)
    yield from ((name, Term("", factors)) for name, factors in of_x.items())
    for term, name in zip(
        design.terms, design.names[design.has_constant :], strict=True
    ):
        if term.is_of_x:
            source = panel.x.names[term.source]
            yield name, Term(name.removesuffix(source), of_x[source])
    for block, role in DETERMINANTS.items():
        if role not in panel.determinants:
            continue
        own = _factors(fit, role, columns := panel.determinants[role])
        lagged = [columns.names[k] for k in panel.lagged_determinants.get(role, [])]
        for lag, names in (("", columns.names), ("W_", lagged)):
            for prefix in (lag, GAMMA_PREFIXES.get(block, "delta_") + lag):
                yield from ((prefix + k, Term(prefix, own[k])) for k in names)


def _factors(fit: Fit, role: str, columns: Columns) -> dict[str, tuple[str, ...]]:
    """Each column's factors. A colon in a name such as 'K:L' may mean no product."""
    source = fit.panel.source
    written = list(source.factors_of(role)) if source and role in source.recipes else []
    made = source.recipes[role].names if source and written else []
    found = {}
    for name in columns.names:
        factors = _split(name, written)
        is_product = name in made or _is_product(columns, name, factors)
        found[name] = tuple(factors) if is_product else (name,)
    return found


def _is_product(columns: Columns, name: str, factors: list[str]) -> bool:
    if len(factors) < 2 or not set(factors) <= set(columns.names):
        return False
    whole, *parts = (
        columns.values[:, columns.names.index(k)] for k in (name, *factors)
    )
    return bool(np.allclose(whole, np.prod(parts, axis=0), rtol=1e-6, atol=0))


def _split(name: str, whole: Collection[str] = ()) -> list[str]:
    """Split at the colons outside brackets and outside the names in ``whole``."""
    if ":" not in name:
        return [name]
    kept = sorted((k for k in whole if ":" in k), key=len, reverse=True)
    starts = (rf"(?<![^:]){re.escape(k)}(?![^:\[])" for k in kept)
    factors, depth = [""], 0
    for piece in re.findall("|".join([*starts, "`[^`]*`", "."]), name, re.DOTALL):
        # A level such as [T.(0, 5]] closes a parenthesis with a bracket.
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == ":" and not depth:
            factors.append("")
        else:
            factors[-1] += piece
    return factors
