"""One case of each kind that is hard for the search, drawn as the stress run does."""

import numpy as np
import pytest
import stress

import spfront

CASES = {
    "no noise, and islands under a spatial filter": 235,
    "no noise, and a likelihood of absolute differences": 256,
    "a maximum three boundary models away from the first": 714,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
@pytest.mark.parametrize("seed", CASES.values(), ids=CASES)
def test_fit_converges_and_no_random_start_beats_it(seed):
    name, data, options = stress.draw_case(seed)
    model = getattr(spfront, name)(*data, **options)
    assert model.converged
    assert -np.inf < stress.gap_to_best(model, seed) < 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")
def test_noise_that_vanishes_takes_lambda_with_it():
    name, data, options = stress.draw_combined_case(75)
    model = getattr(spfront, name)(*data, **options)
    assert -np.inf < stress.gap_to_best(model, 75) < 1e-4
