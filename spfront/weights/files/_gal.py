"""GAL files: for each unit, a line with its id and count, and one of its neighbours."""

import numpy as np

from ..._exceptions import InputError
from ..._text import counted, quoted
from ...data.files._blanks import lines_of, words_of
from ._links import Links

_CURE = "Correct the file, or export it again."


def from_gal(data: bytes) -> Links:
    # Programs differ in whether they leave an empty line for an island's neighbours.
    rows = ((k, words) for k, text in lines_of(data) if (words := words_of(text)))
    first, header = next(rows)
    if not (size := header[min(1, len(header) - 1)]).isdecimal():
        raise InputError(
            f"Line {first} of a GAL file must give the number of units, as '49' or "
            f"'0 49 map id'. {_CURE}"
        )
    neighbours: dict[str, list[str]] = {}
    lines = {}
    for line, words in rows:
        if len(neighbours) == int(size):
            raise InputError(
                f"The header gives {counted(int(size), 'unit')}, but more follow in "
                f"line {line}. {_CURE}"
            )
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(
                f"Line {line} must hold an id and its number of neighbours. Put quotes "
                f"around an id that holds a blank. {_CURE}"
            )
        unit, count = words[0], int(words[1])
        if unit in neighbours:
            raise InputError(f"Line {line} repeats the unit {quoted(unit)}. {_CURE}")
        lines[unit], neighbours[unit] = next(rows, (line, [])) if count else (line, [])
        if (listed := len(neighbours[unit])) != count:
            raise InputError(
                f"Line {line} gives {quoted(unit)} {counted(count, 'neighbour')}, but "
                f"line {lines[unit]} lists {listed:,}. {_CURE}"
            )
    if len(neighbours) != int(size) or not neighbours:
        raise InputError(
            f"Line {first} gives {counted(int(size), 'unit')}, but the file ends after "
            f"{len(neighbours):,}. {_CURE}"
        )
    focal = [unit for unit, others in neighbours.items() for _ in others]
    others = [other for own in neighbours.values() for other in own]
    return Links.of_pairs(focal, others, np.ones(len(focal)), list(neighbours))
