"""Real data sets, ready to fit. They need the ``examples`` extra.

``python -m spfront.examples`` fits the rice farms and prints the summary.
"""

from ._datasets import Example, load_rice_farms, load_us_states

__all__ = ["Example", "load_rice_farms", "load_us_states"]
