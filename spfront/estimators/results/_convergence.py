"""Convergence diagnostics: what the end of a search says about the estimates."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from ..._exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    FrontierWarning,
    InferenceWarning,
)
from ..._text import listing
from ..._typing import Array
from ...fit._inefficiency import TOTAL
from ...fit._options import Options
from ..components._blocks import COEFFICIENTS
from ..components._filter import spatial_limit_warnings
from ..components._posterior import Posteriors
from ..components._problem import Problem
from ..components._truncated import Truncated
from ..search._candidates import Candidate
from ..search._covariance import Covariance

# A run that has used this many steps is not short of them.
_AMPLE_STEPS = 100
# A standardised coefficient of a determinant with a larger error is not identified.
_UNIDENTIFIED = 10.0
# The level of inefficiency is unreliable if the truncation would have removed fewer
# draws than this, unless some unit is this efficient and μ's error is this small.
_FEW_TRUNCATED, _NEAR_FRONTIER, _KNOWN_LEVEL = 0.5, 0.7, 0.2
# A direction is flat if going this far, and as far again, loses less than this.
_FAR, _FLAT = 4.0, 0.01
# A block diverges if it moves this much beside the one that moves most, and a
# coefficient if it moves this much beside the others of its block.
_BLOCK_SHARE, _COEFFICIENT_SHARE = 0.15, 0.25


class Convergence:
    """Works out ``converged``, ``at_boundary`` and the ``warnings``."""

    def __init__(
        self,
        asked: Problem,
        best: Candidate,
        covariance: Covariance,
        labels: dict[str, list[str]],
        posteriors: Posteriors,
        options: Options,
    ) -> None:
        problem, point = best.problem, best.point
        self._best, self._covariance, self._labels = best, covariance, labels
        edges = problem.at_edge(point)
        # At the edge of a range the run is stopped on purpose, with its own warning.
        is_stopped = bool(edges) and not problem.family.fixes_at_edge
        self.converged = bool(best.converged) or is_stopped
        self._diverging = _diverging(best)
        ways = (f"{label} goes to {end}" for label, end in self._diverging.items())
        self._direction = " and ".join(ways)
        self.warnings: list[FrontierWarning] = []
        if best.is_spike:
            self.warnings.append(_spike_warning(self._direction))
        elif not self.converged:
            how = options.max_iter, best.ran_out, self._direction
            self.warnings.append(convergence_warning(*how))

        self.at_boundary: list[str] = []
        self._add_zeros(asked, options)
        self.warnings += self._identification_warnings(posteriors)
        self.warnings += cluster_warnings(covariance.n_clusters, best.packing.size)
        own = asked.inefficiency
        self.is_limit = own.is_in(point) and own.is_limit(problem)
        if self.is_limit:
            self.at_boundary.append(own.location)
            self.warnings.append(_limit_warning(own.location, own.location in point))
        fixed = [problem.blocks[k].label for k in problem.fixed if k in edges]
        more = [*(self._diverging if self.converged else ()), *fixed]
        self.at_boundary = list(dict.fromkeys(self.at_boundary + more))
        self.warnings += problem.family.warnings(best, options)
        if (multiplier := best.multiplier) is not None:
            name = labels[COEFFICIENTS][-1] if problem.frontier.is_filtered else "rho"
            weights, rho = multiplier.weights, multiplier.rho
            self.warnings += spatial_limit_warnings(weights, rho, name)
        for component in problem.components:
            self.warnings += component.warnings(problem, point)

    def _add_zeros(self, asked: Problem, options: Options) -> None:
        """The blocks that the maximum lacks because they are on a boundary."""
        point = self._best.point
        given = options.start if options.start and options.search == "local" else {}
        for name, block in asked.blocks.items():
            # Without noise, τ is estimated with the frontier's coefficients.
            is_moved = block.needs and block.label in self._labels[COEFFICIENTS]
            is_open = name in asked.bounded_shapes and block.needs in point
            if not (name in point or is_moved) and (is_open or not block.is_shape):
                owner = next(c for c in asked.components if name in (c.name, *c.names))
                is_given = given.get(block.label) == 0
                self.at_boundary.append(block.label)
                self.warnings.append(owner.at_zero(asked, point, name, is_given))

    def _identification_warnings(
        self, posteriors: Posteriors
    ) -> Iterator[FrontierWarning]:
        if level := self._level_warning(posteriors):
            yield level
            location = self._best.problem.inefficiency.location
            if self._diverging.keys() <= {*self._labels[location]}:
                return
        if not self._best.is_spike and (flat := self._flatness_warning()):
            yield flat

    def _flatness_warning(self) -> FrontierWarning | None:
        errors = np.sqrt(np.abs(self._covariance.matrix.diagonal()))
        slices, blocks = self._best.packing.slices, self._best.problem.blocks
        varying = [k for k in slices if k in blocks and blocks[k].varies]
        roles = [
            blocks[k].role for k in varying if max(errors[slices[k]]) > _UNIDENTIFIED
        ]
        ridge = ""
        if self._direction and self.converged:
            ridge = (
                f"The likelihood keeps rising, ever more slowly, as {self._direction}. "
                "The search stopped where it had levelled off, so the other estimates "
                "and the efficiencies are those of the limit. "
            )
        if roles:
            return InferenceWarning(
                f"The effects of {listing(roles, show=str)} are not identified: the "
                "likelihood is nearly flat in them, usually because they drive the "
                f"scale to zero for a group of rows. {ridge}Do not interpret those "
                "coefficients or their standard errors; use fewer determinants.",
                code="unidentified_determinants",
                subject=roles,
            )
        if ridge:
            return BoundaryWarning(
                f"{ridge}Do not interpret the parameters that diverge, or their "
                "standard errors. Simplify the model, or try another dist=.",
                code="ridge",
            )
        if self._covariance.is_regular:
            return None
        return InferenceWarning(
            "The likelihood is flat in some direction at the estimates, so the "
            "standard errors are unreliable. Simplify the model.",
            code="flat_likelihood",
        )

    def _level_warning(self, posteriors: Posteriors) -> InferenceWarning | None:
        """Only the truncation at zero separates μ from the frontier's constant."""
        best, problem = self._best, self._best.problem
        own = problem.inefficiency
        if not (isinstance(own, Truncated) and own.location in best.point):
            return None
        layout, by_unit = problem.layout, problem.pattern.by_unit
        cut = np.mean(ndtr(-own.standardised_location(problem, best.point)))
        if cut * (layout.n_units if by_unit else layout.n_rows) > _FEW_TRUNCATED:
            return None
        highest = np.exp(-posteriors.inefficiency.mean(TOTAL).min())
        k = best.packing.slices[own.location].start
        error = problem.frontier.unit * np.sqrt(abs(self._covariance.matrix[k, k]))
        if highest > _NEAR_FRONTIER and error < _KNOWN_LEVEL:
            return None
        how = "can move together"
        if best.unreached > 0:
            how = (
                "grow together without end. They were stopped with about "
                f"{best.unreached:.2g} of log likelihood left to gain"
            )
        trend = ", put a time trend in the frontier" if by_unit else ""
        return InferenceWarning(
            "The level of efficiency is not identified: mu is so far above zero that "
            f"the truncation does not bind, and mu and the frontier's constant {how}. "
            f"The best efficiency is {highest:.3g}. The ranking within a period still "
            f"holds; the level and the constant do not. Use dist='halfnormal'{trend}, "
            "or divide the efficiencies by each period's best.",
            code="unidentified_level",
            subject=[own.location],
            cures=[{"dist": "halfnormal"}],
        )


def _diverging(best: Candidate) -> dict[str, str]:
    """By label, where each parameter that has no finite estimate is going."""
    ridge = _flat_direction(best) if best.ridge is None else best.ridge
    if ridge is None:
        return {}
    moves, sizes, found = best.packing.unpack(ridge), {}, {}
    blocks = [block for name, block in best.problem.blocks.items() if name in moves]
    for block in blocks:
        # A shape is not a logarithm, so its move counts in proportion to its size.
        far = np.linalg.norm(best.point[block.name]) if block.is_shape else 1.0
        sizes[block] = np.linalg.norm(moves[block.name]) / max(far, 1.0)
    for block in [b for b in blocks if sizes[b] > _BLOCK_SHARE * max(sizes.values())]:
        changes, original = block.back @ moves[block.name], np.linalg.inv(block.back)
        # What each coefficient does to the index: its column's deviation, or one.
        spreads = np.r_[abs(original[0, 0]), np.linalg.norm(original[1:, 1:], axis=0)]
        weights = np.abs(changes) * spreads
        for label, change, weight in zip(block.labels, changes, weights, strict=True):
            if weight > _COEFFICIENT_SHARE * weights.max():
                found[label] = block.ends()[int(change > 0)]
    return found


def _flat_direction(best: Candidate) -> Array | None:
    """For a run that began too far along a ridge to find its direction."""
    outward = best.packing.pack(best.point)
    outward[: best.problem.frontier.size] = 0.0
    if best.is_spike:
        return outward
    if not best.hessian.size or np.linalg.norm(outward) < _FAR:
        return None
    curvatures, axes = np.linalg.eigh(best.hessian)
    lengths = outward @ axes
    is_flat = (np.abs(lengths) > _FAR) & (np.abs(curvatures) * lengths**2 < _FLAT)
    return axes @ (lengths * is_flat) if is_flat.any() else None


def _spike_warning(direction: str) -> ConvergenceWarning:
    way = f" as {direction}" if direction else ""
    return ConvergenceWarning(
        f"The likelihood has no maximum: it rises without end{way}, because the "
        "frontier can pass exactly through some rows whose whole error the "
        "determinants shrink to nothing. Do not report these numbers. Use fewer "
        "determinants, and none that singles out a few rows.",
        code="unbounded_likelihood",
    )


def convergence_warning(
    max_iter: int, ran_out: bool = True, direction: str = ""
) -> ConvergenceWarning:
    cure, cures = "Look for outliers, or simplify the model.", []
    if direction and not (ran_out and max_iter < _AMPLE_STEPS):
        cure = f"The likelihood was still rising as {direction}; simplify that part."
    elif ran_out:
        cure = "Raise max_iter, look for outliers, or simplify the model."
        cures = [{"max_iter": max(5 * max_iter, 2 * _AMPLE_STEPS)}]
    limit = f" (max_iter={max_iter})" if ran_out else ""
    return ConvergenceWarning(
        f"The optimiser did not converge{limit}, so these numbers are not the "
        f"maximum-likelihood estimates; do not report them. {cure}",
        code="not_converged",
        cures=cures,
    )


def _limit_warning(label: str, is_near: bool) -> BoundaryWarning:
    reported = "The results are those of dist='exponential', and sigma_u is its scale."
    if is_near:
        reported = (
            "The results fix sigma_u at a huge value on the way there. The frontier "
            "and the efficiencies are reliable, but of mu and sigma_u only the rate "
            "-mu/sigma_u^2 is identified. Consider dist='exponential', with the "
            "determinants in z."
        )
    return BoundaryWarning(
        "mu is estimated at its boundary, minus infinity: the likelihood rises along "
        f"the ridge on which the truncated normal becomes an exponential. {reported}",
        code="location_at_limit",
        subject=[label],
        cures=[{"dist": "exponential"}],
    )


def cluster_warnings(count: int | None, n_parameters: int) -> list[FrontierWarning]:
    if count is None or count > max(n_parameters, 10):
        return []
    return [
        InferenceWarning(
            f"The standard errors rest on only {count} independent units or "
            f"clusters for {n_parameters} parameters, and may be far too small. Use "
            "more of them, or the Hessian's standard errors (estimator='ml', without "
            "robust or cluster).",
            code="few_clusters",
            cures=[{"robust": None, "cluster": None}],
        )
    ]
