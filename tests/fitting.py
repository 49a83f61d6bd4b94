import warnings

import spfront as sf


def fit(formula, data, w=None, model=sf.ML_Frontier, **options):
    """Wrong skew, which small samples can have, is beside the point here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.BoundaryWarning)
        return model.from_formula(
            formula, data, w, unit="unit", time="time", **{"checks": False} | options
        )


def fit_dropping(formula, data, *args, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped")
        return fit(formula, data, *args, missing="drop", **options)
