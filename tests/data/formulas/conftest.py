import numpy as np
import pytest

import spfront as sf

SAMPLE = sf.dgp.simulate(64, periods=6, sigma_u=0.5)


@pytest.fixture
def data():
    frame = SAMPLE.data[["unit", "time", "y", "x1", "x2"]]
    return frame.assign(
        land=np.exp(frame["x1"]),
        kind=np.array(list("abcd"))[frame["unit"] % 4],
        educ=frame["unit"] % 7,
    )


@pytest.fixture
def w():
    return SAMPLE.w
