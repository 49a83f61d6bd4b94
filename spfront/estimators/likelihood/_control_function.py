"""Fit any likelihood with a control function for its endogenous variables.

The model is searched with the first stage's residuals as regressors, and its maximum
is then climbed further in the joint likelihood. If that moves the controls, both are
done again, so that the rival maxima and the nested models share the final ones.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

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
from ...fit._fit import Fit
from ...fit._labels import SIGMA_V
from ...fit._options import Options
from ...spatial._structure import Dependence
from ..problem._controls import Controls
from ..problem._first_stage import instrument_warnings, projected
from ..search._candidates import Candidate
from ..search._newton import Climb, Evaluation, maximise
from ..search._secant import maximise_by_secants
from ._joint import ControlTerm, Joint, Objectives

# A variable with no more values than this is far from having normal errors.
_FEW_VALUES = 4
# In the first stage's residual deviations: a small part of any standard error.
_SLIGHT_MOVE = 1e-5


class Exogenous:
    """The model as it stands. ``design`` has any controls after the ``own`` columns."""

    logll, n_parameters = 0.0, 0

    def __init__(self, design: Design) -> None:
        self.design = self.own = design

    def refined(self, best: Candidate, objectives: Objectives) -> Candidate:
        return best

    def completed(self, fit: Fit) -> Fit:
        return fit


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
        self.design = replace(
            design, values=values, names=design.names + controls.labels
        )
        self.logll, self.n_parameters = (
            controls.logll(term.delta),
            controls.n_parameters,
        )

    @property
    def has_moved(self) -> bool:
        moves = np.std(self.term.columns - self._given, axis=0)
        return bool((moves > _SLIGHT_MOVE * self._given.std(axis=0)).any())

    def refined(self, best: Candidate, objectives: Objectives) -> Candidate:
        """Its Hessian and scores are those of the profile over the first stage."""
        if not (best.converged and SIGMA_V in best.point):
            return best
        blocks, size = best.blocks, best.blocks.size
        joint = Joint(blocks, objectives, self._controls, self._given, self._etas)
        start = np.r_[blocks.pack(best.point), self.term.delta.ravel()]
        has_hessian = isinstance(joint(start), Evaluation)
        if (end := self._climb(joint, start, has_hessian)) is None:
            return best
        self.term, self.is_joint = joint.term(end.theta), True
        self.logll, hessian = self._controls.logll(self.term.delta), end.at.hessian
        follows = -np.linalg.solve(hessian[size:, size:], hessian[size:, :size])
        profile = np.vstack(
            [np.eye(size), follows * (not self._options.known_first_stage)]
        )
        scores = None
        if has_hessian and self._options.robust:
            scores = joint.scores(end.theta)
            scores = scores._replace(values=scores.values @ profile)
        return replace(
            best,
            problem=joint.problem_at(self.term),
            point=blocks.unpack(end.theta),
            value=end.at.value - self.logll,
            hessian=profile.T @ hessian @ profile,
            converged=end.converged,
            heading=best.heading if end.heading is None else end.heading[:size],
            scores=scores,
        )

    def completed(self, fit: Fit) -> Fit:
        stage, labels = self._controls.stage, self._controls.labels
        self.term = self.term._replace(eta=fit.params[labels].to_numpy())
        covariance = fit.cov_params if self.is_joint else self._two_step_covariance(fit)
        own = labels[: len(stage.names)]
        table = stage.table("cluster" if fit.is_clustered else fit.options.robust)
        found = Endogeneity(
            first_stage=table,
            test=wald(fit.params[own].to_numpy(), covariance.loc[own, own].to_numpy()),
            residuals=stage.residuals,
            predicted=stage.predicted,
            spare=stage.spare,
            regressors=projected(fit.panel, self.own, stage),
            controls=self.term.columns,
            labels=labels,
            term=self.term.columns @ self.term.eta,
            drawn_term=self._drawn_term,
        )
        warnings = (
            *instrument_warnings(fit.panel, table, fit.ties_periods),
            *self._warnings(fit),
        )
        return replace(
            fit,
            design=self.own,
            cov_params=covariance,
            endogeneity=found,
            own_warnings=(*warnings, *fit.own_warnings),
        )

    def _climb(self, joint: Joint, start: Array, has_hessian: bool) -> Climb | None:
        if has_hessian:
            return maximise(joint, start, self._options.max_iter)
        return maximise_by_secants(
            joint, start, self._options.max_iter, lambda *_: False
        )

    def _drawn_term(self, rng: np.random.Generator) -> Array:
        """A replicate's first stage then misses the true one as the fit's did."""
        controls, term = self._controls, self.term
        error = rng.standard_normal(controls.shape) / np.sqrt(controls.count)
        return term.scale * controls.columns(term.delta + error) @ term.eta

    def _two_step_covariance(self, fit: Fit) -> pd.DataFrame:
        """The first stage's error, as least squares would pass it to the slopes."""
        controls, names = self._controls, self.design.names
        errors = controls.slopes(self.term.eta) / np.sqrt(controls.count)
        regressors, errors = map(controls.as_regressors, (self.design.values, errors))
        passed = np.linalg.lstsq(regressors, errors, rcond=None)[0]
        covariance = fit.cov_params.copy()
        covariance.loc[names, names] += passed @ passed.T
        return covariance

    def _warnings(self, fit: Fit) -> Iterator[FrontierWarning]:
        assert fit.panel.endogenous is not None
        values, names = fit.panel.endogenous.variables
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
        if fit.converged and not self.is_joint:
            yield InferenceWarning(
                "The joint likelihood has no regular maximum here, so the first stage "
                "is held at least squares. The slopes' standard errors allow for it, "
                "roughly.",
                code="first_stage_held",
            )


def with_controls(
    fitted: Callable[[Options, Exogenous], Fit],
    panel: Panel,
    design: Design,
    options: Options,
    channels: Collection[Dependence],
) -> Fit:
    if panel.endogenous is None:
        return fitted(options, Exogenous(design))
    of_noise = [kind for kind in channels if kind.of_noise and not kind.of_regressors]
    if options.slx_controls is None:
        has_lags = (
            design.order
            or options.slx_z
            or any(kind.of_regressors for kind in channels)
        )
        options = replace(options, slx_controls=bool(of_noise and has_lags))
    controls = Controls(panel, design, options)
    zero, ones = np.zeros(controls.shape), np.ones((panel.layout.n_rows, 1))
    term = ControlTerm(zero, np.empty(0), ones, controls.columns(zero))
    control = ControlFunction(design, options, controls, term)
    fit = fitted(options, control)
    if of_noise and options.slx_controls:
        controls = Controls(panel, design, options, fit.coefficients[of_noise[0].label])
    elif not control.has_moved:
        return control.completed(fit)
    fit.release()
    term = control.term._replace(
        columns=control.term.scale * controls.columns(control.term.delta)
    )
    control = ControlFunction(design, options, controls, term)
    return control.completed(fitted(options, control))
