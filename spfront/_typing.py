"""Type aliases shared by every layer."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Transform = Callable[[Array], Array]
# A label and its value, for the head of a summary.
Fact = tuple[str, str]
