"""The tables of other libraries."""

from typing import Any


def as_pandas(table: Any) -> Any:
    """Frames and columns of polars or Arrow as pandas'; anything else as it is."""
    is_lazy = type(table).__name__ == "LazyFrame"
    table = table.collect() if is_lazy else table
    return table.to_pandas() if hasattr(table, "to_pandas") else table
