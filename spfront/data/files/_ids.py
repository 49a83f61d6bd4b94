"""Recognise one unit under several spellings."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ..._exceptions import InputError
from ..._text import listing, quoted


def id_key(label: Any) -> str:
    """The same for '01', 1 and 1.0, and across letter case and spaces."""
    text = str(label)
    if text.isascii() and text[:1].isalpha() and "_" not in text:
        return "".join(text.lower().split())
    text = "".join(unicodedata.normalize("NFKC", text).casefold().split())
    # An underscore between letters stands for a space; 1_12 and 11_2 stay apart.
    text = re.sub(r"(?<=[^\W\d_])_(?=[^\W\d_])", "", text)
    whole = re.fullmatch(r"(-?\d+)(?:[.,]0)?", text, re.ASCII)
    return str(int(whole[1])) if whole else text


def nearest(label: Any, candidates: Iterable[Any]) -> str:
    """The label, with the spellings that come closest to it."""
    by_key = {id_key(candidate): candidate for candidate in candidates}
    close = difflib.get_close_matches(id_key(label), list(by_key), n=2)
    hint = f" (nearest: {listing(by_key[key] for key in close)})" if close else ""
    return quoted(label) + hint


def match_ids(
    labels: Iterable[Any], targets: Iterable[Any], what: str = "shapes"
) -> dict[Any, Any]:
    """For each label that has one, the target that it spells. Exact spellings win."""
    by_key = defaultdict(list)
    for target in targets:
        by_key[id_key(target)].append(target)
    matches = {}
    for label in labels:
        similar = by_key.get(id_key(label), [])
        exact = [target for target in similar if str(target) == str(label)]
        if len(exact or similar) > 1:
            raise InputError(
                f"The id {quoted(label)} could be any of the {what} "
                f"{listing(similar)}. Spell it exactly as one of them; read_panel "
                "takes rename= for that."
            )
        if similar:
            matches[label] = (exact or similar)[0]
    return matches
