"""A shortened run of a benchmark cannot replace a table of the manual."""

import argparse
import re
import sys

import _common
import _published
import pandas as pd
import pytest

FULL = pd.DataFrame(
    {"model": ["a", "b"], "units": [100, 400], "samples": [80, 80], "bias": [0.1, 0.2]}
)
SCRIPTS = sorted((_published.ROOT / "benchmarks").glob("[a-z]*.py"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Publishes as a script would, and tells whether the manual's table changed."""
    for module in (_common, _published):
        monkeypatch.setattr(module, "RESULTS", tmp_path / "results")
    monkeypatch.setattr(_common, "DRAFTS", tmp_path / "drafts")
    monkeypatch.chdir(tmp_path)

    def run(table, *words, options=None):
        monkeypatch.setattr(sys, "argv", ["script", *words])
        options = options or _common.arguments("", 80, ["part"])
        _common.publish(table.assign(bias=0.5), "table", options)
        return "0.500" in (tmp_path / "results" / "table.md").read_text()

    _common.publish(FULL, "table", argparse.Namespace(out=tmp_path / "results"))
    return run


@pytest.mark.parametrize("words", ["", "--reps 80", "--jobs 1 --only part"])
def test_a_full_run_is_published(run, words):
    assert run(FULL, *words.split())


@pytest.mark.parametrize("words", ["--reps 8", "--reps 8 --out drafts/../results"])
def test_fewer_replications_make_a_draft(run, words, tmp_path, capsys):
    assert not run(FULL, *words.split())
    assert "0.500" in (tmp_path / "drafts" / "table.md").read_text()
    assert "NOT PUBLISHED: this run sets --reps" in capsys.readouterr().err


def test_any_other_option_makes_a_draft(run, tmp_path):
    assert not run(FULL, options=argparse.Namespace(out=tmp_path / "results", rows=9))


@pytest.mark.parametrize(
    "table",
    [
        FULL[:1],
        FULL.assign(units=[100, 200]),
        FULL.assign(samples=[80, 79]),
        FULL.drop(columns="samples"),
    ],
)
def test_a_table_with_less_in_it_is_a_draft(run, table):
    assert not run(table)


def test_another_folder_takes_any_run(run, tmp_path):
    assert not run(FULL[:1], "--reps", "8", "--out", "mine")
    assert (tmp_path / "mine" / "table.md").exists()


def test_every_published_table_could_be_made_again():
    for path in _published.RESULTS.glob("*.md"):
        text = path.read_text("utf-8")
        assert _published.obstacle(text, path, argparse.Namespace()) is None


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_scripts_write_tables_only_through_publish(script):
    code = script.read_text("utf-8")
    assert "publish(" in code
    assert not re.search(r"(options\.out|RESULTS) */", code)
