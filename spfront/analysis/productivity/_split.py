"""Split each unit's growth into technology, efficiency, scale and allocation.

Without spillovers this is Orea's index, or with cost shares Kumbhakar and Lovell's.
Each part moves the right side of the model by some d, and so y by Σₖ SWᵏdₖ. Its direct
part is the diagonal of that.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._exceptions import InferenceWarning, InputError, warn
from ..._options import names_in
from ..._text import counted, listing, quoted
from ..._typing import Array
from ...data._design import needs_panel
from ...data._layout import describe_rows
from ...data.formulas._inputs import Measured, left_direction, roles_of
from ...data.formulas._logs import uncounted_logs
from ...data.formulas._variables import Variables
from ...fit._fit import Fit
from ...fit._inefficiency import TOTAL, FromBenchmark
from ...spatial._row_multipliers import RowMultipliers
from ...spatial._structure import SpatialStructure
from .._variables import Identification, variables_of
from ._clocks import Moves, clocks_of, over_time, warn_timeless
from ._shares import by_name, matched
from ._steps import Step, last_seen_rows

# Returns to scale nearer to zero than this make the inputs' weights explode.
_LEAST_RETURNS = 0.1


class Estimate(NamedTuple):
    """What the split rests on: a fit's values, or a replicate's."""

    slopes: Array
    spatial: SpatialStructure
    inefficiency: Array
    effects: Any

    @classmethod
    def of(cls, fit: Fit) -> "Estimate":
        own = fit.own_inefficiency.mean(TOTAL)
        return cls(fit.slopes, fit.spatial, own, fit.fixed_effects)


class Growth:
    """The data's side of the split, which serves any ``Estimate``.

    ``rows`` have an earlier period.
    """

    def __init__(
        self,
        fit: Fit,
        inputs: Any = None,
        shares: Any = None,
        prices: Any = None,
        trend: Any = None,
    ) -> None:
        self._fit, layout = fit, fit.layout
        if layout.n_rows == layout.n_units:
            raise needs_panel("productivity")
        fit.refuse_explosive()
        variables, is_cost = variables_of(fit, ["x", "y"]), fit.sign < 0
        given = {} if shares is None else by_name(fit, shares)
        relative = names_in("prices", prices) or []
        if is_cost and prices is None and left_direction(variables) >= 0:
            known = {*variables.names, *fit.panel.x.names}
            relative = [key for key in given if key in known]
        chosen = names_in("inputs", inputs)
        named, taken = names_in("trend", trend), {*(chosen or ()), *relative}
        clocks = clocks_of(fit, variables, named, taken)
        self._scaled, self._relative = roles_of(
            variables, fit.panel.x.names, chosen, relative, is_cost, set(clocks)
        )
        every = self._scaled | self._relative
        taken = {*every, *(name for one in every.values() for name in one.aliases)}
        if twice := [name for name in named or () if name in taken]:
            raise InputError(
                f"trend names {listing(twice)}, which is an input or a price too. Name "
                "it once."
            )
        clocks = [name for name in clocks if name not in taken]
        self._refuse_unidentified()
        # +1 where the scaled quantities are inputs, and −1 where they are outputs.
        self._side = _side_of(fit, variables, self._returns(Estimate.of(fit)))
        wanted = self._scaled if self._side > 0 else self._relative
        self._shares = matched(fit, given, wanted, self._side < 0) if given else {}
        if chosen is None:
            self._warn_of_default(variables, clocks)
        if is_cost and self._side < 0:
            self._warn_of_prices(variables, clocks, chosen is None, prices is None)
        if named is None and not clocks:
            warn_timeless(fit, variables, taken)

        last_seen = last_seen_rows(layout)
        (self.rows,) = np.nonzero(last_seen >= 0)
        apart = (layout.period_codes - layout.period_codes[last_seen])[self.rows]
        has_gaps = fit.panel.weights.has_gaps
        steps = (Step(layout, k, last_seen, has_gaps) for k in np.unique(apart))
        self._steps = [(one, over_time(variables, clocks, one)) for one in steps]

    def at(self, estimate: Estimate) -> dict[str, Array]:
        """Each column, for the ``rows``."""
        table: dict[str, Array] = {}
        multipliers = self._multipliers(estimate)
        for step, of_time in self._steps:
            for name, values in self._split(
                estimate, multipliers, step, of_time
            ).items():
                column = table.setdefault(name, np.zeros(self._fit.layout.n_rows))
                column[step.later[step.is_latest]] = values[step.is_latest]
        return {name: column[self.rows] + 0.0 for name, column in table.items()}

    def _split(
        self,
        estimate: Estimate,
        multipliers: RowMultipliers,
        step: Step,
        of_time: Moves,
    ) -> dict[str, Array]:
        fit, sign = self._fit, self._fit.sign

        def passed(moves: Array) -> Array:
            """The direct and the total effect on y, signed so that more is better."""
            direct = np.sum(step.mean(multipliers.diagonals) * moves, axis=1)
            total = sum(
                step.spread(partial(multipliers.inward, order=k), column)
                for k, column in enumerate(moves.T)
            )
            return sign * np.array([direct, total])

        every = self._scaled | self._relative
        growths = {k: step.change(one.logs) for k, one in every.items()}
        moves = {
            k: step.mean(self._by_order(estimate, one.change["x"]))
            * growths[k][:, None]
            for k, one in every.items()
        }
        technical = self._by_order(estimate, of_time, len(step.later))
        changes = dict(enumerate(step.change(fit.panel.x.values).T))
        other = self._by_order(estimate, changes, len(step.later))
        other -= technical + sum(moves.values())

        spillover, lost = estimate.spatial.spillover, step.change(estimate.inefficiency)
        efficiency = -np.array(
            [step.mean(spillover.diagonal) * lost, step.spread(spillover, lost)]
        )
        noise, residuals = np.zeros_like(other), estimate.spatial.unlagged(fit.panel.y)
        noise[:, 0] = step.change(
            residuals - fit.design.values @ estimate.slopes - estimate.effects
        )
        if is_benchmarked := isinstance(fit.inefficiency, FromBenchmark):
            # The best unit's effect is technology, and the rest is inefficiency.
            technical[:, 0] += step.change(estimate.effects) + sign * lost

        own = {k: passed(one) for k, one in moves.items()}
        weights = self._weights(estimate, multipliers)
        counted = {
            k: self._side * step.mean(weights[k]) * growths[k] for k in self._scaled
        }
        counted |= {k: own[k][0] for k in self._relative}
        on_left = sign * sum(
            step.mean(_on_left(one)) * growths[k] for k, one in every.items()
        )
        observed = {
            k: (1 if k in self._scaled or every[k].is_ratio else sign)
            * step.mean(share)
            * growths[k]
            for k, share in self._shares.items()
        }
        parts = {"technical": passed(technical), "efficiency": efficiency}
        parts["scale"] = (
            np.sum([*own.values()], axis=0) - on_left - sum(counted.values())
        )
        if observed:
            parts["allocative"] = np.tile(
                sum(counted[k] - observed[k] for k in observed), (2, 1)
            )
        parts["tfp"] = np.sum(list(parts.values()), axis=0)

        table = dict(_columns(parts))
        table["other"] = passed(other)[1]
        table["noise"] = passed(noise)[1] - efficiency[1] * (not is_benchmarked)
        growth = (
            sign * step.change(fit.panel.y)
            - on_left
            - sum((counted | observed).values())
        )
        left = growth - table["tfp"] - table["other"] - table["noise"]
        if self._has_changing_weights:
            table["reweighting"] = left
        elif fit.panel.weights.has_gaps:
            # What absent neighbours passed on beyond their expected changes.
            table["noise"] += left
        return table | {"growth": growth}

    @property
    def _has_changing_weights(self) -> bool:
        fit = self._fit
        used = [c.weights for c in fit.spatial.channels if c.kind.of_inefficiency]
        used += [fit.panel.slx_weights] * bool(fit.design.order)
        used += [fit.panel.weights] * fit.options.lag_constant
        return any(len(weights.whole.blocks) > 1 for weights in used)

    def _multipliers(self, estimate: Estimate) -> RowMultipliers:
        fit = self._fit
        return RowMultipliers(estimate.spatial, fit.panel.slx_weights, fit.design.order)

    def _by_order(
        self, estimate: Estimate, moves: Moves, size: int | None = None
    ) -> Array:
        """What these moves add to the coefficient of each power of W."""
        design = self._fit.design
        total = np.zeros((size or self._fit.layout.n_rows, design.order + 1))
        for term, position in design.positions.items():
            total[:, term.order] += estimate.slopes[position] * moves.get(
                term.source, 0.0
            )
        return total

    def _elasticities(
        self, estimate: Estimate, multipliers: RowMultipliers
    ) -> dict[str, Array]:
        return {
            name: np.sum(
                multipliers.diagonals * self._by_order(estimate, one.change["x"]),
                axis=1,
            )
            - _on_left(one)
            for name, one in self._scaled.items()
        }

    def _returns(self, estimate: Estimate) -> Array:
        own = self._elasticities(estimate, self._multipliers(estimate))
        return np.sum(list(own.values()), axis=0)

    def _weights(
        self, estimate: Estimate, multipliers: RowMultipliers
    ) -> dict[str, Array]:
        own = self._elasticities(estimate, multipliers)
        returns = np.sum(list(own.values()), axis=0)
        return {name: values / returns for name, values in own.items()}

    def _refuse_unidentified(self) -> None:
        identification = Identification.of(self._fit)
        for name, one in (self._scaled | self._relative).items():
            moves = one.change["x"]
            is_finite = all(np.isfinite(values).all() for values in moves.values())
            if not (is_finite and identification.holds(moves)):
                raise InputError(
                    f"The elasticity of {quoted(name)} is not identified, so neither "
                    "is its weight. Leave it out of inputs, or see elasticities()."
                )

    def _missed_logs(self, variables: Variables, clocks: list[str]) -> list[str]:
        every = (one.change for one in (self._scaled | self._relative).values())
        return [name for name in uncounted_logs(variables, every) if name not in clocks]

    def _warn_of_default(self, variables: Variables, clocks: list[str]) -> None:
        if missed := self._missed_logs(variables, clocks):
            warn(
                InferenceWarning(
                    f"Productivity counts {listing(missed)} under 'other', though the "
                    "frontier holds it in logs. To say which variables count, name "
                    "them, as in productivity(['land', 'labor']).",
                    code="uncounted_inputs",
                    subject=missed,
                )
            )

    def _warn_of_prices(
        self,
        variables: Variables,
        clocks: list[str],
        are_outputs_guessed: bool,
        are_prices_guessed: bool,
    ) -> None:
        """Relative prices that were made beforehand look like any other variable."""
        if not self._relative and are_prices_guessed:
            may_be = self._missed_logs(variables, clocks)
            may_be += list(self._scaled) * (
                are_outputs_guessed and len(self._scaled) > 1
            )
            if may_be:
                warn(
                    InferenceWarning(
                        "Productivity finds no input prices in this cost frontier. If "
                        f"any of {listing(may_be, 12)} is one, name it in prices=; if "
                        "none is, pass prices=[].",
                        code="no_prices",
                        subject=may_be,
                    )
                )
        prices = [one for one in self._relative.values() if not one.is_ratio]
        estimate = Estimate.of(self._fit)
        slopes = [
            self._by_order(estimate, one.change["x"])[:, 0].mean() for one in prices
        ]
        if self._shares and sum(slopes) < 0:
            warn(
                InferenceWarning(
                    "Cost falls as these prices rise, so allocation and tfp are in "
                    "doubt. For an input distance function, negate the left side and "
                    "fit a production frontier.",
                    code="cost_falls_with_prices",
                )
            )


def _on_left(quantity: Measured) -> Any:
    """In a model of output for each worker, labour is on the left side too."""
    return quantity.change.get("y", {}).get(0, 0.0)


def _columns(parts: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    for name, (direct, total) in parts.items():
        indirect = total - direct
        indirect[np.abs(indirect) <= 1e-13 * np.abs(total).max()] = 0.0
        yield from {
            name: total,
            f"{name}_direct": direct,
            f"{name}_indirect": indirect,
        }.items()


def _side_of(fit: Fit, variables: Variables, returns: Array) -> int:
    """An input distance function is a production frontier that falls with output."""
    direction = left_direction(variables) or (1 if np.median(returns) > 0 else -1)
    if (is_odd := direction * returns < _LEAST_RETURNS).any():
        rows = fit.layout.index[fit.layout.restore(is_odd)]
        warn(
            InferenceWarning(
                "The elasticities add up to almost nothing, or have the wrong sign, in "
                f"{counted(len(rows), 'row')}: {describe_rows(rows)}. Their weights, "
                "and so scale and tfp, are unreliable there. Check that all the inputs "
                "are named, and see monotonicity().",
                code="irregular_returns",
                subject=rows,
            )
        )
    return fit.sign * direction
