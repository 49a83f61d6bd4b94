"""Read linear restrictions on the parameters from text."""

import ast
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from .._exceptions import InputError
from .._text import listing, quoted
from .._typing import Array

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


def parse_restrictions(
    restrictions: Any, labels: list[str], aliases: dict[str, str]
) -> tuple[Array, Array]:
    """R and q of Rθ = q, where θ has these labels."""
    lines = [restrictions] if isinstance(restrictions, str) else restrictions
    if not isinstance(lines, list | tuple) or not all(
        isinstance(r, str) for r in lines
    ):
        raise InputError(
            "restrictions must be text such as 'x1 + x2 = 1', or a list of it."
        )
    text, parameters = ", ".join(lines), _ParameterNames(labels, aliases)
    try:
        return _linear_system(parameters.swapped(text), parameters.names)
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"{quoted(text)} is not a linear restriction on the free parameters, "
            f"which are {listing(labels, 40)}."
        ) from None


class _ParameterNames:
    """Swaps each label for one of the plain ``names``, which Python can parse.

    Spaces within a label are optional, and so are backticks around it unless it can
    also be read as a number, or as arithmetic on other parameters.
    """

    def __init__(self, labels: list[str], aliases: Mapping[str, str]) -> None:
        self.names = [f"p{k}_" for k in range(len(labels))]
        own = dict(zip(labels, self.names, strict=True))
        self._plain = {k: own[v] for k, v in aliases.items() if v in own} | own

    def swapped(self, text: str) -> str:
        """``ValueError`` if the text has a word that is no label."""
        return ",".join(self._swapped(*one) for one in _tokenised(text, self._plain))

    def _swapped(self, pieces: list[str], labels: dict[int, str]) -> str:
        """One equation, with the label of each piece that has one."""
        bare = [
            k for k, label in labels.items() if pieces[k].count("`") == label.count("`")
        ]
        numbers = [k for k in bare if re.fullmatch(rf"-?\s*{_NUMBER}", pieces[k])]
        if any(re.fullmatch(f"`-?{_NUMBER}`", piece) for piece in pieces):
            # If one label that looks like a number is in backticks, the bare ones are
            # numbers.
            labels = {k: label for k, label in labels.items() if k not in numbers}
        elif numbers and len(labels) > 1:
            name = labels[numbers[0]]
            raise InputError(
                f"In the restriction, {name} may be a number or the parameter "
                f"{quoted(name)}. Write `{name}` for the parameter, and "
                f"{float(name):.{len(name) + 1}f} for the number."
            )
        for k in bare:
            if k in labels and self._is_arithmetic(labels[k]):
                raise InputError(
                    f"In the restriction, {pieces[k]} may be the parameter "
                    f"{quoted(labels[k])} or arithmetic on others. Put backticks "
                    f"around each label, as in `{labels[k]}`."
                )
        return _joined(pieces, {k: self._plain[label] for k, label in labels.items()})

    def _is_arithmetic(self, label: str) -> bool:
        others = {k: v for k, v in self._plain.items() if k != label and k in label}
        others = {k: v for k, v in others.items() if not re.fullmatch(_NUMBER, k)}
        try:
            text = ",".join(
                _joined(pieces, {k: others[one] for k, one in labels.items()})
                for pieces, labels in _tokenised(label, others)
            )
            return bool(_linear_system(text, self.names)[0].any())
        except ValueError:
            return False


def _tokenised(
    text: str, known: Mapping[str, str]
) -> list[tuple[list[str], dict[int, str]]]:
    """Each equation's tokens, and by position the labels that some stand for."""
    spaceless = sorted({_without_spaces(label) for label in known} - {""}, key=len)[
        ::-1
    ]
    words = "|".join(r"\s*".join(map(re.escape, one)) for one in spaceless) or "(?!)"
    label = rf"`\s*(?:{words})\s*`|(?<![\w.])(?:{words})(?![\w.(\[])"
    found: list[tuple[list[str], dict[int, str]]] = [([], {})]
    for match in re.finditer(rf"({label})|{_NUMBER}|.", text, re.DOTALL):
        pieces, labels = found[-1]
        if match[1]:
            labels[len(pieces)] = _label_of(match[1], known)
        if match[0] == ",":
            found.append(([], {}))
        else:
            pieces.append(match[0])
    return found


def _label_of(written: str, known: Mapping[str, str]) -> str:
    spellings = (
        [written[1:-1], written] if written[0] == written[-1] == "`" else [written]
    )
    if exact := [one for one in spellings if one in known]:
        return exact[0]
    close = [k for k in known if _without_spaces(k) in map(_without_spaces, spellings)]
    if len(close) > 1:
        raise InputError(
            f"In the restriction, {written} may be any of {listing(close)}. Write it "
            "with the label's own spaces."
        )
    return close[0]


def _joined(pieces: list[str], names: dict[int, str]) -> str:
    for k, piece in enumerate(pieces):
        if k not in names and not re.fullmatch(rf"-?\s*{_NUMBER}|[-−+*/=()\s]", piece):
            raise ValueError(piece)
    return "".join(names.get(k, piece) for k, piece in enumerate(pieces))


def _without_spaces(text: str) -> str:
    return "".join(text.split())


def _linear_system(text: str, names: list[str]) -> tuple[Array, Array]:
    """R and q of Rθ = q, from text like 'a = b = 0, c + 2*d', or ``ValueError``."""
    rows = []
    for equation in text.replace("==", "=").split(","):
        sides = [_linear_form(_tree(side), names) for side in equation.split("=")]
        rows += [a - b for a, b in pairwise(sides)] or sides
    return np.array(rows)[:, 1:], -np.array(rows)[:, 0]


def _tree(text: str) -> ast.expr:
    try:
        return ast.parse(" ".join(text.replace("−", "-").split()), mode="eval").body
    except SyntaxError as error:
        raise ValueError(text) from error


def _linear_form(node: ast.expr, names: list[str]) -> Array:
    """The constant, and then each name's coefficient."""
    form = np.zeros(1 + len(names))
    match node:
        case ast.Constant(value=int() | float() as number) if np.isfinite(
            float(number)
        ):
            form[0] = number
            return form
        case ast.Name(id=name):
            form[1 + names.index(name)] = 1.0
            return form
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            return _linear_form(node.operand, names) * (
                -1 if isinstance(sign, ast.USub) else 1
            )
        case ast.BinOp(op=operator):
            left, right = (
                _linear_form(node.left, names),
                _linear_form(node.right, names),
            )
            is_number = not left[1:].any(), not right[1:].any()
            match operator:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult() if any(is_number):
                    return left[0] * right if is_number[0] else left * right[0]
                case ast.Div() if is_number[1] and right[0]:
                    return left / right[0]
    raise ValueError(ast.unparse(node))
