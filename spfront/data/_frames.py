"""The tables of other libraries."""

from typing import Any

# The key, in a frame's ``attrs``, of the shapes that ``read_panel`` found no data for.
BLANK_SHAPES = "spfront_blank_shapes"


def as_pandas(table: Any) -> Any:
    """Frames and columns of polars or Arrow as pandas'; anything else as it is."""
    is_lazy = type(table).__name__ == "LazyFrame"
    table = table.collect() if is_lazy else table
    return table.to_pandas() if hasattr(table, "to_pandas") else table
