"""The error and the warnings that spfront raises."""

import inspect
import os
import warnings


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
    """A result is doubtful. The base class of every spfront warning.

    A model keeps the warnings of its fit in ``warnings`` and repeats them in
    ``summary``.

    Examples
    --------
    Stop a script at the first doubtful fit:

    >>> import warnings, spfront
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", spfront.FrontierWarning)
    """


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


def warn(warning: FrontierWarning) -> None:
    """Issue a warning from the line of the user's code that called spfront."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    # A fresh instance, so that a raised one does not tie a traceback to the model.
    warnings.warn(str(warning), type(warning), stacklevel=level)
