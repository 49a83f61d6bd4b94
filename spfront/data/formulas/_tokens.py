"""The tokens of a formula, and the syntax trees of the Python code among them.

A column's name is one token, whatever characters it holds.
"""

import ast
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from formulaic.parser.algos.tokenize import tokenize

# Stands for backticks, which Python cannot parse.
QUOTE = "_quoted_"
_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_LITERAL = re.compile(rf"{_STRING}|`([^`]*)`")
_QUOTED = re.compile(rf"{QUOTE}\(({_STRING})\)")
# These bind names of their own, so they are evaluated whole.
SCOPES = ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp


class Token(NamedTuple):
    """The ``text`` of a "name" is a column's, and that of "python" is code."""

    kind: str
    text: str

    @property
    def written(self) -> str:
        if self.kind == "name" and not self.text.replace(".", "_").isidentifier():
            return f"`{self.text}`"
        return shown(self.text) if self.kind == "python" else self.text

    @property
    def names(self) -> set[str]:
        """The names that it may read from the data."""
        if self.kind != "python":
            return {self.text} if self.kind == "name" else set()
        return set(names_in(self.text))


def syntax_tree(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def name_of(node: ast.AST) -> str | None:
    """The name that a node spells: ``a``, ``a.b``, ``Q('a b')`` or one in backticks."""
    if isinstance(node, ast.Name | ast.Attribute):
        return ast.unparse(node)
    if isinstance(node, ast.Call) and node.args and function_of(node) in (QUOTE, "Q"):
        first = node.args[0]
        return str(first.value) if isinstance(first, ast.Constant) else None
    return None


def function_of(node: ast.AST | None) -> str | None:
    """The function that a node calls, such as 'np.log'; ``None`` if it is no call."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else None


def names_in(code: str) -> list[str]:
    """The names that the code may read from the data, in the order of writing."""
    nodes = [one for one in ast.walk(syntax_tree(code)) if isinstance(one, ast.expr)]
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    modules = {ast.unparse(one).rpartition(".")[0] for one in functions} & {"np", "pd"}
    nodes.sort(key=lambda node: node.col_offset)
    names = (name_of(node) for node in nodes if node not in functions)
    return [name for name in names if name is not None and name not in modules]


def leading_call(node: ast.expr) -> ast.Call | None:
    """The call that an expression begins with: ``f(x)`` in ``f(x).g() + 1``."""
    for part in ast.walk(node):
        if (
            isinstance(part, ast.Call)
            and isinstance(part.func, ast.Name)
            and part.col_offset == node.col_offset
        ):
            return part
    return None


def quote(name: str) -> str:
    return f"{QUOTE}({name!r})"


def shown(code: str) -> str:
    """The code as the user wrote it, with backticks."""
    return _QUOTED.sub(lambda match: f"`{ast.literal_eval(match[1])}`", code)


def tokens_of(text: str) -> list[Token]:
    """Split a formula into tokens. A chain such as f(x).g() is one token.

    formulaic sees only a number in place of each string and each name in backticks,
    since it would take some of their characters as its own.
    """
    literals = list(_LITERAL.finditer(text))
    numbers = {match.start(): k for k, match in enumerate(literals)}
    masked = _LITERAL.sub(lambda m: f"{m[0][0]}{numbers[m.start()]}{m[0][0]}", text)

    def restored(mask: re.Match[str]) -> str:
        literal = literals[int(mask[0][1:-1])]
        return literal[0] if literal[1] is None else quote(literal[1])

    tokens: list[Token] = []
    for token in tokenize(masked):
        kind, word = token.kind.value if token.kind else "", token.token
        if re.match(r"\.[^\W\d]", word) and tokens and tokens[-1].kind == "python":
            kind, word = "python", tokens.pop().text + word
        tokens.append(Token(kind, word))
    for k, (kind, word) in enumerate(tokens):
        if kind == "name" and re.fullmatch("[0-9]+", word):
            word = literals[int(word)][1]
        else:
            word = _LITERAL.sub(restored, word)
        if kind == "python":
            word = ast.unparse(ast.parse(word.strip(), mode="eval"))
        tokens[k] = Token(kind, word)
    return tokens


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
    """A call's arguments, each with its keyword if it has one."""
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
