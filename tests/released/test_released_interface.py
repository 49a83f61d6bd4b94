"""Programs written against a release keep working: nothing is removed or changed.

Names, options, attributes and columns may be added. A recorded number may change only
with a correction, which the changelog then explains.
"""

import json
from pathlib import Path

import interface
import pytest

RECORDS = {
    path.stem: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*.json"))
}
# For each case, the results whose numbers the changelog corrects.
CORRECTED = {"durbin": (".bootstrap.",)}


def differences(released, now, tolerance, path=""):
    if isinstance(released, dict) and isinstance(now, dict):
        if path.endswith((".columns", ".series")):
            kept = [key for key in now if key in released]
            if kept != [key for key in released if key in now]:
                yield f"{path} has changed its order"
        for key, value in released.items():
            if key in now:
                yield from differences(value, now[key], tolerance, f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(released, list) and isinstance(now, list) and released:
        if len(released) != len(now):
            yield f"{path} had {len(released)} items, and has {len(now)}"
        for k, pair in enumerate(zip(released, now, strict=False)):
            yield from differences(*pair, tolerance, f"{path}[{k}]")
    elif isinstance(released, float) and isinstance(now, float):
        if abs(now - released) > tolerance * (abs(released) + 0.1):
            yield f"{path} was {released}, and is {now}"
    elif released != now:
        yield f"{path} was {released!r}, and is {now!r}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "key"), [(r, key) for r, record in RECORDS.items() for key in record]
)
def test_nothing_released_is_lost_or_changed(release, key):
    # Secant steps stop within a thousandth of a standard error, Newton's a millionth.
    tolerance = 2e-3 if key.startswith(("sim", "combo")) else 1e-5
    found = differences(RECORDS[release][key], interface.part(key), tolerance)
    assert not [
        one
        for one in found
        if not (one.startswith(CORRECTED.get(key, ())) and "] was " in one)
    ]


@pytest.mark.parametrize("release", RECORDS)
def test_no_released_function_has_a_new_required_argument(release):
    now = interface.names()
    for name, released in RECORDS[release]["names"].items():
        added = [now[name][key] for key in now[name].keys() - released.keys()]
        assert not any("required" in parameter for parameter in added), name


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ({"columns": {"a": [1.0]}}, "b is gone"),
        ({"columns": {"a": [1.001], "b": ["x"]}}, "was 1.0"),
        ({"columns": {"a": [1.0], "b": ["y"]}}, "was 'x'"),
        ({"columns": {"b": ["x"], "a": [1.0]}}, "order"),
    ],
)
def test_a_break_is_noticed(now, fault):
    (found,) = differences({"columns": {"a": [1.0], "b": ["x"]}}, now, 1e-5)
    assert fault in found


@pytest.mark.parametrize(
    "name", ["CITATION.cff", "CHANGELOG.md", "docs/references.bib"]
)
def test_the_version_is_cited(name):
    text = (Path(__file__).parents[2] / name).read_text("utf-8")
    assert f" {interface.sf.__version__}" in text
