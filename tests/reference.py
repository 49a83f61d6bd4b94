"""Data that cannot be redistributed."""

import os
from pathlib import Path

import pandas as pd
import pytest


def read_reference(name):
    folder = os.environ.get("SPFRONT_REFERENCE_DATA")
    if not folder:
        pytest.skip(f"SPFRONT_REFERENCE_DATA does not name a folder with {name}")
    return pd.read_csv(Path(folder) / name)
