"""Find columns that are linear combinations of earlier ones."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._exceptions import InputError
from .._text import listing, quoted
from .._typing import Array
from ._columns import Columns

# A column is dependent when this little of it, by norm, is left unexplained.
_TOLERANCE = 1e-7
CONSTANT = "CONSTANT"


class Origin(NamedTuple):
    """The term of a formula that made a column.

    ``is_variable`` if that is one variable, which the user wrote on its own.
    """

    term: int
    is_variable: bool
    has_levels: bool
    degree: int
    variables: frozenset[str]


def dependencies(values: Array) -> dict[int, list[int]]:
    """For each linearly dependent column, the earlier columns that it is a combination
    of.

    A constant is taken to come first, and appears in the lists as −1. The columns are
    centred and scaled to length one, and column k is dependent if its residual on the
    earlier ones, |Rₖₖ| in their QR factorisation, is below the tolerance.
    """
    if not values.shape[1]:
        return {}
    values = np.asfortranarray(values)  # for the speed of sums down columns
    means = values.mean(axis=0)
    centred = values - means
    spreads = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(values))
    is_flat = spreads <= 1e-12 * np.abs(means)
    spreads[is_flat] = np.inf
    centred /= spreads * np.sqrt(len(values))
    triangle = linalg.qr(centred, overwrite_a=True, mode="raw", check_finite=False)[1]

    found: dict[int, list[int]] = {}
    kept: list[int] = []
    for k in range(values.shape[1]):
        if is_flat[k]:
            found[k] = [-1]
        elif not found and k < len(triangle) and abs(triangle[k, k]) > _TOLERANCE:
            kept.append(k)
        else:
            weights = np.linalg.lstsq(triangle[:, kept], triangle[:, k], rcond=None)[0]
            left = triangle[:, k] - triangle[:, kept] @ weights
            if np.linalg.norm(left) > _TOLERANCE:
                kept.append(k)
                continue
            offset = means[k] / spreads[k] - weights @ (means / spreads)[kept]
            partners = [j for j, b in zip(kept, weights, strict=True) if abs(b) > 1e-6]
            found[k] = [-1, *partners] if abs(offset) > 1e-6 else partners
    return found


def redundant_columns(values: Array, origins: list[Origin]) -> list[int]:
    """The columns that a formula generated and that are collinear with others.

    A variable that the user wrote alone is never among them. It can make one of its own
    interactions redundant. It cannot displace a dummy, because it would then only take
    over that dummy's coefficient.
    """
    widths = Counter(origin.term for origin in origins)
    # A variable's dummies are the user's own if unit effects leave nothing of them.
    alive = {origins[k].term for k in np.flatnonzero(values.any(axis=0))}
    is_own = [
        one.is_variable and not (one.has_levels and one.term in alive)
        for one in origins
    ]
    interacted = {name for one in origins if one.degree > 1 for name in one.variables}
    ranked = [
        k for k, o in enumerate(origins) if not is_own[k] or o.variables & interacted
    ]

    def precedence(k: int) -> tuple[int, ...]:
        # Whole sets of dummies stay, and of a set that must lose one, the first goes.
        one = origins[k]
        width = widths[one.term] if one.is_variable else 0
        return one.degree, is_own[k], -width, one.term, -k if one.has_levels else k

    ranked.sort(key=precedence)
    found = (ranked[k] for k in dependencies(values[:, ranked]))
    return sorted(k for k in found if not is_own[k])


def redundancy_note(names: list[str], role: str) -> list[str]:
    where = "" if role == "x" else f" of {role}"
    shown = listing(names, 100, str)
    note = f"Left out{where}, because the formula makes them redundant: {shown}."
    return [note] if names else []


def collinearity_error(
    names: list[str], found: dict[int, list[int]], where: str, cure: str
) -> InputError:
    def describe(k: int) -> str:
        if found[k] == [-1]:
            return (
                f"{quoted(names[k])} is constant (spfront adds the {CONSTANT} itself)"
            )
        partners = [CONSTANT if j < 0 else names[j] for j in found[k]]
        return f"{quoted(names[k])} is a linear combination of {listing(partners, 12)}"

    faults = "; ".join(describe(k) for k in list(found)[:6])
    more = f"; and {len(found) - 6} more" if len(found) > 6 else ""
    return InputError(f"Columns of {where} are collinear: {faults}{more}. {cure}")


def refuse_collinear(columns: Columns, where: str) -> None:
    if found := dependencies(columns.values):
        raise collinearity_error(
            columns.names, found, where, "Leave out one column of each set."
        )


def refuse_exact_fit(y: Array, residuals: Array) -> None:
    if np.sqrt(np.mean(residuals**2)) <= 1e-8 * y.std() + 1e-13 * np.abs(y).max():
        raise InputError(
            "The regressors fit y exactly, so there is no error to split into noise "
            "and inefficiency. Check that y varies, that it is not among the "
            "regressors, and that it is not an identity in them."
        )
