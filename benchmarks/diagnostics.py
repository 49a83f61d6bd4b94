"""Size and power of each test at 5%, and how often the suggestion is right."""

import pandas as pd
from _common import arguments, publish, replicate

import spfront as sf

EFFECTS = {"sigma_effect": 0.25}
ERRORS = "channels=('noise', 'inefficiency')"
# The truth, and the call that the diagnostics should suggest.
DESIGNS = {
    "normal errors": ({"sigma_u": 0.0, "sigma_v": 0.3}, None),
    "frontier": ({}, "ML_Frontier(y, x, w)"),
    "WX": ({"slx_slopes": [0.15, 0]}, "ML_Frontier(y, x, w, slx_lags=1)"),
    "lag": ({"rho": 0.3}, "ML_LagFrontier(y, x, w)"),
    "Durbin": (
        {"rho": 0.3, "slx_slopes": [0.2, 0]},
        "ML_LagFrontier(y, x, w, slx_lags=1)",
    ),
    "error": ({"lam": 0.3}, f"ML_ComboFrontier(y, x, w, {ERRORS})"),
    "lag and error": ({"rho": 0.3, "lam": 0.5}, "ML_ComboFrontier(y, x, w)"),
    "random": (EFFECTS, "ML_FrontierRE(y, x, w)"),
    "random, lag": (EFFECTS | {"rho": 0.3}, "ML_LagFrontierRE(y, x, w)"),
    "random, SIM": (
        EFFECTS | {"rho_inefficiency": 0.5},
        f"ML_ComboFrontierRE(y, x, w, {ERRORS})",
    ),
    "fixed, lag": (
        EFFECTS | {"rho": 0.3, "effect_in_x": 2},
        "ML_LagFrontierFE(y, x, w)",
    ),
    "wrong skew, lag": (
        {"rho": 0.3, "frontier": "cost"},
        "SS_Frontier(y, x, w, lag=True)",
    ),
}


def sample_of(seed, **truth):
    sample = sf.dgp.simulate(100, 5, seed=seed, **({"sigma_u": 0.5} | truth))
    return sample.y, sample.x, sample.w


def before(design, seed):
    truth, expected = DESIGNS[design]
    data = sample_of(seed, **truth)
    pooled = sf.SpatialDiagnostics(*data)
    tests = pooled.tests["p_value"]
    if "sigma_effect" in truth:
        tests = sf.SpatialDiagnostics(*data, effects="fixed").tests["p_value"]
    record = {"truth": design, **(tests < 0.05).astype(float)}
    if expected:
        record["right class"] = float(expected.startswith(f"{pooled.suggested_model}("))
        record["right call"] = float(pooled.suggestion == f"spfront.{expected}")
    return [record]


def ratio(small, large, **options):
    return lambda data: sf.lr_test(small(*data), large(*data, **options))


def remaining(model_class, name="lm_error", **options):
    return lambda data: model_class(*data, **options).spatial_tests.loc[name]


def true_random(data, **options):
    return sf.ML_LagFrontierRE(*data, persistent=False, **options)


# For each test after the fit: how to run it, its null, and the alternative's changes.
AFTER = {
    "lr_test, ρ": (ratio(sf.ML_Frontier, sf.ML_LagFrontier), {}, {"rho": 0.1}),
    "lr_test, σ_κ": (
        ratio(sf.ML_Frontier, sf.ML_FrontierRE, persistent=False),
        {},
        {"sigma_effect": 0.12},
    ),
    "lr_test, the SIM's ρ": (
        ratio(sf.ML_Frontier, sf.ML_SIMFrontier, progress=False),
        {},
        {"rho_inefficiency": 0.3},
    ),
    "lr_test, the SIM's ρ with fixed effects": (
        ratio(sf.ML_FrontierFE, sf.ML_SIMFrontierFE, progress=False),
        {"sigma_v": 0.1},
        {"rho_inefficiency": 0.2},
    ),
    "inefficiency_test": (
        lambda data: sf.ML_Frontier(*data).inefficiency_test(),
        {"sigma_u": 0},
        {"sigma_u": 0.3},
    ),
    "wald_test": (
        lambda data: sf.wald_test(sf.ML_Frontier(*data), "var_1 + var_2 = 0.8"),
        {},
        {"slopes": [0.55, 0.3]},
    ),
    "common_factor_test": (
        lambda data: sf.common_factor_test(sf.ML_LagFrontier(*data, slx_lags=1)),
        {"lam": 0.4},
        {"lam": 0, "rho": 0.2},
    ),
    "hausman_test": (
        lambda data: sf.hausman_test(sf.ML_LagFrontierFE(*data), true_random(data)),
        EFFECTS,
        {"effect_in_x": 0.7},
    ),
    "mundlak_test": (
        lambda data: true_random(data, mundlak=True).mundlak_test,
        EFFECTS,
        {"effect_in_x": 0.7},
    ),
    "spatial_tests, lag": (remaining(sf.ML_LagFrontier), {"rho": 0.3}, {"lam": 0.3}),
    "spatial_tests, lag, second order": (
        remaining(sf.ML_LagFrontier, "lm_error_second_order"),
        {"rho": 0.3},
        {"lam": 0.6},
    ),
    "spatial_tests, error": (
        remaining(sf.ML_ErrorFrontier, "lm_error_second_order"),
        {"lam": 0.3},
        {"rho": 0.5},
    ),
    "spatial_tests, GM": (
        remaining(sf.GM_ErrorFrontier, "lm_error_second_order"),
        {"lam": 0.3},
        {"rho": 0.5},
    ),
    "spatial_tests, SIM": (
        remaining(sf.ML_SIMFrontier, "lm_error_second_order", progress=False),
        {"rho_inefficiency": 0.4},
        {"rho": 0.5},
    ),
}


def after(name, seed):
    run, null, change = AFTER[name]
    truths = {"size": null, "power": null | change}
    rejects = {
        k: float(run(sample_of(seed, **v))["p_value"] < 0.05) for k, v in truths.items()
    }
    alternative = ", ".join(f"{key} = {value}" for key, value in change.items())
    return [{"test": name, "alternative": alternative, **rejects}]


def main():
    options = arguments(__doc__, reps=1000, parts=["before"])
    results = replicate(before, [(name,) for name in DESIGNS], options)
    table = results.groupby("truth", sort=False).mean()
    publish(table.iloc[:, :-2].reset_index(), "tests_before", options)
    publish(table.iloc[1:, -2:].reset_index(), "suggestions", options)
    if options.only:
        return
    options.reps = max(options.reps // 5, 1)
    results = replicate(after, [(name,) for name in AFTER], options)
    table = pd.DataFrame(results.groupby(["test", "alternative"], sort=False).mean())
    publish(table.reset_index(), "tests_after", options)


if __name__ == "__main__":
    main()
