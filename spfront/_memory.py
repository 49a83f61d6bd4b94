"""Turn the memory that large weights exhaust into a refusal with a size and a cure.

No forecast is made of what a whole task needs: it would be wrong on some platform, and
refuse work that fits. An allocation that is too large fails at once, and is explained.
"""

import inspect
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

from libpysal.graph import Graph
from libpysal.weights import WSP, W
from scipy import sparse

from ._exceptions import InputError
from .data._matching import GivenWeights
from .data._panel import Panel
from .spatial._spectrum import SMALL

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# A value and its column's number.
_BYTES_PER_LINK = 12
# Sparse weights with fewer links are not what has filled the memory.
_MANY_LINKS = 1_000_000
_CURE = (
    "Use weights with fewer links, such as spfront.weights.knn with a small k or "
    "inverse_distance with a cutoff=, and hold a matrix that is mostly zeros as a "
    "SciPy sparse one."
)


class Size(NamedTuple):
    """Of one W. In a dense table, every cell counts as an entry."""

    units: int
    entries: int

    @property
    def is_large(self) -> bool:
        is_dense = self.units > SMALL and 4 * self.entries > self.units**2
        return is_dense or self.entries >= _MANY_LINKS


@contextmanager
def memory_for(units: int, links: int, cure: str) -> Iterator[None]:
    """For the making of a W of this size."""
    try:
        yield
    except MemoryError as error:
        _refuse(error, [Size(units, links)], cure)
        raise


def within_memory(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that takes weights, or fitted models that hold some."""

    @wraps(function)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except MemoryError as error:
            _refuse(error, _sizes(dict(enumerate(args)) | kwargs, set()), _CURE)
            raise

    return guarded


def guard_results(model_class: type) -> None:
    """Apply ``within_memory`` to the public methods and properties that it defines."""
    for name, member in list(vars(model_class).items()):
        if name.startswith("_") and name != "_repr_html_":
            continue
        if isinstance(member, cached_property):
            member.func = within_memory(member.func)
        elif isinstance(member, property) and member.fget:
            setattr(model_class, name, member.getter(within_memory(member.fget)))
        elif inspect.isfunction(member):
            setattr(model_class, name, within_memory(member))


def _refuse(error: MemoryError, sizes: Iterable[Size], cure: str) -> None:
    """Returns if the weights are too small to be the cause."""
    # A notebook keeps the last traceback, and with it the arrays of the failed work.
    traceback.clear_frames(error.__traceback__)
    if not (large := [size for size in sizes if size.is_large]):
        return
    units, entries = max(size.units for size in large), sum(k.entries for k in large)
    spread = f" in {len(large)} matrices" if len(large) > 1 else ""
    raise InputError(
        f"There is not enough memory for weights of {units:,} units with {entries:,} "
        f"entries{spread}. One copy takes {entries * _BYTES_PER_LINK / 1e9:,.2f} GB, "
        f"and the work needs several. {cure} Or free some memory, or use a machine "
        "with more."
    ) from None


def _sizes(value: Any, seen: set[int]) -> Iterator[Size]:
    """Of the distinct weights in an argument, found without copying them."""
    if id(value) in seen:
        return
    seen.add(id(value))
    fit = getattr(value, "__spfront__", value)
    if isinstance(panel := getattr(fit, "panel", None), Panel):
        for given in panel.given.values():
            yield from _sizes(given, seen)
    elif isinstance(value, GivenWeights):
        yield from (Size(one.n, one.matrix.nnz) for one in value.distinct)
    elif isinstance(value, W):
        yield Size(value.n, sum(map(len, value.neighbors.values())))
    elif isinstance(value, Graph):
        yield Size(value.n, int(value.nonzero))
    elif isinstance(value, WSP):
        yield Size(value.n, value.sparse.nnz)
    elif len(shape := _shape(value)) == 2:
        # A table may have its ids in a column of their own.
        if shape[1] - shape[0] in (0, 1):
            is_sparse = sparse.issparse(value)
            yield Size(shape[0], value.nnz if is_sparse else shape[0] ** 2)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _sizes(item, seen)


def _shape(value: Any) -> tuple[int, ...]:
    """Also of a matrix that is a list of its rows."""
    if not isinstance(value, list | tuple):
        return tuple(getattr(value, "shape", ()))
    return (len(value), *_shape(value[0])) if value else (0,)
