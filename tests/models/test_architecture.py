"""The shape of the package that import-linter cannot see."""

import pytest

import spfront
from spfront.fit._fit import Fit, fit_of

MODELS = [name for name in spfront.__all__ if "Frontier" in name.partition("_")[2]]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_has_a_short_ancestry(name):
    model_class = getattr(spfront, name)
    own = [one for one in model_class.__mro__ if one.__module__.startswith("spfront")]
    assert len(own) <= 4


@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_estimator_returns_a_frozen_fit(name):
    sample = spfront.dgp.simulate(25, 3)
    fit = fit_of(getattr(spfront, name)(sample.y, sample.x, sample.w))
    assert type(fit) is Fit
    with pytest.raises(AttributeError):
        fit.converged = False
