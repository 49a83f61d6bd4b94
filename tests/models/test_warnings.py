"""A warning is a value: its code, its subject and its cures."""

import ast
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import spfront as sf


def codes_in_the_source():
    for path in Path(sf.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = getattr(getattr(node, "func", None), "id", "")
            if name.endswith("Warning"):
                given = {one.arg: one.value for one in node.keywords}
                assert "code" in given, f"{path}, line {node.lineno}"
                yield given["code"].value


def test_every_warning_has_a_listed_code_and_none_is_lost():
    listed = Path(__file__).with_name("warning_codes.txt").read_text("utf-8").split()
    assert set(codes_in_the_source()) == set(listed)


def fitted(call):
    options = {"unit": "unit", "time": "time", "formula": "y ~ x1 + x2"} | call
    with warnings.catch_warnings(action="ignore"):
        return getattr(sf, options.pop("model")).from_formula(**options)


def sampled(change=lambda data: data, **truth):
    sample = sf.dgp.simulate(100, 8, **truth)
    return {"data": change(sample.data), "w": sample.w}


def with_shocks(data):
    return data.assign(y=data["y"] + np.sin(2 * data["time"]) / 3)


def with_drift(data):
    return data.assign(y=data["y"] + data.groupby("unit")["noise"].cumsum())


@pytest.mark.parametrize(
    ("call", "sample", "code", "subject"),
    [
        ({}, {"frontier": "cost"}, "scale_at_zero", "sigma_u"),
        ({"max_iter": 0, "search": "local"}, {}, "not_converged", None),
        (
            {"formula": "y ~ x1 + x2 + C(time)"},
            {"rho": 0.5},
            "failed_checks",
            "spatial_dependence",
        ),
        ({}, {"sigma_effect": 0.2}, "failed_checks", "unit_effects"),
        ({}, {"change": with_shocks}, "failed_checks", "common_shocks"),
        (
            {"model": "SS_Frontier"},
            {"change": with_drift},
            "failed_checks",
            "serial_correlation",
        ),
        (
            {"model": "SS_Frontier", "lag": True, "unbalanced": "restandardize"},
            {
                "change": lambda data: data[data.index % 17 > 0],
                "rho": 0.4,
                "sigma_effect": 2,
            },
            "absent_units_matter",
            "W_y",
        ),
    ],
)
def test_the_first_cure_cures(call, sample, code, subject):
    def matching(model):
        found = [one for one in model.warnings if one.code == code]
        return [one for one in found if subject is None or subject in one.subject]

    call = {"model": "ML_Frontier"} | call | sampled(**sample)
    (warning,) = matching(fitted(call))
    assert not matching(fitted(call | warning.cures[0]))


def test_a_warning_keeps_its_parts_when_issued_or_pickled():
    sample = sf.dgp.simulate(1000, frontier="cost")
    with pytest.warns(sf.BoundaryWarning) as caught:
        (kept,) = sf.ML_Frontier(sample.y, sample.x, checks=False).warnings
    for other in (caught[0].message, pickle.loads(pickle.dumps(kept))):
        assert (type(other), str(other)) == (type(kept), str(kept))
        assert vars(other) == vars(kept)
    assert caught[0].filename == __file__
    assert sf.DataWarning("made by a user").code == "other"
