"""A time lag of y among the regressors of a model with unit effects."""

import numpy as np

from ..._exceptions import InferenceWarning
from ..._text import listing
from ...fit._fit import Fit


def lagged_y_warning(fit: Fit) -> InferenceWarning | None:
    if not fit.ties_periods or not (names := _by_formula(fit) or _by_value(fit)):
        return None
    bias = (
        "downwards, by a term of order 1/T (Nickell 1981)"
        if fit.has_fixed_effects
        else "upwards, since it is correlated with the unit effect"
    )
    return InferenceWarning(
        f"The regressors include another period's y, in {listing(names)}. With unit "
        f"effects, the coefficient of a lag of y is biased {bias}, and the other "
        "slopes and the efficiencies are biased too. Leave it out, or use a pooled "
        "model.",
        code="lagged_y_with_effects",
        subject=names,
    )


def _by_formula(fit: Fit) -> list[str]:
    """The terms that the formula writes as a lag or lead of the outcome."""
    if (source := fit.panel.source) is None:
        return []
    # A variable that is on both sides, such as labour in output per worker, is not the
    # outcome.
    (left,) = list(source.factors_of("y").values())[:1]
    of_x = source.factors_of("x")
    inputs = {
        n for one in of_x.values() for n in one.traits.variables - one.traits.shifted
    }
    outcomes = left.traits.variables - inputs
    return [label for label, one in of_x.items() if one.traits.shifted & outcomes]


def _by_value(fit: Fit) -> list[str]:
    """The columns that are perfectly correlated with y of 1 to 3 periods earlier."""
    panel, rows = fit.panel, fit.layout.unit_rows[:500]
    found = []
    for steps in range(1, min(rows.shape[1], 4)):
        later, earlier = rows[:, steps:].ravel(), rows[:, :-steps].ravel()
        has_both = (later >= 0) & (earlier >= 0)
        if has_both.sum() < 10:
            continue
        x, y = panel.x.values[later[has_both]], panel.y[earlier[has_both]]
        x, y = x - x.mean(axis=0), y - y.mean()
        is_same = (y @ x) ** 2 > (1 - 1e-6) * (y @ y) * (x**2).sum(axis=0)
        found += [panel.x.names[k] for k in np.flatnonzero(is_same)]
    return list(dict.fromkeys(found))
