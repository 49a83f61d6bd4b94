"""Fit any likelihood with a control function for its endogenous variables.

The model is searched with the first stage's residuals as regressors, and its maximum
is then taken further in the joint likelihood. If that moves the controls, both are
done again, so that the other maxima and the nested models share the final ones.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from ..._exceptions import FrontierWarning, InferenceWarning, InputError
from ..._text import listing
from ..._typing import Array
from ...data._collinearity import dependencies
from ...data._design import Design
from ...data._panel import Panel
from ...distributions._statistics import wald
from ...fit._endogeneity import Endogeneity
from ...fit._options import Options
from ...spatial._structure import Dependence, SpatialStructure
from ..components._problem import Problem
from ..search._candidates import Candidate
from ..search._covariance import sandwich_kind
from ..search._optimiser import maximise
from ._controls import Controls
from ._first_stage import instrument_warnings, projected
from ._joint import ControlTerm, Joint

# A variable with no more values than this is far from having normal errors.
_FEW_VALUES = 4
# In the first stage's residual deviations: a small part of any standard error.
_SLIGHT_MOVE = 1e-5

# The final covariance, what a fit knows of its instruments, and their warnings.
Results = tuple[pd.DataFrame, Endogeneity | None, list[FrontierWarning]]


class _Spatial(Protocol):
    @property
    def spatial(self) -> SpatialStructure: ...


Solved = TypeVar("Solved", bound=_Spatial)


class Exogenous:
    """The model as it stands. ``design`` has any controls after the ``own`` columns."""

    logll, n_parameters = 0.0, 0

    def __init__(self, design: Design) -> None:
        self.design = self.own = design

    def refined(self, best: Candidate) -> Candidate:
        return best

    def results(
        self, problem: Problem, params: pd.Series, cov: pd.DataFrame, converged: bool
    ) -> Results:
        return cov, None, []


class ControlFunction(Exogenous):
    """``logll`` and ``n_parameters`` are the first stage's."""

    def __init__(
        self, design: Design, options: Options, controls: Controls, term: ControlTerm
    ) -> None:
        self._options, self._controls, self.term = options, controls, term
        self._given, self.is_joint = term.columns, False
        values = np.hstack([design.values, term.columns])
        if dependencies(controls.as_regressors(values[:, design.has_constant :])):
            raise InputError(
                f"The instruments cannot tell {listing(controls.stage.names)} from the "
                "other regressors. Give q columns that vary within units."
            )
        self.own, self._etas = design, slice(len(design.names), values.shape[1])
        names = design.names + controls.labels
        self.design = replace(design, values=values, names=names)
        self.logll = controls.logll(term.delta)
        self.n_parameters = controls.n_parameters

    @property
    def has_moved(self) -> bool:
        moves = np.std(self.term.columns - self._given, axis=0)
        return bool((moves > _SLIGHT_MOVE * self._given.std(axis=0)).any())

    def refined(self, best: Candidate) -> Candidate:
        """The joint maximum, with the first stage concentrated out.

        Its Hessian is P′HP and its scores are sP, where P stacks I on −H₂₂⁻¹H₂₁.
        """
        if not (best.converged and best.problem.noise.is_in(best.point)):
            return best
        own = best.problem.family.likelihood(best.problem, best.point)
        joint, size = Joint(own, self._controls, self._given, self._etas), own.size
        start = np.r_[own.pack(best.point), self.term.delta.ravel()]
        if (end := maximise(joint, start, self._options.max_iter)) is None:
            return best
        self.term, self.is_joint = joint.term(end.theta), True
        self.logll, hessian = self._controls.logll(self.term.delta), end.at.hessian
        follows = -np.linalg.solve(hessian[size:, size:], hessian[size:, :size])
        if self._options.known_first_stage:
            follows[:] = 0.0
        profile = np.vstack([np.eye(size), follows])
        scores = None
        if self._options.robust:
            scores = joint.scores(end.theta)
            scores = scores._replace(values=scores.values @ profile)
        return replace(
            best,
            problem=joint.problem_at(self.term),
            point=own.unpack(end.theta),
            value=end.at.value - self.logll,
            hessian=profile.T @ hessian @ profile,
            converged=end.converged,
            ridge=best.ridge if end.ridge is None else end.ridge[:size],
            scores=scores,
        )

    def results(
        self, problem: Problem, params: pd.Series, cov: pd.DataFrame, converged: bool
    ) -> Results:
        panel, stage = self._controls.panel, self._controls.stage
        labels = self._controls.labels
        self.term = self.term._replace(eta=params[labels].to_numpy())
        covariance = cov if self.is_joint else self._two_step_covariance(cov)
        own = labels[: len(stage.names)]
        table = stage.table(sandwich_kind(problem, self._options.robust))
        found = Endogeneity(
            first_stage=table,
            test=wald(params[own].to_numpy(), covariance.loc[own, own].to_numpy()),
            residuals=stage.residuals,
            predicted=stage.predicted,
            overidentifying=stage.overidentifying,
            regressors=projected(panel, self.own, stage),
            controls=self.term.columns,
            labels=labels,
            term=self.term.columns @ self.term.eta,
            drawn_term=self._drawn_term,
        )
        weak = instrument_warnings(panel, table, problem.ties_periods)
        return covariance, found, [*weak, *self._warnings(panel, converged)]

    def _drawn_term(self, rng: np.random.Generator) -> Array:
        """A replicate's first stage then misses the true one as the fit's did."""
        controls, term = self._controls, self.term
        error = rng.standard_normal(controls.shape) / np.sqrt(controls.count)
        return term.scale * controls.columns(term.delta + error) @ term.eta

    def _two_step_covariance(self, covariance: pd.DataFrame) -> pd.DataFrame:
        """Add PP′, with P = (X′X)⁻¹X′J/√n for the control term's Jacobian J in Δ."""
        controls, names = self._controls, self.design.names
        errors = controls.jacobian(self.term.eta) / np.sqrt(controls.count)
        regressors, errors = map(controls.as_regressors, (self.design.values, errors))
        passed = np.linalg.lstsq(regressors, errors, rcond=None)[0]
        covariance = covariance.copy()
        covariance.loc[names, names] += passed @ passed.T
        return covariance

    def _warnings(self, panel: Panel, converged: bool) -> Iterator[FrontierWarning]:
        assert panel.endogenous is not None
        values, names = panel.endogenous.variables
        counts = (len(np.unique(column)) for column in values.T)
        if few := [k for k, n in zip(names, counts, strict=True) if n <= _FEW_VALUES]:
            yield InferenceWarning(
                f"The endogenous {listing(few)} takes only a few values, and the "
                "control function assumes a continuous one with normal errors. That "
                "can bias the scales and the determinants. For a regressor, compare "
                "with SS_Frontier, whose two-stage least squares needs no such "
                "assumption.",
                code="discrete_endogenous",
                subject=few,
            )
        if converged and not self.is_joint:
            yield InferenceWarning(
                "The joint likelihood has no regular maximum here, so the first stage "
                "is fixed at least squares. The slopes' standard errors allow for it, "
                "roughly.",
                code="first_stage_held",
            )


def with_controls(
    solve: Callable[[Options, Exogenous], Solved],
    panel: Panel,
    design: Design,
    options: Options,
    channels: Collection[Dependence],
) -> tuple[Exogenous, Solved]:
    if panel.endogenous is None:
        return (plain := Exogenous(design)), solve(options, plain)
    of_noise = [kind for kind in channels if kind.of_noise and not kind.of_regressors]
    if options.slx_controls is None:
        has_lag = any(kind.of_regressors for kind in channels)
        has_lags = has_lag or design.order or options.slx_z
        options = replace(options, slx_controls=bool(of_noise and has_lags))
    controls = Controls(panel, design, options)
    zero, ones = np.zeros(controls.shape), np.ones((panel.layout.n_rows, 1))
    term = ControlTerm(zero, np.empty(0), ones, controls.columns(zero))
    control = ControlFunction(design, options, controls, term)
    found = solve(options, control)
    if of_noise and options.slx_controls:
        lam = found.spatial.parameters[of_noise[0].label]
        controls = Controls(panel, design, options, lam)
    elif not control.has_moved:
        return control, found
    # The first search's memory is freed before the second begins.
    del found
    columns = control.term.scale * controls.columns(control.term.delta)
    term = control.term._replace(columns=columns)
    control = ControlFunction(design, options, controls, term)
    return control, solve(options, control)
