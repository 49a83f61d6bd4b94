"""The local maxima that a search found, and what to say when they disagree."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..._exceptions import Cure, FrontierWarning, InferenceWarning, reworded
from ...fit._inefficiency import MATERIAL, mean_efficiency
from ..search._candidates import Candidate
from ..search._thresholds import COMPETITIVE
from ._estimates import Estimates


class Maxima:
    """``estimated`` works out one of the ``others``, only when it is needed."""

    def __init__(
        self,
        best: Estimates,
        others: list[Candidate],
        estimated: Callable[[Candidate], Estimates],
        location: str,
        aliases: Mapping[str, str],
        first_stage: float,
    ) -> None:
        self._best, self._others, self._estimated = best, others, estimated
        self._location, self._aliases = location, aliases
        self._first_stage = first_stage
        self._rows: dict[int, dict[str, float]] = {}

    def table(self, depth: float = np.inf) -> pd.DataFrame:
        """Those that lie no further than ``depth`` below the best."""
        rows = pd.RangeIndex(self.count(depth), name="maximum")
        return pd.DataFrame(map(self._row, rows), rows)

    def given_first_stage(self, depth: float) -> pd.DataFrame:
        """The same, without any first stage's part of ``logll``."""
        table = self.table(depth)
        return table.assign(logll=table["logll"] - self._first_stage)

    def count(self, depth: float) -> int:
        least = self._best.search_logll - depth
        return 1 + sum(one.logll >= least for one in self._others)

    def warnings(self) -> list[FrontierWarning]:
        """The best fit's warnings, with what the other maxima add to them."""
        warnings, noise = list(self._best.warnings), self._best.problem.noise
        close = next(filter(self._differs, range(1, self.count(COMPETITIVE))), None)
        noisy = None
        if not noise.is_in(self._best.point):
            others = enumerate(self._others, start=1)
            noisy = next((k for k, one in others if noise.is_in(one.point)), None)
        if noisy is not None:
            k = [one.subject for one in warnings].index((noise.name,))
            warnings[k] = reworded(
                warnings[k],
                f"{warnings[k]} Other packages usually report the highest maximum with "
                f"noise. {self._beside_best(noisy)}",
                [self._start_at(noisy), *warnings[k].cures],
            )
        if close is not None and close != noisy:
            warnings.append(
                InferenceWarning(
                    "The likelihood has another maximum that fits about as well, but "
                    f"gives other efficiencies. {self._beside_best(close)}",
                    code="rival_maximum",
                    cures=[self._start_at(close)],
                )
            )
        return warnings

    def _start_at(self, k: int) -> Cure:
        return {"start": dict(self._row(k)), "search": "local"}

    def _differs(self, k: int) -> bool:
        gap = self._row(k)["mean_efficiency"] - self._row(0)["mean_efficiency"]
        return abs(gap) > MATERIAL

    def _beside_best(self, k: int) -> str:
        row, best, other = self._row(k), self._row(0), self._others[k - 1]
        has_inefficiency = other.problem.inefficiency.is_in(other.point)
        none = "" if has_inefficiency else ", with no inefficiency at all"
        advice = ""
        if row["logll"] > best["logll"] - COMPETITIVE and self._differs(k):
            advice = " The data do not choose between the two, so report both."
        return (
            f"That has a log likelihood of {row['logll']:.3f} and a mean efficiency of "
            f"{row['mean_efficiency']:.3f}{none}; this fit has {best['logll']:.3f} and "
            f"{best['mean_efficiency']:.3f}.{advice} To get the other maximum, fit "
            f"again with start=model.maxima.iloc[{k}], search='local'."
        )

    def _row(self, k: int) -> dict[str, float]:
        if k not in self._rows:
            one = self._estimated(self._others[k - 1]) if k else self._best
            row = {"logll": one.logll + self._first_stage, **one.scales}
            row |= {
                name: one.params.get(label, 0.0)
                for name, label in self._aliases.items()
                if name == label or name not in one.params
            }
            found, weights = one.posteriors.inefficiency, one.problem.layout.row_weights
            row["mean_efficiency"] = mean_efficiency(found, weights)
            row |= {k: 0.0 for k in one.problem.bounded_shapes if k not in one.point}
            if one.is_limit and self._location not in one.point:
                row[self._location] = -np.inf
            self._rows[k] = row | {k: v for k, v in one.params.items() if k not in row}
            one.problem.family.release()
        return self._rows[k]
