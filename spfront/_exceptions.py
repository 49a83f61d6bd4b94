"""The error and the warnings that spfront raises."""

import copy
import inspect
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

# Changes to a call: its options, or the ``model`` class by name, or the ``formula``.
Cure = Mapping[str, Any]


class InputError(ValueError):
    """The data, weights or options cannot be used; the message gives the cure.

    Examples
    --------
    >>> import spfront
    >>> spfront.ML_Frontier([1.0, 2.0], [3.0, 4.0], frontier="costs")
    Traceback (most recent call last):
    spfront.InputError: frontier must be 'production' or 'cost', not 'costs'.
    """

    __module__ = "spfront"


class FrontierWarning(UserWarning):
    """A result is unreliable. The base class of every spfront warning.

    A model keeps the warnings of its fit in ``warnings`` and repeats them in
    ``summary``.

    Attributes
    ----------
    code : str
        The kind of problem, such as ``"scale_at_zero"``. It stays the same from one
        release to the next, where the wording may not.
    subject : tuple
        The parameters, columns, checks, units or rows concerned, if it names any.
    cures : tuple of dict
        Changes to the call that are worth trying, best first. The keys are its
        options, ``"formula"``, and ``"model"`` for another class, by name. The message
        may give other cures, which need your data or your judgement.

    Examples
    --------
    >>> import warnings, spfront
    >>> sample = spfront.dgp.simulate(1000, frontier="cost")
    >>> with warnings.catch_warnings(action="ignore"):
    ...     first = spfront.ML_Frontier(sample.y, sample.x).warnings[0]
    >>> first.code, first.subject, first.cures[0]
    ('scale_at_zero', ('sigma_u',), {'frontier': 'cost'})

    Stop a script at the first fit that warns:

    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", spfront.FrontierWarning)
    """

    def __init__(
        self,
        *args: object,
        code: str = "other",
        subject: Iterable[Any] = (),
        cures: Iterable[Cure] = (),
    ) -> None:
        super().__init__(*args)
        self.code, self.subject, self.cures = (
            code,
            tuple(subject),
            tuple(map(dict, cures)),
        )


class BoundaryWarning(FrontierWarning):
    """A parameter was estimated on, or next to, the edge of its range."""


class ConvergenceWarning(FrontierWarning):
    """The optimiser stopped short of a maximum."""


class InferenceWarning(FrontierWarning):
    """The data say too little for some standard errors to be trusted."""


class SpecificationWarning(FrontierWarning):
    """The residuals contradict the model's assumptions; see its ``checks``."""


class DataWarning(FrontierWarning):
    """The rows may not be arranged as the model assumes."""


class WeightsWarning(FrontierWarning):
    """The weights have islands, are not normalised, or have uneven row sums."""


class SpilloverWarning(FrontierWarning):
    """Spillovers lack their usual meaning, because rho is negative."""


def reworded(
    warning: FrontierWarning, message: str, cures: Iterable[Cure]
) -> FrontierWarning:
    """The same problem, once more is known of its cause."""
    return type(warning)(
        message, code=warning.code, subject=warning.subject, cures=cures
    )


def warn(warning: FrontierWarning) -> None:
    """Issue a warning from the line of the user's code that called spfront."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    # A fresh instance, so that a raised one does not tie a traceback to the model.
    warnings.warn(copy.copy(warning), stacklevel=level)
