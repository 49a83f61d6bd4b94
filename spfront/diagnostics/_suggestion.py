"""The rule that turns the tests into a model. The manual states it in words."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from ._model_names import COMBO, NON_SPATIAL, WITH_LAG

LEVEL = 0.05


class Suggestion(NamedTuple):
    model: str
    options: dict[str, Any]
    reasons: list[str]
    has_lag_of_y: bool
    has_fixed_effects: bool


class Evidence(NamedTuple):
    """What the rule decides from.

    ``tests`` use within residuals if there are unit ``effects``. ``first_tests`` use
    the residuals that the user chose.
    """

    tests: pd.DataFrame
    first_tests: pd.DataFrame
    tests_beside_wx: Callable[[], pd.DataFrame]
    effects: str | None
    are_effects_given: bool
    is_panel: bool
    has_right_skew: bool
    has_persistent_skew: bool
    has_positive_error: bool


def is_significant(tests: pd.DataFrame, name: str) -> bool:
    return name in tests.index and bool(tests.at[name, "p_value"] < LEVEL)


def suggest(evidence: Evidence) -> Suggestion:
    dependence, why = _dependence(evidence.tests)
    reasons, is_undecided = [why], _is_undecided(evidence.tests)
    options: dict[str, Any] = {}
    if evidence.effects:
        reasons[0] = f"Within units, {why[0].lower()}{why[1:]}"
    if not dependence and _dependence(evidence.first_tests)[0]:
        reasons.append(
            "The dependence in the first table is that of the unit effects: neighbours "
            "have similar ones. local_moran() shows where."
        )
    wx_test = "robust_lm_wx" if dependence == "lag" else "lm_wx"
    if is_significant(evidence.tests, wx_test):
        options["slx_lags"] = 1
        reasons.append(f"The neighbours' regressors matter ({wx_test}).")
        # WX can explain negative error correlation in a lag model. It only imitates
        # positive correlation, so then the choice stays undecided.
        is_undecided = is_undecided and evidence.has_positive_error
        if dependence and not _dependence(evidence.tests_beside_wx())[0]:
            dependence = None
            reasons.append("Once they are added, no spatial dependence is left.")
    if evidence.is_panel:
        reasons.append(_effects_reason(evidence))

    has_lag = dependence == "lag"
    shows_inefficiency = evidence.has_right_skew or (
        evidence.effects == "random" and evidence.has_persistent_skew
    )
    if not shows_inefficiency:
        reasons.append(
            "The residuals have the wrong skew, so a likelihood model will probably "
            "find no inefficiency. Check frontier=. The distribution-free models "
            "(SS_Frontier, GM_ErrorFrontier) need no skew"
            + ("." if evidence.is_panel else ", but do need a panel; else try z=.")
        )
        if evidence.is_panel and dependence == "error":
            return Suggestion(
                "GM_ErrorFrontier", options, reasons, has_lag, has_fixed_effects=True
            )
        if evidence.is_panel:
            options |= {"lag": True} if has_lag else {}
            return Suggestion(
                "SS_Frontier", options, reasons, has_lag, has_fixed_effects=True
            )
    elif not is_significant(evidence.tests, "skew_dagostino"):
        reasons.append(
            "The evidence of skew is weak, so efficiencies will be imprecise."
        )

    family = WITH_LAG if dependence else NON_SPATIAL
    if dependence and is_undecided:
        family, has_lag = COMBO, True
        reasons.append(
            "The robust tests do not single out a lag or an error, so fit every "
            "channel, and see its channel_tests."
        )
    elif dependence == "error":
        family, options["channels"] = COMBO, ("noise", "inefficiency")
        reasons.append(
            "These tests cannot tell correlated inefficiency from correlated noise, so "
            "fit both, and see its channel_tests."
        )
    is_fixed = evidence.effects == "fixed"
    return Suggestion(family[evidence.effects], options, reasons, has_lag, is_fixed)


def _is_undecided(tests: pd.DataFrame) -> bool:
    """Both plain tests reject, and the robust ones agree with each other."""
    plain, robust = (
        [is_significant(tests, f"{prefix}lm_{kind}") for kind in ("lag", "error")]
        for prefix in ("", "robust_")
    )
    return all(plain) and robust[0] == robust[1]


def _effects_reason(evidence: Evidence) -> str:
    tests = evidence.first_tests
    if evidence.are_effects_given:
        return "The unit effects are treated as fixed, as effects='fixed' asks."
    if evidence.effects == "fixed":
        return (
            "The unit effects are correlated with the regressors (mundlak), so they "
            "are treated as fixed."
        )
    if evidence.effects == "random" and pd.isna(tests.at["mundlak", "p_value"]):
        return (
            "There are unit effects. Whether they are correlated with the regressors "
            "cannot be tested here, so they are taken as random."
        )
    if evidence.effects == "random":
        return (
            "There are unit effects, with no sign that they are correlated with the "
            "regressors."
        )
    if is_significant(tests, "unit_effects"):
        return (
            "unit_effects rejects because a unit's residuals offset each other, which "
            "is no sign of unit effects."
        )
    if is_significant(tests, "mundlak"):
        return (
            "unit_effects finds none. But mundlak rejects, so the regressors' "
            "unit means may belong in the frontier."
        )
    return "There is no sign of unit effects."


def _dependence(tests: pd.DataFrame) -> tuple[str | None, str]:
    """Anselin's rule: the plain tests first, and the robust ones if both reject."""
    rejected = [
        kind for kind in ("lag", "error") if is_significant(tests, f"lm_{kind}")
    ]
    if not rejected:
        why = "Neither lm_lag nor lm_error finds spatial dependence."
        if any(is_significant(tests, f"robust_lm_{kind}") for kind in ("lag", "error")):
            why += " A robust form rejects, but those decide only if both of these do."
        return None, why
    if len(rejected) == 1:
        return rejected[0], f"Only lm_{rejected[0]} finds spatial dependence."
    lag, error = tests.loc[["robust_lm_lag", "robust_lm_error"], "statistic"]
    kind = "error" if error > lag else "lag"
    return kind, f"Both LM tests reject, and robust_lm_{kind} is the stronger."
