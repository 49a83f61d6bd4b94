"""The maxima that a search found, and what to say when they disagree."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._exceptions import Cure, FrontierWarning, InferenceWarning, reworded
from ..fit._inefficiency import MATERIAL, mean_efficiency
from ..fit._labels import MU, SIGMA_U, SIGMA_V
from .problem._estimates import Estimates
from .search._candidates import RIVALRY


class Maxima:
    """A rival's estimates are worked out only when they are needed."""

    def __init__(
        self, best: Estimates, aliases: Mapping[str, str], first_stage: float
    ) -> None:
        self._best, self._aliases, self._first_stage = best, aliases, first_stage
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
        least = self._best.logll - depth
        return 1 + sum(one.logll >= least for one in self._best.rivals)

    def warnings(self) -> list[FrontierWarning]:
        """The best fit's warnings, with what the other maxima add to them."""
        warnings, best = list(self._best.warnings), self._best
        others = list(enumerate(best.rivals, start=1))
        close = [k for k, rival in others if rival.logll > best.logll - RIVALRY]
        rival = next((k for k in close if self._differs(k)), None)
        noisy = None
        if best.scales[SIGMA_V] == 0:
            noisy = next((k for k, _ in others if self._row(k)[SIGMA_V] > 0), None)
        if noisy is not None:
            k = next(k for k, one in enumerate(warnings) if one.subject == (SIGMA_V,))
            warnings[k] = reworded(
                warnings[k],
                f"{warnings[k]} Other packages usually report the highest maximum with "
                f"noise. {self._beside_best(noisy)}",
                [self._start_at(noisy), *warnings[k].cures],
            )
        if rival is not None and rival != noisy:
            warnings.append(
                InferenceWarning(
                    "The likelihood has another maximum that fits about as well, but "
                    f"gives other efficiencies. {self._beside_best(rival)}",
                    code="rival_maximum",
                    cures=[self._start_at(rival)],
                )
            )
        return warnings

    def _start_at(self, k: int) -> Cure:
        return {"start": dict(self._row(k)), "search": "local"}

    def _differs(self, k: int) -> bool:
        gap = self._row(k)["mean_efficiency"] - self._row(0)["mean_efficiency"]
        return abs(gap) > MATERIAL

    def _beside_best(self, k: int) -> str:
        row, best = self._row(k), self._row(0)
        none = ", with no inefficiency at all" * (row[SIGMA_U] == 0)
        is_close = row["logll"] > best["logll"] - RIVALRY and self._differs(k)
        advice = " The data do not choose between the two, so report both." * is_close
        return (
            f"That has a log likelihood of {row['logll']:.3f} and a mean efficiency of "
            f"{row['mean_efficiency']:.3f}{none}; this fit has {best['logll']:.3f} and "
            f"{best['mean_efficiency']:.3f}.{advice} To get the other maximum, fit "
            f"again with start=model.maxima.iloc[{k}], search='local'."
        )

    def _row(self, k: int) -> dict[str, float]:
        if k not in self._rows:
            one = self._best.rivals[k - 1].estimates() if k else self._best
            row = {"logll": one.logll + self._first_stage, **one.scales}
            row |= {
                name: one.params.get(label, 0.0)
                for name, label in self._aliases.items()
                if name == label or name not in one.params
            }
            row["mean_efficiency"] = mean_efficiency(
                one.inefficiency, one.problem.layout.row_weights
            )
            if MU in one.at_boundary and MU not in one.point:
                row[MU] = -np.inf
            self._rows[k] = row | {k: v for k, v in one.params.items() if k not in row}
        return self._rows[k]
