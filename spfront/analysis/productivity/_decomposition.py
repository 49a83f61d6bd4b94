"""Decompose each unit's growth into technology, efficiency, scale and allocation.

Without spillovers this is Orea's index, or with cost shares Kumbhakar and Lovell's.
Each part changes the right side of the model by some d, and so y by Σₖ SWᵏdₖ. Its
direct part is the diagonal of that.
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
from ...data.formulas._quantities import uncounted_logs
from ...data.formulas._variables import Variables
from ...fit._fit import Fit
from ...fit._inefficiency import TOTAL, FromBenchmark
from ...spatial._row_multipliers import RowMultipliers
from ...spatial._structure import SpatialStructure
from .._variables import Identification, variables_of
from ._shares import by_name, matched
from ._steps import Step, last_seen_rows
from ._time_trends import (
    ColumnChanges,
    change_over_time,
    time_trends_of,
    warn_of_possible_trend,
)

# Returns to scale nearer to zero than this make the inputs' weights explode.
_LEAST_RETURNS = 0.1


class Estimate(NamedTuple):
    """The estimates that the decomposition uses: a fit's, or a replicate's."""

    slopes: Array
    spatial: SpatialStructure
    inefficiency: Array
    effects: Any

    @classmethod
    def of(cls, fit: Fit) -> "Estimate":
        own = fit.own_inefficiency.mean(TOTAL)
        return cls(fit.slopes, fit.spatial, own, fit.fixed_effects)


class Growth:
    """The parts of the decomposition that depend on the data and not on estimates.

    ``at`` completes it for any ``Estimate``. ``rows`` are those that have an earlier
    period.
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
        trends = time_trends_of(fit, variables, named, taken)
        self._scaled, self._relative = roles_of(
            variables, fit.panel.x.names, chosen, relative, is_cost, set(trends)
        )
        every = self._scaled | self._relative
        taken = {*every, *(name for one in every.values() for name in one.aliases)}
        if twice := [name for name in named or () if name in taken]:
            raise InputError(
                f"trend names {listing(twice)}, which is an input or a price too. Name "
                "it once."
            )
        trends = [name for name in trends if name not in taken]
        self._refuse_unidentified()
        # +1 where the scaled quantities are inputs, and −1 where they are outputs.
        self._side = _side_of(fit, variables, self._returns(Estimate.of(fit)))
        wanted = self._scaled if self._side > 0 else self._relative
        self._shares = matched(fit, given, wanted, self._side < 0) if given else {}
        if chosen is None:
            self._warn_of_default(variables, trends)
        if is_cost and self._side < 0:
            self._warn_of_prices(variables, trends, chosen is None, prices is None)
        if named is None and not trends:
            warn_of_possible_trend(fit, variables, taken)

        last_seen = last_seen_rows(layout)
        (self.rows,) = np.nonzero(last_seen >= 0)
        apart = (layout.period_codes - layout.period_codes[last_seen])[self.rows]
        has_gaps = fit.panel.weights.has_gaps
        steps = (Step(layout, k, last_seen, has_gaps) for k in np.unique(apart))
        self._steps = [(one, change_over_time(variables, trends, one)) for one in steps]

    def at(self, estimate: Estimate) -> dict[str, Array]:
        """Each column, for the ``rows``."""
        table: dict[str, Array] = {}
        multipliers = self._multipliers(estimate)
        for step, of_time in self._steps:
            for name, values in self._decompose(
                estimate, multipliers, step, of_time
            ).items():
                column = table.setdefault(name, np.zeros(self._fit.layout.n_rows))
                column[step.later[step.is_latest]] = values[step.is_latest]
        return {name: column[self.rows] + 0.0 for name, column in table.items()}

    def _decompose(
        self,
        estimate: Estimate,
        multipliers: RowMultipliers,
        step: Step,
        of_time: ColumnChanges,
    ) -> dict[str, Array]:
        """The parts of growth between each pair of rows.

        For production, let E be a unit's elasticities in its own inputs x, π = E/ΣE,
        and s the cost shares. A bar is the mean of the two periods. The direct parts
        are

            technical = the effect of time on y, at fixed inputs
            efficiency = −Sᵢᵢ·Δu
            scale = Σ(Ē − π̄)·Δx
            allocative = Σ(π̄ − s̄)·Δx

        tfp is their sum, and growth = Δy − Σπ̄·Δx, with s̄ for π̄ if there are shares.
        """
        fit, sign = self._fit, self._fit.sign

        def effect_on_y(contributions: Array) -> Array:
            """The direct and the total effect on y, signed so that more is better."""
            direct = np.sum(step.mean(multipliers.diagonals) * contributions, axis=1)
            total = sum(
                step.spread(partial(multipliers.totals, order=k), column)
                for k, column in enumerate(contributions.T)
            )
            return sign * np.array([direct, total])

        every = self._scaled | self._relative
        growths = {k: step.change(one.logs) for k, one in every.items()}
        contributions = {
            k: step.mean(self._by_order(estimate, one.change["x"]))
            * growths[k][:, None]
            for k, one in every.items()
        }
        technical = self._by_order(estimate, of_time, len(step.later))
        changes = dict(enumerate(step.change(fit.panel.x.values).T))
        other = self._by_order(estimate, changes, len(step.later))
        other -= technical + sum(contributions.values())

        spillover = estimate.spatial.spillover
        change_in_u = step.change(estimate.inefficiency)
        direct = step.mean(spillover.diagonal) * change_in_u
        efficiency = -np.array([direct, step.spread(spillover, change_in_u)])
        noise, residuals = np.zeros_like(other), estimate.spatial.unlagged(fit.panel.y)
        noise[:, 0] = step.change(
            residuals - fit.design.values @ estimate.slopes - estimate.effects
        )
        if is_benchmarked := isinstance(fit.inefficiency, FromBenchmark):
            # The best unit's effect is technology, and the rest is inefficiency.
            technical[:, 0] += step.change(estimate.effects) + sign * change_in_u

        own = {k: effect_on_y(one) for k, one in contributions.items()}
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
        parts = {"technical": effect_on_y(technical), "efficiency": efficiency}
        parts["scale"] = (
            np.sum([*own.values()], axis=0) - on_left - sum(counted.values())
        )
        if observed:
            parts["allocative"] = np.tile(
                sum(counted[k] - observed[k] for k in observed), (2, 1)
            )
        parts["tfp"] = np.sum(list(parts.values()), axis=0)

        table = dict(_columns(parts))
        table["other"] = effect_on_y(other)[1]
        table["noise"] = effect_on_y(noise)[1]
        if not is_benchmarked:
            table["noise"] -= efficiency[1]
        growth = (
            sign * step.change(fit.panel.y)
            - on_left
            - sum((counted | observed).values())
        )
        remainder = growth - table["tfp"] - table["other"] - table["noise"]
        if self._has_changing_weights:
            table["reweighting"] = remainder
        elif fit.panel.weights.has_gaps:
            # What absent neighbours passed on beyond their expected changes.
            table["noise"] += remainder
        return table | {"growth": growth}

    @property
    def _has_changing_weights(self) -> bool:
        fit = self._fit
        used = [c.weights for c in fit.spatial.channels if c.kind.of_inefficiency]
        if fit.design.order:
            used.append(fit.panel.slx_weights)
        if fit.options.lag_constant:
            used.append(fit.panel.weights)
        return any(len(weights.whole.blocks) > 1 for weights in used)

    def _multipliers(self, estimate: Estimate) -> RowMultipliers:
        fit = self._fit
        return RowMultipliers(estimate.spatial, fit.panel.slx_weights, fit.design.order)

    def _by_order(
        self, estimate: Estimate, changes: ColumnChanges, size: int | None = None
    ) -> Array:
        """d′βₖ for each power k of W, where d are the changes in the columns."""
        design = self._fit.design
        total = np.zeros((size or self._fit.layout.n_rows, design.order + 1))
        for term, position in design.positions.items():
            total[:, term.order] += estimate.slopes[position] * changes.get(
                term.source, 0.0
            )
        return total

    def _elasticities(
        self, estimate: Estimate, multipliers: RowMultipliers
    ) -> dict[str, Array]:
        """Each row's direct elasticities Σₖ(SWᵏ)ᵢᵢ·d′βₖ, less any term on the left."""
        return {
            name: np.sum(
                multipliers.diagonals * self._by_order(estimate, one.change["x"]),
                axis=1,
            )
            - _on_left(one)
            for name, one in self._scaled.items()
        }

    def _returns(self, estimate: Estimate) -> Array:
        """ΣE: the sum of each row's direct elasticities."""
        own = self._elasticities(estimate, self._multipliers(estimate))
        return np.sum(list(own.values()), axis=0)

    def _weights(
        self, estimate: Estimate, multipliers: RowMultipliers
    ) -> dict[str, Array]:
        """π = E/ΣE: each quantity's share of that sum."""
        own = self._elasticities(estimate, multipliers)
        returns = np.sum(list(own.values()), axis=0)
        return {name: values / returns for name, values in own.items()}

    def _refuse_unidentified(self) -> None:
        identification = Identification.of(self._fit)
        for name, one in (self._scaled | self._relative).items():
            change = one.change["x"]
            is_finite = all(np.isfinite(values).all() for values in change.values())
            if not (is_finite and identification.identifies(change)):
                raise InputError(
                    f"The elasticity of {quoted(name)} is not identified, so neither "
                    "is its weight. Leave it out of inputs, or see elasticities()."
                )

    def _uncounted_logs(self, variables: Variables, trends: list[str]) -> list[str]:
        every = (one.change for one in (self._scaled | self._relative).values())
        return [name for name in uncounted_logs(variables, every) if name not in trends]

    def _warn_of_default(self, variables: Variables, trends: list[str]) -> None:
        if uncounted := self._uncounted_logs(variables, trends):
            warn(
                InferenceWarning(
                    f"Productivity counts {listing(uncounted)} under 'other', though "
                    "the frontier has it in logs. To say which variables count, name "
                    "them, as in productivity(['land', 'labor']).",
                    code="uncounted_inputs",
                    subject=uncounted,
                )
            )

    def _warn_of_prices(
        self,
        variables: Variables,
        trends: list[str],
        are_outputs_guessed: bool,
        are_prices_guessed: bool,
    ) -> None:
        """Warn of possible prices that were not recognised, and of a wrong sign.

        A relative price that was computed before the fit looks like any other variable.
        """
        if not self._relative and are_prices_guessed:
            candidates = self._uncounted_logs(variables, trends)
            if are_outputs_guessed and len(self._scaled) > 1:
                candidates += list(self._scaled)
            if candidates:
                warn(
                    InferenceWarning(
                        "Productivity finds no input prices in this cost frontier. If "
                        f"any of {listing(candidates, 12)} is one, name it in "
                        "prices=; if none is, pass prices=[].",
                        code="no_prices",
                        subject=candidates,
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
                    "Cost falls as these prices rise, so allocation and tfp are "
                    "unreliable. For an input distance function, negate the left side "
                    "and fit a production frontier.",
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
    """+1 if the scaled quantities are inputs, and −1 if they are outputs.

    An input distance function is a production frontier that falls with output.
    """
    direction = left_direction(variables) or (1 if np.median(returns) > 0 else -1)
    if (is_irregular := direction * returns < _LEAST_RETURNS).any():
        rows = fit.layout.index[fit.layout.restore(is_irregular)]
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
