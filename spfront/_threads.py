"""Share independent work between the cores that BLAS is allowed."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """So OMP_NUM_THREADS, and joblib's limit inside its workers, hold here too."""
    if len(items) < 2:
        return list(map(work, items))
    allowed = min((one["num_threads"] for one in _blas().info()), default=1)
    if allowed < 2:
        return list(map(work, items))
    with _blas().limit(limits=1), ThreadPoolExecutor(min(allowed, len(items))) as pool:
        return list(pool.map(work, items))


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")
