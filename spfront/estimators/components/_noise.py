"""The noise v: normal, unless a subclass says otherwise."""

from typing import TYPE_CHECKING, ClassVar

from ..._exceptions import BoundaryWarning, Cure
from ...data._panel import Panel
from ...distributions._composed import Composed
from ...fit._labels import SIGMA_V
from ._blocks import Block, Point
from ._component import Component, given_at_zero, scale_block

if TYPE_CHECKING:
    from ._problem import Problem


class Noise(Component):
    """v ~ N(0, σᵥ²), with ln σᵥ = γ₀ + z′γ.

    Another kind of noise overrides ``composed``. If it has parameters of its own, it
    adds their blocks to ``names`` and ``declare``, each with ``needs=self.name``. With
    any of them on its ``boundary``, the noise is normal.
    """

    names: ClassVar[tuple[str, ...]] = (SIGMA_V,)

    def declare(self, panel: Panel) -> list[Block]:
        return [scale_block(self.name, panel)]

    def composed(self, problem: "Problem", point: Point, normal: Composed) -> Composed:
        """The distribution of v − u, given what it would be with normal noise."""
        return normal

    def at_zero(
        self, problem: "Problem", point: Point, name: str, is_given: bool
    ) -> BoundaryWarning:
        if is_given and name == self.name:
            return given_at_zero(name, _standard_errors(problem))
        return super().at_zero(problem, point, name, is_given)

    def why_zero(self, problem: "Problem", name: str) -> tuple[str, list[Cure]]:
        if name != self.name:
            return super().why_zero(problem, name)
        cause = (
            "the likelihood is highest with no noise, so every distance from the "
            "frontier is read as inefficiency and outliers set the frontier. This is "
            f"common in small samples and short panels. {_standard_errors(problem)} "
            "Try the other dist=, fewer regressors or a distribution-free model "
            "(SS_Frontier)."
        )
        e = problem.frontier.residuals(problem.frontier.gaussian_start())
        if not problem.effects.kind and ((e - e.mean()) ** 3).sum() > 0:
            cause += (
                " The least-squares residuals also have the wrong skew for a "
                f"{problem.frontier.kind} frontier, so the inefficiency found rests "
                "on the few rows at the edge."
            )
        is_half_normal = problem.inefficiency.distribution.name == "halfnormal"
        other = "exponential" if is_half_normal else "halfnormal"
        return cause, [{"dist": other}]


def _standard_errors(problem: "Problem") -> str:
    if problem.effects.kind:
        return "Standard errors come from the outer product of the scores."
    return (
        "The usual standard errors do not exist there; those of the coefficients are "
        "least-squares ones, which overstate the uncertainty."
    )
