"""A new noise or pattern over time needs no change to anything else."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spfront as sf
from spfront.distributions._composed import Composed
from spfront.distributions._families import V
from spfront.estimators.components._blocks import Scale
from spfront.estimators.components._noise import Noise
from spfront.estimators.exact import _estimator
from spfront.estimators.exact._one_draw import OneDraw
from spfront.estimators.search._likelihood import differenced_hessian

pytestmark = pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
N = 600
IS_ODD = np.arange(N) % 2
EXCESS = "excess"


@dataclass(eq=False)
class UnevenErrors(Composed):
    """``rate`` is the derivative of each row's ln σᵥ in ln(excess)."""

    rate: np.ndarray = None

    def terms(self, e, in_scales=True):
        terms, rate = super().terms(e), self.rate
        for pair, values in list(terms.second.items()):
            if V in pair:
                other = pair[0] if pair[1] == V else pair[1]
                terms.second[other, EXCESS] = rate * values
        terms.first[EXCESS] = rate * terms.first[V]
        own = rate * terms.second[V, V] + (1 - rate) * terms.first[V]
        terms.second[EXCESS, EXCESS] = rate * own
        return terms


class Excess(Scale):
    """A positive number that has no units."""

    order = 2

    def affine(self, unit):
        return self.back, np.zeros(1)

    def rescaled(self, internal, ratio):
        return internal


class Uneven(Noise):
    """Odd rows have 1 + excess times the noise."""

    names = (*Noise.names, EXCESS)

    def declare(self, panel):
        own = Excess.index(EXCESS, panel, needs=self.name, starts=(-1.0, 1.0))
        return [*super().declare(panel), own]

    def composed(self, problem, point, normal):
        excess = np.exp(point[EXCESS][0]) * IS_ODD
        noisy = replace(normal, noise=normal.noise * (1 + excess))
        return UnevenErrors(**vars(noisy), rate=excess / (1 + excess))


class Cubic(OneDraw):
    title, names = "CUBIC DECAY", ("decay",)

    def terms(self, remaining):
        return {"decay": remaining, "decay_cubed": remaining**3}


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(_estimator.NOISES, "uneven", Uneven())


def uneven_data(ratio):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=N), 0.2 * rng.normal(size=N) * ratio**IS_ODD
    return 1 + x + noise - 0.6 * np.abs(rng.normal(size=N)), x


def assert_derivatives_are_right(model):
    problem, point = (
        getattr(model._fit.errors.estimates, k) for k in ("problem", "point")
    )
    likelihood = problem.family.likelihood(problem, point)
    theta = likelihood.pack(point) + 0.1
    at, steps = likelihood(theta), 1e-6 * np.eye(len(theta))
    rises = [likelihood(theta + h).value - likelihood(theta - h).value for h in steps]
    assert_allclose(at.gradient, np.array(rises) / 2e-6, rtol=1e-5, atol=1e-5)
    numerical = differenced_hessian(likelihood, theta, step=1e-5)
    assert_allclose(at.hessian, numerical, rtol=1e-5, atol=1e-5)


def test_a_noise_with_its_own_parameter_is_the_model_that_it_restates():
    y, x = uneven_data(2.0)
    model, known = (
        sf.ML_Frontier(y, x, noise="uneven"),
        sf.ML_Frontier(y, x, z_noise=IS_ODD),
    )
    assert_derivatives_are_right(model)
    assert_allclose(model.logll, known.logll, atol=1e-8)
    assert_allclose(model.efficiency(), known.efficiency(), atol=1e-6)
    label = known.params.index[3]
    own, theirs = model.conf_int(method="profile"), known.conf_int(method="profile")
    assert_allclose(own.loc[EXCESS], np.expm1(theirs.loc[label]), rtol=2e-3)
    assert "EXCESS" in model.summary
    assert "outliers" not in model.checks.index


def test_that_parameter_has_an_exact_boundary():
    y, x = uneven_data(0.8)
    model, normal = sf.ML_Frontier(y, x, noise="uneven"), sf.ML_Frontier(y, x)
    assert model.at_boundary == [EXCESS]
    assert model.maxima.loc[0, EXCESS] == 0
    assert_allclose(model.params, normal.params, atol=1e-6)
    lower, upper = model.conf_int(method="profile", parameters=EXCESS).iloc[0]
    assert lower == 0 < upper < 0.5
    again = sf.ML_Frontier(
        y, x, noise="uneven", start=model.maxima.iloc[0], search="local"
    )
    assert_allclose(again.logll, model.logll)
    assert sf.lr_test(normal, model)["on_boundary"] == 1
    assert model.bootstrap(3).failed == 0


def test_other_noise_is_not_nested_in_normal_noise():
    y, x = uneven_data(2.0)
    wider = sf.ML_Frontier(y, np.c_[x, x**2, x**3])
    with pytest.raises(sf.InputError, match="only the first has noise"):
        sf.lr_test(sf.ML_Frontier(y, x, noise="uneven"), wider)
    with pytest.raises(sf.InputError, match="noise must be"):
        sf.ML_Frontier(y, x, noise="laplace")


@pytest.mark.parametrize("dist", ["halfnormal", "truncnormal"])
def test_a_pattern_nests_the_one_without_its_last_term(dist, monkeypatch):
    def fit(periods=6, **options):
        s = sf.dgp.simulate(36, periods, sigma_u=0.1, sigma_persistent=0.5)
        return sf.ML_Frontier(s.y, s.x, periods=periods, dist=dist, **options)

    invariant, decay = fit(time_invariant=True), fit(time_decay=True)
    monkeypatch.setitem(_estimator.PATTERNS, "time_decay", Cubic())
    cubic = fit(time_decay=True)
    assert_derivatives_are_right(cubic)
    assert invariant.logll <= decay.logll <= cubic.logll
    assert sf.lr_test(decay, cubic)["df"] == 1
    with pytest.raises(sf.InputError, match="decay_cubed"):
        fit(periods=2, time_decay=True)
