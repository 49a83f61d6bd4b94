"""The text of a formula, as terms made of factors."""

import re
from collections.abc import Iterable
from itertools import takewhile
from typing import Any, NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from ..._exceptions import InputError
from ..._text import quoted
from ._errors import refuse_further_parts, refuse_misleading_terms, unreadable
from ._tokens import Token, quote, shown, tokens_of

# Goes before each label that formulaic sees, so that it cannot take a column called
# "1", "Intercept" or "a:b" for a term of its own. No script has this character.
MARK = "\ue000"
_COMBINING = ("*", "**", "^", "/", "%in%")


class Side(NamedTuple):
    """``code`` has the Python of each factor, by its label.

    ``alone`` are the factors that the user wrote as terms of their own, where ``a*b``
    only implies its ``a`` and ``b``.
    """

    terms: SimpleFormula
    code: dict[str, str]
    alone: frozenset[str] = frozenset()

    @classmethod
    def of_columns(cls, names: list[str]) -> "Side":
        terms = [Term([_factor(name)]) for name in names]
        intercept = Term([Factor("1", eval_method="literal")])
        code = {name: quote(name) for name in names}
        return cls(SimpleFormula([intercept, *terms]), code)


def labels_of(term: Term) -> tuple[str, ...]:
    """The labels of a term's factors, apart from plain numbers."""
    return tuple(one.expr[1:] for one in term.factors if one.expr.startswith(MARK))


def add_factor(codes: dict[str, str], label: str, code: str) -> None:
    if codes.setdefault(label, code) != code:
        raise InputError(
            f"{quoted(label)} is both the name of a column and a term to compute, and "
            "the model uses both. Rename the column."
        )


def split_formula(
    formula: Any, has_constant: bool, columns: list[str], others: list[str]
) -> tuple[Side, Side]:
    """The sides of 'y ~ x'; the right has an intercept.

    A dot stands for those of the ``others`` that the left side does not use.
    """
    wrong_form = f"The formula must have the form 'y ~ x1 + x2', not {quoted(formula)}."
    if not isinstance(formula, str) or formula.count("~") < 1:
        raise InputError(wrong_form)
    tokens = _read(formula, columns)
    refuse_further_parts(tokens)
    text = _Text(formula, tokens, columns, others)
    parsed = text.parsed()
    if not hasattr(parsed, "lhs") or not all(
        isinstance(side, SimpleFormula) for side in (parsed.lhs, parsed.rhs)
    ):
        raise InputError(wrong_form)
    if "1" in parsed.rhs:
        alone = text.parsed(combining=":").rhs
        return text.side(parsed.lhs, []), text.side(parsed.rhs, alone)
    if has_constant:
        raise _needs_constant("The formula")
    return split_formula(formula + " + 1", has_constant, columns, others)


def parse_terms(terms: Any, role: str, columns: list[str]) -> Side:
    """'a + b', '~ a + b' or a list of column names, with an intercept."""
    if isinstance(terms, str) and terms in columns:
        terms = [terms]
    if isinstance(terms, str):
        terms = terms.strip().removeprefix("~")
        tokens = _read(terms, columns)
    elif isinstance(terms, list | tuple) and all(isinstance(t, str) for t in terms):
        tokens = []
        for term in terms:
            is_name = term in columns or not re.search(r"[(:`*]", term)
            tokens.append(Token("operator", "+"))
            tokens += [Token("name", str(term))] if is_name else _read(term, columns)
        terms, tokens = " + ".join(terms), tokens[1:]
    else:
        raise InputError(
            f"In from_formula, {role} must be text such as 'owner + age', or a list "
            "of column names as text, such as ['1', '2'], not this "
            f"{type(terms).__name__}. Add the values to data."
        )
    text = _Text(terms, tokens, columns, None)
    parsed = text.parsed()
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"{role} must be one side of a formula, such as 'a + b'.")
    if "1" not in parsed:
        raise _needs_constant(role)
    return text.side(parsed, text.parsed(combining=":"))


class _Text:
    """formulaic does the algebra of the terms, on plain names in place of factors."""

    def __init__(
        self,
        text: str,
        tokens: list[Token],
        columns: list[str],
        others: list[str] | None,
    ) -> None:
        self._text, self._tokens = text, tokens
        self._columns, self._others = columns, others
        self._code: dict[str, str] = {}
        self._words = [self._word(*token) for token in tokens]
        refuse_misleading_terms([token.written for token in tokens])

    def parsed(self, combining: str | None = None) -> Any:
        words = list(self._words)
        for k, word in enumerate(self._words):
            if combining and word in _COMBINING:
                words[k] = combining
                if word in ("**", "^"):
                    words[k + 1] = "power"
        try:
            return Formula(" ".join(words))
        except FormulaicError as error:
            labels = list(self._code)
            cause = re.sub(r"\bf(\d+)_", lambda m: labels[int(m[1])], str(error))
            raise unreadable(self._text, self._columns, cause) from None

    def side(self, terms: Iterable[Term], alone: Iterable[Term]) -> Side:
        labels = {f"f{k}_": label for k, label in enumerate(self._code)}

        def named(factor: Factor) -> Factor:
            if factor.expr not in labels:
                return factor
            return _factor(labels[factor.expr])

        terms = list(terms)
        used = [labels[f.expr] for t in terms for f in t.factors if f.expr in labels]
        single = [term.factors[0].expr for term in alone if len(term.factors) == 1]
        return Side(
            SimpleFormula([Term(map(named, term.factors)) for term in terms]),
            {label: self._code[label] for label in used},
            frozenset(labels[name] for name in single if name in labels),
        )

    def _word(self, kind: str, text: str) -> str:
        if kind == "python":
            return self._stand_in(shown(text), text)
        if kind == "name":
            return self._stand_in(text, quote(text))
        if text == ".":
            return self._rest()
        return "%in%" if text == "in" else text

    def _stand_in(self, label: str, code: str) -> str:
        add_factor(self._code, label, code)
        return f"f{list(self._code).index(label)}_"

    def _rest(self) -> str:
        if self._others is None:
            raise InputError("A dot works only in the formula. Name the columns.")
        left = takewhile(
            lambda token: token.kind != "operator" or "~" not in token.text,
            self._tokens,
        )
        used = {name for token in left for name in token.names}
        rest = [name for name in self._others if name not in used]
        names = [self._stand_in(name, quote(name)) for name in rest]
        return f"( {' + '.join(names or ['1'])} )"


def _read(text: str, columns: list[str]) -> list[Token]:
    try:
        return tokens_of(text)
    except (FormulaicError, SyntaxError) as error:
        raise unreadable(text, columns, error) from error


def _factor(label: str) -> Factor:
    return Factor(MARK + label, eval_method="lookup")


def _needs_constant(what: str) -> InputError:
    return InputError(
        f"{what} removes the intercept ('0 +' or '- 1'), but the model needs it; a "
        "full set of dummies in its place would be collinear with the CONSTANT. "
        "Remove that part."
    )
