"""Packages that come with one of the extras."""

from importlib import import_module
from types import ModuleType


def optional_module(name: str, extra: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This needs the package {name}. Install spfront with its {extra!r} extra, "
            f"or run: pip install {name}"
        ) from error
