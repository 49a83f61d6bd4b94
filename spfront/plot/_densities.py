"""Distributions: of efficiency, of its components, and of the unit effects."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy.stats import gaussian_kde

from .._exceptions import InputError
from .._typing import Array
from ..analysis._efficiency import point_columns
from ..analysis._spillovers import spillovers_of
from ..fit._fit import Fit, Fitted, fit_of, named_models
from ..fit._inefficiency import TOTAL, efficiency_of
from ._labels import legend
from ._style import COLOURS, axes_or_new, lacks_spillovers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Models = Mapping[str, Fitted] | Iterable[Fitted]
_DASHES = ("-", "--", "-.", ":")


def densities(
    models: Models, *, labels: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Compare the distributions of efficiency across models.

    Parameters
    ----------
    models : list or dict of fitted models
    labels : dict, optional
        Other text for the legend's entries.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(200)
    >>> model = spfront.ML_Frontier(sample.y, sample.x)
    >>> ax = spfront.plot.densities({"half-normal": model})
    """
    scores = {
        k: efficiency_of(fit.inefficiency.mean(TOTAL))
        for k, fit in _fits(models).items()
    }
    return _curves(ax, scores, labels, "Efficiency", 0, 1)


def components(
    model: Fitted, *, labels: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """The distributions of persistent, transient and overall efficiency.

    GKSW's Figure 2, where they are NIE, NVE and GVE.

    Parameters
    ----------
    model : fitted model
        One with random effects and ``persistent=True``.
    labels : dict, optional
        Other text for the legend's entries.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, 5, sigma_effect=0.1, sigma_persistent=0.4)
    >>> model = spfront.ML_FrontierRE(sample.y, sample.x, periods=5)
    >>> len(spfront.plot.components(model).lines)
    3
    """
    fit = fit_of(model)
    if not fit.inefficiency.parts:
        raise InputError(
            "This model does not split inefficiency. The random-effects models do, "
            "with persistent=True; for this one, use densities."
        )
    columns = point_columns(fit)
    scores = {part: columns[part] for part in fit.inefficiency.parts}
    scores["persistent"] = fit.layout.unit_means(scores["persistent"])
    scores["overall"] = columns["efficiency"]
    return _curves(ax, scores, labels, "Efficiency", 0, 1, str.capitalize)


def effects(models: Models, *, labels: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Compare the distributions of the unit effects, as Druska and Horrace do.

    Each model's are centred, since their level depends on its regressors.

    Parameters
    ----------
    models : list or dict of fitted models
    labels : dict, optional
        Other text for the legend's entries.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> rice = spfront.examples.load_rice_farms()
    >>> ax = spfront.plot.effects(spfront.SS_Frontier.from_formula(**rice.arguments))
    """
    values = {}
    for name, fit in _fits(models).items():
        if fit.effects is None:
            raise InputError(
                f"{name} has no unit effects. For efficiency, use densities."
            )
        own = fit.layout.unit_means(fit.effects)
        values[name] = own - own.mean()
    return _curves(ax, values, labels, "Unit effect, less the mean")


def intrinsic(model: Fitted, *, labels: Any = None, ax: "Axes | None" = None) -> "Axes":
    """The distributions of intrinsic and of global inefficiency.

    Belotti, Ilardi and Piano Mortari's Figure 1: what arises in a unit, and what it
    bears once the spillovers are added. They are ``own`` and ``total_in`` in
    ``spillovers()``.

    Parameters
    ----------
    model : fitted model
    labels : dict, optional
        Other text for the legend's entries.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, periods=3, rho=0.4)
    >>> model = spfront.ML_LagFrontier(sample.y, sample.x, sample.w)
    >>> ax = spfront.plot.intrinsic(model)
    """
    fit, ax = fit_of(model), axes_or_new(ax)
    if lacks_spillovers(fit, ax):
        return ax
    table = spillovers_of(fit).table()
    values = {
        "intrinsic": table["own"].to_numpy(),
        "global": table["total_in"].to_numpy(),
    }
    least = 0 if table["total_in"].min() >= 0 else -np.inf
    return _curves(ax, values, labels, "Inefficiency", least, np.inf, str.capitalize)


def _fits(models: Models) -> dict[str, Fit]:
    named = named_models([cast(Fitted, models)] if hasattr(models, "betas") else models)
    return {name: fit_of(model) for name, model in named.items()}


def _curves(
    ax: "Axes | None",
    samples: dict[str, Array],
    labels: Any,
    xlabel: str,
    least: float = -np.inf,
    most: float = np.inf,
    shown: Any = str,
) -> "Axes":
    """Gaussian kernel densities f. A finite bound b adds the reflection f(2b − x)."""
    ax, lines = axes_or_new(ax), []
    names = {name: shown(name) for name in samples}
    for k, (name, values) in enumerate(samples.items()):
        style: dict[str, Any] = {"color": COLOURS[k % 6], "linestyle": _DASHES[k % 4]}
        if np.ptp(values) < 1e-9:
            lines.append(ax.axvline(values[0], **style))
            ax.update_datalim([(values[0] - 0.05, 0), (values[0] + 0.05, 0)])
            names[name] += f" ({values[0]:.3g} for all)"
            continue
        kernel = gaussian_kde(values[:: 1 + len(values) // 20_000])
        margin = 3 * np.sqrt(kernel.covariance.item())
        ends = max(values.min() - margin, least), min(values.max() + margin, most)
        grid = np.linspace(*ends, 200)
        # Reflection keeps the mass that the kernel would put out of bounds.
        mirrors = [2 * bound - grid for bound in (least, most) if np.isfinite(bound)]
        lines += ax.plot(grid, sum(map(kernel, [grid, *mirrors])), **style)
    ax.set(xlabel=xlabel, ylabel="Density", ylim=(0, None))
    ax.autoscale_view()
    legend(ax, lines, names, labels)
    return ax
