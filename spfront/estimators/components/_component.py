"""What every part of the error has in common."""

from collections.abc import Callable, Container, Iterable
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ..._exceptions import BoundaryWarning, Cure, FrontierWarning
from ..._typing import Array
from ...data._panel import Panel
from ...fit._labels import DETERMINANTS, GAMMA_PREFIXES
from ._blocks import Block, Point, Scale

if TYPE_CHECKING:
    from ._problem import Problem

REDUCED_ERRORS = "Standard errors come from the model without it."


class Restriction(NamedTuple):
    """``make`` gives the nested model in which ``part`` of a block is at ``null``.

    ``null`` is internal. ``None`` stands for the block's boundary.
    """

    make: Callable[[], "Problem"]
    block: str
    part: slice = slice(None)
    null: Array | float | None = 0.0


class Pair(NamedTuple):
    """The names of the scales of a composed error, noise − inefficiency."""

    noise: str
    inefficiency: str


class Component:
    """A part of the error. It holds no parameters: they are the problem's blocks."""

    # Its blocks, the main one first.
    names: ClassVar[tuple[str, ...]] = ()

    @property
    def name(self) -> str:
        return self.names[0] if self.names else ""

    def is_in(self, blocks: Container[str]) -> bool:
        """Whether a point has this component, or a problem's blocks do."""
        return self.name in blocks

    def declare(self, panel: Panel) -> list[Block]:
        """Its blocks of parameters. The problem standardises their columns."""
        return []

    def restrictions(self, problem: "Problem") -> Iterable[Restriction]:
        """The simpler models that it nests, which the search fits too.

        A block on its boundary, or without its determinants, need not be listed.
        """
        return ()

    def at_zero(
        self, problem: "Problem", point: Point, name: str, is_given: bool
    ) -> BoundaryWarning:
        """The warning for a block at zero, estimated there or put there by start."""
        if is_given:
            return given_at_zero(name, REDUCED_ERRORS)
        cause, cures = self.why_zero(problem, name)
        if (block := problem.blocks[name]).varies:
            cause += f" The effects of {block.role} are not identified."
        # A distribution-free model needs a panel.
        if cures and problem.layout.n_rows > problem.layout.n_units:
            cures = [*cures, {"model": "SS_Frontier"}]
        message = f"{name} is estimated at its boundary, zero: {cause}"
        return BoundaryWarning(
            message, code="scale_at_zero", subject=[name], cures=cures
        )

    def why_zero(self, problem: "Problem", name: str) -> tuple[str, list[Cure]]:
        """The cause of a block estimated at zero, and the cures."""
        return f"the data show no need for it. {REDUCED_ERRORS}", []

    def warnings(self, problem: "Problem", point: Point) -> Iterable[FrontierWarning]:
        """Any others, about its estimates."""
        return ()


def scale_block(name: str, panel: Panel, by_unit: bool = False) -> Scale:
    role, prefix = DETERMINANTS.get(name, ""), GAMMA_PREFIXES.get(name, "")
    return Scale.index(name, panel, role, by_unit, prefix=prefix)


def given_at_zero(label: str, errors: str = "") -> BoundaryWarning:
    cause = f"{label} is at its boundary, zero, because start puts it there. {errors}"
    return BoundaryWarning(
        f"{cause.strip()} Leave start out to see whether the data agree.",
        code="held_at_zero",
        subject=[label],
        cures=[{"start": None, "search": "global"}],
    )


def lack_of_skew(problem: "Problem") -> str:
    side, kind = "left" if problem.frontier.sign > 0 else "right", problem.frontier.kind
    return f"lack the skew to the {side} that a {kind} frontier needs (wrong skew)"
