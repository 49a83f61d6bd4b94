"""Spatial stochastic frontier analysis.

The public interface is what this module exports. Modules whose names start with
an underscore are internal.
"""

__version__ = "0.2.0"

from . import dgp, examples, plot, weights
from ._exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    FrontierWarning,
    InferenceWarning,
    InputError,
    SpecificationWarning,
    SpilloverWarning,
    WeightsWarning,
)
from .analysis._bootstrap import Bootstrap
from .data.files._read import read_panel, read_wide
from .diagnostics._likelihood_ratio import lr_test
from .diagnostics._restrictions import common_factor_test, hausman_test, wald_test
from .models._combo import ML_ComboFrontier, ML_ComboFrontierFE, ML_ComboFrontierRE
from .models._diagnostics import SpatialDiagnostics
from .models._distribution_free import GM_ErrorFrontier, SS_Frontier
from .models._pooled import ML_ErrorFrontier, ML_Frontier, ML_LagFrontier
from .models._scaling import ML_ScalingFrontier
from .models._spatial_inefficiency import (
    ML_SIMFrontier,
    ML_SIMFrontierFE,
    ML_SIMFrontierRE,
)
from .models._unit_effects import (
    ML_FrontierFE,
    ML_FrontierRE,
    ML_LagFrontierFE,
    ML_LagFrontierRE,
)
from .report._comparison import Comparison, compare
from .report.paper._table import PaperTable

__all__ = [
    "Bootstrap",
    "BoundaryWarning",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "FrontierWarning",
    "GM_ErrorFrontier",
    "InferenceWarning",
    "InputError",
    "ML_ComboFrontier",
    "ML_ComboFrontierFE",
    "ML_ComboFrontierRE",
    "ML_ErrorFrontier",
    "ML_Frontier",
    "ML_FrontierFE",
    "ML_FrontierRE",
    "ML_LagFrontier",
    "ML_LagFrontierFE",
    "ML_LagFrontierRE",
    "ML_SIMFrontier",
    "ML_SIMFrontierFE",
    "ML_SIMFrontierRE",
    "ML_ScalingFrontier",
    "PaperTable",
    "SS_Frontier",
    "SpatialDiagnostics",
    "SpecificationWarning",
    "SpilloverWarning",
    "WeightsWarning",
    "common_factor_test",
    "compare",
    "dgp",
    "examples",
    "hausman_test",
    "lr_test",
    "plot",
    "read_panel",
    "read_wide",
    "wald_test",
    "weights",
]
