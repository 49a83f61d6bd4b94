"""Every option of every model: its default, its description and its check."""

import difflib
import inspect
import math
import textwrap
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from .._exceptions import InputError
from .._options import (
    flag,
    labelled_numbers,
    one_of,
    share_below_half,
    some_of,
    whole_number,
)
from ..distributions._families import DISTRIBUTIONS
from ..spatial._logdet import METHODS
from ..spatial._structure import CHANNELS

UNBALANCED = [None, "unobserved", "restandardize", "subset"]


def _option(
    default: Any, kind: str, text: str, check: Callable[[str, Any], Any] | None = None
) -> Any:
    return field(default=default, metadata={"kind": kind, "text": text, "check": check})


def _choice(choices: list[Any], text: str) -> Any:
    kind = "{" + ", ".join(repr(choice).replace("'", '"') for choice in choices) + "}"
    return _option(choices[0], kind, text, partial(one_of, choices=choices))


def _flag(default: bool, text: str) -> Any:
    return _option(default, "bool", text, flag)


def _pattern(text: str) -> Any:
    """A flag that chooses how a unit's inefficiency is related over time."""
    return field(
        default=False, metadata={**_flag(False, text).metadata, "pattern": True}
    )


def _count(default: int | None, least: int, text: str, most: float = math.inf) -> Any:
    return _option(default, "int", text, partial(whole_number, least=least, most=most))


def _determinants(text: str) -> Any:
    return _option(
        None,
        "array_like",
        f"{text} Laid out like ``x``, without a constant; in ``from_formula``, text "
        'such as ``"owner + age"``.',
    )


@dataclass(frozen=True)
class Options:
    frontier: str = _choice(
        ["production", "cost"], "Whether inefficiency lowers y or raises it."
    )
    dist: str = _choice(list(DISTRIBUTIONS), "The distribution of inefficiency.")
    noise: str = _option("normal", "str", "The distribution of the noise.")
    estimator: str = _option("ml", "str", "See the notes below.")
    channels: tuple[str, ...] = _option(
        tuple(CHANNELS),
        "list of str",
        "What passes between neighbours: any of a lag of y, noise and inefficiency.",
        partial(some_of, choices=CHANNELS),
    )
    w_noise: Any = _option(None, "weights", "Weights for the noise, if not ``w``.")
    w_inefficiency: Any = _option(
        None, "weights", "Weights for inefficiency, if not ``w``."
    )
    z: Any = _determinants("Determinants of inefficiency: ln σᵤ = γ₀ + z′γ.")
    z_noise: Any = _determinants("Determinants of the noise: ln σᵥ is linear in them.")
    z_mean: Any = _determinants(
        "Determinants of a truncated normal's location: μ = δ₀ + z′δ (Battese and "
        "Coelli 1995)."
    )
    z_persistent: Any = _determinants(
        "Determinants of persistent inefficiency, constant within units. One row for "
        "each unit is enough."
    )
    yend: Any = _option(
        None,
        "array_like or list of str",
        "Endogenous variables, laid out like ``x``. They join the regressors, unless "
        "they are columns of ``x`` or ``z`` already. In ``from_formula``, text that "
        'names variables of the formula or the determinants, such as ``"labor"``.',
    )
    q: Any = _determinants("Instruments for ``yend``, at least one for each.")
    slx_controls: bool | None = _choice(
        [None, True, False],
        "Add the neighbours' first-stage errors to the control function, for a "
        "``yend`` that is correlated with shocks which spread. By default, if the "
        "noise is spatial and there is a spatial lag, which those shocks would bias.",
    )
    w_lags: int = _count(
        2, 1, "How many spatial lags of x instrument the lag of y: WX, W²X, ...", 10
    )
    lag_q: bool = _flag(False, "Let the spatial lags of ``q`` instrument it too.")
    # Not for users: it gives the covariance that a profile, which fixes it, assumes.
    known_first_stage: bool = False
    # Not for users: the name of the spfront class that is being fitted.
    model_name: str = ""
    persistent: bool = _flag(
        True, "Include persistent inefficiency η. False gives true random effects."
    )
    mundlak: bool = _flag(
        False,
        "Add the regressors' unit means, so that the effects may be correlated with x.",
    )
    time_decay: bool = _pattern(
        "Give each unit one draw of inefficiency, which changes over time by the "
        "factor exp(−decay·(t − T)) (Battese and Coelli 1992).",
    )
    time_invariant: bool = _pattern(
        "Give each unit one draw of inefficiency for all periods (Pitt and Lee)."
    )
    lag: bool = _flag(False, "Add the spatial lag ρWy.")
    trend: int = _option(
        0,
        "{0, 1, 2}",
        "Give each unit a linear or quadratic trend, so that efficiency varies over "
        "time. The benchmark is then each period's best unit.",
        partial(whole_number, most=2),
    )
    trim: float = _option(
        0.0,
        "float",
        "The share of units, the best ones, to leave out of the benchmark, as a guard "
        "against outliers. They get efficiency 1.",
        share_below_half,
    )
    groups: Any = _option(
        None,
        '"each", list or dict',
        "Periods that share λ and σ²: all of them by default; those with the same "
        'label, given for each period; or ``"each"`` alone. In ``from_formula``, also '
        "a column name.",
    )
    pooling: str = _choice(
        ["moment", "average"],
        "Solve a group's summed moments, or average its periods' own estimates.",
    )
    group_effects: bool = _flag(
        False,
        "Give each unit an effect in each group, as the paper does, not one in all.",
    )
    lam: Any = _option(
        None, "float or dict by group", "Fix λ instead of estimating it."
    )
    slx_lags: int = _count(0, 0, "How many spatial lags of x to add: WX, W²X, ...", 100)
    slx_vars: Any = _option(
        "all",
        '"all", list of str or list of bool',
        "The columns of x to lag, by name or with a flag for each. In "
        "``from_formula``, whole terms may be named.",
    )
    slx_z: bool = _flag(
        False,
        "Add the spatial lags of ``z``, ``z_mean`` and ``z_persistent``: the "
        "neighbours' determinants of inefficiency.",
    )
    w_slx: Any = _option(
        None, "weights", "Weights for the lags of x and z, if not ``w``."
    )
    lag_constant: bool = _flag(
        False,
        "Add W's row sums as the regressor ``W_CONSTANT``. Where they differ, this "
        "frees a model with a lag of y or x from the units of measurement.",
    )
    period_correction: bool = _flag(
        True,
        "If the regressors give every period its own effect, remove the bias that this "
        "puts in spatial parameters and tests. False gives the textbook numbers.",
    )
    periods: int | None = _count(
        None, 1, "The number of periods, for plain arrays without ``w``."
    )
    unbalanced: str | None = _choice(
        UNBALANCED,
        'Lets a spatial model accept missing rows. With "unobserved", the absent units '
        "exist and affect their neighbours. Otherwise each period gets the W of the "
        "units present, with each row scaled back to its sum, or left as it is.",
    )
    missing: str = _choice(
        ["raise", "drop"], "Refuse rows with missing values, or drop and report them."
    )
    method: str = _choice(
        list(METHODS),
        "How to find ln|I − ρW|: by dense determinants, eigenvalues or sparse "
        "factorisations. They give the same estimates.",
    )
    robust: str | None = _choice(
        [None, "white", "cluster"],
        "Standard errors from the Hessian, White's sandwich, or the sandwich clustered "
        "by unit. With unit effects, both sandwiches are by unit.",
    )
    cluster: Any = _option(
        None,
        "array_like, Series or dict",
        'The groups for ``robust="cluster"``, which this implies, such as villages: a '
        "label for each row or each unit. In ``from_formula``, also a column name.",
    )
    obs_weights: Any = _option(
        None,
        "array_like or Series",
        "Positive sampling weights for each row or each unit, which are scaled to mean "
        "one and imply sandwich errors. In ``from_formula``, also a column name.",
    )
    max_iter: int = _count(200, 0, "The most Newton steps in one optimiser run.")
    start: Any = _option(
        None,
        "dict or Series",
        "Starting values by the labels of ``params``, such as a row of ``maxima``. "
        "Those left out are chosen as usual.",
        labelled_numbers,
    )
    search: str = _choice(
        ["global", "local"],
        "Try many starts and keep the highest maximum, or use ``start`` alone.",
    )
    draws: int = _count(
        2000, 2, "The number of Halton draws of a simulated likelihood."
    )
    progress: bool = _flag(
        True, "Show a progress bar once a fit has run for five seconds."
    )
    seed: int = _count(0, 0, "Seed for anything random, such as simulated impacts.")
    effects: str = _choice(
        ["pooled", "fixed"], "Test the residuals of a pooled or of a within regression."
    )
    checks: bool = _flag(
        True, "Test the fit's assumptions, fill ``checks`` and warn of any that fail."
    )
    spat_diag: bool = _flag(
        False,
        "Add tests for remaining spatial dependence, ``spatial_tests``, to the "
        "summary.",
    )
    vm: bool = _flag(False, "Add the coefficients' covariance matrix to the summary.")
    latex: bool = _flag(False, "Write the summary in LaTeX, for booktabs.")
    name_y: Any = _option(None, "str", "The name of y.")
    name_x: Any = _option(None, "list of str", "The names of the columns of x.")
    name_z: Any = _option(None, "list of str", "The names of the columns of z.")
    name_yend: Any = _option(None, "list of str", "The names of the columns of yend.")
    name_q: Any = _option(None, "list of str", "The names of the columns of q.")
    name_w: Any = _option(None, "str", "The name of the weights, for the summary.")
    name_ds: Any = _option(None, "str", "The name of the data set, for the summary.")

    @property
    def patterns(self) -> list[str]:
        """The chosen patterns over time, of which a model can have one."""
        return [name for name in PATTERN_OPTIONS if getattr(self, name)]

    @property
    def uses_time(self) -> bool:
        """Whether the model depends on when each period is."""
        return bool(self.trend or (self.patterns and not self.time_invariant))


_FIELDS = {one.name: one for one in fields(Options) if one.metadata}
PATTERN_OPTIONS = tuple(k for k, one in _FIELDS.items() if "pattern" in one.metadata)
# For names that users bring from elsewhere.
_HINTS = {
    **dict.fromkeys(["unit", "time", "data"], " It belongs to from_formula."),
    "cost": " Use frontier='cost'.",
    "spat_impacts": " The summary always has them; see also the method impacts().",
}
NO_SPATIAL_WEIGHTING = (
    " A spatial parameter ties each row to its neighbours, so the criterion is no sum "
    "over rows that weights could scale, and a sample lacks most units' true "
    "neighbours. For the neighbours' regressors alone, use slx_lags=1 in a model that "
    "has no spatial parameter."
)
_REASONS = {"obs_weights": NO_SPATIAL_WEIGHTING}
# The options that hold columns of data.
DETERMINANT_OPTIONS = ("z", "z_noise", "z_mean", "z_persistent")
INSTRUMENT_OPTIONS = ("yend", "q")
ROW_OPTIONS = ("cluster", "obs_weights")
WEIGHTS_OPTIONS = ("w_slx", "w_noise", "w_inefficiency")
COMMON_OPTIONS = frozenset(
    {"frontier", "slx_lags", "slx_vars", "w_slx", "periods", "unbalanced", "missing"}
    | {"progress", "checks", "lag_constant", "period_correction"}
    | {"seed", "spat_diag", "vm", "latex", "name_y", "name_x", "name_w", "name_ds"}
)


ENDOGENOUS_OPTIONS = frozenset({*INSTRUMENT_OPTIONS, "name_yend", "name_q"})


def checked_options(
    given: dict[str, Any],
    accepted: Collection[str],
    model: str,
    offered_by: Callable[[str], list[str]],
) -> Options:
    checked = {}
    for name, value in given.items():
        if name not in _FIELDS:
            close = difflib.get_close_matches(name, accepted, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            hint = _HINTS.get(name, hint)
            raise TypeError(f"{model} has no option {name!r}.{hint}")
        default, check = _FIELDS[name].default, _FIELDS[name].metadata["check"]
        if type(value) is type(default) and value == default:
            continue
        if name not in accepted:
            raise InputError(
                f"{name} is not defined for {model}.{_REASONS.get(name, '')} It is an "
                f"option of {', '.join(offered_by(name))}."
            )
        checked[name] = check(name, value) if check else value
    if "cluster" in checked and checked.setdefault("robust", "cluster") != "cluster":
        raise InputError("cluster= implies robust='cluster'. Leave robust='white' out.")
    if ("yend" in checked) != ("q" in checked):
        raise InputError(
            "yend and q go together: the endogenous variables, and at least as many "
            "instruments. Give both, or neither."
        )
    for name in (
        {"slx_controls", "lag_q"} & checked.keys() if "q" not in checked else ()
    ):
        raise InputError(f"{name} has no effect without yend and q. Leave it out.")
    if "obs_weights" in checked:
        checked.setdefault("robust", "white")
    return Options(**checked)


def as_parameters(accepted: Collection[str]) -> list[inspect.Parameter]:
    return [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=one.default)
        for name, one in _FIELDS.items()
        if name in accepted
    ]


def as_numpydoc(accepted: Collection[str]) -> str:
    entries = []
    for name, one in _FIELDS.items():
        if name in accepted:
            shown = repr(one.default).replace("'", '"')
            default = "optional" if one.default is None else f"default {shown}"
            entries.append(f"{name} : {one.metadata['kind']}, {default}")
            entries.append(
                textwrap.indent(textwrap.fill(one.metadata["text"], 76), "    ")
            )
    return "\n".join(entries)
