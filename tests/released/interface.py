"""Describe spfront's public interface as plain data.

Each record is this script's output with that release installed: commit 705db38 for
0.1.0, and 5bc086b for 0.2.0. A new release adds its cases and a record of its own.
"""

import dataclasses
import functools
import inspect
import io
import json
import numbers
import warnings

import geopandas
import numpy as np
import pandas as pd
import shapely

import spfront as sf

EFFECTS = {"sigma_effect": 0.25}
FOUR = EFFECTS | {"sigma_persistent": 0.9}
LAG, ERROR, SIM = {"rho": 0.4}, {"lam": 0.4}, {"rho_inefficiency": 0.6}
NOISE, ENDOGENOUS, TWO = {"lam_noise": 0.4}, {"endogeneity": 0.3}, ("lag", "noise")
# For each case: the class, the truth behind its sample, and its options.
CASES = {
    "pooled": ("ML_Frontier", {}, {"z": "z1", "z_noise": "x1"}),
    "decay": ("ML_Frontier", {"sigma_persistent": 0.9}, {"time_decay": True}),
    "truncated": ("ML_Frontier", {}, {"dist": "truncnormal"}),
    "stepwise": ("ML_LagFrontier", LAG, {"estimator": "stepwise"}),
    "durbin": ("ML_LagFrontier", LAG, {"slx_lags": 1, "z": "z1", "robust": "cluster"}),
    "error": ("ML_ErrorFrontier", ERROR, {"frontier": "cost", "dist": "exponential"}),
    "random": ("ML_FrontierRE", EFFECTS, {"persistent": False, "mundlak": True}),
    "four components": ("ML_LagFrontierRE", FOUR | LAG, {}),
    "fixed": ("ML_FrontierFE", EFFECTS, {"z": "z1"}),
    "lag fixed": ("ML_LagFrontierFE", EFFECTS | LAG, {}),
    "sim": ("ML_SIMFrontier", SIM, {"z": "z1"}),
    "sim composite": ("ML_SIMFrontier", SIM, {"estimator": "scl", "draws": 200}),
    "sim random": ("ML_SIMFrontierRE", EFFECTS | SIM, {"z": "z1"}),
    "sim fixed": ("ML_SIMFrontierFE", EFFECTS | SIM, {"z": "z1"}),
    "schmidt-sickles": ("SS_Frontier", FOUR | LAG, {"lag": True, "trend": 1}),
    "moments": ("GM_ErrorFrontier", FOUR | ERROR, {"groups": [0, 1, 0, 1, 0]}),
    "diagnostics": ("SpatialDiagnostics", FOUR | LAG, {}),
    # Since 0.2.0.
    "combo": ("ML_ComboFrontier", LAG | NOISE | SIM, {"z": "z1"}),
    "combo random": ("ML_ComboFrontierRE", EFFECTS | LAG | NOISE, {"channels": TWO}),
    "combo fixed": ("ML_ComboFrontierFE", EFFECTS | LAG | NOISE, {"channels": TWO}),
    "scaling": ("ML_ScalingFrontier", SIM | NOISE | {"scaling": True}, {"z": "z1"}),
    "instruments": ("ML_LagFrontier", LAG | ENDOGENOUS, {"yend": "a", "q": "q1"}),
    "two stages": ("GM_ErrorFrontier", FOUR | LAG | NOISE, {"lag": True, "trim": 0.1}),
    "invariant": ("ML_Frontier", {"sigma_persistent": 0.9}, {"time_invariant": True}),
    "weighted": ("ML_Frontier", {}, {"obs_weights": "b", "z": "z1", "slx_z": True}),
    "restandardized": ("ML_LagFrontier", LAG, {"unbalanced": "restandardize"}),
    "subset": ("ML_ErrorFrontier", ERROR, {"unbalanced": "subset"}),
}
CALLS = {
    "efficiency": {},
    "spillovers": {},
    "spillovers_by_order": {"order": 2},
    "spillover_pairs": {"time": 1},
    "impacts": {},
    "elasticities": {},
    "monotonicity": {},
    "to_geodataframe": {"time": 2},
    "predict": {"inefficiency": True},
    "bootstrap": {"reps": 2, "progress": False},
    "determinant_effects": {},
    "inefficiency_test": {},
    "local_moran": {"time": 0, "permutations": 9},
    "productivity": {},
    "marginal_effects": {},
    "unit_means": {},
    "conf_int": {},
    "moran": {"time": 0, "permutations": 9},
}
# Permutations are not the same in all versions of esda.
UNPINNED_NUMBERS = {"local_moran", "moran"}


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        p.name: [
            "keyword" if p.kind is p.KEYWORD_ONLY else f"{p.kind.description} {k}",
            "required" if p.default is p.empty else repr(p.default),
        ]
        if p.kind is not p.VAR_KEYWORD
        else ["more keywords", "none"]
        for k, p in enumerate(parameters)
    }


def names():
    """Every public name, with its signature, and a class's methods and bases."""
    found = {}
    for module in (sf, sf.dgp, sf.examples, sf.plot, sf.weights):
        for name in module.__all__:
            thing, key = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.ismodule(thing):
                found[key] = {}
            elif inspect.isclass(thing) and issubclass(thing, Exception):
                found[key] = {base.__name__: "base" for base in thing.__mro__}
            else:
                found[key] = signature(thing)
                for member in public(thing):
                    method = getattr(thing, member)
                    if inspect.isfunction(method) or inspect.ismethod(method):
                        found[f"{key}.{member}"] = signature(method)
    return found


def digest(values):
    """The mean, and a mean that changes with the order of the values."""
    values = np.asarray(values, dtype=float).ravel()
    values = np.where(np.isfinite(values), values, 0.0)
    ramp = np.linspace(0, 2, len(values))
    return [float(f"{v.mean():.8g}") for v in (values, values * ramp) if len(values)]


def described(value, with_numbers=True):
    if value is None or isinstance(value, bool | np.bool_):
        return value if value is None else bool(value)
    if isinstance(value, numbers.Real):
        return float(f"{value:.8g}") if np.isfinite(value) else str(value)
    if isinstance(value, pd.DataFrame):
        columns = {
            str(name): digest(column)
            if with_numbers and column.dtype.kind in "fi"
            else []
            for name, column in value.items()
        }
        return {"index": described(value.index), "columns": columns}
    if isinstance(value, pd.Series):
        if len(value) > 20:
            return {"index": described(value.index), "values": digest(value)}
        return {"series": {str(k): described(v) for k, v in value.items()}}
    if isinstance(value, pd.Index):
        return f"{list(value.names)} {[str(v) for v in value[:2]]} of {len(value)}"
    if isinstance(value, np.ndarray):
        return {"shape": str(value.shape), "values": digest(value)}
    if isinstance(value, list | tuple):
        return [described(item) for item in value if not isinstance(item, Warning)]
    if dataclasses.is_dataclass(value) or isinstance(value, sf.Comparison):
        return attributes(value)
    if isinstance(value, str) and "\n" not in value:
        return value
    return f"a {type(value).__name__}"


def attributes(thing):
    """What each public attribute holds, and what each method returns."""
    found = {}
    for name in public(thing):
        try:
            value = getattr(thing, name)
            if callable(value):
                if name not in CALLS:
                    continue
                value = value(**CALLS[name])
        except (AttributeError, sf.InputError):
            continue
        found[name] = described(value, name not in UNPINNED_NUMBERS)
    return found


def on_a_grid(data):
    x, y = np.divmod(data["unit"].to_numpy(), 8)
    return geopandas.GeoDataFrame(data, geometry=shapely.box(x, y, x + 1, y + 1))


def fitted(name, truth, options):
    shared = {key: options[key] for key in ("frontier",) if key in options}
    s = sf.dgp.simulate(64, 5, sigma_u=0.5, gammas=[0.3], **truth, **shared)
    data = on_a_grid(s.data.assign(a=np.exp(s.data["x1"]), b=np.exp(s.data["x2"])))
    if "unbalanced" in options:
        data = data.drop(data.index[::37])
    return getattr(sf, name).from_formula(
        "y ~ translog(a, b)", data, s.w, unit="unit", time="time", **options
    )


def functions():
    plain, lagged, durbin, fixed, random = (
        fitted(name, LAG | EFFECTS, options)
        for name, options in [
            ("ML_Frontier", {}),
            ("ML_LagFrontier", {}),
            ("ML_LagFrontier", {"slx_lags": 1}),
            ("ML_FrontierFE", {}),
            ("ML_FrontierRE", {"persistent": False}),
        ]
    )
    comparison, sample = sf.compare([plain, lagged]), sf.dgp.simulate(64, 2, rho=0.3)
    grid, plane = on_a_grid(sample.data), {"geographic": False}
    results = {
        "lr_test": sf.lr_test(plain, lagged),
        "wald_test": sf.wald_test(lagged, "rho = 0.4"),
        "common_factor_test": sf.common_factor_test(durbin),
        "hausman_test": sf.hausman_test(fixed, random),
        "compare": comparison,
        "ranking": comparison.ranking(),
        "to_frame": comparison.to_frame(),
        "simulate": [sample.y, sample.x, sample.z, sample.data],
        "read_panel": sf.read_panel(sample.data, unit="unit", time="time"),
        "contiguity": sf.weights.contiguity(grid, "unit").full()[0],
        "inverse_distance": sf.weights.inverse_distance(grid, "unit", **plane).full()[
            0
        ],
        "load_rice_farms": sf.examples.load_rice_farms().data,
        "load_us_states": sf.examples.load_us_states().data,
    }
    return {name: described(result) for name, result in results.items()}


def later_functions():
    """Those that came with 0.2.0."""
    grid = on_a_grid(sf.dgp.simulate(64, 2).data)
    grid["region"] = grid["unit"] // 16
    rook, similar = (
        sf.weights.contiguity(grid, "unit"),
        sf.weights.economic_distance(grid, "unit", ["x1"]),
    )
    weights = {
        "economic_distance": similar,
        "normalize": sf.weights.normalize(similar, "eigenvalue"),
        "combine": sf.weights.combine(rook, similar),
        "read": sf.weights.read(io.StringIO("a,b,weight\nx,y,1\ny,x,2\ny,z,1\nz,y,1")),
    }
    results = {name: w.full()[0] for name, w in weights.items()}
    models = sf.compare({"Lag": fitted("ML_LagFrontier", LAG, {})})
    results |= {"describe": sf.weights.describe(rook), "csv": models.to_csv().split()}
    return {name: described(result) for name, result in results.items()}


def _case(key):
    return attributes(fitted(*CASES[key]))


PARTS = {"names": names, "functions": functions, "later functions": later_functions}
PARTS |= {key: functools.partial(_case, key) for key in CASES}


def part(key):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.FrontierWarning)
        return PARTS[key]()


if __name__ == "__main__":
    sections = []
    for key in PARTS:
        lines = [f'  "{k}": {json.dumps(v)}' for k, v in part(key).items()]
        sections.append(f' "{key}": {{\n' + ",\n".join(lines) + "\n }")
    print("{\n" + ",\n".join(sections) + "\n}")
