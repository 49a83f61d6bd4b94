"""What the names in a formula mean, where they are not columns."""

import builtins
import inspect
import os
import pickle
from collections import ChainMap
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from joblib import wrap_non_picklable_objects

from ._errors import unknown_function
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
_IS_SAVING = ContextVar("is_saving", default=False)


class Namespace:
    """The caller's names first, and then those of the formula language.

    A name keeps the meaning that it had when it was first used, in copies and pickles
    too.
    """

    def __init__(self) -> None:
        self._callers: dict[str, Any] = {}
        # The names that the caller did not define, each with whether it was called.
        self._standard: set[tuple[str, bool]] = set()
        # After a pickle, the caller's objects wait here until they are needed.
        self._saved: dict[str, list[bytes]] = {}

    @property
    def has_callers_objects(self) -> bool:
        """Whether it holds any of the caller's objects, which may behave differently
        later.
        """
        return any(one is not np and one is not pd for one in self._callers.values())

    def value(self, name: str) -> Any:
        if self._is_callers(name, False):
            return self._callers[name]
        return ChainMap(_VOCABULARY, vars(builtins))[name]

    def function(self, name: str) -> Callable[..., Any] | None:
        """The function of this name; ``None`` for one of the ``SHIFTS``."""
        if name not in _RESERVED and self._is_callers(name, True):
            return self._callers[name]
        if name in SHIFTS:
            return None
        if callable(found := _VOCABULARY.get(name, vars(builtins).get(name))):
            return found
        raise unknown_function(name)

    def _is_callers(self, name: str, is_called: bool) -> bool:
        """Whether the caller defines this name. The answer and the object are
        remembered.
        """
        if (name, is_called) in self._standard:
            return False
        was_callers = name in self._saved
        if name not in self._callers:
            found = loaded(self._saved.get(name, []))
            if not found and name in (names := _callers_names()):
                found = [names[name]]
            if found and (not is_called or _can_be_called(name, found[0])):
                self._callers[name] = found[0]
        if name in self._callers:
            return not is_called or _can_be_called(name, self._callers[name])
        if not was_callers:
            self._standard.add((name, is_called))
        return False

    def __deepcopy__(self, memo: dict[int, Any]) -> "Namespace":
        return self

    def __getstate__(self) -> dict[str, Any]:
        saved = self._saved | {k: pickles_of(one) for k, one in self._callers.items()}
        return vars(Namespace()) | {"_standard": self._standard, "_saved": saved}


def works_by_row(function: Any) -> bool:
    """Whether a row's result is known to depend only on that row and a stored state."""
    return isinstance(function, np.ufunc) or any(
        function is known for known in (np.where, *_VOCABULARY.values())
    )


def _can_be_called(name: str, found: Any) -> bool:
    is_by_row = name in SHIFTS and (found is np.diff or found is TRANSFORMS["lag"])
    return callable(found) and not is_by_row


def _callers_names() -> Mapping[str, Any]:
    """The local and global names of the code that called spfront."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals) if frame else {}


def pickles_of(value: Any) -> list[bytes]:
    """The pickles that can be made of one of the caller's objects, best first. This
    never raises, so that a model can always be pickled.

    The standard pickle keeps only the name of a function or class. That of joblib keeps
    the code of those from a script or a notebook, and the variables that it reads.
    """
    if _IS_SAVING.get():
        # The function refers to a model, which refers to the function.
        return []
    forms = [wrap_non_picklable_objects([value], keep_wrapper=False)]
    # Loading a class by its code would overwrite the methods of the caller's own.
    if not isinstance(value, FunctionType):
        forms.insert(0, [value])
    found, token = [], _IS_SAVING.set(True)
    try:
        for form in forms:
            # The caller's objects can raise anything.
            with suppress(Exception):
                found.append(pickle.dumps(form))
    finally:
        _IS_SAVING.reset(token)
    return found


def loaded(pickles: list[bytes]) -> list[Any]:
    """The object, or nothing if none of its pickles can be loaded here."""
    for one in pickles:
        with suppress(Exception):
            return list(pickle.loads(one))
    return []
