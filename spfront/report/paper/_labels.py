"""The text of a row, from the labels that a user gave to its variables."""

import ast
import re
from collections.abc import Mapping
from typing import Any

from ._terms import Terms, expression_of, multiplied

_LAGGED = re.compile(r"(mean_)?(W\d*_)?(.+)", re.DOTALL)
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
# How a translog names its logs and its squares.
_LOG_PREFIX, _HALF_SQUARE = "ln_", "^2/2"


class Labels:
    """A variable's label is also used for its logs, powers, products, lags and mean."""

    def __init__(self, given: Mapping[Any, Any], terms: Terms) -> None:
        self.given = dict(given)
        self._terms = terms
        self._by_term = {terms.respelled(name): text for name, text in given.items()}

    def text(self, name: Any, default: str | None = None) -> str:
        found = self.own(name)
        if found is None and default is None and isinstance(name, str):
            found = self._derived(name)
        if found is not None:
            return found
        return str(name) if default is None else default

    def own(self, name: Any) -> str | None:
        """The label given to exactly this name, with its factors in any order."""
        if name in self.given:
            return str(self.given[name])
        if self._by_term and (key := self._terms.respelled(name)) in self._by_term:
            return str(self._by_term[key])
        return None

    def _derived(self, name: str) -> str | None:
        if not self.given:
            return None
        if (term := self._terms.get(name)) is None:
            return self._of_factor(name)
        whole = self.own(name.removeprefix(term.prefix))
        if whole is None:
            factors = [
                part
                for one in term.factors
                for part in ([one] if one in self.given else multiplied(one))
            ]
            whole = self._of_product(factors)
        return None if whole is None else _with_prefix(term.prefix, whole)

    def _of_product(self, factors: list[str]) -> str | None:
        texts = [self._of_factor(factor) for factor in factors]
        if all(text is None for text in texts):
            return None
        return " × ".join(
            factor if text is None else text
            for factor, text in zip(factors, texts, strict=True)
        )

    def _of_factor(self, name: str) -> str | None:
        """Also for a user's own column that is named like a spatial lag or a mean."""
        if (text := self._of_variable(name)) is not None:
            return text
        parts = _LAGGED.fullmatch(name)
        if parts and (text := self._of_variable(parts[3])) is not None:
            return _with_prefix(name.removesuffix(parts[3]), text)
        return None

    def _of_variable(self, name: str) -> str | None:
        if name in self.given:
            return str(self.given[name])
        if name.endswith(_HALF_SQUARE):
            base = self._of_variable(name.removesuffix(_HALF_SQUARE))
            return base and f"½ {_raised(base, 2)}"
        if name.startswith(_LOG_PREFIX):
            base = self.given.get(name.removeprefix(_LOG_PREFIX))
            return None if base is None else f"ln {base}"
        node = expression_of(name)
        return None if node is None else self._of_expression(node)

    def _of_expression(self, node: ast.expr) -> str | None:
        if (code := ast.unparse(node)) in self.given:
            return str(self.given[code])
        match node:
            case ast.BinOp(left=base, op=ast.Pow(), right=ast.Constant(value=int(k))):
                return self._of_power(base, k)
            case ast.BinOp(left=top, op=ast.Div(), right=ast.Constant(value=2)):
                text = self._of_expression(top)
                return text and f"½ {text}"
            case ast.Call(func=function, args=[base, *others], keywords=[]):
                match ast.unparse(function).removeprefix("np."), others:
                    case "log", []:
                        text = self._of_expression(base)
                        is_plain = isinstance(base, ast.Name)
                        return text and (f"ln {text}" if is_plain else f"ln({text})")
                    case "square", []:
                        return self._of_power(base, 2)
                    case "power", [ast.Constant(value=int(k))]:
                        return self._of_power(base, k)
        return None

    def _of_power(self, base: ast.expr, power: int) -> str | None:
        text = self._of_expression(base)
        return text and _raised(text, power)


def _raised(text: str, power: int) -> str:
    base = text if text.isalpha() else f"({text})"
    return base + str(power).translate(_SUPERSCRIPTS)


def _with_prefix(prefix: str, text: str) -> str:
    """'Mean of W × Land' for the prefix 'mean_W_'."""
    if lag := re.search(r"W\d*(?=_)", prefix):
        text = f"{lag[0].translate(_SUPERSCRIPTS)} × {text}"
    return f"Mean of {text}" if prefix.startswith("mean_") else text
