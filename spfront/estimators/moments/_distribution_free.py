"""The ``Fit`` of a distribution-free frontier, and its model of the errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._options import frontier_sign
from ..._typing import Array, Fact, Transform
from ...data._design import Design, refuse_repeated_names
from ...data._layout import Layout
from ...data._panel import Panel
from ...data._unobserved import Outline
from ...distributions._statistics import covariance_root
from ...fit._fit import Fit
from ...fit._inefficiency import FromBenchmark
from ...fit._labels import SIGMA_V
from ...fit._options import Options
from ...fit._protocols import Description, Estimator, Innovations
from ...spatial._structure import SpatialStructure
from ._benchmark import DistanceFromBest, EffectErrors
from ._period_noise import GroupedNoise
from ._serial import serial_covariance, term_variances
from ._unit_terms import UnitTerms
from ._within import WithinFit

# The least share of the estimated effects' variance that is taken to be real.
_LEAST_SIGNAL = 0.05
_SUMS_NOTE = (
    "The effects absorb W's row sums, so efficiency compares the residuals from a "
    "regression of the effects on those sums."
)
_BIAS_NOTE = (
    "The moments use within residuals, which mix each period's noise with the others'. "
    "Where lambda or W differs between periods, the estimates of lambda carry a bias "
    "of order 1/T; here T is {}."
)


class DistributionFree:
    """What the estimators of this family declare about themselves."""

    effects = "fixed"

    def outline(self, options: Options) -> Outline:
        return Outline(self.effects, bool(options.slx_lags), options.lag)


class NormalNoise:
    """Noise of scale ``sigma`` times each row's ``relative``, around fixed effects.

    ``serial`` is its covariance over the periods, if they are not independent.
    """

    def __init__(
        self,
        layout: Layout,
        terms: UnitTerms,
        performance: Array,
        sigma: float,
        relative: Array,
        serial: Array | None,
    ) -> None:
        self._layout, self._terms, self._serial = layout, terms, serial
        self._performance, self._sigma, self._relative = performance, sigma, relative
        self.unit_terms: tuple[Transform | None, int] = terms.fit, terms.n_parameters
        self.replicate_options: dict[str, Any] = {}

    @property
    def unit_basis(self) -> Array:
        return self._terms.basis

    def draw(self, rng: np.random.Generator) -> tuple[Array, ...]:
        """The unit effect, the noise vᵢₜ ~ N(0, σ²·relativeᵢₜ²) and inefficiency. The
        first and last are zero, since the fixed effects include them.
        """
        layout = self._layout
        noise = self._sigma * rng.standard_normal(layout.n_rows)
        if self._serial is not None:
            # Only the part that the unit terms absorb is made serially correlated. The
            # errors of the slopes come from a sandwich estimator.
            shocks = rng.standard_normal(layout.unit_rows.T.shape)
            correlated = covariance_root(self._serial) @ shocks
            change = correlated[layout.period_codes, layout.unit_codes] - noise
            noise += layout.projected(change, self.unit_basis)
        return 0 * noise, noise * self._relative, 0 * noise

    def draw_given(
        self, fit: Fit, rng: np.random.Generator, changes: Mapping[str, float]
    ) -> tuple[Array, Array]:
        """A draw of inefficiency, of which only the order is used, for the ranks.

        Noise spreads the estimated effects out, so a replicate's error e reorders them
        less than it would reorder the true effects. To make up for that, e is divided
        by √(1 − Var e/Var α̂).
        """
        assert isinstance(fit.inefficiency, FromBenchmark)
        effects = -fit.inefficiency.performance
        error, rows = -self._performance - effects, fit.layout.period_rows
        noise, total = (sum(v[one].var() for one in rows) for v in (error, effects))
        drawn = effects + error / np.sqrt(max(1 - noise / total, _LEAST_SIGNAL))
        drawn -= drawn.min()
        return drawn, drawn

    def params_like(self, fit: Fit) -> dict[str, float]:
        return {}

    def expected_inefficiency(self, panel: Panel) -> Array:
        """Zero, since the effects already include inefficiency."""
        return np.zeros(panel.layout.n_rows)

    def innovations(self, fit: Fit) -> Innovations:
        """The filtered residuals over ``relative``, which have the variance σ²."""
        values = fit.spatial.filtered(fit.residuals) / self._relative
        return Innovations(values, np.full(len(values), self._sigma**2), 0 * values)


def distribution_free_fit(
    estimator: Estimator,
    panel: Panel,
    options: Options,
    design: Design,
    spatial: SpatialStructure,
    within: WithinFit,
    title: str,
    facts: list[Fact],
    noise: GroupedNoise | None = None,
    covariance: Array | None = None,
) -> Fit:
    """Build the ``Fit`` from the estimated coefficients.

    The effects α are the unit terms fitted to y − Xβ − ρWy, and R² is that of the
    filtered data. ``noise`` is given if the noise is spatially correlated. If its λs
    were estimated, ``covariance`` is that of the coefficients followed by the λs.
    """
    names = [*design.names, *spatial.parameters]
    refuse_repeated_names(names)
    layout, terms, regressors = panel.layout, within.terms, within.regressors
    covariance = within.covariance if covariance is None else covariance
    labels, sigma = names[: len(covariance)], float(np.sqrt(within.variance))
    estimates = [*within.coefficients, *(noise.lams if noise else ())][: len(labels)]
    relative = noise.row_sigmas if noise else np.ones(layout.n_rows)
    notes = [_BIAS_NOTE.format(layout.n_periods)] if noise and noise.is_biased else []
    residuals = panel.y - regressors @ within.coefficients
    effects = terms.fit(residuals)
    y, white = (spatial.filtered(v) / relative for v in (panel.y, residuals - effects))
    r2 = float(1 - np.sum(white**2) / np.sum((y - y.mean()) ** 2))
    loadings = terms.fit(regressors) @ covariance_root(within.covariance)
    serial, deviations = None, np.full(len(y), sigma)
    if options.robust:
        own = white - layout.projected(white, terms.basis)
        serial = serial_covariance(own, terms.basis, layout)
        notes.append(_serial_note(serial))
    if serial is not None:
        deviations = np.sqrt(term_variances(serial, terms.basis, layout))
    if options.trim:
        notes = [
            f"The best {100 * options.trim:g}% of units are left out of the benchmark "
            "and given efficiency 1.",
            *notes,
        ]
    performance = frontier_sign(options.frontier) * effects
    if design.absorbed_sums.size:
        sums = design.absorbed_sums - design.absorbed_sums.mean(axis=0)
        performance, loadings = (
            values - sums @ np.linalg.lstsq(sums, values, rcond=None)[0]
            for values in (performance, loadings)
        )
        notes.append(_SUMS_NOTE)
    errors = EffectErrors(terms, deviations, loadings)
    left = [
        ("R-squared", f"{r2:.4f}"),
        ("Standard errors", "clustered" if options.robust else "classical"),
    ]
    title += " - 2SLS" if within.endogeneity else ""
    is_cost = options.frontier == "cost"
    gap = "min alpha - alpha_i" if is_cost else "alpha_i - max alpha"
    caption = f"Relative to the best unit: exp({gap})."
    return Fit(
        estimator=estimator,
        panel=panel,
        options=options,
        design=design,
        spatial=spatial,
        params=pd.Series(estimates, index=labels, name="estimate", dtype=float),
        cov_params=pd.DataFrame(covariance, index=labels, columns=labels),
        scales={SIGMA_V: sigma},
        sig2=noise.sig2 if noise else within.variance,
        effects=effects,
        errors=NormalNoise(layout, terms, performance, sigma, relative, serial),
        inefficiency=DistanceFromBest(layout, performance, errors, options.trim),
        converged=within.converged,
        own_warnings=(*(noise.warnings if noise else ()), *within.warnings),
        description=Description(
            title, left, facts, caption, notes, within.degrees_of_freedom
        ),
        r2=r2,
        period_noise=noise,
        endogeneity=within.endogeneity,
    )


def _serial_note(serial: Array | None) -> str:
    if serial is None:
        return (
            "The panel is too short to show serial correlation apart from the effects, "
            "so the limits of efficiency assume none."
        )
    return (
        "The limits of efficiency allow for serial correlation in the noise, of up to "
        f"about {serial[0, 1] / serial[0, 0]:z.2f} from one period to the next."
    )
