"""The constructor and ``from_formula``, which every user class shares."""

import inspect
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

from .._exceptions import FrontierWarning, InputError, warn
from .._memory import guard_results, within_memory
from .._options import names_in
from .._progress import fitting
from ..data._clusters import numbered, one_column
from ..data._determinants import with_lagged_determinants
from ..data._endogenous import are_names, with_endogenous
from ..data._outcome import levels_warning
from ..data._panel import Panel, Reading, read_arguments
from ..data._unobserved import Outline, with_unobserved
from ..data.formulas._reader import columns_of_terms, read_formula
from ..data.formulas._source import Source
from ..data.formulas._table import Table
from ..fit._options import (
    DETERMINANT_OPTIONS,
    INSTRUMENT_OPTIONS,
    ROW_OPTIONS,
    WEIGHTS_OPTIONS,
    Options,
    as_numpydoc,
    as_parameters,
    checked_options,
)
from ..spatial._structure import INEFFICIENCY, NOISE

_COLUMN_OPTIONS = (*DETERMINANT_OPTIONS, *INSTRUMENT_OPTIONS)
_DATA_PARAMETERS = """\
y : array_like
    The dependent variable, usually in logs. Long (all units of period 1, then
    period 2, ...) or wide (a column for each period). Pandas objects with a
    (unit, time) MultiIndex are aligned by their labels, in any order.
x : array_like
    The regressors, without a constant. If wide, each variable's periods are side
    by side.
w : W, Graph, sparse matrix, ndarray or DataFrame{optional}
    The spatial weights, used as given. For weights that change over time, a list
    with one for each period, or a dict from period to weights."""


class UserInterface(ABC):
    """Checks the input, then hands a clean ``Panel`` to ``_run``.

    A subclass lists its options in ``_accepts``; its signature and the
    ``{parameters}`` of its docstring follow from that.
    """

    _accepts: ClassVar[frozenset[str]]
    _needs_w: ClassVar[bool] = False
    _user_classes: ClassVar[list[type["UserInterface"]]] = []
    _source: Source | None = None
    warnings: list[FrontierWarning]

    @within_memory
    def __init__(self, y: Any, x: Any, w: Any = None, **options: Any) -> None:
        checked = self._checked(options)
        panel = self._read(y, x, w, checked, self._source)
        # The panel has its own copy of the data, so drop the references to the user's.
        released: dict[str, Any] = dict.fromkeys(
            (*_COLUMN_OPTIONS, *WEIGHTS_OPTIONS, *ROW_OPTIONS)
        )
        # A user's subclass goes by the name of the spfront class that it extends.
        known = (one for one in type(self).__mro__ if one in self._user_classes)
        name = next(known, type(self)).__name__
        with fitting(checked.progress):
            self._run(panel, replace(checked, model_name=name, **released))
        for warning in self.warnings:
            warn(warning)

    @abstractmethod
    def _run(self, panel: Panel, options: Options) -> None:
        """Do the work, and set the attributes."""

    @classmethod
    @abstractmethod
    def _outline(cls, options: Options) -> Outline: ...

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        guard_results(cls)
        if "{parameters}" not in (cls.__doc__ or ""):
            return
        UserInterface._user_classes.append(cls)
        data = _DATA_PARAMETERS.format(optional="" if cls._needs_w else ", optional")
        cls.__doc__ = inspect.cleandoc(cls.__doc__ or "").replace(
            "{parameters}", f"{data}\n{as_numpydoc(cls._accepts)}"
        )
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        w_default = inspect.Parameter.empty if cls._needs_w else None
        leading = [inspect.Parameter(name, kind) for name in ("y", "x")]
        leading.append(inspect.Parameter("w", kind, default=w_default))
        signature = inspect.Signature(leading + as_parameters(cls._accepts))
        cls.__signature__ = signature  # type: ignore[attr-defined]

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        w: Any = None,
        *,
        unit: Any = None,
        time: Any = None,
        **options: Any,
    ) -> Self:
        """Fit from a formula and a table whose rows may be in any order.

        Parameters
        ----------
        formula : str
            Such as ``"np.log(output) ~ np.log(land) + C(variety)"``, or with
            ``translog(land, labor, trend=year)``.
        data : DataFrame or GeoDataFrame
            One row for each unit in each period.
        w : W, Graph, sparse matrix, ndarray or DataFrame, optional
            The spatial weights. Their ids are matched to the units by label, never
            by position; a matrix without labels has the ids 0, 1, 2, ...
        unit : str, optional
            The column of unit ids. By default the index holds them.
        time : str, optional
            The column of periods. Leave it out for a cross-section.
        **options
            Any option of the class. Determinants such as ``z`` are text:
            ``z="owner + age"``.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(
        ...     "np.log(output) ~ np.log(land) + np.log(labor) + C(variety)",
        ...     rice.data, rice.w, unit="farm", time="season", z="owner")
        >>> model.n, model.t
        (1026, 6)
        """
        checked = cls._checked(options)
        table = Table.of(data, unit, time)
        given = {k: options[k] for k in _COLUMN_OPTIONS if options.get(k) is not None}
        how = cls._outline(checked).effects != "fixed", checked.missing == "drop"
        columns, source = read_formula(formula, given, table, (unit, time), *how)
        options |= cls._from_columns(checked, table, source)
        model = cls.__new__(cls)
        model._source = source
        cls.__init__(model, columns.pop("y"), columns.pop("x"), w, **options | columns)
        return model

    @classmethod
    def _checked(cls, options: dict[str, Any]) -> Options:
        def offered_by(name: str) -> list[str]:
            return [one.__name__ for one in cls._user_classes if name in one._accepts]

        return checked_options(options, cls._accepts, cls.__name__, offered_by)

    @classmethod
    def _uses_w(cls, options: Options) -> bool:
        """Whether W enters the model other than through lags of x."""
        return cls._needs_w

    @classmethod
    def _from_columns(
        cls, options: Options, table: Table, source: Source
    ) -> dict[str, Any]:
        """The options that ``from_formula`` lets the user give by name."""
        chosen = columns_of_terms(options.slx_vars, source)
        if options.name_x is not None and isinstance(chosen, list):
            renamed = dict(zip(source.recipes["x"].names, options.name_x, strict=False))
            chosen = [renamed.get(item, item) for item in chosen]
        by_row = {k: table.groups(getattr(options, k), k) for k in ROW_OPTIONS}
        return {"slx_vars": chosen} | {k: v for k, v in by_row.items() if v is not None}

    @classmethod
    def _read(
        cls, y: Any, x: Any, w: Any, options: Options, source: Source | None = None
    ) -> Panel:
        needs = {
            cls.__name__: cls._uses_w(options),
            "slx_lags": options.slx_lags and options.w_slx is None,
            "slx_z": options.slx_z and options.w_slx is None,
            "lag_constant": options.lag_constant and options.w_slx is None,
            "slx_controls": options.slx_controls and options.w_noise is None,
            "spat_diag": options.spat_diag,
        }
        uses_w = any(needs.values())
        if uses_w and w is None:
            what = next(name for name, is_needed in needs.items() if is_needed)
            raise InputError(f"{what} needs spatial weights. Pass them as w.")
        if options.w_slx is not None and not (options.slx_lags or options.slx_z):
            raise InputError("w_slx has no effect without slx_lags. Add slx_lags=1.")
        arguments = {"y": y, "x": x}
        for role in _COLUMN_OPTIONS:
            if getattr(options, role) is not None:
                arguments[role] = getattr(options, role)
        named = None
        if are_names(options.yend):
            named = names_in("yend", arguments.pop("yend"))
        if options.cluster is not None:
            arguments["cluster"] = numbered(options.cluster)
        if options.obs_weights is not None:
            arguments["obs_weights"] = one_column(options.obs_weights, "obs_weights")
        names = {k: getattr(options, f"name_{k}") for k in ("y", "x", "z", "yend", "q")}
        drops = options.missing == "drop"
        reading = Reading(uses_w, options.periods, options.unbalanced, drops, names)
        reading = replace(reading, lag_constant=options.lag_constant, source=source)
        panel = read_arguments(arguments, _all_weights(w, options), reading)
        if options.q is not None:
            panel = with_endogenous(panel, named)
        if options.unbalanced == "unobserved":
            panel = with_unobserved(panel, cls._outline(options))
        if options.slx_z:
            panel = with_lagged_determinants(panel)
        if not (source and source.shows_log_of_y):
            is_cost = options.frontier == "cost"
            warning = levels_warning(panel.y, panel.x.values, panel.name_y, is_cost)
            panel.warnings.extend(filter(None, [warning]))
        return panel


def _all_weights(w: Any, options: Options) -> dict[str, Any]:
    found = {"w": w, "w_slx": options.w_slx}
    for channel in (NOISE, INEFFICIENCY):
        own = getattr(options, name := f"w_{channel}")
        if own is not None and channel not in options.channels:
            raise InputError(
                f"{name} has no effect without the channel {channel!r}. Add that to "
                f"channels, or leave {name} out."
            )
        found[name] = None if own is w else own
    return found
