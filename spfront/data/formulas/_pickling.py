"""Carry the caller's functions in a model's pickle, without ever making it fail."""

import pickle
from contextlib import suppress
from contextvars import ContextVar
from types import FunctionType
from typing import Any

from joblib import wrap_non_picklable_objects

_IS_SAVING = ContextVar("is_saving", default=False)


def pickles_of(value: Any) -> list[bytes]:
    """Those that can be made, with the one to try first at the front.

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
