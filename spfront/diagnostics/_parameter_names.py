"""Find the parameters' labels in a restriction, whatever characters they hold."""

import re
from collections.abc import Mapping

from .._exceptions import InputError
from .._text import listing, quoted
from ._linear import equations

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


class ParameterNames:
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
        return ",".join(self._swapped(*one) for one in _equations(text, self._plain))

    def _swapped(self, pieces: list[str], labels: dict[int, str]) -> str:
        """One equation, with the label of each piece that has one."""
        bare = [
            k for k, label in labels.items() if pieces[k].count("`") == label.count("`")
        ]
        numbers = [k for k in bare if re.fullmatch(rf"-?\s*{_NUMBER}", pieces[k])]
        if any(re.fullmatch(f"`-?{_NUMBER}`", piece) for piece in pieces):
            # Whoever puts one such label in backticks means the others as numbers.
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
                for pieces, labels in _equations(label, others)
            )
            return bool(equations(text, self.names)[0].any())
        except ValueError:
            return False


def _equations(
    text: str, known: Mapping[str, str]
) -> list[tuple[list[str], dict[int, str]]]:
    """Each one's pieces of text, and the labels that some of them stand for."""
    spaceless = sorted({_squeezed(label) for label in known} - {""}, key=len)[::-1]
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
    close = [k for k in known if _squeezed(k) in map(_squeezed, spellings)]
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


def _squeezed(text: str) -> str:
    return "".join(text.split())
