"""Split each unit's growth into technology, efficiency, scale and allocation.

Without spillovers this is Orea's index, or with cost shares Kumbhakar and Lovell's.
Each part moves the right side of the model by some d, and so y by Σₖ SWᵏdₖ. Its direct
part is the diagonal of that.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import InferenceWarning, InputError, warn
from .._options import names_in
from .._text import counted, listing, quoted
from .._typing import Array
from ..data._design import needs_panel
from ..data._layout import Layout, describe_rows
from ..data.formulas._inputs import Measured, roles_of
from ..data.formulas._logs import uncounted_logs
from ..data.formulas._variables import Variables
from ..data.periods._time import steps_between, time_values
from ..fit._fit import Fit
from ..fit._inefficiency import TOTAL, FromBenchmark
from ..spatial._row_multipliers import RowMultipliers
from ..spatial._structure import SpatialStructure
from ._shares import by_name, matched
from ._variables import Identification, variables_of

# By column of x, an amount for each row.
Moves = dict[int, Any]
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


class Step:
    """Each row, and its unit's row so many periods ``apart``, where there is one.

    ``is_latest`` marks those with no row between. Results are by pair.
    """

    def __init__(self, layout: Layout, apart: int, last_seen: Array) -> None:
        before = layout.period_codes - apart
        partners = np.where(before < 0, -1, layout.unit_rows[layout.unit_codes, before])
        (self.later,) = np.nonzero(partners >= 0)
        self.earlier, self._size = partners[self.later], layout.n_rows
        self.is_latest = last_seen[self.later] == self.earlier

    def change(self, values: Any) -> Any:
        return values[self.later] - values[self.earlier] if np.ndim(values) else 0.0

    def mean(self, values: Any) -> Any:
        return (
            (values[self.later] + values[self.earlier]) / 2
            if np.ndim(values)
            else values
        )

    def spread(self, multiply: Callable[[Array], Array], values: Any) -> Array:
        """Through the mean of the two periods' multipliers."""
        total = np.zeros(len(self.later))
        for rows in (self.later, self.earlier):
            placed = np.zeros(self._size)
            placed[rows] = values
            total += multiply(placed)[rows] / 2
        return total


class Growth:
    """The data's side of the split, which serves any ``Estimate``.

    ``rows`` have an earlier period, and ``elapsed`` counts the periods since it.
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
        if is_cost and prices is None:
            known = {*variables.names, *fit.panel.x.names}
            relative = [key for key in given if key in known]
        chosen = names_in("inputs", inputs)
        self._scaled, self._relative = roles_of(
            variables, fit.panel.x.names, chosen, relative, is_cost
        )
        self._refuse_unidentified()
        # +1 where the scaled quantities are inputs, and −1 where they are outputs.
        self._side = _side_of(fit, variables, self._returns(Estimate.of(fit)))
        wanted = self._scaled if self._side > 0 else self._relative
        self._shares = matched(fit, given, wanted, self._side < 0) if given else {}
        if chosen is None:
            self._doubt_default(variables)

        last_seen = _last_seen(layout)
        (self.rows,) = np.nonzero(last_seen >= 0)
        periods = (
            layout.period_codes[self.rows],
            layout.period_codes[last_seen[self.rows]],
        )
        self.ticks = steps_between(time_values(layout.periods))
        self.elapsed = self.ticks[periods[0]] - self.ticks[periods[1]]
        clocks = _clocks(
            fit, variables, names_in("trend", trend), {*self._scaled, *self._relative}
        )
        steps = (Step(layout, k, last_seen) for k in np.unique(periods[0] - periods[1]))
        self._steps = [(one, _over_time(variables, clocks, one)) for one in steps]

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
            k: (self._side if k in self._scaled else sign)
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
        if self._has_changing_weights:
            table["reweighting"] = (
                growth - table["tfp"] - table["other"] - table["noise"]
            )
        return table | {"growth": growth}

    @property
    def _has_changing_weights(self) -> bool:
        fit = self._fit
        used = [c.weights for c in fit.spatial.channels if c.kind.of_inefficiency]
        used += [fit.panel.slx_weights] * bool(fit.design.order)
        used += [fit.panel.weights] * fit.options.lag_constant
        return any(len(weights.blocks) > 1 for weights in used)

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

    def _doubt_default(self, variables: Variables) -> None:
        every = (one.change for one in (self._scaled | self._relative).values())
        if missed := uncounted_logs(variables, every):
            warn(
                InferenceWarning(
                    f"Productivity counts {listing(missed)} under 'other', though the "
                    "frontier holds it in logs. To say which variables count, name "
                    "them, as in productivity(['land', 'labor'])."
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
    left = variables.source.factors_of("y") if "y" in variables.recipes else {}
    is_plain_log = any(label.startswith(("np.log", "log")) for label in left)
    direction = 1 if fit.sign < 0 or is_plain_log or np.median(returns) > 0 else -1
    if (is_odd := direction * returns < _LEAST_RETURNS).any():
        rows = fit.layout.index[fit.layout.restore(is_odd)]
        warn(
            InferenceWarning(
                "The elasticities add up to almost nothing, or have the wrong sign, in "
                f"{counted(len(rows), 'row')}: {describe_rows(rows)}. Their weights, "
                "and so scale and tfp, are unreliable there. Check that all the inputs "
                "are named, and see monotonicity()."
            )
        )
    return fit.sign * direction


def _last_seen(layout: Layout) -> Array:
    """Each row's unit's latest earlier row, or −1."""
    latest = np.maximum.accumulate(layout.unit_rows, axis=1)
    earlier = latest[layout.unit_codes, layout.period_codes - 1]
    return np.where(layout.period_codes > 0, earlier, -1)


def _clocks(
    fit: Fit, variables: Variables, named: list[str] | None, inputs: set[str]
) -> list[str]:
    """The variables that stand for time: trends, and dummies for single periods."""
    layout = fit.layout
    known = variables.source.table.sources(variables.names)
    if unknown := [name for name in named or () if name not in known]:
        raise InputError(
            f"trend names {listing(unknown)}, which is not among the variables: "
            f"{listing(known, 30)}."
        )
    firsts = [rows.start for rows in layout.period_rows]

    def is_time(name: str) -> bool:
        observed = variables.observed(name)
        codes = pd.factorize(observed)[0]
        if name in inputs or not np.array_equal(
            codes, codes[firsts][layout.period_codes]
        ):
            return False
        if name == variables.source.time or fit.design.spans_periods:
            return True
        counts = np.bincount(codes[firsts] + 1)[1:]
        if not variables.is_continuous(name):
            return bool(
                len(counts) == layout.n_periods
                or sorted(counts) == [1, len(firsts) - 1]
            )
        values = observed.to_numpy(dtype=float)[firsts]
        scales = time_values(layout.periods), np.arange(len(firsts))
        return len(counts) > 1 and any(
            abs(np.corrcoef(values, t)[0, 1]) > 1 - 1e-9 for t in scales
        )

    return list(filter(is_time, known)) if named is None else named


def _over_time(variables: Variables, clocks: list[str], step: Step) -> Moves:
    """What time does to the columns: the mean of its effects at each end's inputs."""
    if not clocks:
        return {}
    table, ends = variables.source.table, []
    for own, other in ((step.earlier, step.later), (step.later, step.earlier)):
        sources = np.arange(len(table))
        sources[variables.rows[own]] = variables.rows[other]
        moved = {k: table.raw(k).take(sources).reset_index(drop=True) for k in clocks}
        change = variables.setting(moved)["x"]
        for label in variables.tied:
            if set(table.sources(variables.factors[label].traits.variables)) <= set(
                clocks
            ):
                change |= variables.taken_from(label, own, other)
        ends.append({k: values[own] for k, values in change.items()})
    return {k: (ends[0][k] - ends[1][k]) / 2 for k in ends[0]}
