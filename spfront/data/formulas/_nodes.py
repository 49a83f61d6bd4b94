"""Taking Python's syntax tree apart, one level at a time."""

import ast
from collections.abc import Sequence
from typing import Any

from ._tokens import QUOTE

# These bind names of their own, so they are evaluated whole.
SCOPES = ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp


def take_children(node: ast.expr) -> dict[str, ast.expr]:
    """The node's children, by the names that are left in their places."""
    taker = _ChildTaker()
    taker.generic_visit(node)
    return taker.children


class _ChildTaker(ast.NodeTransformer):
    def __init__(self) -> None:
        self.children: dict[str, ast.expr] = {}

    def visit(self, node: ast.AST) -> ast.AST:
        stays = ast.Starred | ast.Slice | ast.FormattedValue | ast.Constant
        has_slices = isinstance(node, ast.Tuple) and any(
            isinstance(one, ast.Slice) for one in node.elts
        )
        if not isinstance(node, ast.expr) or isinstance(node, stays) or has_slices:
            return self.generic_visit(node)
        name = f"part{len(self.children)}"
        self.children[name] = node
        return ast.Name(name, ast.Load())


def free_names(scope: ast.expr) -> list[str]:
    names = [node for node in ast.walk(scope) if isinstance(node, ast.Name)]
    bound = {node.arg for node in ast.walk(scope) if isinstance(node, ast.arg)}
    bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return sorted({node.id for node in names} - bound - {QUOTE})


def arguments_of(call: ast.Call) -> list[tuple[str | None, ast.expr]]:
    """Each with its keyword, if it has one."""
    plain = [one.value if isinstance(one, ast.Starred) else one for one in call.args]
    return [(None, one) for one in plain] + [(k.arg, k.value) for k in call.keywords]


def unpacked(call: ast.Call, data: Sequence[Any]) -> tuple[list[Any], dict[str, Any]]:
    """The values of ``arguments_of``, as the function takes them."""
    args: list[Any] = []
    keywords: dict[str, Any] = {}
    for node, value in zip(call.args, data, strict=False):
        args.extend(value if isinstance(node, ast.Starred) else [value])
    for word, value in zip(call.keywords, data[len(call.args) :], strict=True):
        keywords |= value if word.arg is None else {word.arg: value}
    return args, keywords
