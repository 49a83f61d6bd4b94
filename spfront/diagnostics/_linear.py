"""Linear equations in text, as a matrix."""

import ast
from itertools import pairwise

import numpy as np

from .._typing import Array


def equations(text: str, names: list[str]) -> tuple[Array, Array]:
    """R and q of Rθ = q, from text like 'a = b = 0, c + 2*d', or ``ValueError``."""
    rows = []
    for equation in text.replace("==", "=").split(","):
        sides = [_form(_tree(side), names) for side in equation.split("=")]
        rows += [a - b for a, b in pairwise(sides)] or sides
    return np.array(rows)[:, 1:], -np.array(rows)[:, 0]


def _tree(text: str) -> ast.expr:
    try:
        return ast.parse(" ".join(text.replace("−", "-").split()), mode="eval").body
    except SyntaxError as error:
        raise ValueError(text) from error


def _form(node: ast.expr, names: list[str]) -> Array:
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
            return _form(node.operand, names) * (
                -1 if isinstance(sign, ast.USub) else 1
            )
        case ast.BinOp(op=operator):
            left, right = _form(node.left, names), _form(node.right, names)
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
