"""Warnings about a fit: what happened, why, and what to try."""

from ..._exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    Cure,
    FrontierWarning,
    InferenceWarning,
)
from ...fit._labels import (
    DETERMINANTS,
    MU,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
)
from ...spatial._weights import PanelWeights
from ..problem._problem import Problem

# A climb that has used this many steps is not short of them.
_AMPLE_STEPS = 100


def boundary_warning(problem: Problem, scale: str, is_held: bool) -> BoundaryWarning:
    is_production = problem.frontier.sign > 0
    kind, other = ("production", "cost") if is_production else ("cost", "production")
    side = "left" if is_production else "right"
    reduced = "Standard errors come from the model without it."
    noise_free_errors = (
        "Standard errors come from the outer product of the scores."
        if problem.effects
        else "The usual standard errors do not exist there; those of the "
        "coefficients are least-squares ones, which overstate the uncertainty."
    )
    if is_held:
        errors = noise_free_errors if scale == SIGMA_V else reduced
        return BoundaryWarning(
            f"{scale} is at its boundary, zero, because start puts it there. {errors} "
            "Leave start out to see whether the data agree.",
            code="held_at_zero",
            subject=[scale],
            cures=[{"start": None, "search": "global"}],
        )
    causes = {
        SIGMA_U: (
            f"the residuals lack the skew to the {side} that a {kind} frontier needs "
            "(wrong skew), so all their variation is read as noise, and "
            f"{'transient ' if problem.effects == 'random' else ''}efficiency is 1 "
            f"everywhere. {reduced} Check whether frontier={other!r} is meant, add "
            "determinants of inefficiency (z=), or use a distribution-free model "
            "(SS_Frontier, GM_ErrorFrontier), which needs no skew."
        ),
        SIGMA_V: (
            "the likelihood is highest with no noise, so every shortfall is read as "
            "inefficiency and outliers set the frontier. This is common in small "
            f"samples and short panels. {noise_free_errors} Try the other dist=, fewer "
            "regressors or a distribution-free model (SS_Frontier)."
        ),
        SIGMA_EFFECT: (
            "the data show no lasting differences between units"
            + (
                ", other than any persistent inefficiency"
                if SIGMA_PERSISTENT in problem.indexes
                else ", and a pooled model fits as well"
            )
            + f". {reduced}"
        ),
        SIGMA_PERSISTENT: (
            f"the unit effects lack the skew to the {side} that a {kind} frontier "
            "needs (wrong skew), so persistent efficiency is 1 everywhere. "
            f"{reduced} Add determinants (z_persistent=), pass persistent=False, or "
            "use a distribution-free model (SS_Frontier)."
        ),
    }
    message = f"{scale} is estimated at its boundary, zero: {causes[scale]}"
    if scale == SIGMA_V and not problem.effects and _has_wrong_skew(problem):
        message += (
            f" The least-squares residuals also have the wrong skew for a {kind} "
            "frontier, so the inefficiency found rests on the few rows at the edge."
        )
    if problem.indexes[scale].varies:
        message += f" The effects of {DETERMINANTS[scale]} are not identified."
    free, is_half = {"model": "SS_Frontier"}, problem.distribution.name == "halfnormal"
    # A distribution-free model needs a panel.
    others: list[Cure] = (
        [free] if problem.layout.n_rows > problem.layout.n_units else []
    )
    cures: dict[str, list[Cure]] = {
        SIGMA_U: [{"frontier": other}, *others],
        SIGMA_V: [{"dist": "exponential" if is_half else "halfnormal"}, *others],
        SIGMA_PERSISTENT: [{"persistent": False}, *others],
    }
    return BoundaryWarning(
        message, code="scale_at_zero", subject=[scale], cures=cures.get(scale, [])
    )


def _has_wrong_skew(problem: Problem) -> bool:
    e = problem.frontier.residuals(problem.frontier.gaussian_start())
    return bool(((e - e.mean()) ** 3).sum() > 0)


def convergence_warning(
    max_iter: int, ran_out: bool = True, direction: str = ""
) -> ConvergenceWarning:
    cure, cures = "Look for outliers, or simplify the model.", []
    if direction and not (ran_out and max_iter < _AMPLE_STEPS):
        cure = f"The likelihood was still rising as {direction}; simplify that part."
    elif ran_out:
        cure = "Raise max_iter, look for outliers, or simplify the model."
        cures = [{"max_iter": max(5 * max_iter, 2 * _AMPLE_STEPS)}]
    limit = f" (max_iter={max_iter})" * ran_out
    return ConvergenceWarning(
        f"The optimiser did not converge{limit}, so these numbers are not the "
        f"maximum-likelihood estimates; do not report them. {cure}",
        code="not_converged",
        cures=cures,
    )


def spatial_limit_warnings(
    weights: PanelWeights, rho: float, name: str = "rho"
) -> list[FrontierWarning]:
    if weights.room(rho) > 2e-3 * weights.rho_scale:
        return []
    return [
        BoundaryWarning(
            f"{name} = {rho:.5g} is at the edge of its admissible range, where the "
            "spatial multiplier explodes; impacts, spillovers and standard errors are "
            "unreliable. Look for an omitted trend or period effect, or try other "
            "weights.",
            code="spatial_at_edge",
            subject=[name],
        )
    ]


def ridge_warning(is_exact: bool) -> BoundaryWarning:
    reported = (
        "The results are those of dist='exponential', and sigma_u is its scale."
        if is_exact
        else "The results hold sigma_u at a huge value on the way there. The "
        "frontier and the efficiencies are reliable, but of mu and sigma_u only "
        "the rate -mu/sigma_u^2 is identified. Consider dist='exponential', with the "
        "determinants in z."
    )
    return BoundaryWarning(
        "mu is estimated at its boundary, minus infinity: the likelihood rises along "
        f"the ridge on which the truncated normal becomes an exponential. {reported}",
        code="location_at_limit",
        subject=[MU],
        cures=[{"dist": "exponential"}],
    )


def cluster_warnings(
    n_clusters: int | None, n_parameters: int
) -> list[FrontierWarning]:
    if n_clusters is None or n_clusters > max(n_parameters, 10):
        return []
    return [
        InferenceWarning(
            f"The standard errors rest on only {n_clusters} independent units or "
            f"clusters for {n_parameters} parameters, and may be far too small. Use "
            "more of them, or the Hessian's standard errors (estimator='ml', without "
            "robust or cluster).",
            code="few_clusters",
            cures=[{"robust": None, "cluster": None}],
        )
    ]
