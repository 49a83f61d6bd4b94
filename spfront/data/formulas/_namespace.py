"""What the names in a formula mean, where they are not columns."""

import builtins
import importlib
import inspect
import os
from collections import ChainMap
from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ._advice import unknown_function
from ._translog import translog

# Evaluated within each unit, by period. The value is the direction in time.
SHIFTS = {"lag": 1, "lead": -1, "diff": 1}
_VOCABULARY: dict[str, Any] = {k: v for k, v in TRANSFORMS.items() if k not in SHIFTS}
_VOCABULARY |= {"translog": translog, "factor": TRANSFORMS["C"], "pd": pd}
# formulaic's own is x to the power of 10.
_VOCABULARY["exp10"] = partial(np.power, 10.0)
# These keep their meaning, whatever else the caller's code calls by their names.
_RESERVED = ("C", "I", "translog")
_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__))) + os.sep


class Namespace:
    """The caller's names first, and then those of the formula language.

    It remembers the caller's objects that it has given out, so that a prediction gets
    the same ones.
    """

    def __init__(self) -> None:
        self._used: dict[str, Any] = {}
        self._modules: dict[str, str] = {}

    def value(self, name: str) -> Any:
        for names in (self._used, _callers_names(), _VOCABULARY, vars(builtins)):
            if name in names:
                return self._remembered(name, names[name])
            if name in self._modules:
                return importlib.import_module(self._modules[name])
        raise KeyError(name)

    def function(self, name: str) -> Callable[..., Any] | None:
        """``None`` for one of the ``SHIFTS``."""
        own = self._used.get(name) or self._callers_function(name)
        if own is not None and name not in _RESERVED:
            return self._remembered(name, own)
        if name in SHIFTS:
            return None
        if callable(found := _VOCABULARY.get(name, vars(builtins).get(name))):
            return found
        raise unknown_function(name)

    def _callers_function(self, name: str) -> Any:
        found = _callers_names().get(name)
        is_by_row = name in SHIFTS and (found is np.diff or found is TRANSFORMS["lag"])
        return found if callable(found) and not is_by_row else None

    def _remembered(self, name: str, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self._modules[name] = value.__name__
        if callable(value) or isinstance(value, ModuleType):
            self._used[name] = value
        return value

    def __getstate__(self) -> dict[str, Any]:
        # Not every function can be pickled; they are looked up again when needed.
        return {"_used": {}, "_modules": self._modules}


def works_by_row(function: Any) -> bool:
    """Whether a row's result is known to rest only on that row and a stored state."""
    return isinstance(function, np.ufunc) or any(
        function is known for known in (np.where, *_VOCABULARY.values())
    )


def _callers_names() -> Mapping[str, Any]:
    """Those of the code that called spfront."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals) if frame else {}
